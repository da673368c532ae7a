"""Moves each point to where the lidar would have seen it at the scan's stamp."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.options import DESKEWED_SUFFIX
from bagbridge.clouds.point_times import time_fields
from bagbridge.clouds.poses import PoseBuffer
from bagbridge.clouds.reckoning import Reckoner
from bagbridge.clouds.scan import MAX_WAIT, Scan, ScanQueue


class Deskewer:
    """Takes the motion from /tf or odometry, and in a log that has neither from its IMU.

    Attributes:
        reckoner: To be given the IMU's and the speed's messages.
        tried: The topics of the scans so far that had point times.
        done: Those of them for which the motion was ever known.
    """

    def __init__(self, poses: PoseBuffer) -> None:
        self.reckoner = Reckoner(poses)
        self.tried: set[str] = set()
        self.done: set[str] = set()
        self._poses, self._queue = poses, ScanQueue(self._has_motion)
        self._first_ns: int | None = None
        self._expects_poses = True

    def add(self, scan: Scan, now_ns: int) -> None:
        if scan.seconds is not None and (scan.seconds.any() or len(scan.seconds) < 2):
            self._first_ns = now_ns if self._first_ns is None else self._first_ns
            self.tried.add(scan.name)
            self._queue.add(scan, now_ns)
        else:
            scan.source.report.count("clouds without point times to de-skew them by")
            scan.source.report.warn(
                f"{scan.name} has no time for each point, so it cannot be de-skewed. "
                "Choose the lidars with --cloud-topics, and a --layout that has times."
            )

    def take(self, now_ns: int | None) -> Iterator[Scan]:
        """Give the scans whose motion is known. With no time, wait for nothing more."""
        if now_ns is not None and self._first_ns is not None:
            self._expects_poses &= abs(now_ns - self._first_ns) < MAX_WAIT
        for scan in self._queue.take(now_ns):
            xyz = self._corrected(scan)
            if xyz is None:
                scan.source.report.count("clouds without the motion to de-skew them by")
            else:
                self.done.add(scan.name)
                yield _at_its_stamp(scan, xyz)

    def _has_motion(self, scan: Scan, end_ns: int) -> bool:
        if fixed := self._fixed_frame(scan.cloud.frame):
            return self._poses.reaches(scan.cloud.frame, fixed, end_ns)
        return not self._expects_poses and self.reckoner.reaches(scan, end_ns)

    def _fixed_frame(self, frame: str) -> str | None:
        """Prefer odom to map: it is smooth, whereas a localiser jumps and comes late."""
        ancestors = self._poses.ancestors(frame)
        smooth = (each for each in ancestors if "odom" in each and self._poses.moves(frame, each))
        fixed = next(smooth, None) or self._poses.fixed_frame(frame)
        # Many ROS 1 bags have the mounts on /tf. A tree that ends at the vehicle shows no motion.
        return None if fixed and fixed.rpartition("/")[2].startswith("base_") else fixed

    def _corrected(self, scan: Scan) -> Floats | None:
        cloud, seconds = scan.cloud, scan.seconds
        if fixed := self._fixed_frame(cloud.frame):
            at_stamp = self._poses.lookup(fixed, cloud.frame, np.array([cloud.stamp_ns]))
            world, known = self._poses.transform(
                cloud.xyz(), cloud.frame, fixed, cloud.stamp_ns, seconds
            )
            return at_stamp.apply(world) if at_stamp.known[0] and known.all() else None
        if seconds is None or not seconds.any():
            return cloud.xyz() if scan.name in self.done else None
        reckoned = self.reckoner.deskewed(scan, seconds)
        if reckoned and not reckoned.speed_topic:
            scan.source.report.warn(
                f"Scans are de-skewed by the turn in {reckoned.imu_topic} alone where no speed is "
                "known, which leaves the skew from travel. /tf or odometry would correct that too."
            )
        elif reckoned:
            sources = f"{reckoned.imu_topic} and {reckoned.speed_topic}"
            scan.source.report.details["de-skewed by"] = f"dead reckoning from {sources}"
        return reckoned.xyz if reckoned else None


def _at_its_stamp(scan: Scan, xyz: Floats) -> Scan:
    """Give every point the stamp's time, so that no later program de-skews it again."""
    cloud, times = scan.cloud.copy(), scan.cloud.times()
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, values in zip("xyz" if cloud.has_xyz else "", xyz, strict=False):
            cloud.points[axis] = values
        for field in time_fields(cloud.points):
            cloud.points[field] = 0
        if times and times.is_absolute:
            cloud.points[times.field] = cloud.stamp_ns / times.unit_ns
    return replace(scan, name=scan.name + DESKEWED_SUFFIX, cloud=cloud, seconds=None)
