"""Reads packet captures, with the decoders of the live drivers."""

from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter

from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol.commands import COMMAND
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.topics.mapping import MAX_LATENCY, IbeoMapper
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.pcap.demux import Demultiplexer, Sender
from bagbridge.formats.reader import Reader
from bagbridge.formats.traffic import IBEO, LIVOX, VELODYNE, Sent
from bagbridge.formats.velodyne.mapping import VelodyneMapper
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.text import ros_name
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import Clocks
from bagbridge.timeline.events import DateReference, Event, Item, Mount, Request
from bagbridge.timeline.host_clock import HostClock

SURVEYED = 3 * SECOND  # shows every running sensor, and an HDL-64E's calibration


class PcapReader(Reader):
    """Log time is the capture's clock. Each sensor's own clock gives the intervals within it."""

    format = "pcap"
    disorder_ns = 2 * MAX_LATENCY

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self._demultiplexer = Demultiplexer(file, self.report, self.clocks)
        self.version = self._demultiplexer.scanner.container.version
        self._scouts: dict[Sender, VelodyneMapper] = {}
        self._senders = self._survey()
        self._streams: dict[Sender, LivoxStream | VelodyneStream] = {}
        self._ibeo: IbeoMapper | None = None
        self._ibeo_hosts: list[str] = []
        self._ibeo_clocks: dict[int, HostClock] = defaultdict(HostClock)

    def date_reference(self) -> DateReference | None:
        return self.clocks.date and self.clocks.date._replace(source="capture time")

    def without_data(self) -> str:
        return "holds no ibeo, Livox or Velodyne data. Capture on the sensor's interface."

    def events(self, request: Request) -> Iterator[Item]:  # noqa: ARG002 - all decoding is lazy
        for block in self._demultiplexer:
            items = [item for arrival in block.frames for item in self._ibeo_items(*arrival)]
            for sender, datagrams in block.datagrams.items():
                items += self._stream(sender).feed(datagrams)
            for stream in self._streams.values():
                items += stream.tick(block.end_ns)
            yield from (item for item in items if isinstance(item, Mount))
            yield from sorted((i for i in items if isinstance(i, Event)), key=attrgetter("time_ns"))
        for stream in self._streams.values():
            yield from stream.flush()

    def traffic(self) -> Iterator[Sent]:
        numbers: dict[Sender, int] = {}
        for block in self._demultiplexer:
            sent = [Sent(IBEO, time_ns, frame.packed()) for frame, time_ns, _ in block.frames]
            for sender, datagrams in block.datagrams.items():
                number = numbers.setdefault(sender, len(numbers))
                sent += [Sent(sender.protocol, d.time_ns, d.payload, number) for d in datagrams]
            yield from sorted(sent, key=attrgetter("time_ns"))

    def _survey(self) -> list[Sender]:
        """Find the sensors, since several need suffixes from their first message on."""
        unheard, first_ns = Report(), None
        senders: dict[Sender, None] = {}
        for block in Demultiplexer(self.file, unheard, Clocks(unheard)):
            for sender, datagrams in block.datagrams.items():
                senders[sender], first_ns = None, first_ns or datagrams[0].time_ns
                if sender.protocol == VELODYNE:
                    scout = self._scouts.setdefault(sender, VelodyneMapper(self.options, unheard))
                    if scout.is_learning:
                        VelodyneStream(scout, HostClock()).feed(datagrams)
            first_ns = first_ns or (block.end_ns if block.frames else None)
            if first_ns is not None and block.end_ns - first_ns > SURVEYED:
                break
        return list(senders)

    def _stream(self, sender: Sender) -> LivoxStream | VelodyneStream:
        if sender not in self._streams:
            self._senders += [sender] * (sender not in self._senders)
            others = [s for s in self._senders if s.protocol == sender.protocol and s != sender]
            suffix = f"_{ros_name(sender.address)}" if others else ""
            suffix += f"_{sender.port}" if any(s.address == sender.address for s in others) else ""
            # A sensor that is synchronised to another date still belongs on the capture's clock.
            clock = HostClock("near")
            if sender.protocol == LIVOX:
                self._streams[sender] = LivoxStream(
                    sender.address, suffix, self.options, self.report, clock
                )
            else:
                sensor = self._scouts[sender].sensor if sender in self._scouts else None
                mapper = VelodyneMapper(self.options, self.report, sensor, suffix)
                self._streams[sender] = VelodyneStream(mapper, clock)
        return self._streams[sender]

    def _ibeo_items(self, frame: Frame, time_ns: int, host: str) -> Iterator[Item]:
        self._ibeo = self._ibeo or IbeoMapper(self.options, self.report)
        if frame.data_type != COMMAND:
            self._ibeo_hosts += [host] * (host not in self._ibeo_hosts)
            if host != self._ibeo_hosts[0]:  # every LUX calls itself device 0
                frame = frame._replace(device_id=int(host.rpartition(".")[2]))
        for message in self._ibeo.decoded([frame]):
            sent_ns = self._ibeo_clocks[frame.device_id].place(message.sent, time_ns)
            yield from self._ibeo.items(message, sent_ns)
