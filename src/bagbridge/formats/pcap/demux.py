"""Sorts a capture's packets by protocol and sensor, going by their content and not their ports."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol.framing import MAGIC, Frame
from bagbridge.formats.livox import wire
from bagbridge.formats.pcap.containers import NO_TIME, Packet
from bagbridge.formats.pcap.network import Endpoint, Segment, unwrap
from bagbridge.formats.pcap.scanner import BLOCK_BYTES, Scanner, cost
from bagbridge.formats.pcap.tcp import Flow
from bagbridge.formats.traffic import LIVOX, VELODYNE, Datagram
from bagbridge.formats.velodyne.layouts import PACKET
from bagbridge.support.report import Report
from bagbridge.timeline.clock import MAX_REORDERING

MAX_SENSORS = 32
MAX_FLOWS = 64
LIVOX_START = b"\0\x64\x05"  # version 0, and the 1380 bytes of the usual packet
VELODYNE_START, VELODYNE_POSITION_BYTES = (b"\xff\xee", b"\xff\xdd", b"\xff\xcc", b"\xff\xbb"), 512


class Sender(NamedTuple):
    """A sensor that speaks UDP. Velodynes may share their factory address, but not their port."""

    protocol: str
    address: str
    port: int = 0


class SensorTraffic(NamedTuple):
    """A block's sensor traffic. An ibeo message comes with its capture time and its sender."""

    datagrams: dict[Sender, list[Datagram]]
    frames: list[tuple[Frame, int, str]]
    times_ns: list[int]


class Demultiplexer:
    """One pass over the parts of a capture. Its blocks do not depend on where the parts end.

    Attributes:
        offset: How far it has read.
    """

    def __init__(self, parts: Sequence[tuple[InputFile, int]], report: Report) -> None:
        """Each part comes with the offset at which it begins."""
        self.offset = 0
        self._parts, self._report = deque(parts), report
        self._scanner: Scanner | None = None
        self._senders: set[Sender] = set()
        self._flows: dict[tuple[Endpoint, Endpoint], Flow] = {}
        self._time_ns = self._elapsed_ns = 0
        self._is_over = False

    def read(self) -> SensorTraffic | None:
        if self._is_over:
            return None
        packets = self._packets()
        if not packets:
            self._is_over, flows = True, self._flows.items()
            rest = [(f, self._time_ns, ends[0][0]) for ends, flow in flows for f in flow.finish()]
            return SensorTraffic({}, rest, [])
        self.offset = packets[-1].offset
        return self.sort(packets)

    def sort(self, packets: Sequence[Packet]) -> SensorTraffic:
        block = SensorTraffic({}, [], [])
        for packet in packets:
            time_ns = self._time_ns if packet.time_ns == NO_TIME else packet.time_ns
            # TCP's timeout must not run out just because the clock is set.
            self._elapsed_ns += min(max(time_ns - self._time_ns, 0), MAX_REORDERING)
            self._time_ns = time_ns
            block.times_ns.append(time_ns)
            self._sort(packet, time_ns, block)
        return block

    def _packets(self) -> list[Packet]:
        packets: list[Packet] = []
        budget = BLOCK_BYTES
        while budget > 0:
            if self._scanner is None or self._scanner.is_over:
                if not self._parts:
                    break
                part, base = self._parts.popleft()
                self._scanner = Scanner(part, self._report.at(base))
            more = self._scanner.read(budget)
            packets += more
            budget -= sum(map(cost, more))
        return packets

    def _sort(self, packet: Packet, time_ns: int, block: SensorTraffic) -> None:
        segment = unwrap(packet.link_type, packet.data)
        if segment is None:
            self._report.count("packets of other traffic")
        elif segment.sequence is not None:
            frames = self._reassemble(segment, segment.sequence, packet.offset)
            block.frames.extend((frame, time_ns, segment.source[0]) for frame in frames)
        elif segment.missing and segment.payload.startswith((*VELODYNE_START, LIVOX_START)):
            reason = "a datagram was captured only in part; capture with a larger snap length"
            self._report.lose(packet.offset, len(packet.data), reason)
        elif sender := self._sender_of(segment):
            datagram = Datagram(segment.payload, time_ns, sender.address, packet.offset)
            block.datagrams.setdefault(sender, []).append(datagram)

    def _sender_of(self, segment: Segment) -> Sender | None:
        payload, address = segment.payload, segment.source[0]
        velodyne = Sender(VELODYNE, address, segment.destination[1])
        if len(payload) == PACKET.itemsize and (
            velodyne in self._senders or payload.startswith(VELODYNE_START)
        ):
            sender = velodyne
        elif wire.is_data(payload) or (
            (control := wire.read_control(payload)) and control.from_sensor
        ):
            sender = Sender(LIVOX, address)
        else:
            is_position = len(payload) == VELODYNE_POSITION_BYTES
            self._report.count(
                "Velodyne position packets" if is_position else "packets of other traffic"
            )
            return None
        if sender not in self._senders and len(self._senders) >= MAX_SENSORS:
            self._report.count(f"packets of sensors beyond the first {MAX_SENSORS}")
            return None
        self._senders.add(sender)
        return sender

    def _reassemble(self, segment: Segment, sequence: int, offset: int) -> list[Frame]:
        ends, frames = (segment.source, segment.destination), []
        if segment.opens and ends in self._flows:
            frames += self._flows.pop(ends).finish()
        if ends not in self._flows and MAGIC in segment.payload:
            if len(self._flows) >= MAX_FLOWS:
                frames += self._flows.pop(next(iter(self._flows))).finish()
            # A capture that begins in mid-stream is not damaged, so it begins at a message.
            self._flows[ends] = Flow(sequence + segment.payload.index(MAGIC), self._report)
        if ends in self._flows and segment.payload:
            frames += self._flows[ends].add(sequence, segment.payload, self._elapsed_ns, offset)
        elif segment.payload:
            self._report.count("packets of other traffic")
        return frames
