"""Estimates the offset between a sensor's clock and the host's from packet arrival times.

A packet's lag is its arrival time minus its timestamp. The network can only add to it, so the
minimum lag over a short window is the clock offset. A stall makes the lag rise and then fall. A
host clock that is set moves it to a new level, where it stays.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock.limits import MAX_DETOUR, MAX_DRIFT, MIN_STEP

WINDOW = SECOND
MIN_WINDOW_SAMPLES = 4  # so that the tail of a burst is not taken for the new offset
MAX_OUTLIERS = 32
LEVEL_TOLERANCE = 10 * MILLISECOND

# How long the lag must stay level to be believed. Only a rise can be mere congestion.
SETTLING = 200 * MILLISECOND
STEP_BACK, STEP_FORWARD = 200 * MILLISECOND, 600 * MILLISECOND
FINAL_STEP = 50 * MILLISECOND  # at the end of the data, where there is no more to wait for


class Sample(NamedTuple):
    """A reading of the sensor's clock, and the lag at about that time."""

    reading: int
    lag: int

    @property
    def arrival_ns(self) -> int:
        return self.reading + self.lag


class MinimumLatency:
    """Takes samples in order, and tells steps of the host's clock from drift and stalls.

    Attributes:
        offset: The estimate of host time minus sensor time.
        is_settled: Whether the host's clock has been seen to run at the sensor's rate.
    """

    def __init__(self, first: Sample, resolution_ns: int, *, is_settled: bool) -> None:
        """`resolution_ns` is that of the arrival times, if they are coarse, and else zero."""
        self.offset, self.is_settled = first.lag, is_settled
        self._window_ns, self._noise_ns = WINDOW + 2 * resolution_ns, resolution_ns // 5
        self._window = deque([first])
        self._outliers: deque[Sample] = deque(maxlen=MAX_OUTLIERS)

    def add(self, sample: Sample) -> int:
        """Return the size of the host clock's step, if this sample confirms one, and else zero."""
        if self.is_settled and self._fits(sample):
            self._accept([sample])
            return 0
        self._outliers.append(sample)
        if not self.is_settled:
            self.offset = min(self.offset, sample.lag)
        span_ns = STEP_BACK if sample.lag < self.offset else STEP_FORWARD
        level = self._level(span_ns if self.is_settled else SETTLING)
        if not level:
            return 0
        before, was_settled = self.offset, self.is_settled
        self._window.clear()
        self._accept(level)
        self.is_settled = True
        return self.offset - before if was_settled else 0

    def finish(self, last: Sample) -> int:
        """Return a step that came too near the end of the data for `add` to confirm it."""
        if not self.is_settled or self._fits(last):
            return 0
        self._outliers.append(last)
        if level := self._level(FINAL_STEP):
            return min(each.lag for each in level) - self.offset
        # One sample is proof enough if no stall can explain it.
        step_ns = last.lag - self.offset
        return 0 if 0 < step_ns <= MAX_DETOUR else step_ns

    def _fits(self, sample: Sample) -> bool:
        unobserved_ns = max(sample.reading - self._window[-1].reading - self._window_ns, 0)
        tolerance = MIN_STEP + self._noise_ns + MAX_DRIFT * unobserved_ns
        return abs(sample.lag - self.offset) <= tolerance

    def _accept(self, samples: Sequence[Sample]) -> None:
        self._outliers.clear()
        self._window.extend(samples)
        oldest = self._window[-1].reading - self._window_ns
        while len(self._window) > MIN_WINDOW_SAMPLES and self._window[0].reading < oldest:
            self._window.popleft()
        self.offset = min(each.lag for each in self._window)

    def _level(self, span_ns: int) -> list[Sample]:
        """Return the latest outliers if their lag has stayed level for this long."""
        outliers = list(self._outliers)
        earlier = [each for each in outliers if each.reading <= outliers[-1].reading - span_ns]
        if not earlier:
            return []
        recent = outliers[len(earlier) - 1 :]
        half = len(recent) // 2
        first, second = (min(each.lag for each in part) for part in (recent[:half], recent[half:]))
        drift_ns = MAX_DRIFT * (recent[-1].reading - recent[0].reading)
        return recent if abs(first - second) <= LEVEL_TOLERANCE + self._noise_ns + drift_ns else []
