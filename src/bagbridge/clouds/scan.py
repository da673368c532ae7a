"""One sweep of a lidar on its way through merging, de-skewing and the LaserScan."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import Cloud
from bagbridge.clouds.filters import Filters, Mask
from bagbridge.messages.standard import BASE_LINK
from bagbridge.support.units import SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_WAIT = SECOND
MAX_WAITING_SCANS = 200


@dataclass(frozen=True, eq=False)
class Scan:
    """A cloud of valid points, not yet filtered, since the filters may change until it goes out.

    Attributes:
        name: Its topic.
        cloud: The points.
        seconds: Their times after the stamp, or None if the cloud has none.
        passing: Gives the mask of the points that pass some filters, in the lidar's own frame.
        source: The event that it came from, for its bag time and for reports.
        height: The lidars' height in a merged cloud's frame.
    """

    name: str
    cloud: Cloud
    seconds: Floats | None
    passing: Callable[[Filters], Mask]
    source: StampedEvent
    height: float | None = None

    @property
    def base_frame(self) -> str:
        """The user's name for base_link."""
        return self.source.stamp.frame(BASE_LINK)

    @property
    def start_ns(self) -> int:
        """The time of the first point, or the stamp if that is earlier."""
        first = 0 if self.seconds is None else self.seconds.min(initial=0)
        return self.cloud.stamp_ns + math.floor(first * SECOND)

    @property
    def end_ns(self) -> int:
        """The time of the last point, or the stamp if that is later."""
        last = 0 if self.seconds is None else self.seconds.max(initial=0)
        return self.cloud.stamp_ns + math.ceil(last * SECOND)


class ScanQueue:
    """Holds scans, in order, until the poses up to their last point have come or are overdue."""

    def __init__(self, has_poses: Callable[[Scan, int], bool]) -> None:
        """`has_poses` judges a scan and its end time."""
        self._has_poses = has_poses
        self._waiting: deque[tuple[Scan, int, int]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, scan: Scan, now_ns: int) -> None:
        self._waiting.append((scan, scan.end_ns, now_ns + scan.end_ns - scan.start_ns))

    def take(self, now_ns: int | None) -> Iterator[Scan]:
        """Give the scans that need wait no longer. With no time, that is all of them."""
        while self._waiting:
            scan, end_ns, complete_ns = self._waiting[0]
            is_overdue = now_ns is None or now_ns - complete_ns > MAX_WAIT
            if not (is_overdue or len(self) > MAX_WAITING_SCANS or self._has_poses(scan, end_ns)):
                return
            yield self._waiting.popleft()[0]
