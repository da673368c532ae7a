"""Finds the packets in a capture, a block of many at a time, and its way again after damage."""

from collections.abc import Iterator

from bagbridge.formats.file import InputFile
from bagbridge.formats.pcap import NEXT_GENERATION
from bagbridge.formats.pcap.containers import (
    MAX_BLOCK_BYTES,
    Classic,
    Container,
    NextGeneration,
    Packet,
)
from bagbridge.support.report import Report
from bagbridge.support.units import MIB

BLOCK_BYTES = 2 * MIB
OVERLAP = MAX_BLOCK_BYTES + 16  # so that a record that starts in a block, and the next's head, fit


class Scanner:
    """One pass over a capture."""

    def __init__(self, file: InputFile, report: Report) -> None:
        head = file.read(0, Classic.start)
        if len(head) < Classic.start:
            raise file.error("ends inside its header, before any packet. Capture again.")
        self.container: Container = (
            NextGeneration() if head.startswith(NEXT_GENERATION) else Classic(head)
        )
        self._file, self._report = file, report

    def blocks(self) -> Iterator[list[Packet]]:
        offset = self.container.start
        while offset < self._file.size:
            packets, used = self._walk(self._file.read(offset, BLOCK_BYTES + OVERLAP), offset)
            offset += used
            if packets:
                yield packets

    def _walk(self, data: bytes, offset: int) -> tuple[list[Packet], int]:
        size_at, read = self.container.size_at, self.container.read
        packets, at, limit = [], 0, min(len(data), BLOCK_BYTES)
        size = size_at(data, 0)
        while at < limit:
            end = at + (size or 0)
            following = size_at(data, end) if size else None
            if not following or end > len(data):
                # A record is believed if no other begins within it.
                is_whole = bool(size) and end <= len(data)
                found = self._find(data, at + 1, end if is_whole else limit, offset)
                if found is not None or not is_whole:
                    end = limit if found is None else found
                    is_last = offset + end == self._file.size
                    reason = "the capture is cut short" if is_last else "no readable packet"
                    self._report.lose(offset + at, end - at, reason)
                    at, size = end, size_at(data, end)
                    continue
            if packet := read(data, at, end - at, offset + at):
                packets.append(packet)
            at, size = end, following
        return packets, at

    def _find(self, data: bytes, start: int, end: int, offset: int) -> int | None:
        """Return the first record that begins before `end`, and that another one follows."""
        size_at = self.container.size_at
        for match in self.container.pattern.finditer(data, start, end + 15):
            at = match.start()
            size = size_at(data, at) if at < end else None
            if size and (offset + at + size == self._file.size or size_at(data, at + size)):
                return at
        return None
