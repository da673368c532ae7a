"""Merges inputs onto one clock, and trims the result."""

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import encode_transforms
from bagbridge.messages.topic import TF_STATIC, Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import DURATION, FRAMES, START, TIME
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME
from bagbridge.timeline.events import Event, Request
from bagbridge.timeline.frames import FrameTree
from bagbridge.timeline.topics import TopicFilter
from bagbridge.timeline.track import Source, Track


class StampedEvent(NamedTuple):
    """An event with its final topic, bag time and stamp."""

    topic: Topic
    time_ns: int
    stamp: Stamp
    event: Event
    report: Report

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

    def __init__(self, sources: Sequence[Source], options: Options, *, encoding: bool) -> None:
        """Read the beginning of each source. Without `encoding`, no event may be encoded."""
        self.topics = TopicFilter(options)
        self.tree = FrameTree(options[FRAMES])
        self.complete = False
        self._options = options
        self._sensor_time = options[TIME] == "sensor"
        wants = self.topics.wants if encoding else lambda _topic: False
        self.tracks = [Track(s, Request(wants), self.tree, self._sensor_time) for s in sources]
        starts = [t.first_ns + t.offset_ns for t in self.tracks if t.first_ns is not None]
        self.start_ns = min(starts, default=None)
        chosen_start = options[TIME]
        if isinstance(chosen_start, int) and self.start_ns is not None:
            for track in self.tracks:
                track.offset_ns += chosen_start - self.start_ns
                track.time_source = "start time given by the user"
            self.start_ns = chosen_start

    def stamped(self, seek_ns: int = 0) -> Iterator[StampedEvent]:
        """Give the events within the trim, from the bag time `seek_ns` if that is later."""
        if self.start_ns is None:
            return
        trim_ns, duration_ns = self.start_ns + self._options[START], self._options[DURATION]
        end_ns = math.inf if duration_ns is None else trim_ns + duration_ns
        begin_ns = now_ns = max(trim_ns, seek_ns)
        trimmed = begin_ns > self.start_ns
        for track in self.tracks:
            track.request.resume_ns = begin_ns - track.offset_ns if trimmed else None
        latched: dict[Topic, tuple[Event, Track]] = {}
        for time_ns, event, changes, track in heapq.merge(*self.tracks, key=itemgetter(0)):
            if time_ns >= end_ns:
                return
            for mount in changes:
                self.tree.add(mount)
            if trimmed and time_ns < begin_ns:
                if event.topic.latch is Latch.LAST:
                    latched[event.topic] = event, track
                continue
            track.source.report.count("messages stored later than their stamp", time_ns < now_ns)
            now_ns = max(now_ns, time_ns)
            if self.tree.changed or latched:
                yield from self._state(latched, track, now_ns)
            if stamped := self._place(event, track, time_ns, now_ns):
                yield stamped
        self.complete = not trimmed

    def _state(
        self, latched: dict[Topic, tuple[Event, Track]], track: Track, now_ns: int
    ) -> Iterator[StampedEvent]:
        """Give the frame tree if it has changed, and the latched events that a trim cut off."""
        static = static_event(self.tree, now_ns)
        for event, owner in ([(static, track)] if static else []) + list(latched.values()):
            if stamped := self._place(event, owner, now_ns, now_ns):
                yield stamped._replace(stamp=Stamp(now_ns, self.tree.names))
        latched.clear()

    def _place(self, event: Event, track: Track, time_ns: int, now_ns: int) -> StampedEvent | None:
        topic = self.topics.output(event.topic)
        if topic is None:
            return None
        if self._sensor_time and 0 <= event.time_ns + event.skew_ns < END_OF_ROS_TIME:
            time_ns = event.time_ns + event.skew_ns
        return StampedEvent(
            topic, now_ns, Stamp(time_ns, self.tree.names), event, track.source.report
        )
