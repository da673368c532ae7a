"""A file's points, compressed or not, less those that are plainly damage."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import layouts
from bagbridge.formats.las.compressed import CompressedStore
from bagbridge.formats.las.header import Box, Header
from bagbridge.formats.las.plain import Block, PlainStore
from bagbridge.formats.las.records import Records
from bagbridge.support.report import MAX_LISTED_LOSSES, Report

GLIMPSES, GLIMPSE_POINTS = 16, 256
MIN_AGREEMENT = 0.9  # the share of a sample that must bear a rule out before it judges points
STRAY_MARGIN = 10_000  # in the file's units, or in the extent of its bounds if that is more

STRAY = "points are zeroed, or lie far outside the header's bounds"


class Points:
    """Blocks of points, which are read only on demand."""

    def __init__(self, file: InputFile, header: Header, records: Records, report: Report) -> None:
        self._header, self._report = header, report
        self._store = (
            CompressedStore(file, header, records.data(layouts.LASZIP), report)
            if header.compressed
            else PlainStore(file, header, report)
        )
        self.length = self._store.length
        self._limits: Box | None = None
        self._zeros_are_damage = False

    def survey(self) -> NDArray[Any]:
        """Return sound points from all over the file, having learnt what sound ones are like."""
        header = self._header
        glimpses = self._store.glimpses(GLIMPSES, GLIMPSE_POINTS)
        sample = np.frombuffer(b"".join(each.read().tobytes() for each in glimpses), header.point)
        filled = sample[~_zeroed(sample)]
        if not len(filled):
            return sample
        self._zeros_are_damage = bool(np.mean(filled["bit_fields"] > 0) >= MIN_AGREEMENT)
        if np.mean(header.box.holds(filled)) >= MIN_AGREEMENT:
            low, high = header.box
            with np.errstate(all="ignore"):
                margin = np.fmax(STRAY_MARGIN / np.abs(header.raw["scales"]), high - low)
                self._limits = Box(low - margin, high + margin)
        else:
            self._report.warn("Many points lie outside the header's bounds, which were ignored.")
        return sample[~self._strays(sample)]

    def blocks(self, limit: int) -> Iterator[Block]:
        """Yield all points in file order, at most `limit` at a time. Reading may give fewer."""
        for block in self._store.blocks(limit):
            yield block._replace(read=partial(self._read, block))

    def in_place(self, length: int) -> int | None:
        """Return the points' offset, if the file holds just so many, as one run of records."""
        store = self._store
        if isinstance(store, PlainStore) and store.runs == [(self._header.start, length)]:
            return self._header.start
        return None

    def _read(self, block: Block) -> NDArray[Any]:
        points = block.read()
        if not len(points) or self._is_sound(points):
            return points
        strays = self._strays(points)
        size = points.itemsize
        runs = np.flatnonzero(np.diff(strays, prepend=False, append=False)).reshape(-1, 2)
        for first, end in runs[:MAX_LISTED_LOSSES].tolist():
            if self._header.compressed:
                self._report.lose(block.offset, block.size, STRAY)
            else:
                self._report.lose(block.offset + first * size, (end - first) * size, STRAY)
        return taken(points, np.flatnonzero(~strays))

    def _is_sound(self, points: NDArray[Any]) -> bool:
        """Clear a block by its extremes, which is much quicker than judging each point."""
        stored = np.ndarray((3, len(points)), "<i4", points, strides=(4, points.itemsize)).copy()
        if self._zeros_are_damage and _zeroed(points[np.flatnonzero(stored[0] == 0)]).any():
            return False
        return self._limits is None or bool(
            (stored.min(axis=1) >= self._limits.low).all()
            and (stored.max(axis=1) <= self._limits.high).all()
        )

    def _strays(self, points: NDArray[Any]) -> NDArray[np.bool_]:
        strays = _zeroed(points) & self._zeros_are_damage
        return strays | ~self._limits.holds(points) if self._limits else strays


def taken(points: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """Select whole records. Indexing would go field by field, and lose the extra bytes."""
    return points.view(f"V{points.itemsize}").take(rows).view(points.dtype)


def _zeroed(points: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((points["X"] | points["Y"] | points["Z"] | points["bit_fields"]) == 0)
