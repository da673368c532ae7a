"""Merges the scans of several lidars into one cloud in base_link."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.cloud import Cloud
from bagbridge.clouds.filters import Filters, Mask
from bagbridge.clouds.layouts import POINT_CLOUD, VELODYNE_FIELDS
from bagbridge.clouds.options import MERGED_TOPIC
from bagbridge.clouds.poses import PoseBuffer, mount_doubts
from bagbridge.clouds.scan import MAX_WAIT, Scan, ScanQueue
from bagbridge.support.arrays import take_records
from bagbridge.support.units import SECOND

MERGED_POINT = np.dtype([*VELODYNE_FIELDS, ("tag", "u1"), ("lidar", "u1")])
NEXT_SCAN_SHARE = 0.9  # of a period: a scan that starts this late belongs to the next cloud


class _Lidar(NamedTuple):
    """The stamp of a lidar's latest scan, and its last two intervals."""

    stamp_ns: int
    intervals_ns: tuple[int, ...] = ()


class _Part(NamedTuple):
    """A scan, those of its points that have a pose as MERGED_POINT, and the lidar's height."""

    scan: Scan
    points: NDArray[Any]
    known: Mask
    height: float


class Merger:
    """Puts each scan into exactly one cloud, at the rate of the fastest lidar.

    A cloud goes out once every lidar is in it, or else when the next scan of one of them comes.

    Attributes:
        lidars: By topic, in the order of their first scan.
        has_combined: Whether any cloud has had more than one scan.
    """

    def __init__(self, poses: PoseBuffer, numbers: dict[str, int]) -> None:
        """`numbers` has each topic's value of the field `lidar`, and gets those of new ones."""
        self.lidars: dict[str, _Lidar] = {}
        self._poses, self._numbers = poses, numbers
        self._queue = ScanQueue(
            lambda scan, end_ns: poses.reaches(scan.cloud.frame, scan.base_frame, end_ns)
        )
        self._parts: list[_Part] = []
        self._frames: set[str] = set()
        self._is_first, self.has_combined = True, False
        self._opened_ns = 0

    def add(self, scan: Scan, now_ns: int) -> None:
        self._queue.add(scan, now_ns)

    def take(self, now_ns: int | None) -> Iterator[Scan]:
        """Give the merged clouds that are complete. With no time, give all."""
        for scan in self._queue.take(now_ns):
            if part := self._placed(scan):
                if self._parts and self._begins_next(scan):
                    yield self._close()
                self._note(scan)
                self._opened_ns = self._opened_ns if self._parts else now_ns or 0
                self._parts.append(part)
                if self._is_complete():
                    yield self._close()
        if self._parts and (now_ns is None or now_ns - self._opened_ns > MAX_WAIT):
            yield self._close()

    def _placed(self, scan: Scan) -> _Part | None:
        cloud, base, report = scan.cloud, scan.base_frame, scan.source.report
        mount = self._poses.latest(cloud.frame, base)
        if mount is None:
            report.count("clouds that could not be merged")
            report.warn(
                f"{scan.name} is left out of {MERGED_TOPIC} while no transform leads from "
                f"'{cloud.frame}' to '{base}'. Give its pose and parent with --frames."
            )
            return None
        xyz, known = self._poses.transform(
            cloud.xyz(), cloud.frame, base, cloud.stamp_ns, scan.seconds
        )
        report.count("points without a pose to merge them by", np.count_nonzero(~known))
        points = np.zeros(len(known), MERGED_POINT)
        columns = cloud.columns(with_time=False) | dict(zip("xyz", xyz, strict=True))
        columns["time"] = 0 if scan.seconds is None else scan.seconds
        columns["lidar"] = self._numbers.setdefault(scan.name, len(self._numbers) % 256)
        with np.errstate(invalid="ignore", over="ignore"):
            for name, column in columns.items():
                points[name] = column
        points = points if known.all() else take_records(points, known)
        return _Part(scan, points, known, float(mount.translations[0, 2]))

    def _begins_next(self, scan: Scan) -> bool:
        first = self._parts[0].scan
        period_ns = min(self.lidars[first.name].intervals_ns, default=MAX_WAIT)
        is_late = abs(scan.cloud.stamp_ns - first.cloud.stamp_ns) > NEXT_SCAN_SHARE * period_ns
        return is_late or any(part.scan.name == scan.name for part in self._parts)

    def _note(self, scan: Scan) -> None:
        stamp_ns, last = scan.cloud.stamp_ns, self.lidars.get(scan.name)
        intervals_ns = (abs(stamp_ns - last.stamp_ns), *last.intervals_ns[:1]) if last else ()
        self.lidars[scan.name] = _Lidar(stamp_ns, intervals_ns)

    def _is_complete(self) -> bool:
        """Say whether every lidar that is still sending is in. At first, not all are known."""
        stamp_ns = self._parts[-1].scan.cloud.stamp_ns
        sending = sum(abs(stamp_ns - each.stamp_ns) <= MAX_WAIT for each in self.lidars.values())
        return not self._is_first and len(self._parts) >= sending

    def _close(self) -> Scan:
        parts, self._parts, self._is_first = self._parts, [], False
        self.has_combined |= len(parts) > 1
        if not self._frames >= (frames := {part.scan.cloud.frame for part in parts}):
            self._frames |= frames
            for doubt in mount_doubts(self._poses, self._frames):
                parts[0].scan.source.report.warn(doubt)
        stamp_ns = max(min(part.scan.start_ns for part in parts), 0)
        for part in parts:
            part.points["time"] += (part.scan.cloud.stamp_ns - stamp_ns) / SECOND
        joined = np.concatenate([part.points.view(np.uint8) for part in parts]).view(MERGED_POINT)
        first = parts[0].scan
        is_timed = any(part.scan.seconds is not None for part in parts)
        return Scan(
            MERGED_TOPIC,
            Cloud(POINT_CLOUD, stamp_ns, first.base_frame, joined),
            joined["time"].astype(np.float64) if is_timed else None,
            partial(_passing, [(part.scan.passing, part.known) for part in parts]),
            first.source,
            math.fsum(part.height for part in parts) / len(parts),
        )


def _passing(parts: list[tuple[Any, Mask]], filters: Filters) -> Mask:
    return np.concatenate([passing(filters)[known] for passing, known in parts])
