"""Rigid transforms in bulk, and one frame's poses over time."""

from array import array
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats, steps_at, transformed, transformed_in_time
from bagbridge.support.units import MICROSECOND

Integers = NDArray[np.int64]

POSE_VALUES = 7  # x, y, z, and the quaternion's x, y, z, w
ROUNDING = 2 * MICROSECOND  # point times are floats, so one may lie this far beyond the last pose


class Poses(NamedTuple):
    """K transforms: rotations (K, 3, 3), translations (K, 3), and which of them are known.

    One transform stands for any number of equal ones.
    """

    rotations: Floats
    translations: Floats
    known: NDArray[np.bool_]

    @classmethod
    def identity(cls, count: int = 1, *, known: bool = True) -> "Poses":
        return cls(np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3)), np.full(count, known))

    @classmethod
    def of(cls, values: Floats) -> "Poses":
        """Build from rows of a translation and a quaternion."""
        return cls(rotation_matrices(values[:, 3:]), values[:, :3], np.full(len(values), True))

    def inverse(self) -> "Poses":
        back = self.rotations.swapaxes(1, 2)
        return Poses(back, -_rotated(back, self.translations), self.known)

    def after(self, first: "Poses") -> "Poses":
        """Return the transforms that apply `first`, and then these."""
        return Poses(
            self.rotations @ first.rotations,
            _rotated(self.rotations, first.translations) + self.translations,
            self.known & first.known,
        )

    def apply(self, xyz: Floats) -> Floats:
        """Move points, given as three rows, by the first transform."""
        return transformed(xyz, self.matrices()[0])

    def matrices(self) -> Floats:
        """Return each transform as a 3 x 4 matrix."""
        return np.concatenate([self.rotations, self.translations[..., None]], axis=2)


class Trajectory:
    """One frame's poses in its parent, in 64 bytes each.

    Between two poses the frame keeps a constant twist, so a vehicle in a bend follows its arc and
    not the chord. Nothing is extrapolated.
    """

    def __init__(self, max_gap_ns: int) -> None:
        self._max_gap_ns = max_gap_ns
        self._times = array("q")
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._times)

    @property
    def oldest_ns(self) -> int:
        return self._times[0]

    @property
    def newest_ns(self) -> int:
        return self._times[-1]

    def add(self, time_ns: int, pose: Sequence[float]) -> None:
        """Insert a pose, in any order. Of two at one time the first counts, as in tf2."""
        index = bisect_left(self._times, time_ns)
        if index == len(self._times) or self._times[index] != time_ns:
            self._times.insert(index, time_ns)
            self._values[index * POSE_VALUES : index * POSE_VALUES] = array("d", pose)

    def forget_before(self, time_ns: int) -> None:
        """Drop the poses that no lookup from `time_ns` on needs."""
        count = max(bisect_left(self._times, time_ns) - 1, 0)
        del self._times[:count], self._values[: count * POSE_VALUES]

    def times_within(self, start_ns: int, end_ns: int) -> Integers:
        first, last = bisect_left(self._times, start_ns), bisect_left(self._times, end_ns)
        return np.array(self._times[first:last], np.int64)

    def at(self, times_ns: Integers) -> Poses:
        """Interpolate. A pose is unknown outside the trajectory, and in a long gap of it."""
        first = max(bisect_left(self._times, int(times_ns.min())) - 1, 0)
        last = bisect_left(self._times, int(times_ns.max())) + 1
        times = np.array(self._times[first:last], np.int64)
        values = np.array(self._values[first * POSE_VALUES : last * POSE_VALUES])
        values = values.reshape(-1, POSE_VALUES)
        later = np.minimum(np.searchsorted(times, times_ns), len(times) - 1)
        earlier = np.maximum(later - 1, 0)
        since_ns, until_ns = times_ns - times[earlier], times[later] - times_ns
        gap_ns = since_ns + until_ns
        is_bridged = (gap_ns <= self._max_gap_ns) | (values[earlier] == values[later]).all(axis=1)
        is_at_pose = np.minimum(np.abs(since_ns), np.abs(until_ns)) <= ROUNDING
        known = is_at_pose | (is_bridged & (since_ns >= 0) & (until_ns >= 0))
        shares = np.clip(since_ns / np.maximum(gap_ns, 1), 0, 1)
        return _between(values[earlier], values[later], shares)._replace(known=known)


def rotation_matrices(quaternions: Floats) -> Floats:
    """Turn rows of x, y, z, w into matrices. They need not have unit length."""
    unit = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    cross = _cross_matrices(unit[:, :3])
    return np.asarray(np.eye(3) + 2 * (unit[:, 3, None, None] * cross + cross @ cross))


def screw_motions(rotation_vectors: Floats, steps: Floats) -> Poses:
    """Return where constant twists lead: a turn about each vector during each step forward."""
    rotations, sweeps = _exponential(rotation_vectors)
    return Poses(rotations, _rotated(sweeps, steps), np.full(len(steps), True))


def turns_between(start: Floats, end: Floats) -> Floats:
    """Return the shortest rotation vectors from some quaternions to others, in the former."""
    axes = start[:, 3:] * end[:, :3] - end[:, 3:] * start[:, :3]
    axes -= _rotated(_cross_matrices(start[:, :3]), end[:, :3])
    cosines, sines = (start * end).sum(axis=1), np.linalg.norm(axes, axis=1)
    angles = 2 * np.arctan2(sines, np.abs(cosines))
    return np.asarray(axes * (np.copysign(angles, cosines) / np.maximum(sines, 1e-300))[:, None])


def move_points(
    xyz: Floats, seconds: Floats, knots: Floats, poses: Poses
) -> tuple[Floats, NDArray[np.bool_]]:
    """Move each point by the pose at its time, interpolated linearly between close knots.

    `poses` has the transform at each knot, and says for each step between two whether it is known.
    Also return which points have a pose.
    """
    moved = transformed_in_time(xyz, seconds, knots, poses.matrices())
    if poses.known.all():
        return moved, np.ones(len(seconds), np.bool_)
    return moved, poses.known[steps_at(seconds, knots)]


def _between(start: Floats, end: Floats, shares: Floats) -> Poses:
    origin, turns = Poses.of(start), turns_between(start[:, 3:], end[:, 3:])
    chords = _rotated(origin.rotations.swapaxes(1, 2), end[:, :3] - start[:, :3])
    steps = np.linalg.solve(_exponential(turns)[1], chords[..., None])[..., 0]
    return origin.after(screw_motions(turns * shares[:, None], steps * shares[:, None]))


def _exponential(rotation_vectors: Floats) -> tuple[Floats, Floats]:
    """Return SE(3)'s rotation matrices, and the matrices that bend a step into its chord."""
    angles = np.maximum(np.linalg.norm(rotation_vectors, axis=1), 1e-4)[:, None, None]
    cross = _cross_matrices(rotation_vectors)
    square, sinc = cross @ cross, np.sin(angles) / angles
    versine = 2 * (np.sin(angles / 2) / angles) ** 2
    return (
        np.eye(3) + sinc * cross + versine * square,
        np.eye(3) + versine * cross + (1 - sinc) / angles**2 * square,
    )


def _cross_matrices(vectors: Floats) -> Floats:
    matrices = np.zeros((len(vectors), 3, 3))
    matrices[:, [2, 0, 1], [1, 2, 0]] = vectors
    matrices[:, [1, 2, 0], [2, 0, 1]] = -vectors
    return matrices


def _rotated(matrices: Floats, vectors: Floats) -> Any:
    return (matrices @ vectors[..., None])[..., 0]
