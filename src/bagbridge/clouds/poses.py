"""A transform buffer like tf2's, which answers for all the points of a cloud at once."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import decoded, header_ns
from bagbridge.clouds.trajectory import ROUNDING, Integers, Poses, Trajectory, move_points
from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.units import SECOND

ODOMETRY = "nav_msgs/msg/Odometry"

MAX_GAP = 2 * SECOND
MAX_COORDINATE = 1e12
# Within a step of this turn, moving points in a straight line errs by 0.1 mm at 100 m.
MAX_STEP_RADIANS = 0.003
MAX_STEPS = 4096


class _Edge(NamedTuple):
    """A frame's parent, and its fixed or moving pose there."""

    parent: str
    pose: Poses | Trajectory


# An edge, and whether it is walked from the child to the parent.
Path = list[tuple[_Edge, bool]]


def carries_poses(topic: Topic) -> bool:
    is_tf = topic.msgtype == TF.msgtype and topic.name.endswith((TF.name, TF_STATIC.name))
    return is_tf or topic.msgtype == ODOMETRY


class PoseBuffer:
    """Holds /tf_static, /tf and odometry. Odometry counts only where /tf has no such link."""

    def __init__(self, history_ns: int | None = None, max_gap_ns: int = MAX_GAP) -> None:
        """Keep at least `history_ns` of each edge, or all. Do not bridge gaps over `max_gap_ns`."""
        self._history_ns, self._max_gap_ns = history_ns, max_gap_ns
        self._edges: dict[str, _Edge] = {}
        self._odometry: dict[str, tuple[str, _Edge]] = {}  # by topic: the child, and its edge
        self._overruled: set[str] = set()

    def add(self, topic: Topic, data: Cdr, *, overrules: bool = False) -> None:
        """Take a message of a topic that `carries_poses`, or raise DamageError.

        Once a frame has come in a message that `overrules`, only such messages place it.
        """
        message = decoded(data, topic.msgtype)
        if topic.msgtype == ODOMETRY:
            pose = message.pose.pose
            self._add_odometry(
                topic.name, message, transform_of(message, pose.position, pose.orientation)
            )
            return
        for each in message.transforms:
            transform = transform_of(each, each.transform.translation, each.transform.rotation)
            if overrules:
                self._overruled.add(transform.child)
            elif transform.child in self._overruled:
                continue
            if topic.name.endswith(TF_STATIC.name):
                self.add_static(transform)
            else:
                self.add_pose(header_ns(each.header), transform)

    def add_static(self, transform: Transform) -> None:
        if values := _checked(transform):
            self._edges[transform.child] = _Edge(transform.parent, Poses.of(np.array([values])))

    def add_pose(self, time_ns: int, transform: Transform) -> None:
        """Add a moving frame's pose. It replaces a fixed one, or one in another parent."""
        if values := _checked(transform):
            edge = self._edges.get(transform.child)
            self._edges[transform.child] = self._extended(edge, transform.parent, time_ns, values)

    def forget_before(self, time_ns: int) -> None:
        for edge in (*self._edges.values(), *(edge for _, edge in self._odometry.values())):
            if isinstance(edge.pose, Trajectory):
                edge.pose.forget_before(time_ns)

    def frames(self) -> set[str]:
        edges = [*self._edges.items(), *self._odometry.values()]
        return {frame for child, edge in edges for frame in (child, edge.parent)}

    def ancestors(self, frame: str) -> list[str]:
        """Return the frame, its parent, and so on up to the top of its /tf tree."""
        frames = [frame.removeprefix("/")]  # as a bag that came from ROS 1 may still have it
        while (edge := self._edges.get(frames[-1])) and edge.parent not in frames:
            frames.append(edge.parent)
        return frames

    def fixed_frame(self, frame: str) -> str | None:
        """Return the topmost frame if `frame` moves in it, and otherwise None."""
        top = self.ancestors(frame)[-1]
        for child, edge in self._odometry.values():
            if self.ancestors(child)[-1] == top != self.ancestors(edge.parent)[-1]:
                return self.ancestors(edge.parent)[-1]
        return top if self.moves(frame, top) else None

    def connects(self, source: str, target: str) -> bool:
        return self._path(source, target) is not None

    def moves(self, source: str, target: str) -> bool:
        return any(self._trajectories(source, target))

    def odometry_topics(self, source: str, target: str) -> list[str]:
        """Return those that could connect the frames where /tf does not. The first one does."""
        is_needed = self._tf_path(source, target) is None
        return [name for name, _ in self._odometry_paths(source, target) if is_needed]

    def newest_ns(self, source: str, target: str) -> int | None:
        """Return the latest time with a pose, or None if nothing moves between the frames."""
        return min((each.newest_ns for each in self._trajectories(source, target)), default=None)

    def lookup(self, source: str, target: str, times_ns: Integers) -> Poses:
        """Return the poses of `source` in `target`, one for each time."""
        path = self._path(source, target)
        poses = Poses.identity(len(times_ns), known=path is not None)
        for edge, is_upward in path if path and len(times_ns) else ():
            step = edge.pose.at(times_ns) if isinstance(edge.pose, Trajectory) else edge.pose
            poses = (step if is_upward else step.inverse()).after(poses)
        return poses

    def latest(self, source: str, target: str) -> Poses | None:
        """Return the newest pose, as for a sensor's mount, or None if there is none."""
        pose = self.lookup(source, target, np.array([self.newest_ns(source, target) or 0]))
        return pose if pose.known[0] else None

    def reaches(self, source: str, target: str, time_ns: int) -> bool:
        """Say whether the frames are connected, and their poses have arrived up to a time."""
        newest_ns = self.newest_ns(source, target)
        return self.connects(source, target) if newest_ns is None else newest_ns >= time_ns

    def transform(
        self, xyz: Floats, source: str, target: str, stamp_ns: int, seconds: Floats | None
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Move each point by the pose at its own time. Also return which ones have a pose.

        The points are three rows, and `seconds` are their finite times after the stamp.
        """
        if seconds is None or not len(seconds) or not self.moves(source, target):
            pose = self.lookup(source, target, np.array([stamp_ns]))
            return pose.apply(xyz), np.full(xyz.shape[1], pose.known[0])
        start_ns = stamp_ns + math.floor(seconds.min() * SECOND)
        end_ns = max(stamp_ns + math.ceil(seconds.max() * SECOND), start_ns + 1)
        inner = [each.times_within(start_ns, end_ns) for each in self._trajectories(source, target)]
        knots_ns = np.unique(np.concatenate([[start_ns, end_ns], *inner]))
        poses, known_steps = self._at_knots(source, target, knots_ns)
        if not poses.known.all():  # points exactly at the last pose before a gap still have one
            edges_ns = knots_ns[poses.known] + np.array([[-ROUNDING], [ROUNDING]])
            knots_ns = np.union1d(knots_ns, np.clip(edges_ns, start_ns, end_ns))
            poses, known_steps = self._at_knots(source, target, knots_ns)
        if len(finer_ns := _subdivided(knots_ns, poses.rotations)) > len(knots_ns):
            knots_ns, (poses, known_steps) = finer_ns, self._at_knots(source, target, finer_ns)
        knots = (knots_ns - stamp_ns) / SECOND
        return move_points(xyz, seconds, knots, poses._replace(known=known_steps))

    def _at_knots(
        self, source: str, target: str, knots_ns: Integers
    ) -> tuple[Poses, NDArray[np.bool_]]:
        """Return the pose at each knot, and whether it is known halfway to the next."""
        middles_ns, count = knots_ns[:-1] + np.diff(knots_ns) // 2, len(knots_ns)
        poses = self.lookup(source, target, np.concatenate([knots_ns, middles_ns]))
        rotations, translations, known = poses
        return Poses(rotations[:count], translations[:count], known[:count]), known[count:]

    def _add_odometry(self, name: str, message: Any, transform: Transform) -> None:
        if values := _checked(transform):
            child, edge = self._odometry.get(name, (transform.child, None))
            edge = edge if child == transform.child else None
            edge = self._extended(edge, transform.parent, header_ns(message.header), values)
            self._odometry[name] = transform.child, edge

    def _extended(
        self, edge: _Edge | None, parent: str, time_ns: int, values: list[float]
    ) -> _Edge:
        poses, history_ns = edge.pose if edge and edge.parent == parent else None, self._history_ns
        # A pose from before the history means that the clock was set back.
        if not isinstance(poses, Trajectory) or (
            history_ns is not None and time_ns < poses.newest_ns - history_ns
        ):
            poses = Trajectory(self._max_gap_ns)
        poses.add(time_ns, values)
        if history_ns is not None and poses.oldest_ns < time_ns - 2 * history_ns:
            poses.forget_before(time_ns - history_ns)
        return _Edge(parent, poses)

    def _trajectories(self, source: str, target: str) -> Iterator[Trajectory]:
        poses = (edge.pose for edge, _ in self._path(source, target) or ())
        return (pose for pose in poses if isinstance(pose, Trajectory))

    def _path(self, source: str, target: str) -> Path | None:
        if (path := self._tf_path(source, target)) is not None:
            return path
        return next((path for _, path in self._odometry_paths(source, target)), None)

    def _odometry_paths(self, source: str, target: str) -> Iterator[tuple[str, Path]]:
        for name, (child, edge) in self._odometry.items():
            for near, far, is_upward in ((child, edge.parent, True), (edge.parent, child, False)):
                before, after = self._tf_path(source, near), self._tf_path(far, target)
                if before is not None and after is not None:
                    yield name, [*before, (edge, is_upward), *after]

    def _tf_path(self, source: str, target: str) -> Path | None:
        up, down = self.ancestors(source), self.ancestors(target)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            return None
        path = [(self._edges[frame], True) for frame in up[: up.index(common)]]
        return path + [(self._edges[frame], False) for frame in down[: down.index(common)][::-1]]


def mount_doubts(poses: PoseBuffer, frames: Iterable[str]) -> Iterator[str]:
    """Tell of lidars that are in one and the same place, as those with no known pose are."""
    for first, second in combinations(sorted(set(frames) - {BASE_LINK}), 2):
        between = poses.latest(first, second)
        is_same = between and np.allclose(between.apply(np.eye(3)), np.eye(3), rtol=0, atol=1e-9)
        if is_same and poses.ancestors(first)[1:2] == poses.ancestors(second)[1:2]:
            yield (
                f"The lidars '{first}' and '{second}' have the same pose, so their points will "
                "not line up. Give their mounts with --frames."
            )


def transform_of(stamped: Any, position: Any, rotation: Any) -> Transform:
    """Read a deserialised TransformStamped or Odometry. ROS 1's leading slashes are dropped."""
    return Transform(
        stamped.child_frame_id.removeprefix("/") or BASE_LINK,  # some odometry names no child
        (position.x, position.y, position.z),
        (rotation.x, rotation.y, rotation.z, rotation.w),
        stamped.header.frame_id.removeprefix("/"),
    )


def _subdivided(knots_ns: Integers, rotations: Floats) -> Integers:
    """Add knots where the frame turns fast, until the motion between two is as good as linear."""
    cosines = ((rotations[1:] * rotations[:-1]).sum(axis=(1, 2)) - 1) / 2
    turns = np.arccos(np.clip(cosines, -1, 1))
    step = max(MAX_STEP_RADIANS, turns.sum() / MAX_STEPS)
    steps = np.append(0, np.cumsum(np.maximum(np.ceil(turns / step), 1)))
    after_ns = np.interp(np.arange(steps[-1] + 1), steps, knots_ns - knots_ns[0])
    return np.unique(knots_ns[0] + np.rint(after_ns).astype(np.int64))


def _checked(transform: Transform) -> list[float] | None:
    """Return a pose's seven values, or None for one that tf2 would ignore too."""
    is_pose = 0.9 < math.hypot(*transform.rotation) < 1.1
    if is_pose and math.hypot(*transform.translation) < MAX_COORDINATE:
        is_edge = transform.parent and transform.parent != transform.child
        return [*transform.translation, *transform.rotation] if is_edge else None
    return None
