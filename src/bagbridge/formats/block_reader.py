"""The reader of formats that are a stream of packets, with a decoder that goes block by block."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import accumulate

from bagbridge.formats.checkpoints import CHECKPOINTS, Checkpoints, Position
from bagbridge.formats.decoder import Decoder
from bagbridge.formats.file import InputFile
from bagbridge.formats.parts import Extent
from bagbridge.formats.reader import Reader
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.events import DateReference, Event, Item, Request


class BlockReader(Reader):
    """All state of a pass is in its decoder. So a pass can be repeated, saved and resumed.

    Attributes:
        part_gap: Left between the offsets of two parts, so that the end of one is not the start
            of the next. It is 0 where a record may run on into the next part.
    """

    part_gap = 1

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self._date: DateReference | None = None
        self._offset = 0

    @abstractmethod
    def new_decoder(self, report: Report) -> Decoder: ...

    def events(self, request: Request) -> Iterator[Item]:
        checkpoints: Checkpoints | None = self.index.get(CHECKPOINTS)
        decoder, position, may_seek = self.new_decoder(self.report), Position(), True
        while (items := position.advance(decoder)) is not None:
            self._date, self._offset = decoder.date(), decoder.offset
            if checkpoints:
                checkpoints.consider(decoder, position, items)
            yield from items
            if may_seek and request.resume_ns is not None:
                may_seek = False
                saved = checkpoints and checkpoints.before(request.resume_ns, position, self.report)
                if saved:
                    decoder, position = saved
                    yield from position.state.values()
                if decoder.skip_towards(request.resume_ns):
                    checkpoints = None  # its blocks no longer count as those of a whole pass

    def rehearsal(self) -> Iterator[Item]:
        decoder = self.new_decoder(Report())
        while (items := decoder.read()) is not None:
            self._date = decoder.date()
            yield from items

    def date_reference(self) -> DateReference | None:
        return self._date

    def duration_ns(self, first_ns: int) -> int:
        if "duration" not in self.index:
            extent = self._whole_extent()
            duration_ns = extent and extent.duration_ns
            if not duration_ns:  # the clock is stuck or jumps, so only reading it all tells
                times = (item.time_ns for item in self.rehearsal() if isinstance(item, Event))
                duration_ns = max(times, default=first_ns) - first_ns
            self.index["duration"] = duration_ns
        return int(self.index["duration"])

    def extent(self) -> Extent | None:
        return self.extent_of(self.file)

    def extent_of(self, part: InputFile) -> Extent | None:  # noqa: ARG002
        return None

    def part_offsets(self) -> list[int]:
        return list(accumulate((part.size + self.part_gap for part in self.parts[:-1]), initial=0))

    def _whole_extent(self) -> Extent | None:
        first = self.extent()
        last = self.extent_of(self.parts[-1]) if self.parts[1:] else first
        if not (first and last) or first.host:
            return None
        keys = first.sensors.keys() & last.sensors.keys()
        return Extent({k: first.sensors[k]._replace(last=last.sensors[k].last) for k in keys})

    def progress(self) -> float:
        return min(self._offset / self.size, 1)
