"""Cuts one lidar's packets into clouds on a fixed grid of time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox.points import PacketGroup
from bagbridge.timeline.clock import MAX_READING

# Ten times any model's rate. Only a clock that barely runs fills a cloud that fast.
MIN_FIRING_NS, MIN_FULL_CLOUD = 200, 100_000

# One packet of points or IMU data, from a file or from the network.
PACKET = np.dtype(
    [
        ("start", "i8"),  # of its data, in the buffer that comes with it
        ("device", "i8"),
        ("encoding", "i8"),
        ("firings", "i8"),
        ("time_ns", "i8"),  # log time of the first firing
        ("skew_ns", "i8"),
        ("firing_ns", "f8"),
    ]
)


class Cloud(NamedTuple):
    """The packets that reach into one period. Those at its ends also belong to its neighbours."""

    time_ns: int
    skew_ns: int
    groups: list[PacketGroup]
    offset: int

    @property
    def firings(self) -> int:
        return sum(len(group.starts) * group.firings for group in self.groups)


class CloudCutter:
    """Holds packets until their period is over.

    Attributes:
        newest_ns: The time of the latest packet.
        closed_ns: The end of the last period that is over.
    """

    def __init__(self, origin_ns: int, period_ns: int) -> None:
        self.newest_ns = -MAX_READING
        self.closed_ns = -MAX_READING
        self._origin_ns, self._period_ns = origin_ns, period_ns
        self._open: dict[int, Cloud] = {}

    def add(self, buffer: bytes, packets: NDArray[Any], offset: int) -> None:
        began_ns = packets["time_ns"] - self._origin_ns
        ended_ns = began_ns + np.rint((packets["firings"] - 1) * packets["firing_ns"]).astype("i8")
        first, last = began_ns // self._period_ns, ended_ns // self._period_ns
        spans = last - first + 1
        rows = np.repeat(np.arange(len(packets)), spans)
        periods = np.repeat(last - np.cumsum(spans), spans) + np.arange(1, len(rows) + 1)
        order = np.argsort(periods, kind="stable")
        periods, rows = periods[order], rows[order]
        shapes = [packets[name][rows] for name in ("encoding", "firings", "firing_ns")]
        changes = np.flatnonzero(np.any([np.diff(key) != 0 for key in (periods, *shapes)], axis=0))
        starts, times_ns = packets["start"][rows], packets["time_ns"][rows]
        for begin, end in pairwise([0, *(changes + 1).tolist(), len(rows)]):
            period = int(periods[begin])
            time_ns = self._origin_ns + period * self._period_ns
            _, _, encoding, firings, _, skew_ns, firing_ns = packets[rows[begin]].item()
            group = PacketGroup(
                buffer,
                starts[begin:end],
                times_ns[begin:end] - time_ns,
                encoding,
                firings,
                firing_ns,
            )
            self._open.setdefault(period, Cloud(time_ns, skew_ns, [], offset)).groups.append(group)
        self.newest_ns = max(self.newest_ns, int(times_ns.max()))

    def take(self, before_ns: int | None) -> Iterator[Cloud]:
        """Give up the clouds whose period ends by `before_ns`, or all of them."""
        max_firings = MIN_FULL_CLOUD + self._period_ns // MIN_FIRING_NS
        for period, cloud in sorted(self._open.items()):
            end_ns = cloud.time_ns + self._period_ns
            is_over = before_ns is not None and end_ns <= before_ns
            if is_over:
                self.closed_ns = max(self.closed_ns, end_ns)
            if is_over or before_ns is None or cloud.firings > max_firings:
                yield self._open.pop(period)
