"""What a file's GPS times mean, and which of them can be believed."""

from bisect import bisect_right
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.las.header import Header
from bagbridge.support.units import SECOND
from bagbridge.timeline.events import DateReference

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEK_S = 7 * DAY_S
MAX_DISTANCE_S = 366 * DAY_S  # from the typical time of the file
MAX_TIME_S = 2**31
ROLLOVER_S = 3 * HOUR_S  # times this near to both ends of the week come from one flight
LATEST_END_OF_DAY_S = 36 * HOUR_S  # a date may be local, in any time zone

UNTIMED = 2**62  # sorts after every time

GPS_EPOCH = date(1980, 1, 6)
# The months that began with a leap second.
LEAPS = (
    *((year, 7) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    *((year, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
)
LEAPS_GPS_S = [
    (date(year, month, 1) - GPS_EPOCH).days * DAY_S + number
    for number, (year, month) in enumerate(sorted(LEAPS), start=1)
]


def unix_seconds(gps_s: int) -> int:
    return gps_s + _midnight(GPS_EPOCH) - bisect_right(LEAPS_GPS_S, gps_s)


def _midnight(day: date) -> int:
    return (day - date(1970, 1, 1)).days * DAY_S


class GpsClock:
    """Log time is the file's own GPS time, in nanoseconds.

    Attributes:
        first_ns: The earliest time in the sample; None if the points have no times.
        kind: Files of one kind count from the same moment.
    """

    def __init__(self, header: Header, sample: NDArray[Any]) -> None:
        self._epoch_s, self._day = header.epoch_s, header.day
        self._typical_s, self._in_week, self._rolls_over = 0, False, False
        self.first_ns: int | None = None
        times = sample["gps_time"] if "gps_time" in (sample.dtype.names or ()) else np.empty(0)
        with np.errstate(invalid="ignore"):
            times = np.sort(times[(np.abs(times) < MAX_TIME_S) & (times != 0)])
        if len(times):
            self._typical_s = int(times[len(times) // 2])
            self._in_week = self._epoch_s is None and 0 <= self._typical_s < 2 * WEEK_S
            self._rolls_over = bool(
                self._in_week
                and ((times >= 1) & (times < ROLLOVER_S)).any()
                and ((times > WEEK_S - ROLLOVER_S) & (times < WEEK_S)).any()
            )
            self.first_ns = int(self.times_ns(sample).min())
        self.kind = self._epoch_s, self._in_week, self._day if self._epoch_s is None else None

    def times_ns(self, points: NDArray[Any]) -> NDArray[np.int64]:
        """Return each point's log time, or UNTIMED."""
        typical = self._typical_s
        low, high = typical - MAX_DISTANCE_S, typical + MAX_DISTANCE_S
        if self._in_week:
            low, high = 0, 2 * WEEK_S
        seconds = points["gps_time"].copy()
        with np.errstate(invalid="ignore"):
            unusable = ~((seconds >= low) & (seconds <= high))
            if abs(typical) > HOUR_S and not self._rolls_over:
                unusable |= np.abs(seconds) < 1e-9  # how writers say that there is no time
        seconds[unusable] = typical
        if self._rolls_over:
            seconds[seconds < WEEK_S / 2] += WEEK_S
        seconds -= typical  # so that the product keeps every nanosecond
        seconds *= SECOND
        times: NDArray[np.int64] = np.rint(seconds, out=seconds).astype(np.int64)
        times += typical * SECOND
        times[unusable] = UNTIMED
        return times

    def date_reference(self, start_ns: int) -> DateReference | None:
        """Return the date of the log that starts at this time, if the file holds one."""
        seconds = start_ns // SECOND
        if self.first_ns is not None and self._epoch_s is not None:
            gps_s, source = self._epoch_s + seconds, "GPS time"
        elif self._day is None:
            return None
        elif self._in_week:
            latest_s = (self._day - GPS_EPOCH).days * DAY_S + LATEST_END_OF_DAY_S
            gps_s = latest_s - (latest_s - seconds) % WEEK_S
            source = "GPS time of the week, and the header's date"
        else:
            return DateReference(start_ns, _midnight(self._day) * SECOND, "header's date")
        return DateReference(seconds * SECOND, unix_seconds(gps_s) * SECOND, source)
