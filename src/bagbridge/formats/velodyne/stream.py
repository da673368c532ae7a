"""One Velodyne's datagrams, from a socket or a capture, become its clouds."""

from collections.abc import Sequence

from bagbridge.formats.traffic import Datagram
from bagbridge.formats.velodyne.mapping import Sensor, VelodyneMapper
from bagbridge.formats.velodyne.timing import TurnClock
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.clock import SensorClock
from bagbridge.timeline.events import Item


class VelodyneStream:
    """Hands datagrams to a mapper."""

    def __init__(
        self,
        suffix: str,
        options: Options,
        report: Report,
        clock: SensorClock,
        sensor: Sensor | None = None,
    ) -> None:
        self.mapper = VelodyneMapper(options, report, TurnClock(clock), sensor, suffix)

    def feed(self, datagrams: Sequence[Datagram]) -> list[Item]:
        """Take datagrams that have the size of a data packet."""
        payloads, times_ns, _, offsets = zip(*datagrams, strict=True)
        return self.mapper.feed(b"".join(payloads), times_ns, offsets)

    def tick(self, now_ns: int) -> list[Item]:
        return self.mapper.tick(now_ns)

    def flush(self) -> list[Item]:
        return self.mapper.flush()
