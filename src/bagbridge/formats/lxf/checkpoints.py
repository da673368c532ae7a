"""Key frames that a pass has seen, from which a later pass can start."""

import threading
from typing import NamedTuple

from bagbridge.formats.lxf import layouts
from bagbridge.formats.lxf.scanner import Packet
from bagbridge.formats.lxf.timing import PacketClock

FIRST_SPACING_TICKS = 2 * layouts.TICKS_PER_SECOND
MAX_CHECKPOINTS = 2048  # then every other one is dropped


class Checkpoint(NamedTuple):
    """The state of a pass just after a key frame.

    Attributes:
        key_frame: With its log time.
        clock: Never used itself, only copied.
        segment: The latest before it.
        streams: The stream of each packet type.
        frames: The video packets before it.
    """

    key_frame: Packet
    clock: PacketClock
    segment: Packet | None
    streams: dict[int, int]
    frames: int


class Checkpoints:
    """Those of one file. Several passes may use them at once."""

    def __init__(self) -> None:
        self._saved: list[Checkpoint] = []
        self._spacing_ticks = FIRST_SPACING_TICKS
        self._lock = threading.Lock()

    def is_due(self, ticks: int) -> bool:
        return not self._saved or ticks - self._saved[-1].key_frame.start >= self._spacing_ticks

    def add(self, checkpoint: Checkpoint) -> None:
        with self._lock:
            if self.is_due(checkpoint.key_frame.start):
                self._saved.append(checkpoint)
            if len(self._saved) > MAX_CHECKPOINTS:
                self._saved, self._spacing_ticks = self._saved[::2], 2 * self._spacing_ticks

    def before(self, ticks: int) -> Checkpoint | None:
        """Return the last one before which every packet ends by this log time."""
        with self._lock:
            return next((each for each in self._saved[::-1] if each.clock.end <= ticks), None)
