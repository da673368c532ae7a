"""Coordinate reference systems as PROJ has them: reading, taking apart and comparing them."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CompoundCRS
from pyproj.exceptions import CRSError, ProjError

from bagbridge.formats.las.wkt import balanced

SAME_PLACE_M = 0.05  # writers round the parameters of a projection
SAME_PLACE_PROBES = np.array([[0, 0.5, -0.3], [0, 0.2, -0.5]])  # degrees from the centre
# WKT 1 and GeoTIFF keys have no method for Web Mercator, so they often give plain Mercator's.
WEB_MERCATOR, WEB_MERCATOR_CODES = 3857, (3857, 3785, 900913)
WEB_MERCATOR_NAME = re.compile(r"(?i)(pseudo|web|google.*|popular.visuali.*).?mercator")
UNNAMED = ("unknown", "unnamed", "undefined", "notspecified", "userdefined")


class System(NamedTuple):
    """The parts of a system.

    Attributes:
        horizontal: Projected, geographic, geocentric or local.
        vertical: A vertical system, or a 3D one whose third axis is the height.
    """

    horizontal: CRS | None = None
    vertical: CRS | None = None

    @property
    def height_axis(self) -> Any:
        return self.vertical.axis_info[-1] if self.vertical else None

    @property
    def vertical_datum(self) -> str | None:
        if self.vertical is None:
            return None
        datum = unbound(self.vertical).datum if self.vertical.is_vertical else None
        return str(datum.name) if datum else "the ellipsoid"

    def whole(self) -> CRS | None:
        horizontal, vertical = self
        if horizontal and vertical and vertical.is_vertical:
            with suppress(CRSError):  # not every pair makes a compound system
                name = f"{horizontal.name} + {vertical.name}"
                return CRS(CompoundCRS(name, [horizontal, vertical]).to_wkt())
        return horizontal


def split(whole: CRS) -> System:
    horizontal, vertical = None, None
    for part in whole.sub_crs_list or [whole]:
        axes = part.axis_info
        if len(axes) > 1:
            horizontal = part
        if axes and axes[-1].direction in ("up", "down"):
            vertical = part
    return System(horizontal, vertical)


@lru_cache(maxsize=32)  # tiles share theirs
def from_epsg(code: int) -> System:
    with suppress(CRSError):
        return split(CRS.from_epsg(code))
    return System()


@lru_cache(maxsize=32)
def from_wkt(wkt: str) -> System:
    with suppress(CRSError, UnicodeError):
        return _as_meant(split(CRS.from_wkt(balanced(wkt))), wkt)
    return System()


def _as_meant(system: System, wkt: str) -> System:
    """Go by names and codes for what WKT 1 cannot say, or often leaves out."""
    horizontal, vertical = system
    if horizontal and horizontal.is_projected and unit_of(horizontal) == 1:
        is_cited = _epsg_code(unbound(horizontal)) in WEB_MERCATOR_CODES
        if is_cited or WEB_MERCATOR_NAME.search(horizontal.name):
            horizontal = from_epsg(WEB_MERCATOR).horizontal
    if vertical and re.search(r"(?s)VERT_CS(?!.*AXIS)", wkt):
        cited = from_epsg(_epsg_code(unbound(vertical)))
        if cited.vertical and cited.height_axis.direction == "down":
            vertical = in_units(cited.vertical, 1, system.height_axis.unit_conversion_factor)
    return System(horizontal, vertical)


def user_system(text: str) -> CRS | None:
    """Read a code, WKT or a PROJ string. PROJ would also take a name, and guess at it."""
    if re.search(r"[:\[=]", text) or re.fullmatch(r"\d+(\+\d+)?", text):
        with suppress(CRSError, UnicodeError):
            crs = CRS(f"EPSG:{text}" if text[0].isdigit() else balanced(text))
            system = split(crs)
            meant = _as_meant(system, text) if "[" in text else system
            return (crs if meant == system else meant.whole()) if system.horizontal else None
    return None


def unbound(crs: CRS) -> CRS:
    """Leave out a datum shift (TOWGS84), which says nothing about what the coordinates mean."""
    return (crs.source_crs or crs) if crs.is_bound else crs


@lru_cache(maxsize=32)
def is_on_earth(crs: CRS | None) -> bool:
    """Say whether a system ties coordinates to the earth, by formulas that PROJ has."""
    if crs and crs.is_projected:
        with suppress(ProjError, ZeroDivisionError):
            return bool(projection(crs))
    return bool(crs and (crs.is_geographic or crs.is_geocentric))


@lru_cache(maxsize=8)
def registered(crs: CRS) -> CRS | None:
    """Return EPSG's own definition for the code that some WKT cites."""
    return from_epsg(_epsg_code(unbound(crs))).horizontal


def unit_of(crs: CRS) -> float:
    """Return the size of the horizontal unit, in metres or else in degrees."""
    size: float = crs.axis_info[0].unit_conversion_factor
    return round(math.degrees(size), 12) if crs.is_geographic else size


def in_units(crs: CRS, horizontal: float, vertical: float) -> CRS:
    """Return the same system, counting lengths in these units."""
    document = unbound(crs).to_json_dict()
    changed = False
    for axis, info in zip(document["coordinate_system"]["axis"], crs.axis_info, strict=True):
        is_height = info.direction in ("up", "down")
        size = vertical if is_height else horizontal
        is_length = is_height or not crs.is_geographic
        if is_length and not math.isclose(size, info.unit_conversion_factor):
            axis["unit"], changed = _unit_json(size), True
    if not changed:
        return crs
    document = {key: value for key, value in document.items() if key not in ("id", "ids")}
    return CRS.from_json_dict(
        crs.to_json_dict() | {"source_crs": document} if crs.is_bound else document
    )


@lru_cache(maxsize=32)
def same_meaning(first: CRS, second: CRS) -> bool:
    """Say whether two horizontal systems agree, whatever their names, units and axis order."""
    first, second = unbound(first), unbound(second)
    if first is second or first.equals(second, ignore_axis_order=True):
        return True
    if not (is_on_earth(first) and is_on_earth(second)):
        return bool(first.is_engineering and second.is_engineering)
    kinds = [(each.is_projected, each.is_geocentric) for each in (first, second)]
    if kinds[0] != kinds[1] or not _same_datum(first, second):
        return False
    return not first.is_projected or _same_projection(first, second)


def same_name(first: str, second: str) -> bool:
    """Compare names as EPSG, GDAL and Esri spell them."""
    return _plain(first) == _plain(second)


def _plain(name: str) -> str:
    return re.sub(r"^d_|ensemble|[^a-z0-9]", "", name.lower())


def _same_datum(first: CRS, second: CRS) -> bool:
    if not np.allclose(_figure(first), _figure(second), rtol=0, atol=0.01):
        return False
    names = [_plain(crs.datum.name) if crs.datum else UNNAMED[0] for crs in (first, second)]
    if names[0] == names[1] or any(name.startswith(UNNAMED) for name in names):
        return True
    if _epsg_code(first.datum) and _epsg_code(first.datum) == _epsg_code(second.datum):
        return True
    codes = {crs.geodetic_crs and crs.geodetic_crs.to_epsg() for crs in (first, second)}
    return len(codes) == 1 and None not in codes


def _epsg_code(part: Any) -> int:
    identifier = part.to_json_dict().get("id", {})
    is_epsg = identifier.get("authority") == "EPSG" and isinstance(identifier["code"], int)
    return int(identifier["code"]) if is_epsg else 0


def _figure(crs: CRS) -> tuple[float, float, float]:
    """Return the ellipsoid's semi-axes, and the prime meridian in degrees."""
    ellipsoid, meridian = crs.ellipsoid, crs.prime_meridian
    assert ellipsoid
    return ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre, meridian_degrees(meridian)


def meridian_degrees(meridian: Any) -> float:
    return math.degrees(meridian.longitude * meridian.unit_conversion_factor)


def parameters(crs: CRS) -> dict[str, float]:
    """Return a projection's parameters by name, in metres and radians."""
    conversion: Any = unbound(crs).coordinate_operation
    listed = conversion.params if conversion else []
    return {each.name: each.value * each.unit_conversion_factor for each in listed}


def _same_projection(first: CRS, second: CRS) -> bool:
    """Project the same places with both, since one projection has many spellings."""
    try:
        one, other = projection(first), projection(second)
        places = one.centre() + SAME_PLACE_PROBES
        with np.errstate(invalid="ignore"):
            gaps = np.subtract(one.project(*places), other.project(*places))
    except ProjError:
        return False
    return bool((np.abs(gaps) < SAME_PLACE_M).all())


class Projection:
    """Between a grid's metres and degrees on its own datum, longitude first."""

    def __init__(self, crs: CRS) -> None:
        self._crs = crs = unbound(crs)
        geographic = crs.geodetic_crs or crs
        self._metres, self._degrees = unit_of(crs), unit_of(geographic)
        self._transformer = Transformer.from_crs(crs, geographic, always_xy=True)

    def unproject(self, x: Any, y: Any) -> tuple[Any, Any]:
        longitude, latitude = self._transformer.transform(x / self._metres, y / self._metres)
        return longitude * self._degrees, latitude * self._degrees

    def project(self, longitude: Any, latitude: Any) -> tuple[Any, Any]:
        x, y = self._transformer.transform(
            longitude / self._degrees, latitude / self._degrees, direction="INVERSE"
        )
        return x * self._metres, y * self._metres

    def centre(self) -> Any:
        """Return a place near the projection's origin, as a column of longitude and latitude."""
        named = reversed(parameters(self._crs).items())
        place = {name.split(" ")[0].lower(): math.degrees(value) for name, value in named}
        return np.array([[place.get("longitude", 0)], [np.clip(place.get("latitude", 0), -80, 80)]])


@lru_cache(maxsize=8)
def projection(crs: CRS) -> Projection:
    return Projection(crs)


@lru_cache(maxsize=8)
def transformer(source: CRS, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def _unit_json(metres: float) -> Any:
    known = {0.3048: ("foot", 9002), 1200 / 3937: ("US survey foot", 9003), 1: ("metre", 9001)}
    unit = {"type": "LinearUnit", "name": f"{metres:g} metres", "conversion_factor": metres}
    for size, (name, code) in known.items():
        if math.isclose(size, metres):
            return unit | {"name": name, "id": {"authority": "EPSG", "code": code}}
    return unit
