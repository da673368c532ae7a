"""A file's points, compressed or not, less those that are damaged or not wanted."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import layouts
from bagbridge.formats.las.compressed import CompressedStore
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.plain import Block, PlainStore
from bagbridge.formats.las.plausibility import Screen
from bagbridge.formats.las.records import Records
from bagbridge.formats.las.selection import Selection
from bagbridge.support.arrays import take_records
from bagbridge.support.report import MAX_LISTED_LOSSES, Report

SAMPLE_RUNS, SAMPLE_RUN_POINTS = 16, 256

DAMAGED = "points are zeroed, or are junk far outside the header's bounds"
STALE_BOUNDS = "The header's bounds are wrong: points lie outside them. Those points were kept."


class Points:
    """Blocks of points, which are read only on demand.

    Attributes:
        length: The number of stored points.
    """

    def __init__(
        self,
        file: InputFile,
        header: Header,
        records: Records,
        selection: Selection,
        report: Report,
    ) -> None:
        self._header, self._selection, self._report = header, selection, report
        self._store = (
            CompressedStore(file, header, records.data(layouts.LASZIP), report)
            if header.compressed
            else PlainStore(file, header, report)
        )
        self.length = self._store.length
        self._screen: Screen | None = None

    def read_samples(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return runs of points from all over the file, and its last ones. LAS and LAZ agree."""
        step = max(SAMPLE_RUN_POINTS, self.length // SAMPLE_RUNS)
        spread = self._runs(range(0, self.length, step))
        return spread, self._runs(range(self.length)[-SAMPLE_RUN_POINTS:][:1])

    def learn(self, spread: NDArray[Any], last: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Learn from the samples what sound points are like, and return their sound points."""
        self._screen = screen = Screen(self._header, spread)
        spread, last = (take_records(each, ~screen.damaged(each)) for each in (spread, last))
        if not all(screen.bounds.holds(each).all() for each in (spread, last)):
            self._report.warn(STALE_BOUNDS)
        return spread, last

    def blocks(self, limit: int, *, count_unwanted: bool = False) -> Iterator[Block]:
        """Yield all points in file order, at most `limit` at a time. Reading may give fewer."""
        for block in self._store.blocks(limit):
            yield block._replace(read=partial(self._wanted, block, count_unwanted))

    def in_place(self, length: int) -> int | None:
        """Return the points' offset, if the file holds just so many, as one run of records."""
        store = self._store
        if isinstance(store, PlainStore) and store.runs == [(self._header.start, length)]:
            return self._header.start
        return None

    def _runs(self, starts: range) -> NDArray[Any]:
        blocks = (self._store.block(first, SAMPLE_RUN_POINTS) for first in starts)
        return np.frombuffer(b"".join(each.read().tobytes() for each in blocks), self._header.point)

    def _wanted(self, block: Block, count_unwanted: bool) -> NDArray[Any]:
        points = self._sound(block)
        if not self._selection.flags:
            return points
        wanted = take_records(points, self._selection.keeps(points))
        if count_unwanted:
            what = f"points left out by {self._selection.flags}"
            self._report.count(what, len(points) - len(wanted))
        return wanted

    def _sound(self, block: Block) -> NDArray[Any]:
        assert self._screen
        points = block.read()
        if not len(points) or self._screen.passes(points):
            return points
        damaged, size = self._screen.damaged(points), points.itemsize
        runs = np.flatnonzero(np.diff(damaged, prepend=False, append=False)).reshape(-1, 2)
        for first, end in runs[:MAX_LISTED_LOSSES].tolist():
            if self._header.compressed:
                self._report.lose(block.offset, block.size, DAMAGED)
            else:
                self._report.lose(block.offset + first * size, (end - first) * size, DAMAGED)
        points = take_records(points, ~damaged) if len(runs) else points
        if not self._screen.bounds.holds(points).all():
            self._report.warn(STALE_BOUNDS)
        return points
