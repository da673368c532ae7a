"""Dead reckoning over one scan, for logs that have an IMU and perhaps a speed, but no poses."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import decoded, header_ns
from bagbridge.clouds.poses import PoseBuffer
from bagbridge.clouds.scan import Scan
from bagbridge.clouds.trajectory import Poses, move_points, screw_motions, turns_between
from bagbridge.messages.standard import IMU, TWIST_STAMPED
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.units import MILLISECOND, SECOND

WHEEL_SPEED = "bagbridge_msgs/msg/KoblenzObd"

HISTORY = 10 * SECOND
MAX_SAMPLES = 20_000
STEP = 2 * MILLISECOND
MAX_STEPS = 500
MAX_IMU_GAP = 250 * MILLISECOND
MAX_IMU_HOLD = 20 * MILLISECOND  # the rate of turn may be held this long beyond the samples
MAX_SPEED_HOLD = 2 * SECOND
MAX_VALUE = 1e4


class Reckoned(NamedTuple):
    """Points in their frame as it was at the stamp, and the topics that the motion came from."""

    xyz: Floats
    imu_topic: str
    speed_topic: str | None


class _Samples:
    """The recent values of one topic, in order of time."""

    def __init__(self, frame: str) -> None:
        self.frame = frame
        self.times_ns: deque[int] = deque(maxlen=MAX_SAMPLES)
        self._values: deque[Sequence[float]] = deque(maxlen=MAX_SAMPLES)

    def add(self, time_ns: int, values: Sequence[float]) -> None:
        if self.times_ns and -HISTORY < time_ns - self.times_ns[-1] <= 0:
            return
        while self.times_ns and abs(time_ns - self.times_ns[0]) > HISTORY:
            self.times_ns.popleft()
            self._values.popleft()
        self.times_ns.append(time_ns)
        self._values.append(values)

    def around(self, scan: Scan, hold_ns: int, max_gap_ns: int) -> tuple[Floats, Floats] | None:
        """Return the seconds after the stamp and the values that span a scan, if any do."""
        start_ns, end_ns, times_ns = scan.start_ns, scan.end_ns, np.array(self.times_ns, np.int64)
        first = max(int(np.searchsorted(times_ns, start_ns, "right")) - 1, 0)
        times_ns = times_ns[first : int(np.searchsorted(times_ns, end_ns)) + 1]
        if max(times_ns[0] - start_ns, end_ns - times_ns[-1]) > hold_ns:
            return None
        if np.diff(times_ns).max(initial=0) > max_gap_ns:
            return None
        values = np.array([self._values[first + row] for row in range(len(times_ns))])
        return (times_ns - scan.cloud.stamp_ns) / SECOND, values


def carries_motion(topic: Topic) -> bool:
    is_measured_twist = topic.msgtype == TWIST_STAMPED and "cmd" not in topic.name
    return topic.msgtype in (IMU, WHEEL_SPEED) or is_measured_twist


class Reckoner:
    """Takes the turn from an IMU's gyro or orientation, and the speed from base_link's twist."""

    def __init__(self, poses: PoseBuffer) -> None:
        """`poses` has the sensors' mounts."""
        self._poses = poses
        self._imus: dict[str, _Samples] = {}
        self._speeds: dict[str, _Samples] = {}

    def add(self, topic: Topic, data: Cdr) -> None:
        """Take a message of a topic that `carries_motion`, or raise DamageError."""
        message = decoded(data, topic.msgtype)
        if topic.msgtype == IMU:
            table, values = self._imus, _imu_values(message)
        elif topic.msgtype == WHEEL_SPEED:
            table, values = self._speeds, (message.speed, 0.0, 0.0)
        else:
            linear = message.twist.linear
            table, values = self._speeds, (linear.x, linear.y, linear.z)
        if values and math.hypot(*values) < MAX_VALUE:
            samples = table.setdefault(topic.name, _Samples(message.header.frame_id))
            samples.add(header_ns(message.header), values)

    def reaches(self, scan: Scan, end_ns: int) -> bool:
        name = self._imu_for(scan)
        return name is not None and self._imus[name].times_ns[-1] >= end_ns

    def deskewed(self, scan: Scan, seconds: Floats) -> Reckoned | None:
        """Return None unless an IMU's samples span the scan."""
        name, frame = self._imu_for(scan), scan.cloud.frame
        if name is None or not (
            turning := self._imus[name].around(scan, MAX_IMU_HOLD, MAX_IMU_GAP)
        ):
            return None
        start, end = min(seconds.min(), 0), max(seconds.max(), 0)
        count = min(math.ceil((end - start) * SECOND / STEP), MAX_STEPS)
        knots = np.union1d(np.linspace(start, end, count + 1), [0])
        middles, durations = (knots[1:] + knots[:-1]) / 2, np.diff(knots)[:, None]
        rates = _rates(*turning, middles)
        # Without a speed, the lidar is taken to turn about itself.
        speed_topic, velocities = self._velocities(scan, middles)
        body = scan.base_frame if speed_topic else frame
        imu, mount = (
            self._poses.latest(self._imus[name].frame, body),
            self._poses.latest(frame, body),
        )
        if rates is None or imu is None or mount is None:
            return None
        path = _chained(
            screw_motions(rates @ imu.rotations[0].T * durations, velocities * durations)
        )
        at_stamp = Poses(*(part[knots == 0] for part in path))
        motion = mount.inverse().after(at_stamp.inverse()).after(path).after(mount)
        xyz, _ = move_points(
            scan.cloud.xyz(), seconds, knots, motion._replace(known=path.known[1:])
        )
        return Reckoned(xyz, name, speed_topic)

    def _imu_for(self, scan: Scan) -> str | None:
        """Prefer the lidar's own IMU to another one on the vehicle."""
        frame = scan.cloud.frame
        names = [name for name, imu in self._imus.items() if self._poses.connects(imu.frame, frame)]
        return min(names, key=lambda name: self._imus[name].frame != frame, default=None)

    def _velocities(self, scan: Scan, seconds: Floats) -> tuple[str | None, Floats]:
        # A twist in another frame may be east, north and up, as a GPS receiver's is.
        for name, speeds in self._speeds.items():
            if (
                speeds.frame == scan.base_frame
                and self._poses.connects(scan.cloud.frame, speeds.frame)
                and (found := speeds.around(scan, MAX_SPEED_HOLD, MAX_SPEED_HOLD))
            ):
                return name, _interpolated(*found, seconds)
        return None, np.zeros((len(seconds), 3))


def _imu_values(imu: Any) -> tuple[float, ...] | None:
    """Return the rates of turn, the quaternion, and whether there is a gyro. None if neither."""
    gyro, rotation = imu.angular_velocity, imu.orientation
    has_gyro = imu.angular_velocity_covariance[0] != -1
    rates = (gyro.x, gyro.y, gyro.z) if has_gyro else (0.0, 0.0, 0.0)
    quaternion = rotation.x, rotation.y, rotation.z, rotation.w
    if imu.orientation_covariance[0] != -1 and 0.9 < math.hypot(*quaternion) < 1.1:
        return *rates, *quaternion, has_gyro
    return (*rates, 0.0, 0.0, 0.0, 0.0, True) if has_gyro else None


def _rates(times: Floats, values: Floats, seconds: Floats) -> Floats | None:
    """Return the rates of turn. A driver that has no gyro may leave them at zero, unmarked."""
    gyro, quaternions = values[:, :3], values[:, 3:7]
    has_orientation = len(times) > 1 and quaternions.any(axis=1).all()
    if values[:, 7].all() and (gyro.any() or not has_orientation):
        return _interpolated(times, gyro, seconds)
    if not has_orientation:
        return None
    rates = turns_between(quaternions[:-1], quaternions[1:]) / np.diff(times)[:, None]
    return rates[np.searchsorted(times[1:-1], seconds)]


def _interpolated(times: Floats, values: Floats, seconds: Floats) -> Floats:
    return np.stack([np.interp(seconds, times, column) for column in values.T], axis=1)


def _chained(steps: Poses) -> Poses:
    """Return the pose before the first step, and after each."""
    rotations = np.array(list(accumulate(steps.rotations, np.matmul, initial=np.eye(3))))
    moves = (rotations[:-1] @ steps.translations[..., None])[..., 0]
    translations = np.concatenate([np.zeros((1, 3)), np.cumsum(moves, axis=0)])
    return Poses(rotations, translations, np.full(len(rotations), True))
