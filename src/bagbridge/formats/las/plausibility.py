"""Tells damaged records from real points. LAS has neither markers nor checksums."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.las.header import Box, Header, stored_bounds, stored_xyz

MIN_AGREEMENT = 0.9  # the share of a sample that must bear a rule out before it judges points
MARGIN = 10_000  # in the file's units, or in the extent of its bounds if that is more
MAX_LONE_MARGINS = 10  # a point further out is believed only if the next one lies near it
MAX_NEIGHBOUR_STEP = 2**20  # in stored integers
MAX_TIME_SPREAD_S = 366 * 86_400
BOUNDS_TOLERANCE = 0.001  # of their extent, since writers round them

Mask = NDArray[np.bool_]


class Screen:
    """Learns from a sample what the file's points are like.

    A point is suspect only if it is zeroed, or far outside the header's bounds. Bounds go stale
    when a file is edited, so such a point is still kept if the rest of it is like the sample.

    Attributes:
        bounds: The header's, with some tolerance.
    """

    def __init__(self, header: Header, sample: NDArray[Any]) -> None:
        self._return_bits = 4 if header.point_format >= 6 else 3
        filled = sample[~_zeroed(sample)]
        self._zeros_are_damage = _mostly(filled["bit_fields"] > 0)
        self._has_returns = _mostly(self._returns_add_up(filled))
        times = filled["gps_time"] if "gps_time" in (filled.dtype.names or ()) else np.empty(0)
        times = np.sort(times[np.isfinite(times) & (times != 0)])
        self._typical_s = float(times[len(times) // 2]) if len(times) else None
        low, high = header.box
        with np.errstate(all="ignore"):
            margin = np.fmax(MARGIN / np.abs(header.raw["scales"]), high - low)
            self.bounds = header.box.widened(BOUNDS_TOLERANCE * (high - low))
            self._near = header.box.widened(margin)
            self._far = header.box.widened(margin * [MAX_LONE_MARGINS, MAX_LONE_MARGINS, 1])
        self._bounds_count = _mostly(header.box.holds(filled))

    def passes(self, points: NDArray[Any]) -> bool:
        """Clear a block by its extremes, which is much quicker than judging each point."""
        low, high = stored_bounds(points)
        may_have_zeros = self._zeros_are_damage and (low <= 0).all() and (high >= 0).all()
        if may_have_zeros and _zeroed(points[np.flatnonzero(points["X"] == 0)]).any():
            return False
        return bool((low >= self.bounds.low).all() and (high <= self.bounds.high).all())

    def damaged(self, points: NDArray[Any]) -> Mask:
        damaged = _zeroed(points) & self._zeros_are_damage
        if self._bounds_count and len(rows := np.flatnonzero(~self._near.holds(points))):
            suspects = points[rows]
            # The neighbour of a block's first or last point is in another block.
            is_at_edge = (rows == 0) | (rows == len(points) - 1)
            is_placed = self._far.holds(suspects) | _has_neighbour(suspects)
            is_placed |= is_at_edge & self._is_level(suspects)
            damaged[rows] |= ~(is_placed & self._is_like_the_sample(suspects))
        return damaged

    def are_points(self, records: NDArray[Any]) -> bool:
        """Say whether all of these look real, wherever the header's bounds are."""
        is_real = self._is_like_the_sample(records) & self._is_level(records)
        return bool(is_real.all())

    def _is_level(self, points: NDArray[Any]) -> Mask:
        return np.asarray((points["Z"] >= self._near.low[2]) & (points["Z"] <= self._near.high[2]))

    def _is_like_the_sample(self, points: NDArray[Any]) -> Mask:
        alike = (points["X"] != points["Y"]) | (points["Y"] != points["Z"])  # no fill pattern
        if self._has_returns:
            alike &= self._returns_add_up(points)
        if self._typical_s is not None:
            times = points["gps_time"]
            with np.errstate(invalid="ignore"):
                is_near = np.abs(times - self._typical_s) < MAX_TIME_SPREAD_S
                alike &= (times == 0) | (is_near & (np.abs(times) > 1e-9))
        return np.asarray(alike)

    def _returns_add_up(self, points: NDArray[Any]) -> Mask:
        bits, packed = self._return_bits, points["bit_fields"]
        number, total = packed & (1 << bits) - 1, packed >> bits & (1 << bits) - 1
        return np.asarray((number >= 1) & (number <= total))


def quantile(values: NDArray[Any], share: float) -> Any:
    """Interpolate along the first axis. numpy's own function imports numpy.ma, which is slow."""
    ordered, place = np.sort(values, axis=0).astype(np.float64), share * (len(values) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return below + (above - below) * (place % 1)


def extent(header: Header, sample: NDArray[Any]) -> Box:
    """Estimate a file's bounds: the header's, as far as a sample bears them out."""
    seen = stored_bounds(sample)
    if not header.box.holds(sample).all():
        return seen
    scales = np.abs(header.raw["scales"])
    spans = seen.high - seen.low
    reach = seen.widened(np.append((spans * scales)[:2].max() / scales[:2], spans[2]))
    return Box(np.fmax(header.box.low + 1, reach.low), np.fmin(header.box.high - 1, reach.high))


def _mostly(mask: Mask) -> bool:
    return bool(len(mask) and mask.mean() >= MIN_AGREEMENT)


def _zeroed(points: NDArray[Any]) -> Mask:
    return np.asarray((points["X"] | points["Y"] | points["Z"] | points["bit_fields"]) == 0)


def _has_neighbour(points: NDArray[Any]) -> Mask:
    """Say which points lie near the one before or after them, as random bytes do not."""
    steps = np.abs(np.diff(stored_xyz(points).astype(np.int64))).max(axis=0)
    near = np.pad((steps > 0) & (steps < MAX_NEIGHBOUR_STEP), 1)
    return np.asarray(near[:-1] | near[1:])
