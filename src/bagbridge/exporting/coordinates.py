"""Coordinate systems, and the way into them from metres on the ground."""

import math
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from bagbridge.clouds.affine import Floats, transformed
from bagbridge.clouds.trajectory import Poses
from bagbridge.support.errors import UsageError

WGS_84 = CRS.from_epsg(4326)
EARTH_RADIUS_M = 6_371_000
MAX_APPROXIMATION_M = 0.0005
MAX_GRID_STRETCH = 0.002
AREA_MARGIN_DEGREES = 3  # grids are often used a little beyond their zones
LATTICE = np.array(list(product((-1.0, 0.0, 1.0), repeat=3))).T

Conversion = Callable[[Floats], Floats]  # of points as three rows


class Coordinates(NamedTuple):
    """What is written for a point in the export's frame.

    Attributes:
        crs: None for local coordinates.
        convert: None if the points stay as they are.
        is_las_input: Whether these are a LAS input's own coordinates again.
    """

    crs: CRS | None = None
    convert: Conversion | None = None
    is_las_input: bool = False

    def of_path(self, poses: Poses) -> Poses | None:
        """Move poses along with the points. Return None if the system is not true to scale."""
        if self.convert is None:
            return poses
        places = poses.translations.T
        moved = self.convert(places)
        steps = [self.convert(places + step[:, None]) - moved for step in np.eye(3)]
        if not np.isfinite(jacobians := np.stack(steps).T).all():
            return None
        left, stretches, right = np.linalg.svd(jacobians)
        if np.abs(stretches - 1).max() > MAX_GRID_STRETCH or np.linalg.det(jacobians).min() < 0:
            return None
        return Poses(left @ right @ poses.rotations, moved.T, poses.known)


def crs_text(crs: CRS) -> str:
    """Return a system's code if it has one, and otherwise its WKT, on one line."""
    parts = [part.to_epsg(min_confidence=100) for part in crs.sub_crs_list or [crs]]
    if all(parts):
        return f"EPSG:{'+'.join(map(str, parts))}"
    return " ".join(crs.to_wkt().split())


def is_metric(crs: CRS) -> bool:
    return not crs.is_geographic and all(a.unit_conversion_factor == 1 for a in crs.axis_info)


def utm_zone(latitude: float, longitude: float) -> CRS:
    """Return the UTM zone on WGS 84, or the polar grid that takes its place beyond it."""
    if not -80 <= latitude <= 84:
        return CRS.from_epsg(32661 if latitude > 0 else 32761)
    return CRS.from_epsg((32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60)


def ground_plane(latitude: float, longitude: float, height: float) -> CRS:
    """Return a projection around a place, in which a metre at that height is a metre."""
    scale = 1 + (height if math.isfinite(height) else 0) / EARTH_RADIUS_M
    return CRS(proj="sterea", lat_0=latitude, lon_0=longitude, k_0=scale, datum="WGS84")


def covers(crs: CRS, latitude: float, longitude: float) -> bool:
    """Say whether a place is in or near the area that a system is meant for."""
    area, margin = _horizontal(crs).area_of_use, AREA_MARGIN_DEGREES
    if not math.isfinite(latitude + longitude) or area is None:
        return math.isfinite(latitude + longitude)
    width = (area.east - area.west) % 360 or 360
    is_between = (longitude - area.west + margin) % 360 <= width + 2 * margin
    return is_between and area.south - margin <= latitude <= area.north + margin


def reprojection(source: CRS, target: CRS, *, is_ellipsoidal: bool) -> Conversion:
    """Convert between systems, easting first. Heights change datum only if both have one."""
    changes_datum = target.is_geocentric or source.is_geocentric
    changes_datum |= len(target.axis_info) == 3 and (is_ellipsoidal or len(source.axis_info) == 3)
    height_scale = 1.0 if changes_datum else _height_unit(source) / _height_unit(target)
    start, end = (crs.to_3d() if changes_datum else _horizontal(crs) for crs in (source, target))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of better grids that are not installed
            transformer = Transformer.from_crs(start, end, always_xy=True, allow_ballpark=False)
    except ProjError:
        raise UsageError(
            f"PROJ knows no exact way into {target.name}. If that needs a geoid or another grid, "
            "install it with pyproj sync; or give another --crs."
        ) from None

    def convert(xyz: Floats) -> Floats:
        moved = np.array(transformer.transform(*xyz)).reshape(3, -1)
        moved[2] *= height_scale
        return moved

    return convert


def linearised(exact: Conversion, xyz: Floats) -> Floats:
    """Convert metres with one affine map, if that is as good over all of them.

    Within a scan's reach it nearly always is, and PROJ takes ten times as long as all other work.
    """
    if xyz.shape[1] <= LATTICE.shape[1]:
        return exact(xyz)
    low, high = xyz.min(axis=1)[:, None], xyz.max(axis=1)[:, None]
    centre, offsets = (low + high) / 2, LATTICE * np.maximum((high - low) / 2, 1)
    if not np.isfinite(samples := exact(centre + offsets)).all():
        return exact(xyz)
    mean = samples.mean(axis=1, keepdims=True)
    matrix = (samples - mean) @ offsets.T / np.square(offsets).sum(axis=1)
    errors_m = np.linalg.pinv(matrix) @ (samples - mean) - offsets
    if np.abs(errors_m).max() > MAX_APPROXIMATION_M:
        return exact(xyz)
    return transformed(xyz, np.hstack([matrix, mean - matrix @ centre]))


def _horizontal(crs: CRS) -> CRS:
    return (crs.sub_crs_list or [crs])[0]


def _height_unit(crs: CRS) -> float:
    """A system with no vertical part is read as having its heights in its horizontal unit."""
    if crs.is_geographic and len(crs.axis_info) < 3:
        return 1.0
    return float(crs.axis_info[-1].unit_conversion_factor)
