"""The last step before the sink: what depends on the messages that were published before."""

import time
import zlib
from collections.abc import Sequence
from itertools import takewhile

from bagbridge import playback
from bagbridge.clouds.cloud import is_cloud
from bagbridge.clouds.laser_scan import LASER_SCAN
from bagbridge.messages.sink import Sink
from bagbridge.messages.topic import TF, Latch
from bagbridge.options import Options
from bagbridge.playback.read_ahead import QueuedMessage
from bagbridge.playback.rviz_frames import RvizFrames
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_STAMP_ERROR = 20 * MILLISECOND
AFTER_STAMP = 12  # bytes into a message with a header
PRIMING_PERIOD_S = 0.05


class Output:
    """Publishes the player's messages.

    Attributes:
        newest_ns: The latest stamp that has been published, or 0.
    """

    def __init__(self, options: Options, sink: Sink) -> None:
        fixed_frame = options[playback.RVIZ_FRAME]
        self._rviz = RvizFrames(fixed_frame, sink) if fixed_frame else None
        self._sink = sink
        self.newest_ns = 0
        self._previous_ns = 0
        self._map_pieces: set[tuple[int, int]] = set()
        self._primed_s = 0.0
        self._after_gap: QueuedMessage | None = None

    def prime(self, queue: Sequence[QueuedMessage]) -> None:
        """Repeat the first transforms until playing starts, since /tf is not latched."""
        is_due = time.monotonic() - self._primed_s >= PRIMING_PERIOD_S
        if self._rviz and queue and is_due and not self.newest_ns:
            self._primed_s = time.monotonic()
            leading = list(takewhile(lambda each: each.stamped.topic.msgtype == TF.msgtype, queue))
            stamp_ns = min(each.stamp_ns for each in leading or [queue[0]])
            self._rviz.prime([(each.stamped.topic, each.data) for each in leading], stamp_ns)

    def publish(self, queued: QueuedMessage, stamped: StampedEvent) -> None:
        """Publish the message with the stamp that `stamped` has."""
        if self._is_repeated_map_piece(queued):
            return
        data = queued.data
        # A pause or another rate outdates the present-time stamps that were encoded ahead.
        is_late = abs(stamped.stamp.ns - queued.stamp_ns) > MAX_STAMP_ERROR
        has_points = is_cloud(stamped.topic.msgtype) or stamped.topic.msgtype == LASER_SCAN
        if (is_late or (queued.is_outdated and has_points)) and (fresh := stamped.encode()):
            data = bytes(fresh.data)
        if self._rviz:
            if stamped.time_ns < self._previous_ns:
                self._rviz.forget_stamps()
            self._rviz.before(stamped.topic, data)
        self._sink.publish(stamped.topic, data)
        self._previous_ns = stamped.time_ns
        self.newest_ns = max(self.newest_ns, queued.stamped.stamp.ns)

    def tell_gap(self, queued: QueuedMessage, wait_ns: int) -> None:
        if self._after_gap is not queued:
            self._after_gap = queued
            self._sink.say(
                f"The next message is {wait_ns // SECOND:,} s away. Seek to skip the gap."
            )

    def _is_repeated_map_piece(self, queued: QueuedMessage) -> bool:
        """Subscribers still hold the map from the first lap, and the publisher keeps all of it."""
        if queued.stamped.topic.latch is not Latch.ALL:
            return False
        piece = len(queued.data), zlib.crc32(memoryview(queued.data)[AFTER_STAMP:])
        is_repeated = bool(queued.shift_ns) and piece in self._map_pieces
        self._map_pieces.add(piece)
        return is_repeated
