"""Reads packet captures."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bagbridge.formats import decoder
from bagbridge.formats.block_reader import BlockReader
from bagbridge.formats.file import InputFile
from bagbridge.formats.livox import PERIOD
from bagbridge.formats.livox.mapping import EMPTY_CLOUDS, NO_RETURNS
from bagbridge.formats.parts import Extent
from bagbridge.formats.pcap.decoder import UNREADABLE, CaptureDecoder, Names
from bagbridge.formats.pcap.demux import SNAPPED, Demultiplexer, Sender
from bagbridge.formats.pcap.extent import capture_extent
from bagbridge.formats.pcap.scanner import Scanner
from bagbridge.formats.traffic import IBEO, Sent
from bagbridge.formats.velodyne.mapping import EMPTY_TURNS, Sensor
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.options import Options
from bagbridge.options.common import TIME
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import MAX_LATENCY, MAX_SILENCE, HostClock


class Survey(NamedTuple):
    """What the start of a capture shows: its sensors, their clocks, and the Velodynes' models."""

    senders: list[Sender]
    host: HostClock
    velodynes: dict[Sender, Sensor]


class PcapReader(BlockReader):
    """Surveys the start, since several sensors need suffixes from their first message on."""

    format = "pcap"

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self.version = Scanner(file, self.report).container.version
        self.disorder_ns = options[PERIOD] + MAX_SILENCE + SECOND
        self.names = Names()

    @classmethod
    def agree(cls, readers: Sequence["PcapReader"]) -> None:
        for namespace in {reader.namespace for reader in readers}:
            alike = [reader for reader in readers if reader.namespace == namespace]
            senders = list({sender: 0 for reader in alike for sender in reader.survey().senders})
            for reader in alike:
                reader.names = Names(senders, _twins(reader, alike))

    def survey(self) -> Survey:
        if "survey" not in self.index:
            scout = self._decoder(self._host_clock(Report()), Names(), {})
            decoder.survey(scout.read, scout.host)
            if scout.host.now is None and SNAPPED in (e.reason for e in scout.host.report.losses):
                raise self.file.error(
                    "holds only the start of each packet, since its snap length was too small. "
                    "Capture again with tcpdump -s 0."
                )
            streams = [(k, s) for k, s in scout.streams.items() if isinstance(s, VelodyneStream)]
            velodynes = {sender: s.mapper.sensor for sender, s in streams if s.mapper.sensor}
            self.index["survey"] = Survey(scout.names.senders, scout.host, velodynes)
        survey: Survey = self.index["survey"]
        return survey

    def capture_span(self) -> tuple[int, int]:
        """Return the first and the last capture time."""
        if "span" not in self.index:
            first, last = (capture_extent(self.parts[end]).host for end in (0, -1))
            self.index["span"] = (first.first, last.last) if first and last else (0, 0)
        start_ns, end_ns = self.index["span"]
        return start_ns + self.time_offset_ns, end_ns + self.time_offset_ns

    def new_decoder(self, report: Report) -> CaptureDecoder:
        senders, surveyed, velodynes = self.survey()
        host = self._host_clock(report)
        host.learn_from(surveyed)
        # With no other sensor to keep in step with, synchronised lidars stay on their grid.
        if senders and all(surveyed.sensor(sender).is_synchronised for sender in senders):
            host.grain_ns = self.options[PERIOD]
        return self._decoder(host, Names(list(self.names.senders), self.names.twins), velodynes)

    def extent_of(self, part: InputFile) -> Extent:
        return capture_extent(part)

    def without_data(self) -> str:
        for what, explanation in UNREADABLE.items():
            if self.report.counts[what]:
                return f"holds {explanation}"
        if self.report.counts[EMPTY_CLOUDS] or self.report.counts[EMPTY_TURNS]:
            return NO_RETURNS
        return "holds no ibeo, Livox or Velodyne data. Capture on the sensor's interface."

    def traffic(self) -> Iterator[Sent]:
        numbers: dict[Sender, int] = {}
        for block in iter(Demultiplexer([(self.file, 0)], self.report).read, None):
            sent = [(frame.offset, Sent(IBEO, ns, frame.packed())) for frame, ns, _ in block.frames]
            for sender, datagrams in block.datagrams.items():
                number = numbers.setdefault(sender, len(numbers))
                sent += [
                    (d.offset, Sent(sender.protocol, d.time_ns, d.payload, number))
                    for d in datagrams
                ]
            in_order = [each for _, each in sorted(sent, key=itemgetter(0))]
            readings = np.array([each.time_ns for each in in_order], np.int64)
            times_ns = self.clocks.place_all(np.zeros(len(readings), int), readings, {}).tolist()
            yield from (
                each._replace(time_ns=ns) for each, ns in zip(in_order, times_ns, strict=True)
            )

    def _host_clock(self, report: Report) -> HostClock:
        return HostClock(report, "sensor" if self.options[TIME] == "sensor" else "auto")

    def _decoder(
        self, host: HostClock, names: Names, velodynes: dict[Sender, Sensor]
    ) -> CaptureDecoder:
        parts = list(zip(self.parts, self.part_offsets(), strict=True))
        return CaptureDecoder(parts, self.options, host, names, velodynes)


def _twins(reader: PcapReader, readers: Sequence[PcapReader]) -> dict[Sender, int]:
    """Number the sensors that have one address, such as the factory's, in simultaneous captures."""
    twins = {}
    for sender in reader.survey().senders if readers[1:] else ():
        alike = [each for each in readers if sender in each.survey().senders]
        if alike[1:]:
            at_once = [each for each in alike if each is reader or _overlap(each, reader)]
            if at_once[1:]:
                twins[sender] = at_once.index(reader) + 1
    return twins


def _overlap(one: PcapReader, other: PcapReader) -> bool:
    (start, end), (other_start, other_end) = one.capture_span(), other.capture_span()
    shortest_ns = min(end - start, other_end - other_start, MAX_LATENCY)
    return min(end, other_end) - max(start, other_start) > shortest_ns // 2
