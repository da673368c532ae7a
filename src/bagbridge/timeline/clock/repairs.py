"""Times for records whose timestamps are stuck, wild, late, or from another device's clock."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock.continuity import Clocks
from bagbridge.timeline.clock.limits import (
    MAX_DETOUR,
    MAX_JITTER,
    MAX_LATENCY,
    MAX_READING,
    MAX_REORDERING,
    MAX_SILENCE,
    MIN_INTERVAL,
    NO_READING,
)

Times = NDArray[np.int64]

MIN_STUCK_RECORDS = 8  # fewer are repeated or damaged records


class StuckClock:
    """Counts time by the data rate wherever one stream's timestamps stand still."""

    def __init__(self, report: Report, fallback: str) -> None:
        """`fallback` names what the durations come from, for the warning."""
        self._report, self._fallback = report, fallback
        self._reading = -MAX_READING
        self._mended = self._stuck_records = 0

    def mend(self, readings: Times, durations_ns: Times | int) -> Times:
        """Return the readings. Each duration is the time expected since the record before."""
        readings = np.where((readings >= 0) & (readings < MAX_READING), readings, NO_READING)
        steps = np.diff(readings, prepend=self._reading)
        is_stuck = (steps >= 0) & (steps < MIN_INTERVAL)
        self._reading = int(readings[-1])
        if is_stuck.any():
            elapsed = np.cumsum(np.where(is_stuck, durations_ns, 0))
            last_good = np.maximum.accumulate(np.where(is_stuck, -1, np.arange(len(readings))))
            bases = np.where(last_good < 0, self._mended, (readings - elapsed)[last_good])
            readings = np.maximum(bases, 0) + elapsed
            self.note(int(is_stuck.sum()))
        self._mended = int(readings[-1])
        return readings

    def skip_to(self, reading: int) -> None:
        """Take note of readings that the caller has seen to run."""
        self._reading = self._mended = reading

    def note(self, records: int) -> None:
        """Report records that were timed without their timestamps."""
        self._stuck_records += records
        self._report.count("records timed without their timestamp", records)
        if self._stuck_records >= MIN_STUCK_RECORDS:
            self._report.warn(
                f"A sensor's clock is stuck, so times are estimated from {self._fallback}, and "
                "pauses may be missing. Check the sensor's time synchronisation."
            )


class SilenceTimer:
    """Says when a sensor has sent nothing for so long that its open scan is to be given out."""

    def __init__(self, *, is_live: bool) -> None:
        # A long wait between two looks of a driver is its own stall, and not the sensor's.
        self._max_step_ns = SECOND if is_live else MAX_READING
        self._looked_ns: int | None = None
        self._silence_ns = 0

    def restart(self) -> None:
        self._looked_ns, self._silence_ns = None, 0

    def has_run_out(self, now_ns: int) -> bool:
        """`now_ns` is on any clock that is never set."""
        if self._looked_ns is not None:
            self._silence_ns += min(now_ns - self._looked_ns, self._max_step_ns)
        self._looked_ns = now_ns
        return self._silence_ns > MAX_SILENCE


class PayloadClocks:
    """Relates the time of a measurement to the time at which its message was sent."""

    def __init__(self) -> None:
        self._offsets: dict[Hashable, int] = {}

    def place(self, source: Hashable, measured: int, sent: int, sent_ns: int) -> int:
        """Return the log time of the reading `measured`, given that of the reading `sent`."""
        if measured < 0:
            return sent_ns
        if abs(measured - sent) <= MAX_LATENCY:
            return sent_ns + measured - sent
        # The measurement was timed by another device's clock.
        if abs(measured + self._offsets.setdefault(source, 0) - sent_ns) > MAX_LATENCY:
            self._offsets[source] = sent_ns - measured
        return measured + self._offsets[source]


def is_regular(step_ns: int) -> bool:
    """Say whether a step between one stream's readings needs no repair of any kind."""
    return MIN_INTERVAL <= step_ns <= MAX_JITTER


def are_jumps(steps_ns: Times) -> NDArray[np.bool_]:
    """Say which steps between one stream's readings are neither its rhythm nor reordering."""
    return (steps_ns < -MAX_REORDERING) | (steps_ns > MAX_JITTER)


def without_outliers(readings: Times, previous: int, report: Report) -> Times:
    """Replace each reading that alone leaves the line of the two around it."""
    before, after = np.append(previous, readings[:-1])[:-1], readings[1:]
    is_wild = are_jumps(readings[:-1] - before) & ~are_jumps(after - before)
    is_wild[1:] &= ~is_wild[:-1]
    report.count("wild timestamps replaced", is_wild.sum())
    return np.append(np.where(is_wild, before + (after - before) // 2, readings[:-1]), readings[-1])


def place_with_late_records(
    clocks: Clocks, device: int, readings: Times, is_prompt: NDArray[np.bool_], following: int
) -> Times:
    """Return the log times of records on one clock, of which some may be written late.

    A record within a few seconds of a prompt one takes its offset, and says nothing of the clock.
    """
    rows, prompt = np.arange(len(readings)), np.flatnonzero(is_prompt & (readings >= 0))
    leaders, is_led = rows, np.zeros(len(readings), bool)
    if len(prompt):
        after = np.searchsorted(prompt, rows)
        around = prompt[np.clip([after - 1, after], 0, len(prompt) - 1)]
        distances = np.abs(readings[around] - readings)
        leaders = around[distances.argmin(axis=0), rows]
        is_led = ~is_prompt & (readings >= 0) & (distances.min(axis=0) <= MAX_DETOUR)
    elif (offset := clocks.offset(device)) is not None:
        behind_ns = clocks.now - offset - readings
        if ((behind_ns > -MAX_JITTER) & (behind_ns <= MAX_DETOUR) & (readings >= 0)).all():
            return readings + offset
    times, own = np.empty_like(readings), readings[~is_led]
    times[~is_led] = clocks.place_all(np.full(len(own), device), own, {device: following})
    times[is_led] = readings[is_led] + times[leaders[is_led]] - readings[leaders[is_led]]
    return times
