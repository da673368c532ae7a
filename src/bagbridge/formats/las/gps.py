"""What a file's GPS times mean, and which of them can be believed."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.las.header import STANDARD_EPOCH_S, Header
from bagbridge.support.units import END_OF_ROS_TIME, SECOND
from bagbridge.timeline.events import DateReference

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEK_S = 7 * DAY_S
MAX_DISTANCE_S = 366 * DAY_S  # from the typical time of the file
MAX_TIME_S = 2**31
ONE_FLIGHT_S = 12 * HOUR_S  # times of the week that are this close come from one flight
LATEST_END_OF_DAY_S = 36 * HOUR_S  # a date may be local, in any time zone
FIRST_LAS_DAY = date(2000, 1, 1)

UNTIMED = 2**62  # sorts after every time
WEEK_BY_HEADER = "GPS time of the week, and the header's date"  # as a source of dates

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


def usable_times(points: NDArray[Any]) -> NDArray[np.float64]:
    """Return the GPS times that are set and not absurd, in order."""
    times = points["gps_time"] if "gps_time" in (points.dtype.names or ()) else np.empty(0)
    with np.errstate(invalid="ignore"):
        return np.sort(times[(np.abs(times) < MAX_TIME_S) & (np.abs(times) > 1e-9)])


class GpsClock:
    """Log time is the file's own GPS time, in nanoseconds.

    Attributes:
        sampled: The earliest, the median and the latest time of a sample; empty without times.
        in_week: Whether times count from a Sunday. `share_week` then finds which.
        epoch_s: The GPS seconds that a time of zero stands for, if that is known.
        day: The header's date.
        caveat: What was guessed, for a warning.
    """

    def __init__(self, header: Header, times: NDArray[np.float64], modified_ns: int) -> None:
        self.sampled = times[[0, len(times) // 2, -1]] if len(times) else times
        self.in_week, self.epoch_s, self.day = False, None, header.day
        self.caveat, self._source = "", "GPS time"
        self._is_said_standard = header.epoch_s == STANDARD_EPOCH_S
        self._typical_s = typical = int(self.sampled[1]) if len(times) else 0
        self._week_start_s = 0.0  # times of the week are moved into the week that begins here
        if not len(times):
            return
        # Some scanners count on when a flight passes the week's end.
        counts_on = typical < 2 * WEEK_S and ((times > WEEK_S - DAY_S) & (times <= WEEK_S)).any()
        if header.epoch_s is not None and _fits_ros(header.epoch_s + typical):
            self.epoch_s = header.epoch_s
            if self.epoch_s == STANDARD_EPOCH_S and 0 <= times[0] <= times[-1] <= WEEK_S:
                self.caveat = (
                    "The header says standard GPS time, which dates the points to September 2011, "
                    "but they may be times of the week. Set another date with --time."
                )
        elif header.epoch_s is None and (0 <= self.sampled[1] <= WEEK_S or counts_on):
            self.in_week = True
        elif not -DAY_S < typical <= 0:  # else it is a clock that starts at about zero
            self._guess_epoch(modified_ns // SECOND)

    @property
    def kind(self) -> object:
        """Files of one kind count from the same moment."""
        return self.epoch_s, self.in_week, None if self.in_week or self.epoch_s else self.day

    @property
    def name(self) -> str:
        if self.in_week or not len(self.sampled):
            return "standard" if self._is_said_standard else "week"
        return "standard" if self.epoch_s == STANDARD_EPOCH_S else "other"

    @property
    def first_ns(self) -> int | None:
        """The earliest time of the sample; None if the points have no times."""
        return int(self.seconds_to_ns(self.sampled).min()) if len(self.sampled) else None

    def join_week(self, start_s: float, epoch_s: int | None, source: str) -> None:
        self.in_week, self._week_start_s, self.epoch_s = True, start_s, epoch_s
        self._source, self.caveat = source, ""

    def times_ns(self, points: NDArray[Any]) -> NDArray[np.int64]:
        """Return each point's log time, or UNTIMED."""
        return self.seconds_to_ns(points["gps_time"])

    def seconds_to_ns(self, stored: NDArray[Any]) -> NDArray[np.int64]:
        typical, week_start = self._typical_s, self._week_start_s
        low, high = typical - MAX_DISTANCE_S, typical + MAX_DISTANCE_S
        if self.in_week:
            low, high = 0, 2 * WEEK_S
        seconds = stored.copy()
        with np.errstate(invalid="ignore"):
            unusable = ~((seconds >= low) & (seconds <= high))
            if not (self.in_week and self.sampled[0] <= HOUR_S) and abs(typical) > HOUR_S:
                unusable |= np.abs(seconds) < 1e-9  # how writers say that there is no time
        seconds[unusable] = typical
        if week_start > 0:
            seconds[seconds < week_start] += WEEK_S
        elif week_start < 0:
            seconds[seconds >= week_start + WEEK_S] -= WEEK_S
        seconds -= typical  # so that the product keeps every nanosecond
        seconds *= SECOND
        times: NDArray[np.int64] = np.rint(seconds, out=seconds).astype(np.int64)
        times += typical * SECOND
        times[unusable] = UNTIMED
        return times

    def date_reference(self, start_ns: int) -> DateReference | None:
        """Return the date of the log that starts at this time, if the file holds one."""
        if self.epoch_s is not None:
            seconds = start_ns // SECOND
            unix_s = unix_seconds(self.epoch_s + seconds)
            return DateReference(seconds * SECOND, unix_s * SECOND, self._source)
        if self.day is None:
            return None
        return DateReference(start_ns, _midnight(self.day) * SECOND, "header's date")

    def _guess_epoch(self, modified_s: int) -> None:
        """Take the first reading of the times that does not lie after the file was made."""
        typical, from_unix = self._typical_s, -_midnight(GPS_EPOCH)
        readings = {
            "standard GPS time": STANDARD_EPOCH_S,
            "GPS seconds since 1980": 0,
            "Unix time": from_unix + typical - unix_seconds(from_unix + typical),
        }
        made = [_midnight(self.day)] if self.day else []
        for latest_s in (*made, modified_s, END_OF_ROS_TIME // SECOND - LATEST_END_OF_DAY_S):
            for name, epoch_s in readings.items():
                unix_s = unix_seconds(epoch_s + typical)
                if _midnight(FIRST_LAS_DAY) <= unix_s < latest_s + LATEST_END_OF_DAY_S:
                    self.epoch_s, self._source = epoch_s, f"points' {name}"
                    self.caveat = (
                        f"Times such as {typical:,} s cannot be what the header says, so they were "
                        f"read as {name}. Set another date with --time."
                    )
                    return


def share_week(clocks: Sequence[GpsClock]) -> None:
    """Put all times of the week into one week, so that a flight's tiles keep their intervals."""
    weekly = [clock for clock in clocks if clock.in_week]
    if not weekly:
        return
    times = np.concatenate([clock.sampled for clock in weekly])
    latest = times[times < 2 * WEEK_S].max()
    earliest = times[times >= 0].min()
    weekly += [c for c in clocks if c.caveat and WEEK_S < c.sampled[1] < latest + ONE_FLIGHT_S]
    # The week is cut where the flight is not, which also serves for times that no sample saw.
    if earliest + WEEK_S - latest < ONE_FLIGHT_S:
        start_s = WEEK_S / 2
    elif latest > WEEK_S - ONE_FLIGHT_S:
        start_s = min(latest, WEEK_S) - WEEK_S + ONE_FLIGHT_S
    else:
        start_s = min(earliest - ONE_FLIGHT_S, 0)
    first_s = int(times[times >= max(start_s, 0)].min())
    epoch_s, source = _week_of(first_s, weekly, [c for c in clocks if c not in weekly])
    for clock in weekly:
        clock.join_week(start_s, epoch_s, source)
        if clock.day and epoch_s not in (None, _week_before(clock.day, first_s)):
            clock.caveat = (
                "The header's date suggests another GPS week, but the file was put into that of "
                "the other tiles. If it is from another flight, convert it apart."
            )


def _week_of(
    first_s: int, weekly: Sequence[GpsClock], others: Sequence[GpsClock]
) -> tuple[int | None, str]:
    for other in others:
        if other.epoch_s is not None:
            gap_s = other.epoch_s + other.sampled[1] - first_s
            if abs(gap_s - (epoch_s := WEEK_S * round(gap_s / WEEK_S))) < ONE_FLIGHT_S:
                return epoch_s, "GPS time of the week, and another tile's date"
    # Each file was made after the flight, so the earliest date is the nearest.
    day = min((clock.day for clock in weekly if clock.day), default=None)
    return _week_before(day, first_s) if day else None, WEEK_BY_HEADER


def _week_before(day: date, time_s: int) -> int:
    """Return the start of the last week in which this time comes no later than this day."""
    latest_s = (day - GPS_EPOCH).days * DAY_S + LATEST_END_OF_DAY_S
    return (latest_s - time_s) // WEEK_S * WEEK_S


def _fits_ros(gps_s: int) -> bool:
    return 0 <= unix_seconds(gps_s) * SECOND < END_OF_ROS_TIME
