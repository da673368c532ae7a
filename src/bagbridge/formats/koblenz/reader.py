"""Reads Koblenz logs."""

from collections.abc import Iterable, Iterator

from bagbridge.formats.file import InputFile
from bagbridge.formats.koblenz import layouts
from bagbridge.formats.koblenz.batches import Batches
from bagbridge.formats.koblenz.mapping import KoblenzMapper
from bagbridge.formats.koblenz.survey import Survey
from bagbridge.formats.reader import Reader
from bagbridge.formats.traffic import VELODYNE, Sent
from bagbridge.formats.velodyne.mapping import VelodyneMapper
from bagbridge.options import Options
from bagbridge.timeline.events import DateReference, Event, Item, Mount, Request


class KoblenzReader(Reader):
    """Surveys the start of the log, and then hands its messages to the two mappers."""

    format = "koblenz"

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        header = file.read(0, layouts.FILE_HEADER.size)
        if len(header) < layouts.FILE_HEADER.size:
            raise file.error("ends inside its header, before any message. Copy the file again.")
        _, major, minor, entries = layouts.FILE_HEADER.unpack(header)
        self.version = f"{major}.{minor}"
        if self.version != "1.1":
            self.report.warn(f"The log has version {self.version}, and is read as version 1.1.")
        self.report.details["index_entries"] = entries
        self._survey = Survey(file, options, self.report)

    def date_reference(self) -> DateReference | None:
        return self._survey.reference

    def events(self, request: Request) -> Iterator[Item]:
        lidar = VelodyneMapper(self.options, self.report, self._survey.sensor)
        others = KoblenzMapper(self._survey.conventions, self.options, self.report)
        batches = Batches(self.file, self.report, self.clocks)
        may_seek = True
        for batch in batches:
            items = lidar.feed(*batch.packets()) + lidar.tick(int(batch.times_ns[-1]))
            items += (item for record in batch.records() for item in others.items(record))
            yield from _in_order(items)
            if may_seek and request.resume_ns is not None:
                may_seek = False
                if batches.skip_towards(request.resume_ns):
                    yield from _in_order(lidar.flush())
        yield from _in_order(lidar.flush())

    def traffic(self) -> Iterator[Sent]:
        for batch in Batches(self.file, self.report, self.clocks):
            packets, arrivals_ns, _ = batch.packets()
            for payload, time_ns in zip(packets.tolist(), arrivals_ns.tolist(), strict=True):
                yield Sent(VELODYNE, time_ns, payload)


def _in_order(items: list[Item]) -> Iterable[Item]:
    """Put mounts first. The log's one clock is that of every sensor, so no event has a skew."""
    events = (e._replace(skew_ns=0) if e.skew_ns else e for e in items if isinstance(e, Event))
    mounts = (item for item in items if isinstance(item, Mount))
    return [*mounts, *sorted(events, key=lambda event: event.time_ns)]
