"""Where the frame `map` lies, and how a file's coordinates become metres in it."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from pyproj.exceptions import ProjError

from bagbridge.formats.las.crs import GEOGRAPHIC, PROJECTED, Reference
from bagbridge.formats.las.header import Header
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import Vector

WGS_84 = "EPSG:4326"
DEGREE_DECIMALS = 5  # about a metre

Floats = NDArray[np.float64]


class Origin:
    """The origin of `map`.

    Attributes:
        reference: The system that it is given in.
        position: In that system's own units, as the option takes it.
        metric: The same in metres, or in degrees and metres.
        crs_text: The system as WKT, or else as much as is known of it.
    """

    def __init__(self, reference: Reference, position: Vector) -> None:
        self.reference, self.position = reference, position
        self.metric = position * reference.units
        self.crs_text: str = reference.crs.to_wkt() if reference.crs else "unknown"
        if reference.own_projection:
            self.crs_text = f"GeoTIFF keys {dict(reference.own_projection)}"
        x, y, _ = self.metric
        if reference.model == GEOGRAPHIC and not (abs(x) <= 360 and abs(y) <= 90):
            raise UsageError(
                "The file is in degrees, so give --origin as LONGITUDE,LATITUDE,HEIGHT."
            )

    @classmethod
    def amid(cls, reference: Reference, centres: Sequence[Floats]) -> "Origin":
        """Choose round numbers between the centres of some tiles."""
        places = np.array(centres)
        if reference.model == GEOGRAPHIC:  # tiles may lie on both sides of 180 degrees
            places[:, 0] -= 360 * np.round((places[:, 0] - places[0, 0]) / 360)
        x, y, z = ((places.min(axis=0) + places.max(axis=0)) / 2 / reference.units).tolist()
        decimals = DEGREE_DECIMALS if reference.model == GEOGRAPHIC else 0
        return cls(reference, (round(x, decimals), round(y, decimals), round(z, 0)))

    def text(self) -> str:
        return ",".join(repr(value + 0.0).removesuffix(".0") for value in self.position)

    @cached_property
    def on_earth(self) -> Vector | None:
        """Latitude and longitude on WGS 84, and the height in metres, if they are known."""
        crs, model = self.reference.crs, self.reference.model
        if crs is None:
            return None
        x, y, z = self.metric.tolist()
        unit = crs.axis_info[0].unit_conversion_factor
        unit = math.degrees(unit) if model == GEOGRAPHIC else unit
        try:
            transformer = Transformer.from_crs(crs, WGS_84, always_xy=True)
            longitude, latitude, height = transformer.transform(
                x / unit, y / unit, z, errcheck=True
            )
        except (ProjError, ZeroDivisionError):
            return None
        if not (abs(latitude) <= 90 and math.isfinite(longitude)):
            return None
        longitude = math.remainder(longitude, 360)
        return latitude, longitude, z if model in (PROJECTED, GEOGRAPHIC) else height


class Placement:
    """Turns one file's stored integers into metres from the origin, in float64."""

    def __init__(self, header: Header, reference: Reference, origin: Origin) -> None:
        self._axes = reference.axes
        self._scales = reference.metric(header.raw["scales"])
        self._offsets = reference.metric(header.raw["offsets"])
        self._to_local = None
        if reference.model == PROJECTED:
            self._offsets -= origin.metric
        else:
            self._to_local = _east_north_up(origin)

    def metres(self, points: NDArray[Any]) -> list[Floats]:
        """Return x, y and z. They are infinite for a latitude beyond a pole."""
        columns = []
        for axis, scale, offset in zip(self._axes, self._scales, self._offsets, strict=True):
            column = points["XYZ"[axis]].astype(np.float64)
            column *= scale
            column += offset
            columns.append(column)
        if self._to_local:
            x, y, z = columns
            return [np.atleast_1d(each) for each in self._to_local.transform(x, y, z)]
        return columns


@lru_cache(maxsize=1)  # tiles share one
def _east_north_up(origin: Origin) -> Transformer:
    x, y, z = origin.metric.tolist()
    ellipsoid = origin.reference.crs.ellipsoid if origin.reference.crs else None
    shape = "+ellps=WGS84"
    if ellipsoid:
        shape = f"+a={ellipsoid.semi_major_metre!r} +b={ellipsoid.semi_minor_metre!r}"
    if origin.reference.model == GEOGRAPHIC:
        steps = (
            f"+step +proj=cart {shape} "
            f"+step +proj=topocentric +lon_0={x!r} +lat_0={y!r} +h_0={z!r} {shape}"
        )
    else:
        steps = f"+step +proj=topocentric +X_0={x!r} +Y_0={y!r} +Z_0={z!r} {shape}"
    return Transformer.from_pipeline(f"+proj=pipeline {steps}")
