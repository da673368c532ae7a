"""Finds the packets in a capture, a block of many at a time, and its way again after damage."""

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

BLOCK_BYTES = MIB
OVERLAP = MAX_BLOCK_BYTES + 16  # so that a record that starts in a block, and the next's head, fit


def cost(packet: Packet) -> int:
    """Return a packet's share of a block, alike in every container."""
    return len(packet.data) + 64


class Scanner:
    """One pass over a capture.

    Attributes:
        offset: Where the next block starts. If no record does, the next one is searched for.
    """

    def __init__(self, file: InputFile, report: Report) -> None:
        head = file.read(0, Classic.start)
        if len(head) < Classic.start:
            raise file.error("ends inside its header, before any packet. Capture again.")
        self.container: Container = (
            NextGeneration() if head.startswith(NEXT_GENERATION) else Classic(head)
        )
        self._file, self._report = file, report
        self.offset = self.container.start

    @property
    def is_over(self) -> bool:
        return self.offset >= self._file.size

    def read(self, budget: int) -> list[Packet]:
        """Return the next packets, up to the one with which they fill this many bytes."""
        data = self._file.read(self.offset, BLOCK_BYTES + OVERLAP)
        packets, used = self._walk(data, self.offset, budget)
        self.offset += used
        return packets

    def _walk(self, data: bytes, offset: int, budget: int) -> tuple[list[Packet], int]:
        size_at, read, base = self.container.size_at, self.container.read, self._report.base
        packets, at, limit = [], 0, min(len(data), BLOCK_BYTES)
        size = size_at(data, 0)
        while at < limit and budget > 0:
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
            if packet := read(data, at, end - at, base + offset + at):
                packets.append(packet)
                budget -= cost(packet)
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
