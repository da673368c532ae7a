"""Checks a file's system against where its points lie, and measures how a grid distorts."""

import math
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from bagbridge.formats.las import systems
from bagbridge.formats.las.crs import Floats, Reference
from bagbridge.formats.las.geokeys import GEOCENTRIC, GEOGRAPHIC, PROJECTED
from bagbridge.formats.las.georeference import TangentPlane, wgs84
from bagbridge.formats.las.plausibility import quantile
from bagbridge.support.report import Report

MAX_SPAN_PAST_180 = 5  # degrees
LOWEST_M, HIGHEST_M = -11_500, 9_000
MAX_OUTSIDE_AREA_KM = 600  # some countries stretch one UTM zone over three
KM_PER_DEGREE = 111

MAX_GRID_ANGLE_DEG = 20
MAX_SCALE_ERROR = 0.01
PROBE_M = 10

CURE = "Check the system and the unit; --crs and --las-unit set them."


class Distortion(NamedTuple):
    """How a grid differs from east and north in true metres, at one place.

    Attributes:
        angle_deg: The direction of the grid's y axis, clockwise from true north.
        scale: Grid metres for a true metre, as the mean over all directions.
        scale_error: The largest departure of the scale from 1, in any direction.
        is_mirrored: Whether x, y and up are left-handed.
    """

    angle_deg: float
    scale: float
    scale_error: float
    is_mirrored: bool

    @property
    def is_slight(self) -> bool:
        is_upright = abs(self.angle_deg) <= MAX_GRID_ANGLE_DEG and not self.is_mirrored
        return is_upright and self.scale_error <= MAX_SCALE_ERROR

    def text(self) -> str:
        side = "east" if self.angle_deg > 0 else "west"
        mirrored = "is mirrored, " if self.is_mirrored else ""
        angle = round(abs(self.angle_deg), 2)
        turned = f"{angle:.2f} degrees {side} of" if angle else "to"
        return f"{mirrored}points {turned} true north and has a scale of {self.scale:.5f}"


def distortion(reference: Reference, place: Floats) -> Distortion | None:
    """Return None unless the place lies on the earth, in a projection."""
    if reference.model != PROJECTED or not wgs84(reference, place):
        return None
    x, y, _ = place.tolist()
    steps = PROBE_M * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    ends = TangentPlane(reference, (x, y, 0)).forward(x + steps[0], y + steps[1], np.zeros(4))
    if not np.isfinite(ends).all():
        return None
    jacobian = np.array([end[::2] - end[1::2] for end in ends[:2]]) / (2 * PROBE_M)
    if not (determinant := float(np.linalg.det(jacobian))):
        return None
    scales = 1 / np.linalg.svd(jacobian, compute_uv=False)
    return Distortion(
        math.degrees(math.atan2(*jacobian[:, 1])),
        1 / math.sqrt(abs(determinant)),
        float(np.abs(scales - 1).max()),
        determinant < 0,
    )


def checked(reference: Reference, coordinates: Floats, report: Report) -> Reference:
    """Hold the system against some of the file's coordinates, and mend what is plainly wrong."""
    middle = quantile(coordinates, 0.5)
    if reference.model == GEOGRAPHIC:
        reference = _checked_degrees(reference, coordinates, report)
    elif reference.model == GEOCENTRIC:
        return _checked_geocentric(reference, middle, report)
    elif reference.crs:
        reference = _checked_grid(reference, middle, report)
    height = reference.metric(middle)[2]
    if reference.crs and not LOWEST_M <= height <= HIGHEST_M:
        report.warn(f"A height of {height:,.0f} m cannot be on the earth's surface. {CURE}")
    return reference


def _checked_geocentric(reference: Reference, middle: Floats, report: Report) -> Reference:
    place = wgs84(reference, reference.metric(middle))
    if place and LOWEST_M <= place[2] <= HIGHEST_M:
        return reference
    report.warn(
        f"In {reference.name} the points cannot be on the earth's surface: they lie "
        f"{np.linalg.norm(reference.metric(middle)) / 1000:,.0f} km from its centre. "
        f"They were taken as local coordinates. {CURE}"
    )
    return Reference(stated_unit=reference.unit, stated_vertical_unit=reference.vertical_unit)


def _checked_grid(reference: Reference, middle: Floats, report: Report) -> Reference:
    assert reference.crs
    place = wgs84(reference, reference.metric(middle))
    outside_km = _km_outside_area(reference, middle)
    registered = systems.registered(reference.crs)
    cited = reference._replace(system=reference.system._replace(horizontal=registered))
    # WKT 1 often leaves out the axes, and PROJ then takes them to point east and north.
    is_turned = cited.crs and _directions(cited.crs) != _directions(reference.crs)
    if is_turned and _km_outside_area(cited, middle) <= min(outside_km, MAX_OUTSIDE_AREA_KM):
        report.warn(
            f"The axes were taken to point {' and '.join(_directions(cited.crs))}, as the EPSG "
            "code in the WKT has them. The WKT itself does not say so."
        )
        return cited
    if outside_km <= MAX_OUTSIDE_AREA_KM:
        return reference
    if cited.crs and not _km_outside_area(cited, middle):
        report.warn("The WKT does not fit the points, but the EPSG code in it does, and was used.")
        return cited
    swapped = reference._replace(north_first=True)
    is_north_first = reference.crs.axis_info[0].direction == "north"
    if is_north_first and _area(reference.crs) and not _km_outside_area(swapped, middle):
        report.warn("X holds the northing and Y the easting, so they were swapped.")
        return swapped
    if place:
        report.warn(
            f"The points lie at latitude {place[0]:.2f}, longitude {place[1]:.2f}, "
            f"{outside_km:,.0f} km outside the area of {reference.name}. {CURE}"
        )
    else:
        report.warn(f"In {reference.name} the points cannot be on the earth's surface. {CURE}")
    return reference


def _directions(crs: Any) -> list[str]:
    """The axes of a polar grid both point south or north, and count as east and north."""
    names = {axis.direction for axis in crs.axis_info[:2]}
    return sorted(names if len(names) == 2 else {"east", "north"})


def _km_outside_area(reference: Reference, middle: Floats) -> float:
    place = wgs84(reference, reference.metric(middle))
    if place is None:
        return math.inf
    if not (area := _area(reference.crs)):
        return 0
    latitude, longitude, _ = place
    width = (area.east - area.west) % 360 or 360
    across = max(abs(math.remainder(longitude - area.west - width / 2, 360)) - width / 2, 0)
    along = max(area.south - latitude, latitude - area.north, 0)
    return KM_PER_DEGREE * math.hypot(across * math.cos(math.radians(latitude)), along)


def _area(crs: CRS | None) -> Any:
    """WKT 1 does not carry the area of use, but often the code that gives it."""
    return crs and (systems.registered(crs) or crs).area_of_use


def _checked_degrees(reference: Reference, coordinates: Floats, report: Report) -> Reference:
    x, y = np.transpose([quantile(coordinates[:, :2], q) for q in (0.02, 0.98)]) * reference.unit
    if _are_degrees(x, y):
        return reference
    if _are_degrees(y, x):
        report.warn("X holds the latitude and Y the longitude, so they were swapped.")
        return reference._replace(north_first=True)
    report.warn(
        f"The coordinates should be degrees, but reach {np.abs([x, y]).max():g}. "
        "They were taken as metres; set another unit with --las-unit."
    )
    system = reference.system._replace(horizontal=None)
    return Reference(system, stated_unit=1.0, stated_vertical_unit=reference.vertical_unit)


def _are_degrees(longitudes: Floats, latitudes: Floats) -> bool:
    # A few files count longitude from 0 to 360.
    limit = 360 if np.ptp(longitudes) < MAX_SPAN_PAST_180 else 180
    return bool(np.abs(longitudes).max() <= limit and np.abs(latitudes).max() <= 90)
