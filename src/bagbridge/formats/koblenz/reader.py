"""Reads Koblenz logs."""

from collections.abc import Iterator

from bagbridge.formats.block_reader import BlockReader
from bagbridge.formats.decoder import Decoder
from bagbridge.formats.file import InputFile
from bagbridge.formats.koblenz import layouts
from bagbridge.formats.koblenz.batches import Batches
from bagbridge.formats.koblenz.mapping import KoblenzMapper
from bagbridge.formats.koblenz.scanner import FOREIGN
from bagbridge.formats.koblenz.survey import Survey, lidar_mapper, log_clock
from bagbridge.formats.traffic import VELODYNE, Sent
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.clock import MAX_LATENCY, Clocks
from bagbridge.timeline.events import DateReference, Event, Item, Mount


class KoblenzReader(BlockReader):
    """Surveys the start of the log, and leaves its messages to a decoder."""

    format = "koblenz"
    disorder_ns = MAX_LATENCY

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

    def new_decoder(self, report: Report) -> "KoblenzDecoder":
        if "survey" not in self.index:
            self.index["survey"] = Survey(self.file, self.options)
        return KoblenzDecoder(self.file, self.index["survey"], self.options, report)

    def without_data(self) -> str:
        if self.report.counts[FOREIGN]:
            return (
                f"holds only {FOREIGN}. Only the sensors' messages of version {layouts.VERSION} "
                "are documented, so keep the log."
            )
        return super().without_data()

    def traffic(self) -> Iterator[Sent]:
        for batch in Batches(self.file, self.report, self.clocks):
            packets, arrivals_ns, _ = batch.packets()
            for payload, time_ns in zip(packets.tolist(), arrivals_ns.tolist(), strict=True):
                yield Sent(VELODYNE, time_ns, payload)


class KoblenzDecoder(Decoder):
    """Hands Velodyne packets to one mapper, and all other messages to another."""

    def __init__(self, file: InputFile, survey: Survey, options: Options, report: Report) -> None:
        report.details.update(survey.report.details)
        for warning in survey.report.warnings:
            report.warn(warning)
        host = log_clock()
        host.learn_from(survey.host)
        self._date, self._clocks = survey.reference, Clocks(report)
        self._lidar = lidar_mapper(options, report, host, survey.sensor)
        self._others = KoblenzMapper(survey.conventions, options, report)
        self._batches = Batches(file, report, self._clocks)
        self._must_flush = self._is_over = False

    def read(self) -> list[Item] | None:
        if self._is_over:
            return None
        batch = None if self._must_flush else self._batches.read()
        if batch is None:
            self._is_over, self._must_flush = not self._must_flush, False
            return _in_order(self._lidar.flush())
        self.offset = batch.offset + len(batch.data)
        items = self._lidar.feed(*batch.packets()) + self._lidar.tick(self._clocks.now)
        items += (item for record in batch.records() for item in self._others.items(record))
        return _in_order(items)

    def date(self) -> DateReference | None:
        return self._date

    def skip_towards(self, log_ns: int) -> bool:
        self._must_flush = self._batches.skip_towards(log_ns)
        return self._must_flush


def _in_order(items: list[Item]) -> list[Item]:
    """Put mounts first. The log's one clock is that of every sensor, so no event has a skew."""
    events = (e._replace(skew_ns=0) if e.skew_ns else e for e in items if isinstance(e, Event))
    mounts = (item for item in items if isinstance(item, Mount))
    return [*mounts, *sorted(events, key=lambda event: event.time_ns)]
