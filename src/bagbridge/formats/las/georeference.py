"""Where the frame `map` lies on the earth, and the way between its metres and a file's coordinates.

A bag keeps all of it in its `custom_data`, so the way back needs nothing but the bag.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from bagbridge.formats.las import crs, systems
from bagbridge.formats.las.crs import Floats, Reference
from bagbridge.formats.las.geokeys import GEOCENTRIC, GEOGRAPHIC, PROJECTED
from bagbridge.formats.las.options import DEGREES, ENU, GRID
from bagbridge.support.errors import InputError
from bagbridge.support.geometry import Vector

WGS_84 = "EPSG:4979"  # with heights
MAX_ROUND_TRIP_M = 1  # beyond its domain, a projection's inverse gives a place that is wrong


class TangentPlane:
    """Between a system's metres or degrees, and metres east, north and up of one place."""

    def __init__(self, reference: Reference, place: Sequence[float]) -> None:
        x, y, z = map(float, place)
        self._projection = None
        if reference.model == PROJECTED:
            assert reference.crs
            self._projection = systems.projection(reference.crs)
            x, y = self._projection.unproject(x, y)
        shape = _shape(reference.crs)
        steps = f"+step +proj=topocentric +X_0={x!r} +Y_0={y!r} +Z_0={z!r} {shape}"
        if reference.model != GEOCENTRIC:
            steps = (
                f"+step +proj=cart {shape} "
                f"+step +proj=topocentric +lon_0={x!r} +lat_0={y!r} +h_0={z!r} {shape}"
            )
        self._transformer = Transformer.from_pipeline(f"+proj=pipeline {steps}")

    def forward(self, x: Any, y: Any, z: Any) -> list[Floats]:
        """The result is infinite for a point that lies nowhere, such as beyond a pole."""
        if self._projection:
            x, y = self._projection.unproject(x, y)
        return [np.atleast_1d(each) for each in self._transformer.transform(x, y, z)]

    def inverse(self, east: Any, north: Any, up: Any) -> list[Floats]:
        x, y, z = self._transformer.transform(east, north, up, direction="INVERSE")
        if self._projection:
            x, y = self._projection.project(x, y)
        return [np.atleast_1d(each) for each in (x, y, z)]


class Georeference:
    """The origin and the axes of `map`.

    Attributes:
        reference: The system that the origin is given in.
        position: The origin in that system's own units, as --origin takes it.
        metric: The same in metres, or in degrees and metres.
        axes: GRID or ENU.
    """

    def __init__(self, reference: Reference, position: Vector, axes: str) -> None:
        self.reference, self.position, self.axes = reference, position, axes
        self.metric = position * reference.units

    @classmethod
    def from_custom_data(cls, data: Mapping[str, str]) -> "Georeference | None":
        """Read what `custom_data` wrote, in any release. Return None if the bag is not from LAS."""
        if "las_origin" not in data:
            return None
        try:
            x, y, z = map(float, data["las_origin"].split(","))
            horizontal, vertical = data["las_unit"].split(",")
            reference = Reference.of(systems.from_wkt(data["las_crs"]))
            reference = reference._replace(stated_vertical_unit=crs.unit_size(vertical))
            if horizontal == DEGREES:
                reference = reference._replace(model=GEOGRAPHIC)
            else:
                reference = reference._replace(stated_unit=crs.unit_size(horizontal))
            axes = data.get("las_axes", GRID if reference.model == PROJECTED else ENU)
            if axes not in (GRID, ENU) or (axes == ENU and not can_be_enu(reference)):
                raise ValueError(axes)
        except (KeyError, ValueError):
            raise InputError(
                "The bag's record of its LAS origin is damaged. Convert the LAS file again."
            ) from None
        return cls(reference, (x, y, z), axes)

    def custom_data(self) -> dict[str, str]:
        text = self.crs.to_wkt() if self.crs else "unknown"
        if self.reference.own_projection:
            text = f"GeoTIFF keys {dict(self.reference.own_projection)}"
        data = {
            "las_origin": self.text(),
            "las_unit": self.reference.unit_names(),
            "las_crs": text,
            "las_axes": self.axes,
        }
        if self.on_earth:
            data["las_origin_wgs84"] = ",".join(map(repr, self.on_earth))
        return data

    def text(self) -> str:
        return ",".join(repr(value + 0.0).removesuffix(".0") for value in self.position)

    @cached_property
    def crs(self) -> CRS | None:
        """The system of the file's coordinates, with its vertical datum and in its units."""
        return self.reference.whole_crs()

    @cached_property
    def on_earth(self) -> Vector | None:
        """The origin's latitude and longitude on WGS 84 and its height, if they are known."""
        return wgs84(self.reference, self.metric)

    @cached_property
    def plane(self) -> TangentPlane | None:
        return TangentPlane(self.reference, self.metric.tolist()) if self.axes == ENU else None

    def to_file(self, x: Any, y: Any, z: Any) -> list[Floats]:
        """Turn metres in `map` into the file's X, Y and Z. In a projection, X is the easting."""
        columns = [np.array(each, np.float64, ndmin=1) for each in (x, y, z)]
        if self.plane:
            columns = self.plane.inverse(*columns)
        else:
            columns = [column + origin for column, origin in zip(columns, self.metric, strict=True)]
        if self.reference.model == GEOGRAPHIC and self.metric[0] > 180:  # counted from 0 to 360
            columns[0] %= 360
        units = self.reference.units
        return [columns[i] / units[i] for i in self.reference._replace(north_first=False).axes]


def can_be_enu(reference: Reference) -> bool:
    return bool(reference.crs) or reference.model == GEOGRAPHIC


def wgs84(reference: Reference, place: Floats) -> Vector | None:
    """Return latitude, longitude and height in metres, or None for a place that is not on earth."""
    if reference.crs is None:
        return None
    x, y, z = place.tolist()
    try:
        if reference.model == PROJECTED:
            grid = systems.projection(reference.crs)
            if not math.dist(grid.project(*grid.unproject(x, y)), (x, y)) < MAX_ROUND_TRIP_M:
                return None
        unit = systems.unit_of(reference.crs)
        is_geocentric = reference.model == GEOCENTRIC
        longitude, latitude, height = systems.transformer(reference.crs, WGS_84).transform(
            x / unit, y / unit, z / unit if is_geocentric else 0, errcheck=True
        )
    except (ProjError, ZeroDivisionError):
        return None
    if not (abs(latitude) <= 90 and math.isfinite(longitude)):
        return None
    return latitude, math.remainder(longitude, 360), height if is_geocentric else z


def from_wgs84(reference: Reference, latitude: float, longitude: float, height: float) -> Floats:
    """The inverse of `wgs84`. The result is infinite where the system does not reach."""
    if reference.crs is None:
        return np.array([longitude, latitude, height])
    is_geocentric = reference.model == GEOCENTRIC
    place = systems.transformer(reference.crs, WGS_84).transform(
        longitude, latitude, height if is_geocentric else 0, direction="INVERSE"
    )
    x, y, z = np.multiply(place, systems.unit_of(reference.crs))
    return np.array([x, y, z if is_geocentric else height])


def _shape(system: CRS | None) -> str:
    ellipsoid = system.ellipsoid if system else None
    # A sphere is only how some web maps project: their degrees are those of WGS 84.
    if not ellipsoid or ellipsoid.semi_major_metre == ellipsoid.semi_minor_metre:
        return "+ellps=WGS84"
    return f"+a={ellipsoid.semi_major_metre!r} +b={ellipsoid.semi_minor_metre!r}"
