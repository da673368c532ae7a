"""Decodes ahead of the player, on a thread of its own and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from bagbridge.messages.topic import Latch, Message, Topic
from bagbridge.pipeline.encoding import encoded
from bagbridge.pipeline.run import Run
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MIB, MILLISECOND
from bagbridge.timeline.merge import StampedEvent

MAX_AHEAD_BYTES = 64 * MIB
MAX_AHEAD_MESSAGES = 2000
LAP_GAP = 100 * MILLISECOND


class QueuedMessage(NamedTuple):
    """A message that is ready to go out.

    Attributes:
        stamped: With the recorded time and stamp, shifted into its lap.
        data: Encoded with `stamp_ns`.
    """

    stamped: StampedEvent
    data: bytes
    stamp_ns: int
    lap_shift_ns: int


class Playlist(NamedTuple):
    """What a feed plays.

    Attributes:
        open_run: Starts a pass over the inputs.
        loop_from_ns: Where each later lap begins, or None for one lap.
        restamp: Gives the stamp that a message is expected to go out with.
        announce: Is told of each topic before its first message is queued.
    """

    open_run: Callable[[], Run]
    loop_from_ns: int | None
    restamp: Callable[[StampedEvent], StampedEvent]
    announce: Callable[[Topic], None]


class ReadAhead:
    """Fills a queue from one position on. A seek replaces the feed. Hold `changed` to use it.

    Attributes:
        queue: In order. Remove them with `take`.
        is_done: Whether no more will come.
        error: What ended the feed early, if anything did.
    """

    def __init__(
        self, playlist: Playlist, changed: threading.Condition, seek_ns: int, shift_ns: int
    ) -> None:
        self.queue: deque[QueuedMessage] = deque()
        self.is_done = False
        self.error: Exception | None = None
        self._playlist, self._changed = playlist, changed
        self._room = threading.Event()
        self._bytes = 0
        self._is_cancelled = False
        threading.Thread(target=self._fill, args=(seek_ns, shift_ns), daemon=True).start()

    @property
    def is_full(self) -> bool:
        return self._bytes >= MAX_AHEAD_BYTES or len(self.queue) >= MAX_AHEAD_MESSAGES

    def take(self) -> QueuedMessage:
        queued = self.queue.popleft()
        self._bytes -= len(queued.data)
        self._room.set()
        return queued

    def cancel(self) -> None:
        self._is_cancelled = True
        self._room.set()

    def _fill(self, seek_ns: int, shift_ns: int) -> None:
        try:
            for queued in self._laps(seek_ns, shift_ns):
                self._playlist.announce(queued.stamped.topic)
                with self._changed:
                    self.queue.append(queued)
                    self._bytes += len(queued.data)
                    if len(self.queue) == 1:
                        self._changed.notify_all()
                while self.is_full and not self._is_cancelled:
                    self._room.wait()
                    self._room.clear()
                if self._is_cancelled:
                    break
        except Exception as error:  # noqa: BLE001 - the player raises it
            self.error = error
        with self._changed:
            self.is_done = True
            self._changed.notify_all()

    def _laps(self, seek_ns: int, shift_ns: int) -> Iterator[QueuedMessage]:
        loop_from_ns, end_ns = self._playlist.loop_from_ns, seek_ns + shift_ns
        while True:
            is_empty = True
            for queued in self._lap(seek_ns, shift_ns):
                is_empty, end_ns = False, queued.stamped.time_ns
                # Subscribers still hold a map from the first lap, and the publisher keeps it all.
                if not (shift_ns and queued.stamped.topic.latch is Latch.ALL):
                    yield queued
            if loop_from_ns is None or self._is_cancelled:
                return
            if is_empty and seek_ns == loop_from_ns:
                raise UsageError("There is nothing to loop over. Lower start_offset.")
            seek_ns, shift_ns = loop_from_ns, end_ns + LAP_GAP - loop_from_ns

    def _lap(self, seek_ns: int, shift_ns: int) -> Iterator[QueuedMessage]:
        run = self._playlist.open_run()
        events = run.stamped(seek_ns if seek_ns > (run.timeline.start_ns or 0) else 0)
        for stamped, message in encoded(events, partial(self._encode, shift_ns)):
            yield QueuedMessage(
                stamped.shifted(shift_ns), bytes(message.data), message.time_ns, shift_ns
            )

    def _encode(self, shift_ns: int, stamped: StampedEvent) -> Message | None:
        """Give bytes, which is all that rclpy takes, and the stamp in place of the time."""
        stamped = self._playlist.restamp(stamped.shifted(shift_ns))
        message = stamped.encode()
        return message and Message(message.topic, stamped.stamp.ns, bytes(message.data))
