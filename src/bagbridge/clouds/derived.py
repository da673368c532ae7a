"""The topics that are made from scans: merged, then de-skewed, then flattened to a LaserScan."""

from collections.abc import Iterator
from functools import partial

from bagbridge.clouds.deskew import Deskewer
from bagbridge.clouds.laser_scan import LaserScanner
from bagbridge.clouds.layouts import cloud_type
from bagbridge.clouds.merging import Merger
from bagbridge.clouds.poses import PoseBuffer
from bagbridge.clouds.scan import Scan
from bagbridge.clouds.settings import CloudSettings
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.timeline.events import Event


class DerivedTopics:
    """Each step that is switched on takes the result of the one before it."""

    def __init__(self, settings: CloudSettings, poses: PoseBuffer) -> None:
        self._settings = settings
        self.merger = Merger(poses, settings.lidar_numbers) if settings.merges else None
        self.deskewer = Deskewer(poses) if settings.deskews else None
        self.scanner = LaserScanner(settings, poses) if settings.scans else None

    def advance(
        self, scans: list[Scan], now_ns: int, *, is_last: bool = False
    ) -> Iterator[tuple[Scan, Event]]:
        """Take new scans, if there are any, and give the events that have become ready."""
        until_ns = None if is_last else now_ns
        for step in (self.merger, self.deskewer):
            if step is None:
                continue
            for scan in scans:
                step.add(scan, now_ns)
            scans = list(step.take(until_ns))
            yield from ((scan, self._cloud_event(scan)) for scan in scans)
        if self.scanner:
            for scan in scans:
                self.scanner.queue.add(scan, now_ns)
            for scan in self.scanner.queue.take(until_ns):
                if event := self.scanner.event(scan):
                    yield scan, event

    def idle_notices(self) -> Iterator[str]:
        """Tell of what has been asked for and has not come about."""
        if self.merger and len(self.merger.lidars) == 1:
            yield (
                f"--merge-clouds found only {next(iter(self.merger.lidars))}, and moved it to "
                "base_link. To merge the lidars of several logs, give them all with --merge."
            )
        elif self.merger and self.merger.lidars and not self.merger.has_combined:
            yield (
                f"The stamps of {' and '.join(self.merger.lidars)} never meet, so each merged "
                "cloud has only one of them. Put the lidars on one clock; see --time-offset."
            )
        for name in sorted(self.deskewer.tried - self.deskewer.done) if self.deskewer else ():
            yield (
                f"{name} is not de-skewed{', and so gives no LaserScan' * bool(self.scanner)}: no "
                "/tf, odometry or IMU gives its frame's motion at its stamps. Add a log or bag "
                "that does with --merge."
            )
        if self.scanner and self.scanner.has_encoded and not self.scanner.has_hit:
            yield "The LaserScans are empty. Check --scan-ring, --scan-heights and the filters."

    def _cloud_event(self, scan: Scan) -> Event:
        layout = self._settings.layout
        topic = Topic(scan.name, scan.cloud.msgtype if layout == "native" else cloud_type(layout))
        encode = partial(self._encode, scan)
        return Event(topic, scan.cloud.stamp_ns, encode, size=scan.cloud.points.nbytes)

    def _encode(self, scan: Scan, stamp: Stamp) -> Cdr:
        filters, layout, cloud = self._settings.filters, self._settings.layout, scan.cloud
        if filters.are_on:
            cloud = filters.thinned(cloud, cloud.xyz(), scan.passing(filters))
        return cloud.encode(stamp) if layout == "native" else cloud.encode_as(layout, stamp)
