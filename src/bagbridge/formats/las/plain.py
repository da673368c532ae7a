"""Finds the points of an uncompressed file."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.plausibility import Screen
from bagbridge.support.report import Report
from bagbridge.support.units import KIB

IN_A_ROW = 4  # so many points within the header's bounds show where records begin
COMPARED_POINTS = 256
MAX_SHIFTS = 16
MAX_SHIFT_BYTES = 256 * KIB


class Block(NamedTuple):
    """Points that are not read yet, and the bytes that they come from."""

    offset: int
    size: int
    length: int
    read: Callable[[], NDArray[Any]]


class PlainStore:
    """Runs of whole records: one run, unless bytes were inserted or removed.

    Attributes:
        runs: The offset of each run, and its number of points.
    """

    def __init__(self, file: InputFile, header: Header, report: Report) -> None:
        self._file, self._header, self._report = file, header, report
        self._size = header.point.itemsize
        self.runs: list[tuple[int, int]] = []
        start = min(header.start, header.end)
        while len(self.runs) < MAX_SHIFTS and (shift := self._shift(start)):
            good, resumed = shift
            self.runs.append((start, good))
            lost = start + good * self._size
            report.lose(lost, resumed - lost, "bytes were inserted among the points, or removed")
            start = resumed
        self.runs.append((start, self._last_run_length(start)))
        self.length = sum(length for _, length in self.runs)

    def blocks(self, limit: int) -> Iterator[Block]:
        for offset, length in self.runs:
            for first in range(0, length, limit):
                yield self._block(offset + first * self._size, min(limit, length - first))

    def block(self, first: int, limit: int) -> Block:
        """Return up to `limit` points, from the one numbered `first` to the end of its run."""
        for offset, length in self.runs:
            if first < length:
                return self._block(offset + first * self._size, min(limit, length - first))
            first -= length
        raise IndexError(first)

    def _block(self, offset: int, length: int) -> Block:
        return Block(offset, length * self._size, length, partial(self._read, offset, length))

    def _read(self, offset: int, length: int) -> NDArray[Any]:
        return np.frombuffer(self._file.read(offset, length * self._size), self._header.point)

    def _fits(self, offset: int) -> bool:
        point = self._read(offset, 1)
        return bool(self._header.box.holds(point)[0]) and any(point.tobytes())

    def _has_more_points(self, offset: int) -> bool:
        """Points that were appended may have left the bounds as stale as the count."""
        header = self._header
        room, rest = divmod(header.end - offset, self._size)
        counted = self._read(header.start, min(header.length, COMPARED_POINTS))
        following = self._read(offset, min(room, COMPARED_POINTS))
        return self._fits(offset) or (not rest and Screen(header, counted).are_points(following))

    def _shift(self, start: int) -> tuple[int, int] | None:
        """Return how many points are in step from `start`, and where they resume out of step.

        Records have no marker, so the header's bounds must tell a point from shifted bytes.
        """
        header, size = self._header, self._size
        length = (header.end - start) // size
        if not length or header.end - header.start == header.length * size:
            return None

        def is_lost(index: int) -> bool:
            row = range(index, min(index + IN_A_ROW, length))
            return not any(self._fits(start + each * size) for each in row)

        if not is_lost(max(length - IN_A_ROW, 0)):
            return None
        good = bisect_left(range(length), True, key=is_lost)
        lost = start + good * size
        data = self._file.read(lost, min(MAX_SHIFT_BYTES, header.end - lost))
        places = len(data) - IN_A_ROW * size + 1
        if places <= 0:
            return None
        rows = np.ndarray((IN_A_ROW, places), header.point, data, strides=(size, 1))
        # Zeros lie within many bounds, and every real point has a return number.
        found = np.flatnonzero((header.box.holds(rows) & (rows["bit_fields"] > 0)).all(axis=0))
        return (good, lost + int(found[0])) if len(found) and found[0] % size else None

    def _last_run_length(self, start: int) -> int:
        header, size = self._header, self._size
        room, rest = divmod(header.end - start, size)
        if self.runs:
            if rest:
                self._report.lose(header.end - rest, rest, "the last point is cut off")
            return room
        if room < header.length:
            reason = f"the header counts {header.length:,} points, and the file holds {room:,}"
            self._report.lose(start + room * size, (header.length - room) * size, reason)
            return room
        counted_end = start + header.length * size
        if room > header.length and (not header.length or self._has_more_points(counted_end)):
            self._report.warn(
                f"The header counts {header.length:,} points; all {room:,} were read."
            )
            return room
        self._report.count("bytes after the last point", header.end - counted_end)
        return header.length
