"""Finds the audio tracks that carry Dolby E, AC-3 or other data bursts (SMPTE 337), and no PCM."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.lxf import layouts
from bagbridge.support.report import Report

# The two sync words of a burst of 16, 20 or 24 bits, at the high end of 32 bits.
SYNC_WORDS = (
    (0xF872 << 16, 0x4E1F << 16),
    (0x6F872 << 12, 0x54E1F << 12),
    (0x96F872 << 8, 0xA54E1F << 8),
)
FIRST_WORD_BYTES = (b"\x72\xf8", b"\x20\x87", b"\x87\x6f")  # however the samples are packed
HOLD_TICKS = layouts.TICKS_PER_SECOND // 2  # E-AC-3, the rarest, has a burst every 0.128 s


def may_hold_bursts(payload: bytes) -> bool:
    return any(pattern in payload for pattern in FIRST_WORD_BYTES)


def burst_channels(samples: NDArray[Any]) -> set[int]:
    """Take a row for each moment. A burst fills two neighbouring channels, or one alone."""
    words = samples.astype("<i4").view("<u4") << (32 - 8 * samples.itemsize)
    # Loud noise matches the sync words by chance, but not the silence before them too.
    follows_silence = np.ones(words.shape, bool)
    follows_silence[1:] = words[:-1] == 0
    found: set[int] = set()
    for first_word, second_word in SYNC_WORDS:
        is_first = (words == first_word) & follows_silence
        if is_first.any():
            is_second = words == second_word
            pairs = np.flatnonzero((is_first[:, :-1] & is_second[:, 1:]).any(axis=0))
            singles = np.flatnonzero((is_first[:-1] & is_second[1:]).any(axis=0))
            found.update(np.concatenate([pairs, pairs + 1, singles]).tolist())
    return found


class CodedTracks:
    """Remembers each track's latest burst, since not every packet has the start of one.

    Attributes:
        declared: The tracks that the clip's segment lists as coded.
    """

    def __init__(self, report: Report) -> None:
        self.declared: set[int] = set()
        self._report = report
        self._seen_ticks: dict[int, int] = {}

    def among(self, tracks: list[int], channels: set[int], ticks: int) -> list[int]:
        """Return the coded ones of a packet's tracks, given its `burst_channels`."""
        self._seen_ticks.update((tracks[channel], ticks) for channel in channels)
        held = {t for t, seen in self._seen_ticks.items() if abs(ticks - seen) <= HOLD_TICKS}
        coded = [track for track in tracks if track in held or track in self.declared]
        if coded:
            self._report.warn(
                f"Audio tracks {', '.join(map(str, coded))} hold Dolby E or other coded audio, "
                "which would play as loud noise. They are on /lxf/coded_audio, for a decoder."
            )
        return coded
