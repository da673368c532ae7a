"""Sorts a capture's packets by protocol and sensor, going by their content and not their ports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol.framing import MAGIC, Frame
from bagbridge.formats.livox import wire
from bagbridge.formats.pcap.containers import Packet
from bagbridge.formats.pcap.network import Endpoint, Segment, unwrap
from bagbridge.formats.pcap.scanner import Scanner
from bagbridge.formats.pcap.tcp import Flow
from bagbridge.formats.traffic import LIVOX, VELODYNE, Datagram
from bagbridge.formats.velodyne.layouts import PACKET
from bagbridge.support.report import Report
from bagbridge.timeline.clock import Clocks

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
    """A block's sensor traffic. An ibeo message comes with its time and its sender."""

    datagrams: dict[Sender, list[Datagram]]
    frames: list[tuple[Frame, int, str]]
    end_ns: int


class Demultiplexer:
    """One pass over a capture."""

    def __init__(self, file: InputFile, report: Report, clocks: Clocks) -> None:
        self.scanner = Scanner(file, report)
        self._report, self._clocks = report, clocks
        self._senders: set[Sender] = set()
        self._flows: dict[tuple[Endpoint, Endpoint], Flow] = {}

    def __iter__(self) -> Iterator[SensorTraffic]:
        for packets in self.scanner.blocks():
            readings = np.array([packet.time_ns for packet in packets], np.int64)
            times = self._clocks.place_all(np.zeros(len(packets), int), readings, {}).tolist()
            block = SensorTraffic({}, [], times[-1])
            for packet, time_ns in zip(packets, times, strict=True):
                self._sort(packet, time_ns, block)
            yield block
        now = self._clocks.now
        rest = [(f, now, ends[0][0]) for ends, flow in self._flows.items() for f in flow.finish()]
        yield SensorTraffic({}, rest, now)

    def _sort(self, packet: Packet, time_ns: int, block: SensorTraffic) -> None:
        segment = unwrap(packet.link_type, packet.data)
        if segment is None:
            self._report.count("packets of other traffic")
        elif segment.sequence is not None:
            frames = self._reassemble(segment, segment.sequence, time_ns, packet.offset)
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

    def _reassemble(
        self, segment: Segment, sequence: int, time_ns: int, offset: int
    ) -> list[Frame]:
        ends, frames = (segment.source, segment.destination), []
        if segment.opens and ends in self._flows:
            frames += self._flows.pop(ends).finish()
        if ends not in self._flows and MAGIC in segment.payload:
            if len(self._flows) >= MAX_FLOWS:
                frames += self._flows.pop(next(iter(self._flows))).finish()
            # A capture that begins in mid-stream is not damaged, so it begins at a message.
            self._flows[ends] = Flow(sequence + segment.payload.index(MAGIC), self._report)
        if ends in self._flows and segment.payload:
            frames += self._flows[ends].add(sequence, segment.payload, time_ns, offset)
        elif segment.payload:
            self._report.count("packets of other traffic")
        return frames
