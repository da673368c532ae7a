"""Reads IDC files, our own recordings, and raw captures of a sensor's TCP stream."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence

from bagbridge.formats.block_reader import BlockReader
from bagbridge.formats.decoder import Decoder, survey
from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.framing import HEADER, MAGIC, Frame, Framer
from bagbridge.formats.ibeo.timing import HOST_TIME, ArrivalStamper, FileStamper
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper, Unstamped
from bagbridge.formats.ibeo.topics.metadata import NOTES
from bagbridge.formats.parts import EDGE_READINGS, Extent, Span
from bagbridge.formats.traffic import IBEO, Sent
from bagbridge.options import Options
from bagbridge.options.common import TIME
from bagbridge.support.report import Report
from bagbridge.support.units import KIB, MIB
from bagbridge.timeline.clock import MAX_LATENCY, HostClock
from bagbridge.timeline.events import DateReference, Item

BLOCK_BYTES = 2 * MIB
EDGE_BYTES, MAX_EDGE_BYTES = 256 * KIB, 64 * MIB


class IbeoReader(BlockReader):
    """Walks the messages in order. It needs neither the index nor the trailer."""

    format = "idc"
    disorder_ns = MAX_LATENCY
    part_gap = 0

    def has_findings(self) -> bool:
        return bool(self.report.custom_data or {"commands", "replies"} & self.report.details.keys())

    def new_decoder(self, report: Report) -> "IdcDecoder":
        head = self.file.read(0, HEADER.size)
        if len(head) < HEADER.size or HEADER.unpack(head)[::4] != (MAGIC, HOST_TIME):
            return IdcDecoder(self.parts, self.options, report, None)
        policy = "sensor" if self.options[TIME] == "sensor" else "auto"
        if "survey" not in self.index:
            surveyed = HostClock(Report(), policy)
            survey(IdcDecoder(self.parts, self.options, surveyed.report, surveyed).read, surveyed)
            self.index["survey"] = surveyed
        host = HostClock(report, policy)
        host.learn_from(self.index["survey"])
        return IdcDecoder(self.parts, self.options, report, host)

    def traffic(self) -> Iterator[Sent]:
        frames = (f for block in iter(_Frames(self.parts, self.report).read, None) for f in block)
        readings = (
            (f.device_id, ntp.reading(f.ntp), f) for f in frames if f.data_type != HOST_TIME
        )
        for time_ns, frame in self.clocks.place_each(readings):
            yield Sent(IBEO, time_ns, frame.packed())

    def extent_of(self, part: InputFile) -> Extent | None:
        head, tail = _edge(part, at_end=False), _edge(part, at_end=True)
        spans = {key: Span.of(head[key], tail[key]) for key in head.keys() & tail.keys()}
        host = spans.pop("host", None)
        return Extent({key: span for key, span in spans.items() if span}, host)


class _Frames:
    """The messages of a recording's parts, which may have been cut at any byte."""

    def __init__(self, parts: Sequence[InputFile], report: Report) -> None:
        self.offset = 0
        self._parts, self._position = deque(parts), 0
        self._framer: Framer | None = Framer(report.lose)

    @property
    def is_over(self) -> bool:
        return self._framer is None

    def read(self) -> list[Frame] | None:
        if self._framer is None:
            return None
        if not self._parts:
            framer, self._framer = self._framer, None
            return framer.finish()
        data = self._parts[0].read(self._position, BLOCK_BYTES)
        self.offset, self._position = self.offset + len(data), self._position + len(data)
        if self._position >= self._parts[0].size:
            self._position = 0
            self._parts.popleft()
        return self._framer.feed(data)


class IdcDecoder(Decoder):
    """With a `host`, messages are stamped as in a capture, by the arrival times among them."""

    def __init__(
        self, parts: Sequence[InputFile], options: Options, report: Report, host: HostClock | None
    ) -> None:
        self._frames, self._mapper = _Frames(parts, report), IbeoMapper(options, report)
        self._host, self._arrival_ns = host, 0
        self._by_timestamp = FileStamper(report)
        self._by_arrival = ArrivalStamper(host) if host else None

    def read(self) -> list[Item] | None:
        if (frames := self._frames.read()) is None:
            return None
        self.offset, is_final = self._frames.offset, self._frames.is_over
        self._mapper.look_ahead(frames)
        if self._by_arrival:
            stamped = self._with_arrivals(frames, self._by_arrival)
        else:
            messages = self._mapper.decoded(f for f in frames if f.data_type != HOST_TIME)
            stamped = self._by_timestamp.stamp(messages, is_final=is_final)
        items = [item for ns, message in stamped for item in self._mapper.items(message, ns)]
        if is_final and self._host:
            self._host.finish()
        return items + self._mapper.finish() if is_final else items

    def _with_arrivals(
        self, frames: list[Frame], stamper: ArrivalStamper
    ) -> Iterator[tuple[int, Unstamped]]:
        for frame in frames:
            if frame.data_type == HOST_TIME:
                self._arrival_ns = max(ntp.reading(frame.ntp), 0)
                continue
            for message in self._mapper.decoded([frame]):
                yield stamper.stamp("", message, self._arrival_ns), message

    def date(self) -> DateReference | None:
        own = self._host.date("recorder's clock") if self._host else self._by_timestamp.clocks.date
        return own or self._mapper.context.date


def _edge(file: InputFile, *, at_end: bool) -> dict[Hashable, list[int]]:
    """Return each device's header times, and the host's, near one end of a file."""
    size = EDGE_BYTES
    while True:
        readings: dict[Hashable, list[int]] = {}
        framer = Framer(Report().lose)
        data = file.read(max(file.size - size, 0) if at_end else 0, size)
        for frame in framer.feed(data) + framer.finish():
            if frame.data_type not in NOTES:  # the index and the trailer only repeat a time
                key = "host" if frame.data_type == HOST_TIME else frame.device_id
                readings.setdefault(key, []).append(ntp.reading(frame.ntp))
        is_enough = sum(map(len, readings.values())) >= EDGE_READINGS
        if is_enough or size >= min(file.size, MAX_EDGE_BYTES):
            return readings
        size *= 4
