"""Puts points in order of GPS time, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.las.gps import UNTIMED
from bagbridge.formats.las.plain import Block
from bagbridge.formats.las.spill import Spill
from bagbridge.formats.las.tile import Tile
from bagbridge.support.arrays import take_records
from bagbridge.support.units import MIB, MILLISECOND, SECOND
from bagbridge.timeline.events import Request

PERIOD_NS = 100 * MILLISECOND
MAX_PERIODS = 1_000_000  # that hold points: 28 hours of scanning
BUCKET_BYTES = 8 * MIB  # up to twice this is sorted at a time
BLOCK_BYTES = 4 * MIB
MAX_UNMERGED_TALLIES = 200_000
LONG_GAP_NS = 60 * SECOND

NO_TIMES = "has no GPS times to replay it by. Use --las-mode map."

Integers = NDArray[np.int64]
Tally = tuple[Integers, Integers]  # periods in order, and the number of points in each


class Flight:
    """One pass counts the points in each period, which settles every message's time and size.

    Only if the points are wanted, and cannot be read in order where they are, does a second pass
    deal them into buckets of whole periods in a temporary file, where each bucket is sorted.
    Both results go into the tile's index, so a seek repeats neither pass.
    """

    def __init__(self, tile: Tile, spill: Spill) -> None:
        self._file, self._point, self._points = tile.file, tile.header.point, tile.points
        self._clock, self._report, self._spill = tile.clock, tile.report, spill
        self._limit = tile.message_points
        if tile.clock.first_ns is None:
            raise tile.file.error(NO_TIMES)
        self._index = tile.index
        if "periods" not in self._index:
            self._index["periods"] = self._count()
        self._periods, self._counts, self._in_order = self._index["periods"]
        timed = self._periods[self._periods < UNTIMED // PERIOD_NS]
        if not len(timed):
            raise tile.file.error(NO_TIMES)
        self.start_ns, self._last_period = int(timed[0]) * PERIOD_NS, int(timed[-1])
        untimed = int(self._counts[len(timed) :].sum())
        tile.report.count("points without a usable time, which come last", untimed)
        if (gap_ns := int(np.diff(timed).max(initial=0)) * PERIOD_NS) > LONG_GAP_NS:
            tile.report.warn(
                f"The flight has gaps of up to {gap_ns // SECOND:,} s, which a player waits out. "
                "Choose a part with --start and --duration."
            )

    def clouds(self, request: Request, *, wanted: bool) -> Iterator[tuple[int, Block]]:
        """Yield each cloud's time and points. The points can be read only if they are wanted."""
        size, limit, read = self._point.itemsize, self._limit, self._file.read
        base = self._points.in_place(int(self._counts.sum())) if self._in_order else None
        if base is None and wanted:
            if "sorted" not in self._index:
                self._index["sorted"] = self._sort(self._spill), self._spill.read
            base, read = self._index["sorted"]
        offsets = (base or 0) + (np.cumsum(self._counts) - self._counts) * size
        row = 0
        while row < len(self._periods):
            period, count, offset = self._periods[row], self._counts[row], int(offsets[row])
            time_ns = min(int(period), self._last_period + 1) * PERIOD_NS
            for first in range(0, count, limit):
                length = min(limit, int(count) - first)
                load = partial(self._load, read, offset, length)
                yield time_ns, Block(offset, length * size, length, load)
                offset += length * size
            row += 1
            if request.resume_ns is not None:
                resumed = min(request.resume_ns // PERIOD_NS, self._last_period + 1)
                row = max(row, int(np.searchsorted(self._periods, resumed)))

    def _load(self, read: Callable[[int, int], bytes], offset: int, length: int) -> NDArray[Any]:
        return np.frombuffer(read(offset, length * self._point.itemsize), self._point)

    def _timed_blocks(self, *, is_first_pass: bool) -> Iterator[tuple[NDArray[Any], Integers]]:
        limit = BLOCK_BYTES // self._point.itemsize
        for block in self._points.blocks(limit, count_unwanted=is_first_pass):
            if len(points := block.read()):
                yield points, self._clock.times_ns(points)

    def _count(self) -> tuple[Integers, Integers, bool]:
        """Return a tally of the whole file, and whether its points are in order already."""
        tallies: list[Tally] = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        latest_ns, unmerged, in_order = -UNTIMED, 0, True
        for _, times in self._timed_blocks(is_first_pass=True):
            in_order &= bool(times[0] >= latest_ns and _ascends(times))
            latest_ns = int(times[-1])
            tallies.append(np.unique(times // PERIOD_NS, return_counts=True))
            unmerged += len(tallies[-1][0])
            if unmerged > MAX_UNMERGED_TALLIES:
                tallies, unmerged = [self._merged(tallies)], 0
        return *self._merged(tallies), in_order

    def _merged(self, tallies: Sequence[Tally]) -> Tally:
        periods, counts = map(np.concatenate, zip(*tallies, strict=True))
        distinct, rows = np.unique(periods, return_inverse=True)
        if len(distinct) > MAX_PERIODS:
            raise self._file.error(
                f"has GPS times that would make over {MAX_PERIODS:,} clouds. Use --las-mode map."
            )
        return distinct, np.bincount(rows, counts).astype(np.int64)

    def _sort(self, spill: Spill) -> int:
        """Write all points in order, and return where they start."""
        size, total = self._point.itemsize, int(self._counts.sum())
        capacity = BUCKET_BYTES // size
        base = spill.reserve(total * size, self._report)
        starts = np.cumsum(self._counts) - self._counts
        opens = (np.diff(starts // capacity, prepend=-1) > 0) | (self._counts > capacity)
        self._deal(spill, self._periods[opens] * PERIOD_NS, base + starts[opens] * size)
        for start, end in pairwise([] if self._in_order else [*starts[opens].tolist(), total]):
            # Only a single period can overfill a bucket. It is then sorted in parts.
            for first in range(start, end, 2 * capacity):
                offset = base + first * size
                points = self._load(spill.read, offset, min(2 * capacity, end - first))
                if not _ascends(times := self._clock.times_ns(points)):
                    spill.write(offset, take_records(points, _stable_order(times)))
        return base

    def _deal(self, spill: Spill, bucket_starts_ns: Integers, offsets: Integers) -> None:
        for block, times in self._timed_blocks(is_first_pass=False):
            buckets = np.searchsorted(bucket_starts_ns[1:], times, "right")
            counts, points, first = np.bincount(buckets), block, 0
            if not _ascends(buckets):
                points = take_records(block, _stable_order(buckets))
            for bucket in np.flatnonzero(counts).tolist():
                own = points[first : first + counts[bucket]]
                spill.write(int(offsets[bucket]), own)
                offsets[bucket] += own.nbytes
                first += len(own)


def _ascends(values: NDArray[Any]) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _stable_order(keys: NDArray[Any]) -> NDArray[Any]:
    """Like a stable argsort, but several times as fast where key and row fit in one integer."""
    bits, low = len(keys).bit_length(), int(keys.min())
    if (int(keys.max()) - low).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = (keys - low) << bits | np.arange(len(keys))
    packed.sort()
    return np.asarray(packed & (1 << bits) - 1)
