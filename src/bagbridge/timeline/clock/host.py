"""Stamps what sensors send with the clock of the computer that receives it, live or in a capture.

That clock supplies the date and the slow drift, and never the order or the intervals.
"""

from collections.abc import Hashable, Iterator, Sequence

from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock.latency import MinimumLatency, Sample
from bagbridge.timeline.clock.limits import AGREEMENT, MAX_SILENCE, MIN_STEP, is_real_date
from bagbridge.timeline.clock.mapping import ClockMapping, Knot, Tracking
from bagbridge.timeline.clock.sensor import MAX_MAPPINGS, SensorClock, SensorState
from bagbridge.timeline.events import DateReference

MIN_COARSE_ARRIVALS = 8  # this many on whole seconds are no coincidence
MAX_LINK_DELAY = 20 * MILLISECOND
REMEMBERED_STEPS = 4


class HostClock:
    """The clock of one computer, and the sensors' clocks that are mapped onto it.

    Attributes:
        now: The newest stamp so far.
        bridged_ns: In a capture, the sum of this clock's steps, which the stamps do not follow.
        resolution_ns: A second if the arrival times are that coarse, and else zero.
        grain_ns: A synchronised clock on another date is moved by a multiple of this.
        synchronised: The mappings that several sensors may share.
    """

    def __init__(self, report: Report, policy: str = "auto", *, is_live: bool = False) -> None:
        """The `policy` is the option `time`: auto, sensor or host."""
        self.report, self.policy, self.is_live = report, policy, is_live
        self.now: int | None = None
        self.bridged_ns = self.resolution_ns = 0
        self.grain_ns = 1
        self.synchronised: list[ClockMapping] = []
        self._sensors: dict[Hashable, SensorState] = {}
        self._surveyed: dict[tuple[Hashable, int], tuple[int, bool]] = {}  # lag, and if settled
        self._is_running = True
        self._sensor_date: DateReference | None = None
        self._steps: list[tuple[int, set[Hashable]]] = []

    def sensor(self, name: Hashable) -> SensorClock:
        if name not in self._sensors:
            self._sensors[name] = SensorState([], {})
        return SensorClock(self, name, self._sensors[name])

    @property
    def is_settled(self) -> bool:
        """Whether every sensor's offset is known."""
        return all(each.latency.is_settled for _, each in self._mappings())

    def date(self, source: str) -> DateReference | None:
        """Return the date by this clock, else by it once it was set, else by a sensor."""
        for shift_ns in (0, self.bridged_ns):
            if self.now is not None and is_real_date(self.now + shift_ns):
                return DateReference(0, shift_ns, source)
        return self._sensor_date

    def note_resolution(self, arrivals: Sequence[int]) -> None:
        """Look at a capture's first arrival times, before any is used."""
        if len(arrivals) >= MIN_COARSE_ARRIVALS and not any(each % SECOND for each in arrivals):
            self.resolution_ns = SECOND

    def learn_from(self, survey: "HostClock") -> None:
        """Take the offsets that a look ahead has found, since a capture may begin with a burst."""
        self.resolution_ns = survey.resolution_ns
        slack_ns = MIN_STEP + self.resolution_ns
        for name, mapping in survey._mappings():  # noqa: SLF001
            reading, _, first_lag = mapping.first
            if settled := mapping.settled:
                # A backlog cannot hold more than what the sensor had sent by the time it was over.
                lag, max_backlog_ns = settled.lag, settled.reading - reading
                if not -max_backlog_ns - slack_ns <= lag - first_lag <= slack_ns:
                    self.report_step(name, lag - first_lag)
            else:
                lag = self._unsettled_lag(mapping)
            self._surveyed[name, reading] = lag, settled is not None

    def stamp_arrival(self, arrival_ns: int) -> int:
        """Stamp a message that has no timestamp, and no neighbour with one."""
        if self.is_live:
            return arrival_ns
        time_ns = arrival_ns - self.bridged_ns
        if self.now is None:
            self.now = time_ns
        return time_ns if abs(time_ns - self.now) <= MAX_SILENCE else self.now

    def finish(self) -> None:
        for name, mapping in self._mappings():
            if step_ns := mapping.finish():
                self.report_step(name, step_ns)

    def report_step(self, sensor: Hashable, step_ns: int) -> None:
        """Tell a step once, although every sensor shows it."""
        for size_ns, witnesses in self._steps:
            if abs(size_ns - step_ns) <= MIN_STEP + self.resolution_ns and sensor not in witnesses:
                witnesses.add(sensor)
                return
        self._steps = [*self._steps[-REMEMBERED_STEPS:], (step_ns, {sensor})]
        self.report.count("steps of the host's clock")
        whose, effect = (
            ("This computer's", "Stamps that are mapped onto it follow from the next scan.")
            if self.is_live
            else ("The recorder's", "The stamps keep the sensor's intervals, and do not follow.")
        )
        self.report.warn(
            f"{whose} clock stepped by {step_ns / SECOND:+.3f} s against the sensor's. {effect}"
        )

    def new_mapping(
        self, sensor: Hashable, first: Sample, is_synchronised: bool, after_ns: int | None
    ) -> ClockMapping:
        """Begin to map a clock. Its stamps are to be later than `after_ns`, if that is given."""
        surveyed = self._surveyed.pop((sensor, first.reading), None)
        lag, is_settled = surveyed or (first.lag, False)
        has_date = is_synchronised and is_real_date(first.reading)
        offset, tracking = self._choose_offset(lag - self.bridged_ns, has_date)
        if after_ns is None and surveyed is None and not self._is_running:
            after_ns = self.now
        is_forced = self.is_live and tracking is Tracking.NEVER
        if after_ns is not None and first.reading + offset <= after_ns and not is_forced:
            offset = max(lag - self.bridged_ns, after_ns + 1 - first.reading)
            tracking = Tracking.ALWAYS if tracking is Tracking.BEYOND_AGREEMENT else tracking
        self._note_date(first.reading, offset, is_synchronised)
        mapping = ClockMapping(
            Knot(first.reading, offset, first.lag),
            MinimumLatency(first._replace(lag=lag), self.resolution_ns, is_settled=is_settled),
            tracking,
            bridged_ns=None if self.is_live else self.bridged_ns,
            resolution_ns=self.resolution_ns,
        )
        if is_synchronised:
            self.synchronised = [*self.synchronised[-MAX_MAPPINGS:], mapping]
        return mapping

    def _unsettled_lag(self, mapping: ClockMapping) -> int:
        """Choose the offset for a capture that is very short, or whose clock does not run."""
        first_lag, span_ns = mapping.first.lag, mapping.newest - mapping.first.reading
        lag = min(mapping.latency.offset, mapping.lag_near(mapping.newest))
        if first_lag - lag > AGREEMENT + self.resolution_ns:
            self._is_running = False
            self.report.warn(
                "The recorder's clock does not run at the sensor's rate, so it only gives the "
                "date. If that is wrong, set it with --time."
            )
        is_standing = self.resolution_ns or first_lag - lag > span_ns / 2
        return first_lag - self.resolution_ns if is_standing else lag

    def _choose_offset(self, offset: int, has_date: bool) -> tuple[int, Tracking]:
        """Decide between the sensor's clock as it is, and that clock mapped onto the host's."""
        if self.policy == "host":
            return offset, Tracking.ALWAYS
        if self.is_live and (has_date or self.policy == "sensor"):
            return 0, Tracking.NEVER
        if has_date:
            return self._rounded(offset), Tracking.NEVER
        if self.policy == "sensor":
            return offset, Tracking.NEVER
        is_near = abs(offset) < AGREEMENT
        return (0, Tracking.BEYOND_AGREEMENT) if is_near else (offset, Tracking.ALWAYS)

    def _rounded(self, offset: int) -> int:
        """Time scales differ by whole seconds, so a small rest is the network's delay."""
        if abs(offset) < AGREEMENT + self.resolution_ns:
            return 0
        whole = (offset + SECOND // 2) // SECOND * SECOND
        if abs(offset - whole) < MAX_LINK_DELAY:
            offset = whole
        return (offset + self.grain_ns // 2) // self.grain_ns * self.grain_ns

    def _note_date(self, reading: int, offset: int, is_synchronised: bool) -> None:
        if not is_real_date(reading) or self.is_live:
            return
        if self._sensor_date is None:
            self._sensor_date = DateReference(reading + offset, reading, "sensor clock")
        if is_synchronised and offset and is_real_date(reading + offset) and self.policy == "auto":
            self.report.warn(
                f"A synchronised sensor is {-offset / SECOND:+.1f} s from the recorder's clock, "
                "whose date is used. --time sensor keeps the sensor's."
            )

    def _mappings(self) -> Iterator[tuple[Hashable, ClockMapping]]:
        for name, sensor in self._sensors.items():
            yield from ((name, mapping) for mapping in sensor.mappings)
