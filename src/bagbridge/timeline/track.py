"""One input's events in time order, on the bag's clock, and under that input's own names."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Protocol

from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import GLOBAL_NAMES, Topic
from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME, MIB
from bagbridge.timeline.events import DateReference, Event, Item, Mount, Request
from bagbridge.timeline.frames import FrameTree

MAX_HELD_BYTES = 48 * MIB
MAX_HELD_EVENTS = 20_000
SHARED_FRAMES = (BASE_LINK, "odom", "map")  # merged inputs are of one vehicle

# Log time, arrival number, the event, and the mounts that change just before it.
Entry = tuple[int, int, Event, tuple[Mount, ...]]
# Bag time, the event, those mounts, and whose they are.
TrackEntry = tuple[int, Event | None, tuple[Mount, ...], "Track"]


class Source(Protocol):
    """The part of a reader that the timeline uses."""

    report: Report
    disorder_ns: int
    is_timeless: bool
    namespace: str
    time_offset_ns: int

    def events(self, request: Request) -> Iterator[Item]: ...

    def rehearsal(self) -> Iterator[Item] | None: ...

    def date_reference(self) -> DateReference | None: ...

    def file_date(self, first_ns: int) -> DateReference: ...


class Track:
    """Reads far enough into a source to know its start, then gives its events in order.

    Attributes:
        first_ns: The log time of the earliest event, or None if there is no event.
        offset_ns: Added to log time to give bag time.
        time_source: Where that offset came from.
    """

    def __init__(
        self, source: Source, request: Request, tree: FrameTree, *, sensor_time: bool, is_lazy: bool
    ) -> None:
        """A lazy track lets go of its source's start, and reads it again when its turn comes."""
        self.source, self.request, self._tree = source, request, tree
        self._frames = _FramePrefix(source.namespace)
        self._topics: dict[Topic, Topic] = {}
        ordered = partial(_ordered, disorder_ns=source.disorder_ns, tree=tree, frames=self._frames)
        self._entries = ordered(source.events(request))
        rehearsal = source.rehearsal() if is_lazy else None
        first = next(self._entries if rehearsal is None else ordered(rehearsal), None)
        self._first = first if rehearsal is None else None
        self.first_ns = first[0] if first else None
        self.offset_ns, self.time_source = 0, "none"
        if first:
            reference = self._date_reference(first[2], sensor_time)
            self.offset_ns = reference.unix_ns - reference.log_ns + source.time_offset_ns
            self.time_source = reference.source

    def __iter__(self) -> Iterator[TrackEntry]:
        entry, self._first = self._first, None
        if entry is None:
            # A place holder, so that a merge comes back to this track only when it is due.
            yield (self.first_ns or 0) + self.offset_ns, None, (), self
            entry = next(self._entries, None)
        while entry:
            yield entry[0] + self.offset_ns, entry[2], entry[3], self
            entry = next(self._entries, None)

    @property
    def start_ns(self) -> int | None:
        """The bag time of the earliest event."""
        return None if self.first_ns is None else self.first_ns + self.offset_ns

    def topic(self, topic: Topic) -> Topic:
        """Put a topic into this input's namespace."""
        if not self.source.namespace or topic.name in GLOBAL_NAMES:
            return topic
        if topic not in self._topics:
            self._topics[topic] = topic._replace(name=self.source.namespace + topic.name)
        return self._topics[topic]

    def frame_names(self) -> Mapping[str, str]:
        """Return the final name of each of this input's frames that is renamed."""
        if not self.source.namespace:
            return self._tree.names
        names = self._tree.names
        own = {
            frame: names.get(prefixed, prefixed) for frame, prefixed in self._frames.names.items()
        }
        return {**names, **own}

    def _date_reference(self, first: Event, sensor_time: bool) -> DateReference:
        reference = self.source.date_reference()
        if sensor_time:
            reference = DateReference(0, first.skew_ns, "sensor clock, as it is")
        if reference:
            if 0 <= first.time_ns + reference.unix_ns - reference.log_ns < END_OF_ROS_TIME:
                return reference
            self.source.report.warn(
                "The log's own time does not fit a ROS stamp, so the file's date is used. "
                "Set another with --time."
            )
        reference = self.source.file_date(first.time_ns)
        fits = 0 <= reference.unix_ns < END_OF_ROS_TIME
        return reference if fits else reference._replace(unix_ns=0)


class _FramePrefix:
    """Sets the frames of an input with a namespace apart.

    Attributes:
        names: The new name of each frame so far.
    """

    def __init__(self, namespace: str) -> None:
        self.names: dict[str, str] = {}
        self._prefix = namespace.lstrip("/").replace("/", "_")

    def prefixed(self, mount: Mount) -> Mount:
        if not self._prefix:
            return mount
        child, _, _, parent = transform = mount.transform
        for frame in {child, parent}.difference(SHARED_FRAMES):
            self.names[frame] = f"{self._prefix}_{frame}"
        child, parent = self.names.get(child, child), self.names.get(parent, parent)
        return mount._replace(transform=transform._replace(child=child, parent=parent))


def _ordered(
    items: Iterable[Item], disorder_ns: int, tree: FrameTree, frames: _FramePrefix
) -> Iterator[Entry]:
    heap: list[Entry] = []
    changes: list[Mount] = []
    held_bytes = 0
    for arrival, item in enumerate(items):
        if isinstance(item, Mount):
            # New frames join at once, so that the first /tf_static is as complete as can be.
            mount = frames.prefixed(item)
            if tree.knows(mount):
                changes.append(mount)
            else:
                tree.add(mount)
            continue
        heapq.heappush(heap, (item.time_ns, arrival, item, tuple(changes)))
        changes.clear()
        held_bytes += item.size
        settled_ns = item.time_ns - disorder_ns
        while heap and (
            heap[0][0] <= settled_ns or held_bytes > MAX_HELD_BYTES or len(heap) > MAX_HELD_EVENTS
        ):
            held_bytes -= heap[0][2].size
            yield heapq.heappop(heap)
    while heap:
        yield heapq.heappop(heap)
