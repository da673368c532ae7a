"""Stamps a Velodyne's turns. Its clock counts only within the hour, if it runs at all."""

from collections.abc import Sequence

from bagbridge.formats.velodyne.turns import Turn
from bagbridge.support.units import HOUR, MILLISECOND
from bagbridge.timeline.clock import MAX_DETOUR, SensorClock, StuckClock

MAX_USUAL_DELAY = 10 * MILLISECOND


class TurnClock:
    """Counts the hours on, and hands each turn's time to the sensor's clock."""

    def __init__(self, clock: SensorClock, *, prefers_arrival: bool = False) -> None:
        """With `prefers_arrival`, the sensor's clock only corrects the turns that come late.

        That suits a log whose other sensors all have the host's stamps.
        """
        self.sensor, self._prefers_arrival = clock, prefers_arrival
        self._stuck_clock = StuckClock(clock.host.report, "the packet rate")
        self._last: tuple[int, int, int] | None = None  # a turn's reading, arrival and length
        self._has_run = False
        self._lead_ns = 0  # of the sensor's clock over the host's, when it last ran

    def stamps(self, turns: Sequence[Turn]) -> list[tuple[int, int]]:
        """Return each turn's stamp, and its start on the sensor's clock."""
        readings = list(map(self._reading, turns))
        arrivals_ns = [turn.time_ns for turn in turns]
        if turns and self.sensor.host.is_live and not self.sensor.mappings:
            # A driver cannot look ahead, but what has queued up before its start comes at once.
            lags_ns = (
                arrival - reading for arrival, reading in zip(arrivals_ns, readings, strict=True)
            )
            arrivals_ns[0] = readings[0] + min(lags_ns)
        stamps = []
        for turn, reading, arrival_ns in zip(turns, readings, arrivals_ns, strict=True):
            time_ns = self.sensor.stamp("turns", reading, arrival_ns, reordering_ns=0)
            if self._prefers_arrival and turn.time_ns - time_ns <= MAX_USUAL_DELAY:
                time_ns = turn.time_ns
            stamps.append((time_ns, reading))
        return stamps

    def _reading(self, turn: Turn) -> int:
        last_reading, last_arrival_ns, last_length_ns = self._last or (
            turn.time_ns,
            turn.time_ns,
            0,
        )
        by_host = last_reading + turn.time_ns - last_arrival_ns
        if turn.hour_ns is None:
            self._stuck_clock.note(len(turn.packets) * self._has_run)
            # Arrival times show the gaps between turns, and the packet rate a host that stands.
            reading = max(turn.time_ns + self._lead_ns, last_reading + last_length_ns, 0)
        else:
            self._has_run = True
            reading = _nearest(turn.hour_ns, last_reading)
            if abs(reading - last_reading) > MAX_DETOUR:  # the gap may be of hours
                reading = _nearest(turn.hour_ns, by_host)
            self._lead_ns = reading - turn.time_ns
        length_ns = int(turn.after_ns[-1]) * len(turn.after_ns) // max(len(turn.after_ns) - 1, 1)
        self._last = reading, turn.time_ns, length_ns
        return reading


def _nearest(hour_ns: int, time_ns: int) -> int:
    """Return the time that lies this far past an hour, and nearest to `time_ns`."""
    return max((time_ns - hour_ns + HOUR // 2) // HOUR, 0) * HOUR + hour_ns
