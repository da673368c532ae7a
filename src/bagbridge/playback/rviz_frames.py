"""Keeps every frame connected to RViz's fixed frame, at the stamp of every message.

A log has no pose before its first one, after its last one or in a gap, and a map and a drive have
separate trees. For viewing only, the nearest pose is repeated, and separate trees meet at identity.
"""

from dataclasses import dataclass

from bagbridge.messages.sink import Sink
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform, encode_transforms
from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.playback.transforms import (
    first_stamp_ns,
    is_displayed,
    needs_transform,
    transforms_in,
)
from bagbridge.support.units import SECOND

MAX_POSE_GAP = 5 * SECOND  # tf2 forgets a pose once it has another that is 10 s newer


@dataclass
class _MovingFrame:
    """A frame's latest pose, and the span of stamps in which listeners can look it up."""

    pose: Transform
    from_ns: int = 0
    until_ns: int = -1
    is_stand_in: bool = False

    def cover(self, stamp_ns: int) -> None:
        if self.until_ns < 0 or abs(stamp_ns - self.until_ns) > MAX_POSE_GAP:
            self.from_ns = self.until_ns = stamp_ns
        self.from_ns, self.until_ns = min(self.from_ns, stamp_ns), max(self.until_ns, stamp_ns)


class RvizFrames:
    """Sees each message just before it is published, and adds the transforms that it lacks."""

    def __init__(self, fixed_frame: str, sink: Sink) -> None:
        self._fixed_frame, self._sink = fixed_frame, sink
        self._parents: dict[str, str] = {}
        self._moving: dict[str, _MovingFrame] = {}
        self._shown: set[Topic] = set()
        sink.announce(TF)

    def before(self, topic: Topic, data: bytes) -> None:
        if topic.name in (TF.name, TF_STATIC.name):
            self._note(topic, data)
        elif needs_transform(topic) and (stamp_ns := first_stamp_ns(topic, data)):
            self._publish(stamp_ns, only_missing=True)
        if is_displayed(topic):
            self._tell_if_not_shown(topic)

    def prime(self, leading: list[tuple[Topic, bytes]], stamp_ns: int) -> None:
        """Publish the log's first transforms before playing starts, for RViz's grid and axes."""
        for topic, data in leading:
            self._note(topic, data)
            if topic.name == TF_STATIC.name:
                self._sink.publish(topic, data)
        self._publish(stamp_ns, only_missing=False)

    def forget_stamps(self) -> None:
        """Call this when time jumps back, upon which listeners clear their buffers."""
        for frame in self._moving.values():
            frame.until_ns = -1

    def _note(self, topic: Topic, data: bytes) -> None:
        for transform in transforms_in(data):
            self._parents[transform.child] = transform.parent
            frame = self._moving.pop(transform.child, None)
            if topic.name == TF.name:
                frame = frame if frame and not frame.is_stand_in else _MovingFrame(transform)
                frame.pose = transform
                frame.cover(first_stamp_ns(topic, data))
                self._moving[transform.child] = frame

    def _publish(self, stamp_ns: int, *, only_missing: bool) -> None:
        self._join_trees()
        frames = [
            frame
            for frame in self._moving.values()
            if not (only_missing and frame.from_ns <= stamp_ns <= frame.until_ns)
        ]
        for frame in frames:
            frame.cover(stamp_ns)
            self._sink.publish(TF, bytes(encode_transforms(Stamp(stamp_ns), [frame.pose])))

    def _join_trees(self) -> None:
        parents, top = dict(self._parents), self._fixed_frame
        while top in parents:
            top = parents.pop(top)
        for root in sorted({*self._parents.values()} - {*self._parents, *self._moving, top}):
            pose = Transform(root, parent=self._fixed_frame)
            self._moving[root] = _MovingFrame(pose, is_stand_in=True)
            self._sink.say(
                f"Nothing in the log places '{root}' in '{self._fixed_frame}' here, so RViz shows "
                "it at the origin. To place it, run a localiser or give frames:=FILE."
            )

    def _tell_if_not_shown(self, topic: Topic) -> None:
        if topic not in self._shown:
            self._shown.add(topic)
            if not self._sink.has_subscriber(topic):
                self._sink.say(f"RViz has no display for {topic.name}. Use Add, then By topic.")
