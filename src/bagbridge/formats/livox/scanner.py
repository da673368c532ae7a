"""Finds the packages in a Livox file, a block of many frames at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.livox.dialects import MAX_PACKAGE_DATA
from bagbridge.formats.livox.header import Header
from bagbridge.formats.livox.layouts import FRAME_HEADER
from bagbridge.support.report import Report
from bagbridge.support.units import MIB

BLOCK_BYTES = 4 * MIB
MARGIN_BYTES = 4 * (MAX_PACKAGE_DATA + 32)  # enough to judge a package by those that follow it
MAX_FRAME_BYTES = 1024 * MIB
MAX_RUN = 512

UNKNOWN_TYPES = "packages of an unknown data type"
UNKNOWN_TYPES_CURE = "Record again with Cartesian points, or capture the sensor's packets."


class Block(NamedTuple):
    """Bytes from `offset` in the file, with each package's start, size and frame number."""

    data: bytes
    offset: int
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    frames: NDArray[np.int64]


class Scanner:
    """Walks frames and runs of equal packages, and finds its way again after damage.

    The frames' offsets are checked but never followed, since one inserted byte falsifies them all.
    """

    def __init__(self, file: InputFile, header: Header, report: Report) -> None:
        self.ids = {device.id for device in header.devices}
        self.frames = 0
        self._file, self._report, self._dialect = file, report, header.dialect
        self._data, self._offset = b"", header.size
        self._runs: list[list[int]] = []  # start, size, count, frame
        self._frame_start = self._frame_end = header.size
        self._next_offset_is_zero = False
        self._drift = 0  # how far the frames lie behind the offsets that they state
        self._searching = self._damaged_frame = False

    def skip_to(self, offset: int) -> None:
        """Go on with the first package from this offset on."""
        self._offset, self._searching = offset, True

    def blocks(self) -> Iterator[Block]:
        while self._offset < self._file.size:
            self._data, self._runs = self._file.read(self._offset, BLOCK_BYTES + MARGIN_BYTES), []
            final = self._offset + len(self._data) == self._file.size
            used = self._walk(len(self._data) if final else BLOCK_BYTES)
            block = self._block() if self._runs else None
            self._offset += used
            if block:
                yield block
        self._check_end()

    def _block(self) -> Block:
        start, size, count, frame = np.array(self._runs, np.int64).T
        place_in_run = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        sizes = np.repeat(size, count)
        starts = np.repeat(start, count) + place_in_run * sizes
        return Block(self._data, self._offset, starts, sizes, np.repeat(frame, count))

    def _walk(self, limit: int) -> int:
        at = self._resynchronise(0, limit) if self._searching else 0
        while at < len(self._data) and not self._searching:
            size = self._package_size(at)
            is_frame = self._is_frame(at, or_package=size is not None)
            if at >= limit and (is_frame or size):
                break
            if is_frame:
                at += self._enter_frame(at)
            elif size and at + size <= len(self._data):
                at += self._take_run(at, size, limit)
            else:
                at = self._skip(at, limit)
        return at

    def _package_size(self, at: int) -> int | None:
        whole = at + self._dialect.package.itemsize <= len(self._data)
        return self._dialect.package_size(self._data, at) if whole else None

    def _is_frame(self, at: int, or_package: bool = False) -> bool:
        if at < 0 or at + self._dialect.frame_header_size > len(self._data):
            return False
        current, following, index = FRAME_HEADER.unpack_from(self._data, at)
        if current + self._drift == self._offset + at:
            return True
        if or_package and self._offset + at != self._frame_end:
            return False
        sound = 0 < current < 2**44 and 0 <= index < 2**32
        return bool(sound and FRAME_HEADER.size <= following - current <= MAX_FRAME_BYTES)

    def _enter_frame(self, at: int) -> int:
        current, following, _ = FRAME_HEADER.unpack_from(self._data, at)
        position = self._offset + at
        if not self._damaged_frame:
            if moved := current + self._drift - position:
                self._report.lose(position, max(moved, 0), "data is missing or out of place here")
            elif position != self._frame_end:
                self._report.lose(self._frame_start + 8, 8, "a frame's next offset is wrong")
        self._drift = position - current
        self._frame_start, self._frame_end = position, following + self._drift
        self._next_offset_is_zero, self._damaged_frame = following == 0, False
        self.frames += 1
        return self._dialect.frame_header_size

    def _take_run(self, at: int, size: int, limit: int) -> int:
        """Take the package at `at` and those of its shape behind it, with no loop over them."""
        in_frame = self._frame_end - self._offset - at
        room = min(limit - at, in_frame if in_frame > 0 else limit)
        count = min(max(room // size, 1), MAX_RUN)
        for byte in self._dialect.shape_bytes:
            column = self._data[at + byte : at + count * size : size]
            count -= len(column.lstrip(column[:1]))
        self._runs.append([at, size, count, self.frames])
        return count * size

    def _skip(self, at: int, limit: int) -> int:
        """Pass over something that is no frame header and no whole package of a known type."""
        size = None
        if at + self._dialect.package.itemsize <= len(self._data) and not self._package_size(at):
            size = self._dialect.unknown_package_size(self._data, at, self.ids)
        if size is None or (size and not self._leads_on(at + size, 1)):
            return self._resynchronise(at, limit)
        self._report.count(UNKNOWN_TYPES)
        data_type = np.frombuffer(self._data, self._dialect.package, 1, at)["data_type"][0]
        self._report.warn(
            f"Packages of data type {data_type} are left out: {self._dialect.name.upper()} "
            f"{self._dialect.version} does not define it. {UNKNOWN_TYPES_CURE}"
        )
        found = at + size if size else self._find_record(at + 1, len(self._data))
        if found is not None:
            return found
        frame_end = self._frame_end - self._offset
        return frame_end if at < frame_end <= len(self._data) else self._resynchronise(at, limit)

    def _resynchronise(self, at: int, limit: int) -> int:
        # If bytes were removed, the next package starts inside the last one, which is then broken.
        last = self._runs[-1] if self._runs else None
        last_start = at - last[1] if last and last[0] + last[1] * last[2] == at else at
        found = self._find_record(last_start + (not self._searching), limit)
        if last and found is not None and found < at:
            last[2] -= 1
            at = last_start
        self._searching, self._damaged_frame = found is None, True
        end = max(limit, at + 1) if found is None else found
        cut = self._offset + end == self._file.size and self._frame_end != self._file.size
        reason = "the file is cut short" if cut else "no readable package"
        if end > at:
            self._report.lose(self._offset + at, end - at, reason)
        return end

    def _find_record(self, start: int, limit: int) -> int | None:
        pattern = self._dialect.package_pattern(self.ids)
        # An address as id is evidence enough. A small id also occurs among the points.
        witnesses = 0 if min(self.ids, default=0) > 0xFFFF else 2
        at = start
        while (match := pattern.search(self._data, at)) and (at := match.start()) < limit:
            size = self._package_size(at)
            if size and at + size <= len(self._data) and self._leads_on(at + size, witnesses):
                frame_at = at - self._dialect.frame_header_size
                return frame_at if frame_at >= start and self._is_frame(frame_at) else at
            at += 1
        return None

    def _leads_on(self, at: int, records: int) -> bool:
        """Say whether sound records, or the end of the file, follow from `at`."""
        for _ in range(records):
            if at + self._dialect.package.itemsize > len(self._data):
                return at <= len(self._data)
            size = self._package_size(at)
            if self._is_frame(at, or_package=size is not None):
                return True
            size = size or self._dialect.unknown_package_size(self._data, at, self.ids)
            if not size:
                return False
            at = min(at + size, len(self._data))
        return True

    def _check_end(self) -> None:
        missing = self._frame_end - self._file.size
        if self._damaged_frame or not missing:
            return
        if self._next_offset_is_zero:
            self._report.warn("The last frame's next offset is 0; its packages were all read.")
        elif 0 < missing <= MAX_FRAME_BYTES:
            self._report.lose(self._file.size, missing, "the file is cut short")
        else:
            self._report.lose(self._frame_start + 8, 8, "a frame's next offset is wrong")
