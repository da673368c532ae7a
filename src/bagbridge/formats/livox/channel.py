"""The timestamps of one Livox sensor's point packets, or of its IMU packets.

The two come on different ports and may be delayed apart, so each is judged by itself.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import wire
from bagbridge.formats.traffic import Datagram
from bagbridge.support.report import Report
from bagbridge.timeline.clock import (
    MAX_LATENCY,
    MAX_READING,
    StuckClock,
    are_jumps,
    is_regular,
    without_outliers,
)

MAX_UNBATCHED = 32  # packets; more are quicker through numpy

Integers = NDArray[np.int64]


class Channel:
    """Queues datagrams, and mends their timestamps."""

    def __init__(self, name: str, report: Report) -> None:
        self.name, self._report = name, report
        self._stuck_clock = StuckClock(report, "the packet rate")
        self._datagrams: list[Datagram] = []
        self._late: list[bool] = []
        self._last: tuple[int, int] | None = None  # the last prompt timestamp, and as mended
        self._taken = np.empty(0, np.int64), np.empty(0, np.bool_)

    def add(self, datagram: Datagram, *, is_late: bool) -> None:
        self._datagrams.append(datagram)
        self._late.append(is_late)

    def ends_before(self, time_ns: int) -> bool:
        """Say whether the clock runs, and has not yet come to this mended time."""
        if self._last is None or len(self._datagrams) < 2:
            return not self._datagrams
        before, newest = (wire.DATA.unpack_from(d.payload)[-1] for d in self._datagrams[-2:])
        stated, mended = self._last
        return is_regular(newest - before) and bool(0 < newest - stated < time_ns - mended)

    def take_regular(self) -> list[tuple[Datagram, tuple[int, ...]]]:
        """Return the datagrams with their headers if they are few and need no repair, else none.

        For a few, this is many times quicker than `take` and `times`.
        """
        if not self._last or len(self._datagrams) > MAX_UNBATCHED or any(self._late):
            return []
        heads = [wire.DATA.unpack_from(each.payload) for each in self._datagrams]
        readings = [self._last[0], *(head[-1] for head in heads)]
        is_sound = self._last[0] == self._last[1] and readings[-1] < MAX_READING
        if not (is_sound and all(is_regular(b - a) for a, b in pairwise(readings))):
            return []
        self._last = readings[-1], readings[-1]
        self._stuck_clock.skip_to(readings[-1])
        taken, self._datagrams, self._late = self._datagrams, [], []
        return list(zip(taken, heads, strict=True))

    def take(self, *, is_final: bool) -> tuple[list[Datagram], Integers]:
        """Return the datagrams and their headers, but for a last one that begins a jump.

        Only the packet after that one can tell a jump of the clock from one wild timestamp.
        """
        heads = np.array([wire.DATA.unpack_from(d.payload) for d in self._datagrams], np.int64)
        if not len(heads):
            return [], heads
        stated = np.clip(heads[:, -1], 0, MAX_READING - 1)
        before = stated[-2] if len(stated) > 1 else self._last[0] if self._last else stated[0]
        count = len(heads) - int(not is_final and are_jumps(stated[-1:] - before)[0])
        self._taken = stated, np.array(self._late[:count], np.bool_)
        taken = self._datagrams[:count]
        del self._datagrams[:count], self._late[:count]
        return taken, heads[:count]

    def times(self, durations_ns: Integers) -> tuple[Integers, Integers]:
        """Return what the clock showed as each taken packet was due, and that packet's own time.

        They differ for a late packet, which says nothing of the clock.
        """
        stated, is_late = self._taken
        count, prompt = len(is_late), np.flatnonzero(~is_late)
        last_stated, last_mended = self._last or (int(stated[0]), int(stated[0]))
        sound, mended = stated[prompt], stated[prompt]
        if len(prompt):
            ahead = np.append(stated[prompt], stated[count:])
            sound = without_outliers(ahead, last_stated, self._report)[: len(prompt)]
            mended = np.maximum(self._stuck_clock.mend(sound, durations_ns[prompt]), 0)
            self._last = int(sound[-1]), int(mended[-1])
        prompt_so_far = np.cumsum(~is_late)
        readings = np.append(last_mended, mended)[prompt_so_far]
        delays_ns = np.append(last_stated, sound)[prompt_so_far] - stated[:count]
        is_credible = is_late & (np.abs(delays_ns) <= MAX_LATENCY)
        return readings, readings - np.where(is_credible, delays_ns, 0)
