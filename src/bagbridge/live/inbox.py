"""The bounded queue between reception and decoding."""

import threading
from collections import deque
from typing import Generic, TypeVar

from bagbridge.support.units import MIB

T = TypeVar("T")

MAX_BYTES = 16 * MIB  # four seconds of an HDL-64E
MAX_TAKEN_BYTES = MIB
OVERHEAD_BYTES = 200  # of each item, so that a flood of empty ones is bounded too


class Inbox(Generic[T]):
    """`put` never blocks. When the queue is full, the oldest items are dropped.

    Attributes:
        dropped: How many items have been dropped.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._batches: deque[tuple[list[T], int]] = deque()
        self._bytes = 0
        self._changed = threading.Condition()

    def put(self, items: list[T], size: int) -> None:
        size += OVERHEAD_BYTES * len(items)
        with self._changed:
            while self._batches and self._bytes + size > MAX_BYTES:
                self.dropped += len(self._pop())
            self._batches.append((items, size))
            self._bytes += size
            self._changed.notify()

    def take(self, timeout_s: float) -> list[T]:
        with self._changed:
            self._changed.wait_for(lambda: self._batches, timeout_s)
            items: list[T] = []
            rest = self._bytes - MAX_TAKEN_BYTES
            while self._batches and self._bytes > rest:
                items += self._pop()
            return items

    def _pop(self) -> list[T]:
        items, size = self._batches.popleft()
        self._bytes -= size
        return items
