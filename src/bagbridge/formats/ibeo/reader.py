"""Reads IDC files, and raw captures of a sensor's TCP stream."""

from collections.abc import Iterator

from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.framing import Frame, Framer
from bagbridge.formats.ibeo.topics.mapping import MAX_LATENCY, IbeoMapper
from bagbridge.formats.reader import Reader
from bagbridge.formats.traffic import IBEO, Sent
from bagbridge.options import Options
from bagbridge.support.units import MIB
from bagbridge.timeline.events import DateReference, Item, Request

BLOCK_BYTES = 2 * MIB


class IbeoReader(Reader):
    """Walks the messages in order. It needs neither the index nor the trailer."""

    format = "idc"
    disorder_ns = MAX_LATENCY

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self._mapper = IbeoMapper(options, self.report)

    def date_reference(self) -> DateReference | None:
        return self.clocks.date or self._mapper.context.date

    def has_findings(self) -> bool:
        return bool(self.report.custom_data or {"commands", "replies"} & self.report.details.keys())

    def events(self, request: Request) -> Iterator[Item]:  # noqa: ARG002 - decoding waits anyway
        messages = self._mapper.decoded(self._frames())
        for sent_ns, message in self.clocks.place_each(
            (each.frame.device_id, each.sent, each) for each in messages
        ):
            yield from self._mapper.items(message, sent_ns)

    def traffic(self) -> Iterator[Sent]:
        readings = ((frame.device_id, ntp.reading(frame.ntp), frame) for frame in self._frames())
        for time_ns, frame in self.clocks.place_each(readings):
            yield Sent(IBEO, time_ns, frame.packed())

    def _frames(self) -> Iterator[Frame]:
        framer = Framer(self.report.lose)
        for offset in range(0, self.file.size, BLOCK_BYTES):
            yield from framer.feed(self.file.read(offset, BLOCK_BYTES))
        yield from framer.finish()
