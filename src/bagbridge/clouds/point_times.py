"""Reads each point's time from the fields and units that lidar drivers use."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.units import MICROSECOND, MILLISECOND, SECOND

# In order of preference. PointCloud2 has no standard for the name, the unit or the origin.
TIME_FIELDS = ("time", "t", "offset_time", "timestamp", "time_stamp", "time_offset")
UNITS_NS = (SECOND, MILLISECOND, MICROSECOND, 1)
MAX_SCAN = 5 * SECOND
MIN_POINT_INTERVAL_NS, MIN_POINTS_TO_JUDGE = 50, 2000  # no lidar has 20 million points a second
COARSE_UNITS = {MICROSECOND: "microseconds", MILLISECOND: "milliseconds"}


class PointTimes(NamedTuple):
    """When a cloud's points were measured.

    Attributes:
        seconds: After the header's stamp. Negative where a driver stamps the end of its scan.
        field: The field that they come from.
        unit_ns: That field's unit.
        is_absolute: Whether the field holds clock readings, and not offsets from the stamp.
        doubt: What had to be guessed, to be told to the user.
    """

    seconds: NDArray[np.float64]
    field: str
    unit_ns: int
    is_absolute: bool
    doubt: str | None = None


def time_fields(points: NDArray[Any]) -> list[str]:
    names = points.dtype.names or ()
    return [name for name in TIME_FIELDS if name in names and not points.dtype[name].shape]


def point_times(points: NDArray[Any], stamp_ns: int) -> PointTimes | None:
    """Return the times in the first field that is filled in, or None if there is no time field."""
    fields = time_fields(points)
    for field in fields:
        with np.errstate(invalid="ignore"):
            values = points[field].astype(np.float64)
        low, high = _extremes(values)
        if not math.isfinite(low + high):
            values = np.nan_to_num(values, posinf=0, neginf=0)
            low, high = _extremes(values)
        if low or high:
            return _interpreted(values, low, high, points.dtype[field].kind != "f", field, stamp_ns)
    return PointTimes(np.zeros(len(points)), fields[0], SECOND, False) if fields else None


def _extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    with np.errstate(invalid="ignore"):
        return (float(values.min()), float(values.max())) if len(values) else (0, 0)


def _interpreted(
    values: NDArray[np.float64],
    low: float,
    high: float,
    is_integer: bool,
    field: str,
    stamp_ns: int,
) -> PointTimes:
    offset_unit_ns = _offset_unit_ns(low, high, is_integer)
    # Simulated time starts at zero, where both readings fit. Then the field's name decides.
    if offset_unit_ns is None or field == "timestamp":
        for unit_ns in UNITS_NS:
            is_nearer = abs(high * unit_ns - stamp_ns) < abs(high * unit_ns)
            if abs(high * unit_ns - stamp_ns) <= MAX_SCAN and is_nearer:
                return PointTimes(_after(values, stamp_ns / unit_ns, unit_ns), field, unit_ns, True)
    if offset_unit_ns is not None:
        return _offsets(values, field, offset_unit_ns, high - low if is_integer else 0)
    first = float(values[values != 0].min())
    fitting = [unit_ns for unit_ns in UNITS_NS if (high - first) * unit_ns <= MAX_SCAN]
    if not fitting:
        doubt = f"The points' field '{field}' holds no times of one scan, and is ignored."
        return PointTimes(np.zeros(len(values)), field, 1, False, doubt)
    unit_ns = 1 if is_integer else fitting[0]
    doubt = (
        f"The points' field '{field}' is on another clock than the header's stamp, "
        "so each cloud's earliest point is taken to be at its stamp."
    )
    return PointTimes(_after(values, first, unit_ns), field, unit_ns, True, doubt)


def _offsets(values: NDArray[np.float64], field: str, unit_ns: int, span: float) -> PointTimes:
    """Integers are nanoseconds, unless their `span` is too short for so many points."""
    shortest_ns, doubt = len(values) * MIN_POINT_INTERVAL_NS, None
    if len(values) >= MIN_POINTS_TO_JUDGE and 0 < span < shortest_ns:
        largest = np.abs(values).max()
        fitting = (n for n in COARSE_UNITS if span * n >= shortest_ns and largest * n <= MAX_SCAN)
        if (unit_ns := next(fitting, unit_ns)) in COARSE_UNITS:
            doubt = f"The points' field '{field}' is taken to count {COARSE_UNITS[unit_ns]}."
    seconds = values if unit_ns == SECOND else values * (unit_ns / SECOND)
    return PointTimes(seconds, field, unit_ns, False, doubt)


def _offset_unit_ns(low: float, high: float, is_integer: bool) -> int | None:
    """Return the unit in which the values are offsets within one scan, if there is one."""
    largest = max(-low, high)
    if is_integer:
        return 1 if largest <= MAX_SCAN else None
    if largest * SECOND <= MAX_SCAN:
        return SECOND
    if min(abs(low), abs(high)) > 100 * (high - low):  # far from zero, as clock readings are
        return None
    return next((unit_ns for unit_ns in UNITS_NS if largest * unit_ns <= MAX_SCAN), None)


def _after(readings: NDArray[np.float64], origin: float, unit_ns: int) -> NDArray[np.float64]:
    seconds = (readings - origin) * (unit_ns / SECOND)
    seconds[np.abs(seconds) > MAX_SCAN / SECOND] = 0  # drivers leave an empty return's time at 0
    return seconds
