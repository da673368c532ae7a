"""Decodes ahead of the player, on a thread of its own and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from bagbridge.messages.topic import TF, Latch, Message, Topic
from bagbridge.pipeline.encoding import encoded
from bagbridge.pipeline.run import Run
from bagbridge.playback.transforms import transforms_first
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MIB, MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_AHEAD_BYTES = 64 * MIB
MAX_AHEAD_MESSAGES = 2000
MIN_JUMP = 5 * SECOND
LAP_GAP = 100 * MILLISECOND


class Position(NamedTuple):
    """A place in the playback.

    Attributes:
        time_ns: The recorded bag time plus `shift_ns`.
        shift_ns: What is added to recorded times so that they keep rising from lap to lap.
    """

    time_ns: int
    shift_ns: int


class QueuedMessage(NamedTuple):
    """A message that is ready to be published.

    Attributes:
        stamped: With the recorded time and stamp, plus `shift_ns`.
        data: Encoded with `stamp_ns`.
        is_outdated: Whether the cloud filters have changed since.
    """

    stamped: StampedEvent
    data: bytes
    stamp_ns: int
    shift_ns: int
    is_outdated: bool = False


class Playlist(NamedTuple):
    """What to read.

    Attributes:
        open_run: Starts a pass over the inputs.
        begin_ns: The bag time at which playing starts, and each later lap.
        restamp: Gives the stamp that a message is expected to be published with.
        announce: Is told of each topic before its first message is queued.
    """

    open_run: Callable[[], Run]
    begin_ns: int
    loops: bool
    restamp: Callable[[StampedEvent], StampedEvent]
    announce: Callable[[Topic], None]


class ReadAhead:
    """Fills a queue from one position on. It cannot go back. Hold `changed` to use it.

    Attributes:
        position: Every message from here on is still to come.
        queue: In order. Use `peek` and `take`.
        indexed_until_ns: The latest recorded time that this or an earlier reader has reached.
        error: What ended the reading early, if anything did.
    """

    def __init__(
        self,
        playlist: Playlist,
        changed: threading.Condition,
        start: Position,
        indexed_until_ns: int = 0,
    ) -> None:
        self.indexed_until_ns = indexed_until_ns
        self.position = self._target = start
        self.queue: deque[QueuedMessage] = deque()
        self.error: Exception | None = None
        self._playlist, self._changed = playlist, changed
        self._room = threading.Event()
        self._bytes = self._read_until_ns = 0
        self._outdated_until_ns = -1
        self._is_cancelled = self._is_done = self._is_skipping = False
        threading.Thread(target=self._fill, args=(start,), daemon=True).start()

    @property
    def is_over(self) -> bool:
        return self._is_done and not self.queue

    def peek(self) -> QueuedMessage | None:
        """Return the next message, once no later one can replace it as a skipped topic's state."""
        if self._is_skipping and not (self._is_done or self._is_full()):
            return None
        return self.queue[0] if self.queue else None

    def take(self) -> QueuedMessage:
        queued = self.queue.popleft()
        self.position = Position(queued.stamped.time_ns + 1, queued.shift_ns)
        self._bytes -= len(queued.data)
        self._room.set()
        is_outdated = queued.stamped.time_ns <= self._outdated_until_ns
        return queued._replace(is_outdated=True) if is_outdated else queued

    def outdate(self) -> None:
        """Mark all that has been read so far, whether it is queued or still being encoded."""
        self._outdated_until_ns = self._read_until_ns

    def is_on_the_way_to(self, recorded_ns: int) -> bool:
        """Say whether reading on gets there, and no slower than a jump to a checkpoint would."""
        time_ns, shift_ns = self.position
        read_ns = max(self._read_until_ns, time_ns) - shift_ns
        saved_ns = min(recorded_ns, self.indexed_until_ns) - read_ns
        return recorded_ns + shift_ns >= time_ns and saved_ns < MIN_JUMP

    def skip_to(self, time_ns: int) -> None:
        """Read on to a later time in the present lap, keeping only what is latched on the way."""
        self.position = self._target = Position(time_ns, self.position.shift_ns)
        waiting = list(self.queue)
        self.queue.clear()
        self._bytes, self._is_skipping = 0, True
        for queued in waiting:
            self._append(queued)
        self._room.set()

    def cancel(self) -> None:
        self._is_cancelled = True
        self._room.set()

    def _is_full(self) -> bool:
        return self._bytes >= MAX_AHEAD_BYTES or len(self.queue) >= MAX_AHEAD_MESSAGES

    def _is_before_target(self, time_ns: int, shift_ns: int) -> bool:
        target = self._target
        return shift_ns == target.shift_ns and time_ns < target.time_ns

    def _append(self, queued: QueuedMessage) -> None:
        stamped, topic, target_ns = queued.stamped, queued.stamped.topic, self._target.time_ns
        if not self._is_before_target(stamped.time_ns, queued.shift_ns):
            self._is_skipping = False
        elif topic.latch is Latch.NONE and (topic.name != TF.name or stamped.stamp.ns < target_ns):
            return  # but a pose from beyond the target, which was moved up, stays
        else:
            queued = queued._replace(stamped=stamped._replace(time_ns=target_ns))
            if topic.latch is Latch.LAST:
                self.queue = deque(each for each in self.queue if each.stamped.topic != topic)
                self._bytes = sum(len(each.data) for each in self.queue)
        self.queue.append(queued)
        self._bytes += len(queued.data)

    def _fill(self, start: Position) -> None:
        try:
            for queued in self._laps(start):
                self._playlist.announce(queued.stamped.topic)
                with self._changed:
                    was_empty = self.peek() is None
                    self._append(queued)
                    if was_empty:
                        self._changed.notify_all()
                while self._is_full() and not self._is_cancelled:
                    self._room.wait()
                    self._room.clear()
                if self._is_cancelled:
                    break
        except Exception as error:  # noqa: BLE001 - the player raises it
            self.error = error
        with self._changed:
            self._is_done = True
            self._changed.notify_all()

    def _laps(self, start: Position) -> Iterator[QueuedMessage]:
        begin_ns = self._playlist.begin_ns
        while not self._is_cancelled:
            self._read_until_ns, shift_ns = -1, start.shift_ns
            events = transforms_first(self._events(start))
            for stamped, message in encoded(events, partial(self._encode, shift_ns)):
                data = bytes(message.data)
                yield QueuedMessage(stamped.shifted(shift_ns), data, message.time_ns, shift_ns)
            if self._read_until_ns < 0 and start.time_ns - shift_ns == begin_ns:
                raise UsageError("The log ends before start_offset. Lower it.")
            if not self._playlist.loops:
                return
            next_ns = max(self._read_until_ns, start.time_ns) + LAP_GAP
            start = Position(next_ns, next_ns - begin_ns)

    def _events(self, start: Position) -> Iterator[StampedEvent]:
        """Give one lap's events, without those that a forward seek has made needless."""
        run, seek_ns = self._playlist.open_run(), start.time_ns - start.shift_ns
        for stamped in run.stamped(seek_ns if seek_ns > (run.timeline.start_ns or 0) else 0):
            if self._is_cancelled:
                return
            time_ns = self._read_until_ns = stamped.time_ns + start.shift_ns
            self.indexed_until_ns = max(self.indexed_until_ns, stamped.time_ns)
            is_latched = stamped.topic.latch is not Latch.NONE
            if is_latched or not self._is_before_target(time_ns, start.shift_ns):
                yield stamped

    def _encode(self, shift_ns: int, stamped: StampedEvent) -> Message | None:
        """Give bytes, which is all that rclpy takes, and the stamp in place of the time."""
        stamped = self._playlist.restamp(stamped.shifted(shift_ns))
        message = stamped.encode()
        return message and Message(message.topic, stamped.stamp.ns, bytes(message.data))
