"""Follows one sensor's clock through pauses and jumps."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.timeline.clock.continuity import report_jump
from bagbridge.timeline.clock.latency import Sample
from bagbridge.timeline.clock.limits import (
    AGREEMENT,
    MAX_JITTER,
    MAX_LATENCY,
    MAX_PAUSE,
    MAX_READING,
    MAX_REORDERING,
    MAX_SILENCE,
    MAX_SLEW,
    TAI_MINUS_UTC,
)
from bagbridge.timeline.clock.mapping import ClockMapping
from bagbridge.timeline.clock.repairs import are_jumps

if TYPE_CHECKING:
    from bagbridge.timeline.clock.host import HostClock

Times = NDArray[np.int64]

MAX_MAPPINGS = 4  # are kept, since a clock may return to an earlier line
MAX_STREAMS = 256


@dataclass
class _Stream:
    """The latest record of one stream of a sensor, such as its points or its IMU."""

    mapping: ClockMapping
    last: Sample
    is_synchronised: bool
    step_ns: int = 0


class SensorState(NamedTuple):
    """What the host's clock keeps of a sensor. It does not refer back, so there is no cycle."""

    mappings: list[ClockMapping]
    streams: dict[Hashable, _Stream]


class SensorClock:
    """One sensor's clock. Each jump of it starts a new mapping, which its streams share.

    Attributes:
        mappings: The latest few, with the present one last.
    """

    def __init__(self, host: "HostClock", name: Hashable, state: SensorState) -> None:
        self.host, self.name = host, name
        self.mappings, self._streams = state

    @property
    def source(self) -> str:
        """Where the stamps come from, in words."""
        if not self.mappings:
            return "none yet"
        is_own = self.mappings[-1].is_own_clock
        return "the sensor's clock" + ("" if is_own else ", mapped onto the host's")

    @property
    def is_synchronised(self) -> bool:
        return any(mapping in self.host.synchronised for mapping in self.mappings)

    def counts_tai(self, time_offset_ns: int) -> bool:
        """Say whether the stamps, with the user's offset, lead the host's by the leap seconds."""
        if not (self.mappings and self.mappings[-1].is_own_clock):
            return False
        lead_ns = time_offset_ns - self.mappings[-1].latency.offset
        return abs(lead_ns - TAI_MINUS_UTC) <= MAX_LATENCY

    def stamp(
        self, stream: Hashable, reading: int, arrival_ns: int, reordering_ns: int = MAX_REORDERING
    ) -> int:
        """Return the stamp of one whole scan or message."""
        if not 0 <= reading < MAX_READING:
            return self.host.stamp_arrival(arrival_ns)
        return self.follow_one(stream, reading, arrival_ns, False, reordering_ns).stamp(reading)

    def follow_one(
        self,
        stream: Hashable,
        reading: int,
        arrival_ns: int,
        is_synchronised: bool,
        reordering_ns: int = MAX_REORDERING,
    ) -> ClockMapping:
        """Take in one record, and return the mapping that stamps it."""
        sample = Sample(reading, arrival_ns + self.host.resolution_ns - reading)
        mapping = self._mapping_for(stream, sample, is_synchronised, reordering_ns)
        mapping.observe(*sample)
        self._advance(stream, sample, 1)
        return mapping

    def follow(
        self, stream: Hashable, readings: Times, arrivals: Times, synchronised: NDArray[np.bool_]
    ) -> Iterator[tuple[slice, ClockMapping]]:
        """Take in a batch of packets. Yield each run of them with the mapping that stamps it."""
        lags, steps = arrivals + self.host.resolution_ns - readings, np.diff(readings)
        breaks = are_jumps(steps) | np.diff(synchronised)
        for start, end in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(readings)]):
            # A driver cannot look ahead, but what has queued up before its start comes at once.
            lag = lags[start:end].min() if self.host.is_live and not self.mappings else lags[start]
            first = Sample(int(readings[start]), int(lag))
            mapping = self._mapping_for(stream, first, bool(synchronised[start]), MAX_REORDERING)
            mapping.observe_all(readings[start:end], lags[start:end])
            self._advance(stream, Sample(int(readings[end - 1]), int(lags[end - 1])), end - start)
            yield slice(start, end), mapping

    def _advance(self, name: Hashable, last: Sample, records: int) -> None:
        stream = self._streams[name]
        while stream.mapping.new_steps:
            self.host.bridged_ns = stream.mapping.bridged_ns
            self.host.report_step(self.name, stream.mapping.new_steps.pop(0))
        if 0 < last.reading - stream.last.reading <= MAX_JITTER * records:
            stream.step_ns = (last.reading - stream.last.reading) // records
        stream.last, time_ns = last, stream.mapping.stamp(last.reading)
        self.host.now = time_ns if self.host.now is None else max(self.host.now, time_ns)

    def _mapping_for(
        self, name: Hashable, sample: Sample, is_synchronised: bool, reordering_ns: int
    ) -> ClockMapping:
        stream = self._streams.get(name)
        if stream and self._continues(stream, sample, is_synchronised, reordering_ns):
            stream.is_synchronised = is_synchronised or stream.is_synchronised
            return stream.mapping
        mapping = self._known_mapping(stream, sample, is_synchronised)
        if mapping is None:
            after_ns = None
            if stream:
                report_jump(self.host.report, sample.reading - stream.last.reading)
                after_ns = self._last_stamp(stream, sample)
            mapping = self.host.new_mapping(self.name, sample, is_synchronised, after_ns)
        others = [each for each in self.mappings if each is not mapping]
        self.mappings[:] = [*others[-MAX_MAPPINGS:], mapping]
        if len(self._streams) >= MAX_STREAMS:
            del self._streams[next(iter(self._streams))]
        self._streams[name] = _Stream(mapping, sample, is_synchronised)
        return mapping

    def _last_stamp(self, stream: _Stream, sample: Sample) -> int | None:
        """Return the stamp that the next must follow, unless a driver's host was set back too."""
        stamp = stream.mapping.stamp(stream.last.reading) + stream.step_ns // 2
        is_set_back = self.host.is_live and stamp - sample.arrival_ns > MAX_LATENCY
        return None if is_set_back else stamp

    def _continues(
        self, stream: _Stream, sample: Sample, is_synchronised: bool, reordering_ns: int
    ) -> bool:
        """Say whether the clock has run on, perhaps through a pause, rather than jumped."""
        step_ns, latency = sample.reading - stream.last.reading, stream.mapping.latency
        if step_ns < -reordering_ns or (is_synchronised and not stream.is_synchronised):
            return False
        if step_ns <= MAX_JITTER:
            return True
        # No packet arrives before it is sent, so one that seems to shows a clock set forward.
        early_ns = min(latency.offset, stream.last.lag) - sample.lag
        if early_ns <= AGREEMENT + self.host.resolution_ns + MAX_SLEW * step_ns:
            return True
        has_host_stood_still = abs(sample.arrival_ns - stream.last.arrival_ns) < AGREEMENT
        return not latency.is_settled and has_host_stood_still and step_ns <= MAX_PAUSE

    def _known_mapping(
        self, stream: _Stream | None, sample: Sample, is_synchronised: bool
    ) -> ClockMapping | None:
        """Find the mapping that another stream, or a sensor on the same clock, has begun."""
        matches = []
        for mapping in reversed(self.host.synchronised if is_synchronised else self.mappings):
            lags = mapping.lag_near(sample.reading), mapping.first.lag, mapping.latency.offset
            error_ns = min(abs(sample.lag - lag) for lag in lags) - self.host.resolution_ns
            if stream or mapping not in self.mappings:
                fits = error_ns <= AGREEMENT and not (stream and mapping is stream.mapping)
            else:  # a sensor's further stream is on its clock, however late that stream may come
                fits = min(error_ns, abs(sample.reading - mapping.newest)) <= MAX_SILENCE
            if fits:
                matches.append((error_ns, mapping))
        return min(matches, key=itemgetter(0))[1] if matches else None
