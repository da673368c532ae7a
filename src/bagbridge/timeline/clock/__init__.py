"""Every rule about clocks, for files, captures and drivers alike.

Scans are cut and ordered on the sensor's own clock, and stamped afterwards. `Clocks` makes the
timestamps in a file continuous. `HostClock` stamps data that also has an arrival time.
"""

from bagbridge.timeline.clock.continuity import Clocks
from bagbridge.timeline.clock.host import HostClock
from bagbridge.timeline.clock.limits import (
    FIRST_REAL_DATE,
    MAX_DETOUR,
    MAX_JITTER,
    MAX_LATENCY,
    MAX_PAUSE,
    MAX_READING,
    MAX_REORDERING,
    MAX_SILENCE,
    MIN_INTERVAL,
    NO_READING,
    is_real_date,
)
from bagbridge.timeline.clock.mapping import ClockMapping
from bagbridge.timeline.clock.repairs import (
    PayloadClocks,
    SilenceTimer,
    StuckClock,
    are_jumps,
    is_regular,
    place_with_late_records,
    without_outliers,
)
from bagbridge.timeline.clock.sensor import SensorClock

__all__ = [
    "FIRST_REAL_DATE",
    "MAX_DETOUR",
    "MAX_JITTER",
    "MAX_LATENCY",
    "MAX_PAUSE",
    "MAX_READING",
    "MAX_REORDERING",
    "MAX_SILENCE",
    "MIN_INTERVAL",
    "NO_READING",
    "ClockMapping",
    "Clocks",
    "HostClock",
    "PayloadClocks",
    "SensorClock",
    "SilenceTimer",
    "StuckClock",
    "are_jumps",
    "is_real_date",
    "is_regular",
    "place_with_late_records",
    "without_outliers",
]
