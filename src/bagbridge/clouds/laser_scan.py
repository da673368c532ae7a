"""Makes a LaserScan from one ring of a cloud, or from a band of heights."""

import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from bagbridge.clouds.options import SCAN_HEIGHTS, SCAN_RING, SCAN_STEP, SCAN_TOPIC
from bagbridge.clouds.poses import PoseBuffer
from bagbridge.clouds.scan import MAX_WAIT, Scan, ScanQueue
from bagbridge.clouds.settings import CloudSettings
from bagbridge.clouds.trajectory import Poses
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.support.units import SECOND
from bagbridge.timeline.events import Event

LASER_SCAN = "sensor_msgs/msg/LaserScan"

HALF_BAND_M = 0.25
BUMPER_HEIGHT_M = 0.5  # for a cloud that comes in base_link, from a lidar whose height is unknown
MAX_TILT = math.radians(2)
MAX_RANGE_M = 200.0


class _View(NamedTuple):
    """How to look at a cloud.

    Attributes:
        mount: The pose of the cloud's frame in base_link.
        heights: The band in base_link, if there is one.
        frame: The LaserScan's: the cloud's, or base_link for a lidar that is not level.
    """

    mount: Poses
    heights: tuple[float, float] | None
    frame: str


class LaserScanner:
    """Gives each beam its nearest point. A beam with none is +inf, as REP 117 has it.

    Attributes:
        queue: The scans that wait for their lidar's mount.
        has_encoded: Whether any LaserScan has been encoded.
        has_hit: Whether any of those had a point in it.
    """

    def __init__(self, settings: CloudSettings, poses: PoseBuffer) -> None:
        self._settings, self._poses = settings, poses
        self._ring, self._heights = settings.options[SCAN_RING], settings.options[SCAN_HEIGHTS]
        self._step = math.radians(settings.options[SCAN_STEP])
        self._stamps_ns: dict[str, int] = {}
        self.queue = ScanQueue(self._is_ready)
        self.has_encoded = self.has_hit = False

    def event(self, scan: Scan) -> Event | None:
        if self._ring is not None and len(scan.cloud.points) and scan.cloud.ring() is None:
            scan.source.report.warn(
                f"{scan.name} has no rings, so it gives no LaserScan. Use --scan-heights."
            )
            return None
        stamp_ns = scan.cloud.stamp_ns
        period_ns = stamp_ns - self._stamps_ns.get(scan.name, stamp_ns)
        self._stamps_ns[scan.name] = stamp_ns
        seconds = period_ns / SECOND if 0 < period_ns <= MAX_WAIT else 0.0
        encode = partial(self._encode, scan, self._view(scan), seconds)
        topic = Topic(self._topic_name(scan), LASER_SCAN)
        return Event(topic, stamp_ns, encode, size=scan.cloud.points.nbytes)

    def _is_ready(self, scan: Scan, _end_ns: int) -> bool:
        """Only a lidar's first scans wait, since a bag's /tf_static may come a little late."""
        is_mounted = self._poses.connects(scan.cloud.frame, scan.base_frame)
        return is_mounted or scan.name in self._stamps_ns

    def _topic_name(self, scan: Scan) -> str:
        names = self._settings.scan_topics
        if scan.name not in names:
            suffix = re.sub(r"\W", "_", scan.name) if names else ""
            names[scan.name] = SCAN_TOPIC + suffix
        if len(names) > 1:
            scan.source.report.warn(
                f"{SCAN_TOPIC} is made from {next(iter(names))}, and each further lidar has a "
                "topic of its own. Choose one with --cloud-topics, or all with --merge-clouds."
            )
        return names[scan.name]

    def _view(self, scan: Scan) -> _View:
        frame, heights = scan.cloud.frame, self._heights
        if self._ring is not None and heights is None:
            return _View(Poses.identity(), None, frame)
        mount = self._poses.latest(frame, scan.base_frame)
        if mount is None:
            mount = Poses.identity()
            scan.source.report.warn(
                f"No transform leads from '{frame}' to '{scan.base_frame}', so the LaserScan's "
                "heights count from the lidar. Give its pose and parent with --frames."
            )
        if heights is None:
            own = BUMPER_HEIGHT_M if frame == scan.base_frame else float(mount.translations[0, 2])
            middle = own if scan.height is None else scan.height
            heights = middle - HALF_BAND_M, middle + HALF_BAND_M
        is_level = mount.rotations[0, 2, 2] >= math.cos(MAX_TILT)
        return _View(mount, heights, frame if is_level else scan.base_frame)

    def _encode(self, scan: Scan, view: _View, scan_time: float, stamp: Stamp) -> Cdr:
        cloud, filters = scan.cloud, self._settings.filters
        kept, xyz, ring = scan.passing(filters), cloud.xyz(), cloud.ring()
        if self._ring is not None and ring is not None:
            kept = kept & (ring == self._ring)
        if view.heights:
            mounted = view.mount.apply(xyz)
            kept = kept & (mounted[2] >= view.heights[0]) & (mounted[2] <= view.heights[1])
            xyz = xyz if view.frame == cloud.frame else mounted
        rows = np.flatnonzero(kept)
        x, y = xyz[0].take(rows), xyz[1].take(rows)
        is_lidars_frame = view.frame == cloud.frame and scan.height is None
        start, step, count = self._beams(filters.angles if is_lidars_frame else None)
        beams = ((np.arctan2(y, x) - start + step / 2) % math.tau / step).astype(np.int64)
        distances = np.hypot(x, y)
        range_max = (is_lidars_frame and filters.max_range) or MAX_RANGE_M
        usable = np.flatnonzero((beams < count) & (distances <= range_max))
        order = usable[np.argsort(distances[usable], kind="stable")]
        hit, firsts = np.unique(beams[order], return_index=True)
        ranges, intensities = np.full(count, np.inf, np.float32), np.zeros(count, np.float32)
        ranges[hit] = distances[order[firsts]]
        if (intensity := cloud.intensity()) is not None:
            intensities[hit] = intensity[rows[order[firsts]]]
        self.has_encoded, self.has_hit = True, self.has_hit or bool(len(hit))
        return serialize(
            make(
                LASER_SCAN,
                header=stamp.header(view.frame),
                angle_min=start,
                angle_max=start + (count - 1) * step,
                angle_increment=step,
                scan_time=scan_time,
                range_max=range_max,
                ranges=ranges,
                intensities=intensities[: 0 if intensity is None else count],
            )
        )

    def _beams(self, sector: tuple[float, float] | None) -> tuple[float, float, int]:
        """Return the first angle, the step and the count, which slam_toolbox needs constant."""
        if sector is None or sector[1] > math.tau - self._step:
            count = round(math.tau / self._step)
            return -math.pi, math.tau / count, count
        start, width = sector
        steps = max(round(width / self._step), 1)
        return math.remainder(start, math.tau), width / steps, steps + 1
