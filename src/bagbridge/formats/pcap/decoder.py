"""Hands a capture's traffic to the decoders of the live drivers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from bagbridge.formats.decoder import MIN_SURVEY, Decoder
from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol.commands import COMMAND
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.timing import ArrivalStamper
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.pcap.demux import FIRST_GENERATION, LONE_POSITIONS, Demultiplexer, Sender
from bagbridge.formats.pcap.gps_date import better_date
from bagbridge.formats.traffic import LIVOX, VELODYNE
from bagbridge.formats.velodyne.mapping import Sensor, warn_of_unused_names
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.options import Options
from bagbridge.support.text import ros_name
from bagbridge.timeline.clock import HostClock
from bagbridge.timeline.events import DateReference, Event, Item, Mount

UNREADABLE = {
    LONE_POSITIONS: "a Velodyne's position packets, but not its points. Capture its data port "
    "too, 2368 from the factory, and check that its lasers and its motor are on.",
    FIRST_GENERATION: "packets of a first-generation Livox (Mid-40, Mid-70, Horizon, Tele or "
    "Avia), whose protocol is not read. Record an .lvx file with Livox Viewer, and convert that.",
}


@dataclass
class Names:
    """Sets the sensors of all merged captures apart.

    Attributes:
        senders: Those that are known, in the order in which they appear.
        twins: The number of each sender that another capture shows at the same time.
    """

    senders: list[Sender] = field(default_factory=list)
    twins: Mapping[Sender, int] = field(default_factory=dict)

    def suffix(self, sender: Sender) -> str:
        others = [each for each in self._peers(sender) if each != sender]
        suffix = f"_{ros_name(sender.address)}" if others or sender in self.twins else ""
        alike = [each for each in others if each.address == sender.address]
        suffix += f"_{sender.port}" * any(each.port != sender.port for each in alike)
        suffix += f"_if{sender.interface}" * any(each.port == sender.port for each in alike)
        return suffix + (f"_{self.twins[sender]}" if sender in self.twins else "")

    def aliases(self, sender: Sender) -> list[str]:
        """Return what a user may call a Velodyne in an option, the most exact first."""
        address = ros_name(sender.address)
        return [self.suffix(sender)[1:] or address, f"{address}_{sender.port}", address]

    def ibeo_device(self, sender: Sender) -> int | None:
        """Every LUX calls itself device 0, so all but the first get an id from their address."""
        number = self.twins.get(sender, 1)
        if sender == self._peers(sender)[0] and number == 1:
            return None
        alike = [each for each in self._peers(sender) if each.address == sender.address]
        number += alike.index(sender)
        return (int(sender.address.rpartition(".")[2]) + number - 1) % 256

    def _peers(self, sender: Sender) -> list[Sender]:
        if sender not in self.senders:
            self.senders.append(sender)
        return [each for each in self.senders if each.protocol == sender.protocol]


class CaptureDecoder(Decoder):
    """Log time is the capture's clock at the start, and runs on by the sensors' own.

    Attributes:
        streams: Those of the sensors on UDP so far.
    """

    def __init__(
        self,
        parts: Sequence[tuple[InputFile, int]],
        options: Options,
        host: HostClock,
        names: Names,
        velodynes: Mapping[Sender, Sensor],
    ) -> None:
        self.host, self.names = host, names
        self.streams: dict[Sender, LivoxStream | VelodyneStream] = {}
        self._options, self._report, self._velodynes = options, host.report, velodynes
        self._demultiplexer = Demultiplexer(parts, host.report)
        self._gps_date: DateReference | None = None
        self._ibeo: IbeoMapper | None = None
        self._ibeo_stamper = ArrivalStamper(host)

    def read(self) -> list[Item] | None:
        if (block := self._demultiplexer.read()) is None:
            return None
        if self.host.now is None:
            self.host.note_resolution(block.times_ns)
        self.offset = self._demultiplexer.offset
        items = list(self._ibeo_items(block.frames)) if block.frames else []
        for sender, datagrams in block.datagrams.items():
            items += self._stream(sender).feed(datagrams)
        for stream in self.streams.values():
            items += stream.tick(self.host.now or 0) if block.times_ns else stream.flush()
        if not block.times_ns:
            items += self._ibeo.finish() if self._ibeo else []
            self.host.finish()
            self._warn_of_the_unused()
        events = sorted((i for i in items if isinstance(i, Event)), key=attrgetter("time_ns"))
        return [*(item for item in items if isinstance(item, Mount)), *events]

    def date(self) -> DateReference | None:
        captured = self.host.date("capture time")
        for stream in self.streams.values():
            # A later fix would come too late for the stamps that are already out.
            if isinstance(stream, VelodyneStream) and (gps := stream.date_within(MIN_SURVEY)):
                self._gps_date = self._gps_date or better_date(gps, captured, self._report)
        return self._gps_date or captured

    def _warn_of_the_unused(self) -> None:
        velodynes = [each for each in self.names.senders if each.protocol == VELODYNE]
        names = [name for each in velodynes for name in self.names.aliases(each)]
        warn_of_unused_names(self._options, names, self._report)
        for what, explanation in UNREADABLE.items():
            if self._report.counts[what]:
                self._report.warn(f"The capture holds {explanation}")

    def _stream(self, sender: Sender) -> LivoxStream | VelodyneStream:
        if sender not in self.streams:
            shared = (
                self.names.suffix(sender),
                self._options,
                self._report,
                self.host.sensor(sender),
            )
            if sender.protocol == LIVOX:
                self.streams[sender] = LivoxStream(sender.address, *shared)
            else:
                self.streams[sender] = VelodyneStream(
                    *shared, self._velodynes.get(sender), self.names.aliases(sender)
                )
        return self.streams[sender]

    def _ibeo_items(self, arrivals: list[tuple[Frame, int, Sender]]) -> Iterator[Item]:
        mapper = self._ibeo = self._ibeo or IbeoMapper(self._options, self._report)
        ids = [
            None if frame.data_type == COMMAND else self.names.ibeo_device(lux)
            for frame, _, lux in arrivals
        ]
        frames = [
            frame if device_id is None else frame._replace(device_id=device_id)
            for (frame, _, _), device_id in zip(arrivals, ids, strict=True)
        ]
        mapper.look_ahead(frames)
        for frame, device_id, (_, time_ns, lux) in zip(frames, ids, arrivals, strict=True):
            mapper.context.has_plain_names = device_id is None
            for message in mapper.decoded([frame]):
                yield from mapper.items(
                    message,
                    self._ibeo_stamper.stamp(
                        lux.address + f"/{lux.interface}" * bool(lux.interface), message, time_ns
                    ),
                )
