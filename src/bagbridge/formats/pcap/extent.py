"""Reads the clocks at both ends of a capture, which tell its place among rotated files."""

import struct
from collections.abc import Hashable

from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.topics.metadata import NOTES
from bagbridge.formats.livox import wire
from bagbridge.formats.parts import Extent, Span
from bagbridge.formats.pcap.demux import Demultiplexer, Sender
from bagbridge.formats.pcap.scanner import BLOCK_BYTES, Scanner
from bagbridge.formats.traffic import LIVOX, VELODYNE
from bagbridge.formats.velodyne.layouts import PACKET
from bagbridge.support.report import Report
from bagbridge.support.units import KIB, MIB, MICROSECOND

EDGE_BYTES, MAX_EDGE_BYTES = 128 * KIB, 32 * MIB
VELODYNE_CLOCK = struct.Struct(f"<{PACKET.itemsize - 6}xI2x")


def capture_extent(file: InputFile) -> Extent:
    head_times, head = _edge(file, at_end=False)
    tail_times, tail = _edge(file, at_end=True)
    spans: dict[Hashable, Span] = {}
    for sender in head.keys() & tail.keys():
        if span := Span.of(head[sender], tail[sender], wraps=sender.protocol == VELODYNE):
            spans[sender] = span
    return Extent(spans, Span.of(head_times, tail_times))


def _edge(file: InputFile, *, at_end: bool) -> tuple[list[int], dict[Sender, list[int]]]:
    """Return the capture times and each sensor's timestamps, from far enough to hold some."""
    size = EDGE_BYTES
    while True:
        scanner, demultiplexer = Scanner(file, Report()), Demultiplexer([], Report())
        if at_end and file.size > 2 * size:
            scanner.read(1)  # pcapng describes its interfaces before the first packet
            scanner.offset = max(file.size - size, scanner.offset)
        packets = []
        while not scanner.is_over and (at_end or scanner.offset < size):
            packets += scanner.read(min(size, BLOCK_BYTES))
        traffic = demultiplexer.sort(packets)
        readings: dict[Sender, list[int]] = {}
        for sender, datagrams in traffic.datagrams.items():
            own = [_reading(sender.protocol, each.payload) for each in datagrams]
            readings[sender] = [each for each in own if each is not None]
        for frame, _, lux in traffic.frames:
            if frame.data_type not in NOTES:
                sender = lux._replace(port=frame.device_id)
                readings.setdefault(sender, []).append(ntp.reading(frame.ntp))
        if any(readings.values()) or size >= min(file.size, MAX_EDGE_BYTES):
            return traffic.times_ns, readings
        size *= 4


def _reading(protocol: str, payload: bytes) -> int | None:
    if protocol == VELODYNE and len(payload) == PACKET.itemsize:
        return int(VELODYNE_CLOCK.unpack(payload)[0]) * MICROSECOND
    if protocol == LIVOX and wire.is_data(payload):
        return int(wire.DATA.unpack_from(payload)[-1])
    return None
