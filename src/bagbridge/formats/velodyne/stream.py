"""One Velodyne's datagrams, from a socket or a capture, become its clouds, GPS and IMU."""

from collections import deque
from collections.abc import Iterator, Sequence

from bagbridge.formats.traffic import Datagram
from bagbridge.formats.velodyne.mapping import Sensor, TurnTime, VelodyneMapper
from bagbridge.formats.velodyne.models import FASTEST_TURN_NS, SLOWEST_TURN_NS
from bagbridge.formats.velodyne.position import POSITION, read_position
from bagbridge.formats.velodyne.position_mapping import PositionMapper
from bagbridge.formats.velodyne.timing import TurnClock
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.units import HOUR
from bagbridge.timeline.clock import MAX_SILENCE, SensorClock
from bagbridge.timeline.events import DateReference, Item

MAX_WAITING_POSITIONS = 2000  # ten seconds


class VelodyneStream:
    """Position packets carry the clock of the points, and are stamped by the nearest turn."""

    def __init__(
        self,
        suffix: str,
        options: Options,
        report: Report,
        clock: SensorClock,
        sensor: Sensor | None = None,
        names: Sequence[str] = (),
    ) -> None:
        self.mapper = VelodyneMapper(options, report, TurnClock(clock), sensor, suffix, names)
        self._report, self._is_live = report, clock.host.is_live
        self._positions = PositionMapper(report, suffix)
        self._waiting: deque[Datagram] = deque()
        self._held: list[Datagram] = []
        self._held_angle = 0  # by which the head has turned since the last decoded packet
        self._held_since_ns = 0
        self._first_ns: int | None = None
        self._last: TurnTime | None = None

    def date_within(self, span_ns: int) -> DateReference | None:
        """Return the date by GPS, if a fix gave it this soon after the first turn."""
        date, first_ns = self._positions.date, self._first_ns or 0
        return date if date and date.log_ns - first_ns < span_ns else None

    def feed(self, datagrams: Sequence[Datagram]) -> list[Item]:
        """Take data packets and position packets."""
        data = [each for each in datagrams if len(each.payload) != POSITION.size]
        if len(data) < len(datagrams):
            self._waiting += (each for each in datagrams if len(each.payload) == POSITION.size)
        self._held += data
        may_wait = not data or (self._is_live and self._is_within_the_turn(data))
        return self._with_positions([] if may_wait else self._decode_held())

    def tick(self, now_ns: int) -> list[Item]:
        self._held_since_ns = self._held_since_ns or (now_ns if self._held else 0)
        is_overdue = now_ns - self._held_since_ns > SLOWEST_TURN_NS
        items = self._with_positions(self._decode_held()) if is_overdue else []
        return items + self._with_positions(self.mapper.tick(now_ns))

    def flush(self) -> list[Item]:
        items = self._with_positions(self._decode_held())
        return items + self._with_positions(self.mapper.flush(), is_final=True)

    def _is_within_the_turn(self, latest: Sequence[Datagram]) -> bool:
        """Each numpy call has a fixed cost, so a driver decodes only when a turn may be over."""
        before, self._held_angle = self._held_angle, self.mapper.angle_to(latest[-1].payload) or 0
        is_prompt = 0 <= latest[-1].time_ns - latest[0].time_ns < FASTEST_TURN_NS // 2
        return is_prompt and self._held_angle > before

    def _decode_held(self) -> list[Item]:
        held, self._held, self._held_angle, self._held_since_ns = self._held, [], 0, 0
        if not held:
            return []
        payloads, times_ns, _, offsets = zip(*held, strict=True)
        return self.mapper.feed(b"".join(payloads), times_ns, offsets)

    def _with_positions(self, items: list[Item], *, is_final: bool = False) -> list[Item]:
        for turn in self.mapper.latest_turns:
            self._last = turn
            self._first_ns = turn.stamp_ns if self._first_ns is None else self._first_ns
            while self._waiting and self._waiting[0].offset < turn.offset:
                items += self._position(self._waiting.popleft(), turn)
        self.mapper.latest_turns = []
        may_wait = self._last is None or not (is_final or self._is_live)
        while len(self._waiting) > (MAX_WAITING_POSITIONS if may_wait else 0):
            datagram = self._waiting.popleft()
            if self._last:
                items += self._position(datagram, self._last)
            else:
                self._report.count("position packets before any points")
        return items

    def _position(self, datagram: Datagram, turn: TurnTime) -> Iterator[Item]:
        packet = read_position(datagram.payload)
        after_ns = (packet.hour_ns - turn.reading + HOUR // 2) % HOUR - HOUR // 2
        waited_ns = datagram.time_ns - turn.arrival_ns
        if min(abs(after_ns), abs(after_ns - waited_ns)) > MAX_SILENCE:  # its timestamp is wild
            after_ns = waited_ns if self._is_live or abs(waited_ns) <= MAX_SILENCE else 0
        time_ns, skew_ns = turn.stamp_ns + after_ns, turn.reading - turn.stamp_ns
        return self._positions.items(packet, time_ns, skew_ns, datagram.offset)
