"""Merges inputs onto one clock, and trims the result."""

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import encode_transforms
from bagbridge.messages.topic import GLOBAL_NAMES, TF_STATIC, Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import DURATION, FRAME_ID, FRAMES, START, TIME
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME
from bagbridge.timeline.events import Event, Request
from bagbridge.timeline.frames import FrameTree
from bagbridge.timeline.topics import TopicFilter
from bagbridge.timeline.track import Source, Track, TrackEntry

MAX_OPEN_SOURCES = 2  # with more, each is opened only when its turn comes


class StampedEvent(NamedTuple):
    """An event with its final topic, bag time and stamp. The cloud stage drops the left out."""

    topic: Topic
    time_ns: int
    stamp: Stamp
    event: Event
    report: Report
    is_left_out: bool = False

    def shifted(self, later_ns: int) -> "StampedEvent":
        stamp = self.stamp._replace(ns=self.stamp.ns + later_ns)
        return self._replace(time_ns=self.time_ns + later_ns, stamp=stamp)

    def encode(self) -> Message | None:
        """Return the message, or report its loss and return None."""
        try:
            if not 0 <= self.stamp.ns < END_OF_ROS_TIME:
                raise DamageError("a time lies outside 1970 to 2038, which is all that ROS holds")
            return Message(self.topic, self.time_ns, self.event.encode(self.stamp))
        except DamageError as error:
            self.report.lose(self.event.offset, self.event.size, str(error))
            return None


def static_event(tree: FrameTree, time_ns: int) -> Event | None:
    """Return /tf_static's event if the tree has changed since the last call."""
    changed, tree.changed = tree.changed, False
    transforms = tree.static_transforms() if changed else None
    if not transforms:
        return None
    return Event(TF_STATIC, time_ns, partial(encode_transforms, transforms=transforms))


class Timeline:
    """One pass over some sources, giving events whose bag time never goes backwards.

    Attributes:
        start_ns: The bag time of the first event, trimmed away or not; None if there is none.
        complete: Whether the pass has seen every event of every source.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        options: Options,
        *,
        encoding: bool,
        keeps_all: bool = False,
    ) -> None:
        """Read the beginning of each source. Without `encoding`, no event may be encoded.

        With `keeps_all`, the topics that the user has left out are given too, and marked.
        """
        self.topics = TopicFilter(options)
        self.tree = FrameTree(options[FRAMES], options[FRAME_ID])
        self.complete = self._is_cut_short = False
        self._options, self._keeps_all = options, keeps_all
        self._sensor_time = options[TIME] == "sensor"
        self._encoding, self._is_alone = encoding, len(sources) == 1
        is_lazy = len(sources) > MAX_OPEN_SOURCES
        self.tracks = [
            Track(s, self._request(s), self.tree, sensor_time=self._sensor_time, is_lazy=is_lazy)
            for s in sources
        ]
        self.start_ns = self._align()

    def stamped(self, seek_ns: int = 0) -> Iterator[StampedEvent]:
        """Give the events within the trim, from the bag time `seek_ns` if that is later."""
        if self.start_ns is None:
            return
        trim_ns, duration_ns = self.start_ns + self._options[START], self._options[DURATION]
        end_ns = math.inf if duration_ns is None else trim_ns + duration_ns
        begin_ns = now_ns = max(trim_ns, seek_ns)
        trimmed = begin_ns > self.start_ns
        if trimmed:
            self._begin_at(begin_ns, begin_ns - self.start_ns)
        latched: dict[Topic, tuple[Event, Track]] = {}
        streams = [self._until(end_ns, track) for track in self.tracks]
        for time_ns, event, changes, track in heapq.merge(*streams, key=itemgetter(0)):
            for mount in changes:
                self.tree.add(mount)
            if event is None:
                continue
            if trimmed and time_ns < begin_ns:
                if event.topic.latch is Latch.LAST:
                    latched[track.topic(event.topic)] = event, track
                continue
            track.source.report.count("messages stored later than their stamp", time_ns < now_ns)
            now_ns = max(now_ns, time_ns)
            if self.tree.changed or latched:
                yield from self._state(latched, track, now_ns)
            if stamped := self._stamp(event, track, time_ns, now_ns):
                yield stamped
        self.complete = not (trimmed or self._is_cut_short)

    def _request(self, source: Source) -> Request:
        # `wants` must not refer to this timeline, which would then outlive its pass in a cycle.
        encoding, keeps_all, topics = self._encoding, self._keeps_all, self.topics

        def wants(name: str) -> bool:
            own = name if name in GLOBAL_NAMES else source.namespace + name
            return encoding and (keeps_all or topics.wants(own))

        return Request(wants, is_alone=self._is_alone)

    def _align(self) -> int | None:
        """Move maps to the start of the other inputs, and all to the user's start. Return that."""
        starts = {track: track.start_ns for track in self.tracks if track.start_ns is not None}
        if not starts:
            return None
        maps = [track for track in starts if track.source.is_timeless]
        start_ns = min(starts[track] for track in (starts.keys() - maps or maps))
        map_start_ns = min((starts[track] for track in maps), default=start_ns)
        for track in maps if map_start_ns != start_ns else ():
            track.offset_ns += start_ns - map_start_ns
            track.time_source = "start of the other inputs"
        if not isinstance(chosen_ns := self._options[TIME], int):
            return start_ns
        # The user's offsets count from the start that the user gives.
        start_ns = min(
            t.start_ns - t.source.time_offset_ns for t in starts if t.start_ns is not None
        )
        for track in starts:
            track.offset_ns += chosen_ns - start_ns
            track.time_source = "start time given by the user"
        return min(track.start_ns or 0 for track in starts)

    def _begin_at(self, begin_ns: int, skipped_ns: int) -> None:
        """A map is there whole at any start. The other inputs may seek."""
        for track in self.tracks:
            if track.source.is_timeless:
                track.offset_ns += skipped_ns
            else:
                track.request.resume_ns = begin_ns - track.offset_ns

    def _until(self, end_ns: float, track: Track) -> Iterator[TrackEntry]:
        if end_ns == math.inf or track.source.is_timeless:
            yield from track
            return
        for entry in track:
            if entry[0] >= end_ns:
                self._is_cut_short = True
                return
            yield entry

    def _state(
        self, latched: dict[Topic, tuple[Event, Track]], track: Track, now_ns: int
    ) -> Iterator[StampedEvent]:
        """Give the frame tree if it has changed, and the latched events that a trim cut off."""
        static = static_event(self.tree, now_ns)
        for event, owner in ([(static, track)] if static else []) + list(latched.values()):
            if stamped := self._stamp(event, owner, now_ns, now_ns):
                names = self.tree.names if event is static else stamped.stamp.frame_names
                yield stamped._replace(stamp=Stamp(now_ns, names))
        latched.clear()

    def _stamp(self, event: Event, track: Track, time_ns: int, now_ns: int) -> StampedEvent | None:
        own = track.topic(event.topic)
        topic = self.topics.output(own)
        if topic is None and not self._keeps_all:
            return None
        if self._sensor_time and not track.source.is_timeless:
            own_ns = event.time_ns + event.skew_ns + track.source.time_offset_ns
            time_ns = own_ns if 0 <= own_ns < END_OF_ROS_TIME else time_ns
        stamp, report = Stamp(time_ns, track.frame_names()), track.source.report
        return StampedEvent(
            topic or self.topics.renamed(own), now_ns, stamp, event, report, not topic
        )
