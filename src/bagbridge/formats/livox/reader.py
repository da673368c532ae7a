"""Reads LVX2 and LVX files."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.block_reader import BlockReader
from bagbridge.formats.file import InputFile
from bagbridge.formats.livox import EXTRINSIC_UNIT, PERIOD, layouts
from bagbridge.formats.livox.decoder import LivoxDecoder
from bagbridge.formats.livox.devices import name_devices
from bagbridge.formats.livox.header import Header, read_header
from bagbridge.formats.livox.mapping import EMPTY_CLOUDS, MAX_LAG, NO_RETURNS
from bagbridge.formats.livox.scanner import UNKNOWN_TYPES, UNKNOWN_TYPES_CURE, Scanner
from bagbridge.formats.parts import EDGE_READINGS, Extent, Span
from bagbridge.formats.traffic import Sent
from bagbridge.options import Options
from bagbridge.support.arrays import distinct, records_at
from bagbridge.support.report import Report
from bagbridge.support.units import MIB, SECOND

TAIL_BYTES = MIB  # holds a whole frame of several lidars


class LivoxReader(BlockReader):
    """Reads the header, and leaves the frames to a decoder.

    Attributes:
        devices: Those that the header lists.
    """

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        dialect, self.devices, _ = read_header(file, options[EXTRINSIC_UNIT], self.report)
        self.format, self.version = dialect.name, dialect.version
        self.disorder_ns = options[PERIOD] + MAX_LAG + SECOND

    @classmethod
    def agree(cls, readers: Sequence["LivoxReader"]) -> None:
        for namespace in {reader.namespace for reader in readers}:
            name_devices([reader.devices for reader in readers if reader.namespace == namespace])

    def new_decoder(self, report: Report) -> LivoxDecoder:
        parts = list(zip(self.parts, self.part_offsets(), strict=True))
        return LivoxDecoder(parts, self.devices, self.options, report)

    def without_data(self) -> str:
        if self.report.counts[EMPTY_CLOUDS]:
            return NO_RETURNS
        if self.report.counts[UNKNOWN_TYPES]:
            return f"holds only packages of an unknown data type. {UNKNOWN_TYPES_CURE}"
        return super().without_data()

    def traffic(self) -> Iterator[Sent]:
        from bagbridge.formats.livox.datagrams import sent_introductions, sent_packets

        decoder = self.new_decoder(self.report)
        yield from sent_introductions(decoder.devices)
        while batch := decoder.next_batch():
            yield from sent_packets(batch.data, batch.packets, batch.synchronised)

    def extent_of(self, part: InputFile) -> Extent | None:
        header = read_header(part, self.options[EXTRINSIC_UNIT], Report())
        head = _readings(part, header, header.size)
        tail = _readings(part, header, max(part.size - TAIL_BYTES, header.size))
        lidars = header.dialect.version, *sorted((each.id, each.serial) for each in header.devices)
        spans: dict[Hashable, Span] = {}
        for device in head.keys() & tail.keys():
            first, last = head[device][:EDGE_READINGS], tail[device][-EDGE_READINGS:]
            if span := Span.of(first.tolist(), last.tolist()):
                spans[lidars, device] = span
        return Extent(spans)


def _readings(file: InputFile, header: Header, offset: int) -> dict[int, NDArray[np.int64]]:
    """Return each lidar's timestamps in the block at this offset."""
    scanner = Scanner(file, header, Report())
    if offset > header.size:
        scanner.skip_to(offset)
    if (block := next(scanner.blocks(), None)) is None:
        return {}
    headers = records_at(block.data, block.starts, header.dialect.package)
    # A clock that restarts at every pulse cannot tell where a file belongs.
    headers = headers[headers["time_type"] != layouts.LVX1_TIME_PPS]
    readings = header.dialect.readings(headers)
    return {each: readings[headers["id"] == each] for each in distinct(headers["id"])}
