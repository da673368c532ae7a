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
from bagbridge.formats.traffic import IBEO, LIVOX, VELODYNE, Datagram
from bagbridge.formats.velodyne.layouts import PACKET
from bagbridge.formats.velodyne.position import is_position
from bagbridge.support.report import Report
from bagbridge.timeline.clock import MAX_REORDERING

MAX_SENSORS = 32
MAX_FLOWS = 64
VELODYNE_START = (b"\xff\xee", b"\xff\xdd", b"\xff\xcc", b"\xff\xbb")
POSITION_PORT_ABOVE_DATA = 8308 - 2368  # as the factory sets them
MAX_EARLY_POSITIONS = 32

SNAPPED = "a packet was captured only in part; capture again with tcpdump -s 0"
LONE_POSITIONS = "position packets of a Velodyne without points"
FIRST_GENERATION = "packets of first-generation Livox sensors"


class Sender(NamedTuple):
    """A sensor. Those with one factory address differ in their interface, or Velodynes in port."""

    protocol: str
    address: str
    port: int = 0
    interface: int = 0


class SensorTraffic(NamedTuple):
    """A block's sensor traffic. An ibeo message comes with its capture time and its sender."""

    datagrams: dict[Sender, list[Datagram]]
    frames: list[tuple[Frame, int, Sender]]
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
        self._senders: dict[Sender, None] = {}
        self._early: list[tuple[Sender, Datagram]] = []  # position packets before their points
        self._flows: dict[tuple[Sender, Endpoint, Endpoint], Flow] = {}
        self._time_ns = self._elapsed_ns = 0
        self._is_over = False

    def read(self) -> SensorTraffic | None:
        if self._is_over:
            return None
        packets = self._packets()
        if not packets:
            self._is_over, flows = True, self._flows.items()
            rest = [(f, self._time_ns, ends[0]) for ends, flow in flows for f in flow.finish()]
            self._report.count(LONE_POSITIONS, len(self._early))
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
            lux = Sender(IBEO, segment.source[0], 0, packet.interface)
            frames = self._reassemble(lux, segment, segment.sequence, packet.offset)
            block.frames.extend((frame, time_ns, lux) for frame in frames)
        elif segment.missing and _is_from_sensor(segment):
            self._report.lose(packet.offset, len(packet.data), SNAPPED)
        elif sender := self._sender_of(segment, packet.interface):
            datagram = Datagram(segment.payload, time_ns, sender.address, packet.offset)
            if sender in self._senders:
                block.datagrams.setdefault(sender, []).append(datagram)
            elif is_position(segment.payload):
                self._add_position(sender, datagram, block)
            else:
                self._add_sender(sender, datagram, block)

    def _sender_of(self, segment: Segment, interface: int) -> Sender | None:
        payload, address = segment.payload, segment.source[0]
        velodyne = Sender(VELODYNE, address, segment.destination[1], interface)
        if len(payload) == PACKET.itemsize and (
            velodyne in self._senders or payload.startswith(VELODYNE_START)
        ):
            return velodyne
        if wire.is_data(payload) or (
            (control := wire.read_control(payload)) and control.from_sensor
        ):
            return Sender(LIVOX, address, 0, interface)
        if is_position(payload):
            return velodyne._replace(port=velodyne.port - POSITION_PORT_ABOVE_DATA)
        is_old = wire.is_first_generation(payload)
        self._report.count(FIRST_GENERATION if is_old else "packets of other traffic")
        return None

    def _add_sender(self, sender: Sender, datagram: Datagram, block: SensorTraffic) -> None:
        if len(self._senders) >= MAX_SENSORS:
            self._report.count(f"packets of sensors beyond the first {MAX_SENSORS}")
            return
        self._senders[sender], early, self._early = None, self._early, []
        for each in early:
            self._add_position(*each, block)
        block.datagrams.setdefault(sender, []).append(datagram)

    def _add_position(self, expected: Sender, datagram: Datagram, block: SensorTraffic) -> None:
        """Give it to the Velodyne at its address whose port fits best."""
        alike = [each for each in self._senders if each._replace(port=expected.port) == expected]
        if alike:
            sender = min(alike, key=lambda each: abs(each.port - expected.port))
            block.datagrams.setdefault(sender, []).append(datagram)
        else:
            self._report.count(LONE_POSITIONS, len(self._early) == MAX_EARLY_POSITIONS)
            self._early = [*self._early, (expected, datagram)][-MAX_EARLY_POSITIONS:]

    def _reassemble(self, lux: Sender, segment: Segment, sequence: int, offset: int) -> list[Frame]:
        ends, frames = (lux, segment.source, segment.destination), []
        if segment.opens and ends in self._flows:
            frames += self._flows.pop(ends).finish()
        if ends not in self._flows and MAGIC in segment.payload:
            if len(self._flows) >= MAX_FLOWS:
                frames += self._flows.pop(next(iter(self._flows))).finish()
            # A capture that begins in mid-stream is not damaged, so it begins at a message.
            self._flows[ends] = Flow(sequence + segment.payload.index(MAGIC), self._report)
        if ends in self._flows and segment.missing:
            self._report.lose(offset, len(segment.payload), SNAPPED)
        if ends in self._flows and segment.payload:
            frames += self._flows[ends].add(sequence, segment.payload, self._elapsed_ns, offset)
        elif segment.payload:
            self._report.count("packets of other traffic")
        return frames


def _is_from_sensor(cut: Segment) -> bool:
    """A Livox data packet begins with version 0 and its own size."""
    size = len(cut.payload) + cut.missing
    return cut.payload.startswith((*VELODYNE_START, b"\0" + (size % 2**16).to_bytes(2, "little")))
