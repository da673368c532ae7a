"""A file's GeoTIFF keys, and the system and units that they name."""

import re
from contextlib import suppress
from enum import IntEnum
from functools import cache

import numpy as np
from pyproj import CRS
from pyproj.crs import Datum, VerticalCRS  # type: ignore[attr-defined]
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from bagbridge.formats.las import layouts, systems
from bagbridge.formats.las.records import Records
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text

MAX_GEO_KEYS = 200
MAX_GEO_VALUES = 256  # in one key
MAX_GEO_TEXT = 4096
USER_DEFINED = 32767
PROJECTED, GEOGRAPHIC, GEOCENTRIC = 1, 2, 3  # GeoTIFF's model types

# GeoTIFF 1.0 has codes of its own for vertical systems: ellipsoids, and EPSG's codes of datums.
ELLIPSOID_HEIGHTS = range(5001, 5034)
VERTICAL_DATUMS = range(5101, 5107)

GeoKeys = dict[int, int | float | str | tuple[float, ...]]


class Key(IntEnum):
    """The GeoTIFF keys that are interpreted, apart from the parameters of a projection."""

    MODEL = 1024
    CITATION = 1026
    GEOGRAPHIC_CRS = 2048
    DATUM = 2050
    PRIME_MERIDIAN = 2051
    ANGULAR_UNIT = 2054
    ELLIPSOID = 2056
    SEMI_MAJOR_AXIS = 2057
    SEMI_MINOR_AXIS = 2058
    INVERSE_FLATTENING = 2059
    PRIME_MERIDIAN_LONGITUDE = 2061
    TO_WGS_84 = 2062
    PROJECTED_CRS = 3072
    PROJECTED_CITATION = 3073
    PROJECTION = 3074
    METHOD = 3075
    UNIT = 3076
    UNIT_SIZE = 3077
    VERTICAL_CRS = 4096
    VERTICAL_DATUM = 4098
    VERTICAL_UNIT = 4099


def read_geo_keys(records: Records) -> GeoKeys:
    doubles = records.rows(layouts.GEO_DOUBLES, np.dtype("<f8"))
    text = records.data(layouts.GEO_TEXT)
    rows = records.rows(layouts.GEO_KEYS, layouts.GEO_KEY)[: 1 + MAX_GEO_KEYS].tolist()
    keys: GeoKeys = {}
    for key, record, count, value in rows[1:]:  # the first row is the directory's own header
        if record == layouts.GEO_DOUBLES[1]:
            numbers = doubles[value : value + min(count, MAX_GEO_VALUES)].tolist()
            keys[key] = numbers[0] if len(numbers) == 1 else tuple(numbers)
        elif record:
            keys[key] = decode_text(text[value : value + min(count, MAX_GEO_TEXT)]).rstrip("|")
        elif key:
            keys[key] = value
    return keys


def code(keys: GeoKeys, key: Key) -> int:
    """Return the EPSG code in a key, or 0."""
    value = keys.get(key)
    return value if isinstance(value, int) and value != USER_DEFINED else 0


def model_type(keys: GeoKeys) -> int:
    if keys.get(Key.MODEL) in (PROJECTED, GEOGRAPHIC, GEOCENTRIC):
        return code(keys, Key.MODEL)
    is_projected = keys.keys() & {Key.PROJECTED_CRS, Key.PROJECTION, Key.METHOD}
    return GEOGRAPHIC if code(keys, Key.GEOGRAPHIC_CRS) and not is_projected else PROJECTED


def named_system(keys: GeoKeys) -> systems.System:
    """Return what the keys give by code, or as the WKT that Esri puts into a citation."""
    is_projected = model_type(keys) == PROJECTED
    system = systems.from_epsg(
        code(keys, Key.PROJECTED_CRS if is_projected else Key.GEOGRAPHIC_CRS)
    )
    for key in (Key.PROJECTED_CITATION, Key.CITATION):
        citation = "" if system.horizontal else str(keys.get(key))
        if wkt := re.search(r"PROJCS\[.*\]", citation):
            system = systems.from_wkt(wkt[0])
        elif systems.WEB_MERCATOR_NAME.search(citation):
            system = systems.from_epsg(systems.WEB_MERCATOR)
    return system._replace(vertical=system.vertical or _vertical_system(keys))


def vertical_datum_only(keys: GeoKeys) -> bool:
    """Say whether the keys name at most a vertical datum, which has no unit."""
    number = code(keys, Key.VERTICAL_CRS)
    return not number or number in VERTICAL_DATUMS or number in ELLIPSOID_HEIGHTS


def linear_unit(keys: GeoKeys, key: Key, report: Report) -> float | None:
    """Return the unit in a key, in metres."""
    number = keys.get(key)
    if not number:
        return None
    is_own = key == Key.UNIT and number == USER_DEFINED
    unit = sane_unit(keys.get(Key.UNIT_SIZE) if is_own else unit_sizes("linear").get(str(number)))
    if unit is None:
        report.warn(f"GeoTIFF key {key.value} holds {number!r}, which is no unit; it was ignored.")
    return unit


@cache
def unit_sizes(category: str) -> dict[str, float]:
    return {unit.code: unit.conv_factor for unit in get_units_map("EPSG", category).values()}


def sane_unit(unit: object) -> float | None:
    return unit if isinstance(unit, float) and 1e-9 < unit < 1e4 else None


def _vertical_system(keys: GeoKeys) -> CRS | None:
    number = code(keys, Key.VERTICAL_CRS)
    if not vertical_datum_only(keys):
        return systems.from_epsg(number).vertical
    if number in ELLIPSOID_HEIGHTS:
        return systems.from_epsg(4979).vertical  # WGS 84 in 3D stands for any ellipsoid
    if number := number or code(keys, Key.VERTICAL_DATUM):
        with suppress(CRSError):
            datum = Datum.from_epsg(number)
            return CRS(VerticalCRS(f"{datum.name} height", datum).to_wkt())
    return None
