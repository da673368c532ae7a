"""What a file's coordinates mean: its GeoTIFF keys, its WKT, and their units."""

import math
from contextlib import suppress
from enum import IntEnum
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from bagbridge.formats.las import layouts
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.options import DEGREES, METRES_PER_UNIT
from bagbridge.formats.las.records import Records
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text

MAX_GEO_KEYS = 200
MAX_GEO_VALUES = 256  # in one key
USER_DEFINED = 32767
PROJECTED, GEOGRAPHIC, GEOCENTRIC = 1, 2, 3  # GeoTIFF's model types
PROJECTION_KEYS = frozenset({2048, 2050, 2056, 3072, 3074, 3075, *range(3078, 3097)})
MAX_SPAN_PAST_180 = 5  # degrees

GeoKeys = dict[int, int | float | str | tuple[float, ...]]


class Key(IntEnum):
    """The GeoTIFF keys that are interpreted."""

    MODEL = 1024
    GEOGRAPHIC_CRS = 2048
    PROJECTED_CRS = 3072
    UNIT = 3076
    UNIT_SIZE = 3077
    VERTICAL_CRS = 4096
    VERTICAL_UNIT = 4099


class Reference(NamedTuple):
    """A coordinate reference system, as far as it is known.

    Attributes:
        crs: The horizontal part, if PROJ knows it.
        own_projection: The keys of a projection that the file defines itself.
        model: PROJECTED, GEOGRAPHIC or GEOCENTRIC.
        unit: Metres for each unit of X and Y; degrees if the model is geographic.
        vertical_unit: Metres for each unit of Z.
        stated: Whether anything says so, or the metre is only assumed.
        latitude_first: Whether X holds the latitude, against the standard.
    """

    crs: CRS | None = None
    own_projection: tuple[tuple[int, object], ...] = ()
    model: int = PROJECTED
    unit: float = 1.0
    vertical_unit: float = 1.0
    stated: bool = False
    latitude_first: bool = False

    @property
    def name(self) -> str:
        if self.crs:
            return str(self.crs.name)
        return "a user-defined projection" if self.own_projection else "no known system"

    @property
    def axes(self) -> list[int]:
        return [1, 0, 2] if self.latitude_first else [0, 1, 2]

    @property
    def units(self) -> NDArray[np.float64]:
        return np.array([self.unit, self.unit, self.vertical_unit])

    def metric(self, coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return a file's X, Y and Z in metres, or as longitude, latitude and metres."""
        return np.asarray((coordinates * self.units)[self.axes])

    def unit_names(self) -> str:
        """Spell the units as the option does."""
        horizontal = DEGREES if self.model == GEOGRAPHIC else _unit_name(self.unit)
        return f"{horizontal},{_unit_name(self.vertical_unit)}"

    def matches(self, other: "Reference") -> bool:
        """Say whether both are one system, whatever units they count in."""
        if self.crs and other.crs:
            same = self.crs is other.crs or self.crs.equals(other.crs, ignore_axis_order=True)
        else:
            same = not (self.crs or other.crs) and self.own_projection == other.own_projection
        return same and self.model == other.model


def read_geo_keys(records: Records) -> GeoKeys:
    doubles = records.rows(layouts.GEO_DOUBLES, np.dtype("<f8"))
    text = records.data(layouts.GEO_TEXT)
    rows = records.rows(layouts.GEO_KEYS, layouts.GEO_KEY)[: 1 + MAX_GEO_KEYS].tolist()
    keys: GeoKeys = {}
    for key, record, count, value in rows[1:]:  # the first row is the directory's own header
        span = slice(value, value + min(count, MAX_GEO_VALUES))
        if record == layouts.GEO_DOUBLES[1]:
            numbers = doubles[span].tolist()
            keys[key] = numbers[0] if len(numbers) == 1 else tuple(numbers)
        elif record:
            keys[key] = decode_text(text[span]).rstrip("|")
        elif key:
            keys[key] = value
    return keys


def read_reference(header: Header, records: Records, keys: GeoKeys, report: Report) -> Reference:
    """Return what the file says. A units key wins even over a system that is in other units."""
    wkt = decode_text(records.data(layouts.WKT) or records.data(layouts.LIBLAS_WKT))
    model = keys.get(Key.MODEL, PROJECTED if Key.PROJECTED_CRS in keys else GEOGRAPHIC)
    code = keys.get(Key.PROJECTED_CRS if model == PROJECTED else Key.GEOGRAPHIC_CRS)
    candidates = [_system(code if isinstance(code, int) else ""), _system(wkt)]
    if header.raw["encoding"] & layouts.PREFERS_WKT:
        candidates.reverse()
    crs = next((each for each, _ in candidates if each), None)
    if crs:
        model = GEOGRAPHIC if crs.is_geographic else GEOCENTRIC if crs.is_geocentric else PROJECTED
    else:
        model = GEOGRAPHIC if keys.get(Key.MODEL) == GEOGRAPHIC else PROJECTED
    unit = _sane(crs.axis_info[0].unit_conversion_factor) if crs else None
    if model == GEOGRAPHIC:
        unit = round(math.degrees(unit), 12) if unit else 1.0
    else:
        unit = _keyed_unit(keys, Key.UNIT, report) or unit
    vertical_code = keys.get(Key.VERTICAL_CRS)
    vertical_unit = (
        _keyed_unit(keys, Key.VERTICAL_UNIT, report)
        or next((each for _, each in candidates if each), None)
        or _system(vertical_code if isinstance(vertical_code, int) else "")[1]
        or (None if model == GEOGRAPHIC else unit)
    )
    own = () if crs else tuple(sorted(i for i in keys.items() if i[0] in PROJECTION_KEYS))
    return Reference(crs, own, model, unit or 1.0, vertical_unit or 1.0, stated=bool(unit))


def with_units(reference: Reference, horizontal: str, vertical: str) -> Reference:
    """Lay the user's units over the file's."""
    if (horizontal == DEGREES) != (reference.model == GEOGRAPHIC):
        reference = Reference(model=GEOGRAPHIC if horizontal == DEGREES else PROJECTED)
    unit, vertical_unit = METRES_PER_UNIT.get(horizontal, 1.0), METRES_PER_UNIT[vertical]
    return reference._replace(unit=unit, vertical_unit=vertical_unit, stated=True)


def checked(reference: Reference, sample: NDArray[np.float64], report: Report) -> Reference:
    """Hold a claim of degrees against some of the coordinates."""
    if reference.model != GEOGRAPHIC:
        return reference
    x, y = np.quantile(sample[:, :2] * reference.unit, [0.02, 0.98], axis=0).T
    if _are_degrees(x, y):
        return reference
    if _are_degrees(y, x):
        report.warn("X holds the latitude and Y the longitude, so they were swapped.")
        return reference._replace(latitude_first=True)
    report.warn(
        f"The coordinates should be degrees, but reach {np.abs([x, y]).max():g}. "
        "They were taken as metres; set another unit with --las-unit."
    )
    return Reference(vertical_unit=reference.vertical_unit, stated=True)


def _are_degrees(longitudes: NDArray[np.float64], latitudes: NDArray[np.float64]) -> bool:
    # A few files count longitude from 0 to 360.
    limit = 360 if np.ptp(longitudes) < MAX_SPAN_PAST_180 else 180
    return bool(np.abs(longitudes).max() <= limit and np.abs(latitudes).max() <= 90)


@lru_cache(maxsize=32)  # tiles share theirs
def _system(code_or_wkt: int | str) -> tuple[CRS | None, float | None]:
    """Return a system's horizontal part, and the unit of its heights."""
    horizontal, vertical_unit = None, None
    if code_or_wkt and code_or_wkt != USER_DEFINED:
        with suppress(CRSError, UnicodeError):
            is_code = isinstance(code_or_wkt, int)
            whole = CRS.from_epsg(code_or_wkt) if is_code else CRS.from_wkt(str(code_or_wkt))
            for part in whole.sub_crs_list or [whole]:
                if part.is_projected or part.is_geographic or part.is_geocentric:
                    horizontal = part
                for axis in part.axis_info:
                    if axis.direction == "up":
                        vertical_unit = _sane(axis.unit_conversion_factor)
    return horizontal, vertical_unit


def _keyed_unit(keys: GeoKeys, key: Key, report: Report) -> float | None:
    code = keys.get(key)
    if not code:
        return None
    own = key == Key.UNIT and code == USER_DEFINED
    unit = _sane(keys.get(Key.UNIT_SIZE) if own else _linear_units().get(str(code)))
    if unit is None:
        report.warn(f"GeoTIFF key {key.value} holds {code!r}, which is no unit; it was ignored.")
    return unit


@cache
def _linear_units() -> dict[str, float]:
    return {unit.code: unit.conv_factor for unit in get_units_map("EPSG", "linear").values()}


def _sane(unit: object) -> float | None:
    return unit if isinstance(unit, float) and 1e-9 < unit < 1e4 else None


def _unit_name(metres: float) -> str:
    names = (name for name, size in METRES_PER_UNIT.items() if math.isclose(size, metres))
    return next(names, f"{metres!r} m")
