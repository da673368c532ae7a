"""The function from a sensor's time to stamps, for as long as its clock runs without a jump."""

from bisect import bisect_left
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock.latency import MinimumLatency, Sample
from bagbridge.timeline.clock.limits import AGREEMENT, MAX_SLEW
from bagbridge.timeline.events import Event

BUCKET = 100 * MILLISECOND  # of sensor time, whose least lag is one sample
TIME_CONSTANT = SECOND  # of the slew
DEADBAND = MILLISECOND  # within this the offset is left alone, and intervals stay exact
MAX_KNOTS = 1000


class Tracking(Enum):
    """When the stamps follow a host clock that drifts away from the sensor's."""

    NEVER = auto()  # the sensor's clock is the better one
    BEYOND_AGREEMENT = auto()  # it seems synchronised, until that proves a coincidence
    ALWAYS = auto()


class Knot(NamedTuple):
    """The offset at one reading, and the last lag before it. Offsets between are interpolated."""

    reading: int
    offset: int
    lag: int


class ClockMapping:
    """A stamp is the reading plus an offset that slews towards the host's clock.

    The offset is fixed ahead of the newest reading. So a reading always gets the same stamp,
    whether it is asked for at once, as for an IMU sample, or when its scan is complete.

    Attributes:
        latency: The offset that the host's clock shows.
        bridged_ns: The host clock's steps that the stamps have not followed.
        settled: The first offset that was seen to be steady, and the reading by then.
        newest: The latest reading.
        new_steps: The host clock's steps that have been found, and not yet reported.
    """

    def __init__(
        self,
        first: Knot,
        latency: MinimumLatency,
        tracking: Tracking,
        *,
        bridged_ns: int | None,
        resolution_ns: int,
    ) -> None:
        """With no `bridged_ns`, stamps jump with a host clock that is set."""
        self.first, self.newest, self.latency = first, first.reading, latency
        self.settled: Sample | None = None
        self.new_steps: list[int] = []
        self.bridged_ns, self._follows_steps = bridged_ns or 0, bridged_ns is None
        self._tracking = tracking
        # A bucket holds a tick of a coarse host clock, since only there does the true lag show.
        self._bucket_ns = BUCKET + resolution_ns
        self._deadband_ns = DEADBAND + resolution_ns // 10
        self._bucket, self._least_lag = first.reading // self._bucket_ns, first.lag
        self._knots = [first, first._replace(reading=(self._bucket + 1) * self._bucket_ns)]
        self._jumps = [(-1, 0)]  # from which reading on, and their sum by then

    @property
    def is_own_clock(self) -> bool:
        """Whether the stamps are the sensor's readings."""
        return self._tracking is not Tracking.ALWAYS and self.first.offset == 0

    def observe(self, reading: int, lag: int) -> None:
        bucket = reading // self._bucket_ns
        if bucket > self._bucket:
            self._close_bucket((bucket + 1) * self._bucket_ns)
            self._bucket, self._least_lag = bucket, lag
        elif bucket == self._bucket:
            self._least_lag = min(self._least_lag, lag)
        self.newest = max(self.newest, reading)

    def observe_all(self, readings: NDArray[np.int64], lags: NDArray[np.int64]) -> None:
        fronts = np.maximum.accumulate(readings)
        starts = np.flatnonzero(np.diff(fronts // self._bucket_ns, prepend=-1))
        newest = np.maximum.reduceat(fronts, starts).tolist()
        for reading, lag in zip(newest, np.minimum.reduceat(lags, starts).tolist(), strict=True):
            self.observe(reading, lag)

    def finish(self) -> int:
        """Return a step of the host's clock at the very end of the data, or zero."""
        return self.latency.finish(Sample(self.newest, self._least_lag))

    def lag_near(self, reading: int) -> int:
        """Return what the lag was when this clock showed about this reading."""
        after = bisect_left(self._knots, (reading + self._bucket_ns + 1,))
        return self._knots[after].lag if after < len(self._knots) else self._least_lag

    def stamp(self, reading: int, scan_start: int | None = None) -> int:
        """Return a reading's stamp. A jump takes effect only from the start of a scan."""
        after = min(max(bisect_left(self._knots, (reading,)), 1), len(self._knots) - 1)
        (start, low, _), (end, high, _) = self._knots[after - 1 : after + 1]
        offset = low + (high - low) * min(max(reading - start, 0), end - start) // (end - start)
        jumps = bisect_left(self._jumps, ((reading if scan_start is None else scan_start) + 1,))
        return reading + offset + self._jumps[max(jumps - 1, 0)][1]

    def stamped(self, event: Event, scan_start: int | None = None) -> Event:
        """Move an event from the sensor's clock onto that of the stamps."""
        time_ns = self.stamp(event.time_ns, scan_start)
        return event._replace(time_ns=time_ns, skew_ns=event.time_ns - time_ns)

    def _close_bucket(self, next_knot: int) -> None:
        last = self._knots[-1]
        if step_ns := self.latency.add(Sample(last.reading, self._least_lag)):
            self.bridged_ns += 0 if self._follows_steps else step_ns
            self.new_steps.append(step_ns)
        has_just_settled = self.latency.is_settled and self.settled is None
        if has_just_settled:
            self.settled = Sample(last.reading, self.latency.offset)
        error_ns = self._error(last)
        # Drift is always slewed away, however far it has gone: a jump back would swap two scans.
        if self._follows_steps and (step_ns or has_just_settled) and abs(error_ns) > AGREEMENT:
            self._jumps.append((last.reading, self._jumps[-1][1] + error_ns))
            error_ns = 0
        elapsed_ns = next_knot - last.reading
        excess_ns = max(abs(error_ns) - self._deadband_ns, 0)
        slew_ns = min(excess_ns * min(elapsed_ns / TIME_CONSTANT, 1), MAX_SLEW * elapsed_ns)
        offset = last.offset + round(slew_ns if error_ns > 0 else -slew_ns)
        self._knots.append(Knot(next_knot, offset, self._least_lag))
        if len(self._knots) > 2 * MAX_KNOTS:
            del self._knots[:MAX_KNOTS], self._jumps[:-MAX_KNOTS]

    def _error(self, last: Knot) -> int:
        """Return how far the stamps are to move."""
        if not self.latency.is_settled or self._tracking is Tracking.NEVER:
            return 0
        error_ns = self.latency.offset - self.bridged_ns - last.offset - self._jumps[-1][1]
        if abs(error_ns) > AGREEMENT:
            self._tracking = Tracking.ALWAYS
        return error_ns if self._tracking is Tracking.ALWAYS else 0
