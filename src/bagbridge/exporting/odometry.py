"""Lidar odometry, through KISS-ICP."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import Cloud
from bagbridge.clouds.trajectory import Poses, screw_motions, turns_between
from bagbridge.exporting.tum import TimedPoses, quaternions
from bagbridge.support.errors import UsageError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND

MIN_POINTS, MAX_POINTS = 100, 40_000  # KISS-ICP keeps only a few thousand of a scan anyway
MAX_RANGE_M = 100.0  # KISS-ICP's default
# Its default voxel of 1 m suits a street. A room needs smaller ones.
MIN_VOXEL_M, MAX_VOXEL_M, RANGE_PER_VOXEL = 0.2, 1.0, 25
WARM_UP_SCANS = 10
MIN_SCAN_SHARE = 0.8  # of the usual duration
MAX_ACCELERATION, MAX_SPEED_STEP = 20.0, 3.0  # m/s² and m/s: beyond both, a match has failed
MAX_PAUSE_S = 2.0  # between scans: after a longer one, the vehicle may be anywhere


class _Scan(NamedTuple):
    """Some of a scan's points as rows, and their seconds from the middle of the scan."""

    start_ns: int
    end_ns: int
    points: Floats
    seconds: Floats

    @property
    def duration_ns(self) -> int:
        return self.end_ns - self.start_ns

    @property
    def middle_ns(self) -> int:
        return (self.start_ns + self.end_ns) // 2


def require_kiss_icp(reason: str) -> None:
    try:
        import kiss_icp.kiss_icp  # noqa: F401
    except ImportError:
        raise UsageError(
            f"{reason} needs KISS-ICP, the extra 'map'. Install it with pip install kiss-icp (on "
            "Python 3.13 or earlier), pass --poses none for a sensor that stood still, or give a "
            "TUM file with --poses."
        ) from None


def lidar_odometry(clouds: Iterable[Cloud], report: Report) -> TimedPoses | None:
    """Return the lidar's poses from its first point to its last, or None without two good scans."""
    scans = _scans(clouds, report)
    opening = list(islice(scans, WARM_UP_SCANS))
    # The part of a turn with which a log begins or ends matches badly, so it only rides along.
    shortest_ns = MIN_SCAN_SHARE * np.median([scan.duration_ns for scan in opening] or [0])
    whole = [scan for scan in opening if scan.duration_ns >= shortest_ns]
    if len(whole) < 2:
        return None
    reach_m = np.quantile(np.linalg.norm(whole[-1].points, axis=1), 0.95)
    voxel_m = float(np.clip(reach_m / RANGE_PER_VOXEL, MIN_VOXEL_M, MAX_VOXEL_M))
    # A log may begin at speed, and matches against a map of one or two scans fall short. So a first
    # run goes backwards to the start, and its better half is the real run's first map.
    tracker = _Tracker(voxel_m)
    registered = [tracker.track(scan) for scan in reversed(whole)]
    tracker.restart(registered[len(registered) // 2 :])
    for scan in chain(opening, scans):
        if scan.duration_ns >= shortest_ns and scan is not whole[0]:
            tracker.track(scan)
    if tracker.jumps_ns:
        report.warn(
            f"Lidar odometry meets {len(tracker.jumps_ns)} jumps or pauses, the first after "
            f"{(tracker.jumps_ns[0] - opening[0].start_ns) / SECOND:.1f} s, so the map may be "
            "broken there. Export the parts by themselves, mask the vehicle with --mask-box, or "
            "give better --poses."
        )
    return tracker.trajectory(opening[0].start_ns, scan.end_ns)


class _Tracker:
    """Finds the pose at the middle of each scan.

    KISS-ICP's own is at the end, where an error in the speed moves the pose, and so feeds the
    next error. It also takes all scans to be equally far apart. So the de-skewing is done here.
    """

    def __init__(self, voxel_m: float) -> None:
        from kiss_icp.config import KISSConfig
        from kiss_icp.kiss_icp import KissICP

        config = KISSConfig(
            data={"deskew": False, "max_range": MAX_RANGE_M},
            mapping={"voxel_size": voxel_m},
            registration={"max_num_threads": 1},  # more would sum in a different order each run
        )
        self.jumps_ns: list[int] = []
        self._icp = KissICP(config)
        self._twist = np.zeros(6)  # the angular velocity, then the linear one
        self._times_ns: list[int] = []
        self._matrices: list[Floats] = []

    def restart(self, registered: list[tuple[Floats, Floats]]) -> None:
        """Make the latest pose the first, with a map of only these results of `track`."""
        self._icp.local_map.clear()
        for points, pose in registered:
            self._icp.local_map.update(self._icp.voxelize(points)[1], pose)
        del self._times_ns[:-1], self._matrices[:-1], self.jumps_ns[:]

    def track(self, scan: _Scan) -> tuple[Floats, Floats]:
        """Register the next scan or the previous one. Return it de-skewed, and its pose."""
        elapsed = (scan.middle_ns - self._times_ns[-1]) / SECOND if self._times_ns else 0
        speeds = np.cross(self._twist[:3], scan.points) + self._twist[3:]
        self._icp.last_delta = _motion(self._twist * np.clip(elapsed, -MAX_PAUSE_S, MAX_PAUSE_S))
        points = scan.points + speeds * scan.seconds[:, None]
        self._icp.register_frame(points, np.empty(0))
        if elapsed:
            twist = _step(self._icp.last_delta) / elapsed
            limit = max(MAX_SPEED_STEP, MAX_ACCELERATION * elapsed)
            if abs(elapsed) > MAX_PAUSE_S or np.linalg.norm(twist[3:] - self._twist[3:]) > limit:
                self.jumps_ns.append(scan.start_ns)
            self._twist = twist
        self._times_ns.append(scan.middle_ns)
        self._matrices.append(self._icp.last_pose.copy())
        return points, self._matrices[-1]

    def trajectory(self, start_ns: int, end_ns: int) -> TimedPoses:
        """Carry the motion on from the middles of the outermost scans to these times."""
        times_ns, matrices = self._times_ns, self._matrices
        step = _step(np.linalg.inv(matrices[0]) @ matrices[1])
        first = matrices[0] @ _motion(step * (start_ns - times_ns[0]) / (times_ns[1] - times_ns[0]))
        last = matrices[-1] @ _motion(self._twist * (end_ns - times_ns[-1]) / SECOND)
        times, rows = np.unique([start_ns, *times_ns, end_ns], return_index=True)
        poses = (np.linalg.inv(first) @ np.array([first, *matrices, last]))[rows]
        return TimedPoses(times, Poses(poses[:, :3, :3], poses[:, :3, 3], np.full(len(rows), True)))


def _scans(clouds: Iterable[Cloud], report: Report) -> Iterator[_Scan]:
    # Thinning keeps each voxel's first point. In firing order that choice is biased, and the
    # path pitches up, so the points are shuffled.
    random, previous = np.random.default_rng(0), None
    for cloud in map(Cloud.valid, clouds):
        times = cloud.times()
        seconds = times.seconds if times else np.zeros(len(cloud.points))
        rows = random.permutation(len(seconds))[:MAX_POINTS]
        points = cloud.take(rows).xyz().T
        is_near = np.abs(points).max(axis=1, initial=0) < MAX_RANGE_M
        if is_near.sum() < MIN_POINTS:
            report.count("scans too sparse for lidar odometry")
            continue
        first, last = float(seconds.min()), float(seconds.max())
        start_ns, end_ns = (cloud.stamp_ns + round(each * SECOND) for each in (first, last))
        scan = _Scan(start_ns, end_ns, points[is_near], seconds[rows][is_near] - (first + last) / 2)
        if previous is None or scan.middle_ns > previous.middle_ns:
            previous = scan
            yield scan


def _motion(step: Floats) -> Floats:
    """Return the 4 x 4 matrix of a rotation vector and a step forward."""
    pose, matrix = screw_motions(step[None, :3], step[None, 3:]), np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = pose.rotations[0], pose.translations[0]
    return matrix


def _step(matrix: Any) -> Floats:
    """Invert `_motion`, to the second order."""
    turn = turns_between(np.array([[0.0, 0.0, 0.0, 1.0]]), quaternions(matrix[None, :3, :3]))[0]
    return np.append(turn, matrix[:3, 3] - np.cross(turn, matrix[:3, 3]) / 2)
