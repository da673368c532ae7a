"""Gives a log's messages their log time, and skips ahead by the index."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.koblenz import layouts
from bagbridge.formats.koblenz.scanner import Scanner
from bagbridge.formats.velodyne.layouts import RAW_PACKET
from bagbridge.formats.velodyne.models import HDL_64E_S2
from bagbridge.support.arrays import records_at
from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock import MAX_READING, Clocks, place_with_late_records

CLOCK = 0  # the recording computer's, which stamps every message
RUN_UP = SECOND  # covers messages that are out of order, and the turn that a seek lands in
INDEX_TOLERANCE = 1500 * MILLISECOND
MAX_INDEX_TRIES = 8


class Record(NamedTuple):
    """One message other than Velodyne data. `offset` is that of its header."""

    type: int
    time_ns: int
    offset: int
    payload: bytes


class Batch(NamedTuple):
    """A block's messages: its Velodyne packets as arrays, and the others one by one."""

    data: bytes
    offset: int
    starts: NDArray[np.int64]
    headers: NDArray[Any]
    times_ns: NDArray[np.int64]

    def records(self) -> Iterator[Record]:
        rows = self.headers["type"] != layouts.VELODYNE_TYPE
        columns = (self.headers["type"], self.times_ns, self.starts)
        for kind, time_ns, start in zip(*(each[rows].tolist() for each in columns), strict=True):
            fixed, each = layouts.PAYLOADS[kind]
            begin = start + layouts.HEADER.size
            end = begin + fixed
            end += each * int.from_bytes(self.data[end - 4 : end], "little")
            yield Record(kind, time_ns, self.offset + start, self.data[begin:end])

    def packets(self) -> tuple[NDArray[Any], NDArray[np.int64], NDArray[np.int64]]:
        """Return the Velodyne packets, their arrival times and their offsets in the file."""
        rows = self.headers["type"] == layouts.VELODYNE_TYPE
        counts = self.headers["size"][rows].astype(np.int64) // RAW_PACKET.itemsize
        place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.repeat(self.starts[rows] + layouts.HEADER.size + layouts.VELODYNE.size, counts)
        starts += place * RAW_PACKET.itemsize
        # A message is stamped when its last packet has come.
        earlier_ns = (np.repeat(counts, counts) - 1 - place) * HDL_64E_S2.packet_ns
        arrival_ns = np.repeat(self.times_ns[rows], counts) - earlier_ns
        packets = records_at(self.data, starts, RAW_PACKET)
        return packets, arrival_ns, self.offset + starts


class Batches:
    """One pass over a log's messages."""

    def __init__(self, file: InputFile, report: Report, clocks: Clocks) -> None:
        self._file, self._report, self._clocks = file, report, clocks
        self._scanner = Scanner(file, report)
        self._first_ns: int | None = None

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.read, None)

    def read(self) -> Batch | None:
        if (block := next(self._scanner.blocks(), None)) is None:
            return None
        starts = np.array(block.starts, np.int64)
        headers = records_at(block.data, starts, layouts.HEADER_FIELDS)
        # Velodyne packets are written as they come, and pictures only once they are compressed.
        is_prompt = headers["type"] == layouts.VELODYNE_TYPE
        if not is_prompt.any():
            is_prompt = headers["type"] != layouts.IMAGE_TYPE
        readings, following = _readings(headers["ms"]), self._reading_at(self._scanner.offset)
        times_ns = place_with_late_records(self._clocks, CLOCK, readings, is_prompt, following)
        if self._first_ns is None:
            self._first_ns = int(times_ns[0])
        return Batch(block.data, block.offset, starts, headers, times_ns)

    def skip_towards(self, log_ns: int) -> bool:
        """Go on from a little before `log_ns`, if the index leads there, and say whether it did.

        An entry counts only if it leads to a message of its own second, counted from the first
        message or from the program's start. If the clock has jumped on the way, none does.
        """
        if self._first_ns is None or self._clocks.offset(CLOCK) != 0:
            return False
        entries = layouts.FILE_HEADER.unpack(self._file.read(0, layouts.FILE_HEADER.size))[-1]
        for origin_ns in (self._first_ns, 0):
            last = min((log_ns - RUN_UP - origin_ns) // SECOND, entries - 1)
            for second in range(last, max(last - MAX_INDEX_TRIES, 0), -1):
                at = layouts.FILE_HEADER.size + second * layouts.INDEX_ENTRY.size
                entry = self._file.read(at, layouts.INDEX_ENTRY.size)
                offset = int.from_bytes(entry, "little", signed=True)
                reading = self._reading_at(offset) if offset > self._scanner.offset else -1
                is_true = abs(reading - origin_ns - second * SECOND) <= INDEX_TOLERANCE
                if is_true and self._clocks.now < reading <= log_ns - RUN_UP:
                    self._report.details["bytes_skipped_by_index"] = offset - self._scanner.offset
                    self._scanner.offset = offset
                    self._clocks.join(CLOCK, reading, reading)
                    return True
        return False

    def _reading_at(self, offset: int) -> int:
        milliseconds = self._scanner.milliseconds_at(offset)
        return -1 if milliseconds is None else int(_readings(milliseconds))


def _readings(milliseconds: ArrayLike) -> NDArray[np.int64]:
    """Return nanoseconds, and -1 for what is no time."""
    given = np.asarray(milliseconds)
    with np.errstate(invalid="ignore"):  # damage can make a signalling NaN
        valid = (given >= 0) & (given < MAX_READING / MILLISECOND)
    fraction, whole = np.modf(np.where(valid, given, 0))
    exact_ns = whole.astype(np.int64) * MILLISECOND + np.rint(fraction * MILLISECOND).astype("i8")
    return np.where(valid, exact_ns, -1)
