"""One input's events in time order, and the date that they start at."""

import heapq
from collections.abc import Iterator
from typing import Protocol

from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME, MIB
from bagbridge.timeline.events import DateReference, Event, Item, Mount, Request
from bagbridge.timeline.frames import FrameTree

MAX_HELD_BYTES = 48 * MIB
MAX_HELD_EVENTS = 20_000

# Log time, arrival number, the event, and the mounts that change just before it.
Entry = tuple[int, int, Event, tuple[Mount, ...]]


class Source(Protocol):
    """The part of a reader that the timeline uses."""

    report: Report
    disorder_ns: int

    @property
    def modified_ns(self) -> int: ...

    def events(self, request: Request) -> Iterator[Item]: ...

    def date_reference(self) -> DateReference | None: ...


class Track:
    """Reads far enough into a source to know its start, then gives its events in order.

    Attributes:
        first_ns: The log time of the earliest event, or None if there is no event.
        offset_ns: Added to log time to give bag time.
        time_source: Where that offset came from.
    """

    def __init__(
        self, source: Source, request: Request, tree: FrameTree, sensor_time: bool
    ) -> None:
        self.source = source
        self.request = request
        self._tree = tree
        self._entries = self._ordered()
        self._first = next(self._entries, None)
        self.first_ns = self._first[0] if self._first else None
        self.offset_ns, self.time_source = 0, "none"
        if self._first:
            reference = self._date_reference(self._first[2], sensor_time)
            self.offset_ns, self.time_source = (
                reference.unix_ns - reference.log_ns,
                reference.source,
            )

    def __iter__(self) -> Iterator[tuple[int, Event, tuple[Mount, ...], "Track"]]:
        entry, self._first = self._first, None
        while entry:
            yield entry[0] + self.offset_ns, entry[2], entry[3], self
            entry = next(self._entries, None)

    def _date_reference(self, first: Event, sensor_time: bool) -> DateReference:
        if sensor_time:
            reference: DateReference | None = DateReference(
                0, first.skew_ns, "sensor clock, as it is"
            )
        else:
            reference = self.source.date_reference()
        if (
            reference
            and 0 <= first.time_ns + reference.unix_ns - reference.log_ns < END_OF_ROS_TIME
        ):
            return reference
        if reference:
            self.source.report.warn(
                "The log's own time does not fit a ROS stamp, so the file's modification time is "
                "its start. Set another with --time."
            )
        modified_ns = self.source.modified_ns if self.source.modified_ns < END_OF_ROS_TIME else 0
        return DateReference(first.time_ns, max(modified_ns, 0), "file modification time")

    def _ordered(self) -> Iterator[Entry]:
        heap: list[Entry] = []
        changes: list[Mount] = []
        held_bytes = 0
        for arrival, item in enumerate(self.source.events(self.request)):
            if isinstance(item, Mount):
                # New frames join at once, so that the first /tf_static is as complete as can be.
                if self._tree.knows(item):
                    changes.append(item)
                else:
                    self._tree.add(item)
                continue
            heapq.heappush(heap, (item.time_ns, arrival, item, tuple(changes)))
            changes.clear()
            held_bytes += item.size
            settled_ns = item.time_ns - self.source.disorder_ns
            while heap and (
                heap[0][0] <= settled_ns
                or held_bytes > MAX_HELD_BYTES
                or len(heap) > MAX_HELD_EVENTS
            ):
                held_bytes -= heap[0][2].size
                yield heapq.heappop(heap)
        while heap:
            yield heapq.heappop(heap)
