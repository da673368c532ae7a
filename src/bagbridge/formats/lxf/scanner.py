"""Walks the packet headers of a file, and finds the next one after damage."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import SIGNATURE, layouts
from bagbridge.support.report import Report
from bagbridge.support.units import MIB

MAX_HEADER_BYTES = 256
MAX_PACKET_BYTES = 64 * MIB


class Packet(NamedTuple):
    """A packet's header. The payload stays in the file until it is needed.

    Attributes:
        offset: Of the header.
        payload: The offset of the payload.
        parts: The sizes of the payload's parts: metadata, VBI and picture; the audio tracks; or the
            segment and its extended fields.
        start: As in the header, until `timing` makes it ticks of log time.
        duration: Likewise.
        format: The video format word, or the audio sample word.
        track_mask: Of audio.
        sound: Whether the checksum is right.
        losses: How many stretches of the file were lost before this packet.
        clip: How many times the clock began anew after a segment, before this packet.
        skew: The header's start minus log time, in ticks.
    """

    offset: int
    payload: int
    parts: tuple[int, ...]
    version: int
    type: int
    stream: int
    start: int
    duration: int
    format: int
    track_mask: int
    sound: bool
    losses: int = 0
    clip: int = 0
    skew: int = 0

    @property
    def end(self) -> int:
        return self.payload + sum(self.parts)

    @property
    def size(self) -> int:
        return self.end - self.offset

    def read(self, file: InputFile, part: int, limit: int = MAX_PACKET_BYTES) -> bytes:
        return file.read(self.payload + sum(self.parts[:part]), min(self.parts[part], limit))


METADATA, VBI, PICTURE = range(3)


def read_header(file: InputFile, offset: int) -> Packet | None:
    """Return the header at this offset, if there is one."""
    raw = file.read(offset, MAX_HEADER_BYTES)
    layout = layouts.HEADERS.get(int.from_bytes(raw[8:12], "little"))
    if not raw.startswith(SIGNATURE) or layout is None or len(raw) < layout.size:
        return None
    _, version, size, kind, stream, start, duration, *words, _ = layout.unpack_from(raw)
    if size % 4 or not layout.size <= size <= len(raw):
        return None
    parts: tuple[int, ...] = ()
    mask = 0
    if kind == layouts.VIDEO:
        parts = words[5], words[3], words[1]
    elif kind == layouts.AUDIO:
        words = words if version else words[2:]  # version 0 repeats the times first
        mask = words[1]
        parts = (words[2],) * mask.bit_count()
    elif kind == layouts.SEGMENT:
        parts = words[1], words[2] if words[0] else 0
    sound = sum(struct.unpack_from(f"<{size // 4}I", raw)) % 2**32 == 0
    return Packet(
        offset, offset + size, parts, version, kind, stream, start, duration, words[0], mask, sound
    )


class Scanner:
    """Gives the packets that are whole, and reports the bytes between them."""

    def __init__(self, file: InputFile, report: Report) -> None:
        self._file, self._report = file, report
        self._losses = 0
        self._has_checksums = False

    def packets(self, after: Packet | None = None) -> Iterator[Packet]:
        """Start at the beginning, or after a packet that an earlier pass gave."""
        start = after.end if after else 0
        if after:
            self._losses, self._has_checksums = after.losses, after.sound
        packet = read_header(self._file, start)
        if packet is None and start < self._file.size:
            packet = self._search(start)
            self._lose(start, packet, "there is no packet header")
        while packet:
            self._has_checksums |= packet.sound
            following = read_header(self._file, packet.end)
            chained = following is not None or packet.end == self._file.size
            if not chained or packet.size > MAX_PACKET_BYTES:
                following = self._search(packet.offset + 1)
            if packet.sound and packet.type > layouts.SEGMENT:
                self._report.count("packets of unknown type")  # whose size is unknown too
            elif problem := self._problem(packet, following, chained):
                self._lose(packet.offset, following, problem)
            else:
                if not packet.sound:
                    self._report.count("headers with a wrong checksum")
                    self._report.warn("Some headers have a wrong checksum, and were used anyway.")
                yield packet._replace(losses=self._losses)
                if not chained:
                    self._lose(packet.end, following, "there is no packet header")
            packet = following

    def _problem(self, packet: Packet, following: Packet | None, chained: bool) -> str | None:
        if following is None and packet.end > self._file.size:
            return "the file ends within a packet"
        if following and following.offset < packet.end:
            return "a packet is shorter than its header says"
        if packet.size > MAX_PACKET_BYTES:
            return f"a packet is larger than {MAX_PACKET_BYTES // MIB} MiB"
        # A header with a wrong sum is believed only if the next one stands where it says.
        if not packet.sound and (packet.type > layouts.SEGMENT or not chained):
            return "a packet header is damaged"
        return None

    def _search(self, start: int) -> Packet | None:
        while (offset := self._file.find(SIGNATURE, start)) is not None:
            packet = read_header(self._file, offset)
            if packet and (packet.sound or not self._has_checksums):
                return packet
            start = offset + 1
        return None

    def _lose(self, offset: int, following: Packet | None, reason: str) -> None:
        self._losses += 1
        end = following.offset if following else self._file.size
        self._report.lose(offset, end - offset, reason)
