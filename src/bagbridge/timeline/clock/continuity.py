"""Joins the clocks of one file's devices into one continuous log time."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.arrays import distinct
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock.limits import (
    MAX_DETOUR,
    MAX_JITTER,
    MAX_PAUSE,
    MAX_READING,
    is_real_date,
)
from bagbridge.timeline.events import DateReference

T = TypeVar("T")

MAX_LOOKAHEAD = 256  # records held while one waits for the next reading of its clock


@dataclass
class _Clock:
    offset: int
    last: int  # the latest log time that it gave
    step: int = 0
    former_offset: int | None = None


class Clocks:
    """Gives each device an offset, bridges jumps, and mends single wild readings.

    The first reading of all is its own log time. Readings are nanoseconds, and a negative one
    stands for none.

    Attributes:
        now: The latest log time so far.
        date: The first real date that any of the clocks showed.
    """

    def __init__(self, report: Report) -> None:
        self.now = 0
        self.date: DateReference | None = None
        self._report = report
        self._clocks: dict[Hashable, _Clock] = {}

    def offset(self, device: Hashable) -> int | None:
        """Return what is added to this device's readings, once it has been seen."""
        return self._clocks[device].offset if device in self._clocks else None

    def join(self, device: Hashable, reading: int, log_ns: int) -> None:
        """Say which log time a new device's reading stands for, if the format knows better."""
        self._clocks[device] = _Clock(log_ns - reading, log_ns)

    def place(self, device: Hashable, reading: int, following: int | None = None) -> int:
        """Return a reading's log time. The `following` reading tells a jump from a wild value."""
        clock = self._clocks.get(device)
        if not 0 <= reading < MAX_READING:
            self._report.count("records without a valid time")
            return self._next_time(clock) if clock else self.now
        if clock is None:
            self.join(device, reading, self._first_time(reading))
            clock = self._clocks[device]
        step = reading + clock.offset - clock.last
        if abs(step) > MAX_JITTER and not self._follow(device, reading, following):
            self._report.count("wild timestamps replaced")
            clock.last = self._next_time(clock)
            return clock.last
        return self._advance(clock, reading, step)

    def place_each(self, records: Iterable[tuple[Hashable, int, T]]) -> Iterator[tuple[int, T]]:
        """Turn (device, reading, record) into (log time, record), looking ahead only in doubt."""
        held: deque[tuple[Hashable, int, T]] = deque()
        for record in records:
            held.append(record)
            yield from self.place_held(held, is_final=False)
        yield from self.place_held(held, is_final=True)

    def place_held(
        self, held: deque[tuple[Hashable, int, T]], *, is_final: bool
    ) -> Iterator[tuple[int, T]]:
        """Like `place_each`, but leave in `held` the records that wait for a later reading."""
        while held:
            device, reading, record = held[0]
            following = None
            if self._in_doubt(device, reading) and not self._is_present(device, reading):
                later = (r for i, (d, r, _) in enumerate(held) if i and d == device and r >= 0)
                following = next(later, None)
                if following is None and not is_final and len(held) < MAX_LOOKAHEAD:
                    return
            held.popleft()
            yield self.place(device, reading, following), record

    def place_all(
        self,
        devices: NDArray[np.integer],
        readings: NDArray[np.int64],
        following: dict[int, int],
    ) -> NDArray[np.int64]:
        """Place a batch at once. `following` has each device's first reading after the batch."""
        rows = {device: np.flatnonzero(devices == device) for device in distinct(devices)}
        if all(self._is_steady(device, readings[own]) for device, own in rows.items()):
            times = np.empty_like(readings)
            for device, own in rows.items():
                clock, last_two = self._clocks[device], readings[own[-2:]].tolist()
                times[own] = readings[own] + clock.offset
                self._advance(clock, last_two[-1], last_two[-1] - last_two[0])
            return times
        later = np.empty_like(readings)
        for device, own in rows.items():
            later[own] = np.append(readings[own[1:]], following.get(device, -1))
        steps = zip(devices.tolist(), readings.tolist(), later.tolist(), strict=True)
        return np.array([self.place(d, r, n if n >= 0 else None) for d, r, n in steps], np.int64)

    def _advance(self, clock: _Clock, reading: int, step: int) -> int:
        if 0 < step <= MAX_JITTER:
            clock.step = step
        log_ns = reading + clock.offset
        clock.last = max(clock.last, log_ns)
        self.now = max(self.now, log_ns)
        if self.date is None and is_real_date(reading):
            self.date = DateReference(log_ns, reading, "sensor clock")
        return log_ns

    def _in_doubt(self, device: Hashable, reading: int) -> bool:
        clock = self._clocks.get(device)
        return (
            clock is not None
            and reading >= 0
            and (abs(reading + clock.offset - clock.last) > MAX_JITTER)
        )

    def _is_present(self, device: Hashable, reading: int) -> bool:
        """Say whether the other devices confirm a reading, as they do for a slow stream."""
        return abs(reading + self._clocks[device].offset - self.now) <= MAX_JITTER

    def _is_steady(self, device: int, readings: NDArray[np.int64]) -> bool:
        return (
            device in self._clocks
            and not self._in_doubt(device, int(readings[0]))
            and 0 <= readings.min() <= readings.max() < MAX_READING
            and bool((np.abs(np.diff(readings)) <= MAX_JITTER).all())
        )

    def _first_time(self, reading: int) -> int:
        if not self._clocks:
            return reading
        for other in self._clocks.values():
            if abs(reading + other.offset - self.now) <= MAX_JITTER:
                return reading + other.offset  # they are synchronised
        return self.now

    def _next_time(self, clock: _Clock) -> int:
        """Guess when a clock's next record came. After a silence, the other devices know."""
        return self.now if self.now - clock.last > MAX_JITTER else clock.last + clock.step

    def _follow(self, device: Hashable, reading: int, following: int | None) -> bool:
        """Take up a large step, as a pause or as a jump. Refuse it if it is one wild reading."""
        clock = self._clocks[device]
        previous = clock.last - clock.offset
        if clock.former_offset is not None and (
            -MAX_JITTER <= reading + clock.former_offset - clock.last <= MAX_DETOUR
        ):
            clock.offset, clock.former_offset = clock.former_offset, None
            return True
        if following is not None and (
            -MAX_JITTER <= following - previous <= MAX_PAUSE
            and not -MAX_JITTER <= following - reading < abs(following - previous)
        ):
            return False
        # Other devices that ran on meanwhile confirm a pause of any length.
        if 0 < reading - previous <= MAX_PAUSE + self.now - clock.last:
            return True
        if following is None or not -MAX_JITTER <= following - reading <= MAX_PAUSE:
            return False
        if clock.step == 0 and is_real_date(reading):
            self.date = None  # it came from a lone first reading, which these two now outvote
        clock.former_offset, clock.offset = clock.offset, self._next_time(clock) - reading
        report_jump(self._report, reading - previous)
        return True


def report_jump(report: Report, jump_ns: int) -> None:
    report.count("clock jumps bridged")
    report.warn(f"A sensor clock jumped by {jump_ns / SECOND:+.3f} s; the jump was bridged.")
