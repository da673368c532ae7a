"""Builds the system that GeoTIFF keys spell out, where they give no code for it."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pyproj import CRS
from pyproj.aoi import AreaOfInterest
from pyproj.crs import CoordinateOperation, Datum, Ellipsoid, PrimeMeridian  # type: ignore[attr-defined]
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError, ProjError

from bagbridge.formats.las import systems
from bagbridge.formats.las.geokeys import GEOCENTRIC, PROJECTED, GeoKeys, Key, code, unit_sizes
from bagbridge.support.report import Report

NAME = "a user-defined system"
SOUTH_ORIENTED = 27
HOTINE_A, MERCATOR, LAMBERT_1SP, POLAR = 3, 7, 9, 15

# GeoTIFF's methods, by PROJ's names.
METHODS = {
    1: "tmerc",
    HOTINE_A: "omerc +no_uoff",
    4: "labrd",
    MERCATOR: "merc",
    8: "lcc",
    LAMBERT_1SP: "lcc",
    10: "laea",
    11: "aea",
    12: "aeqd",
    13: "eqdc",
    14: "stere",
    POLAR: "stere",
    16: "sterea",
    17: "eqc",
    18: "cass",
    19: "gnom",
    21: "ortho",
    22: "poly",
    24: "sinu",
    26: "nzmg",
    SOUTH_ORIENTED: "tmerc +axis=wsu",
    28: "cea",
    9815: "omerc",
}
# PROJ's parameters. Writers mix up the keys for the natural origin, false origin and centre.
ANGLES = {
    "lat_1": (3078,),
    "lat_2": (3079,),
    "lon_0": (3095, 3080, 3084, 3088),
    "lat_0": (3081, 3085, 3089),
    "alpha": (3094,),
    "gamma": (3096,),
}
LENGTHS = {"x_0": (3082, 3086, 3090), "y_0": (3083, 3087, 3091)}
SCALE = {"k_0": (3092, 3093)}
DEFINING_KEYS = frozenset({2048, 2050, 2056, 3072, 3074, 3075, *range(3078, 3097)})

Parameters = dict[str, float]


def build(keys: GeoKeys, model: int, unit: float, report: Report) -> CRS | None:
    """Return the system, in metres or degrees. The keys' lengths are in `unit`."""
    with suppress(ProjError):
        geographic = _geographic(keys)
        if model == GEOCENTRIC:
            return _geocentric(geographic or CRS.from_epsg(4326))
        if model != PROJECTED:
            return geographic
        crs = _projected(keys, geographic or CRS.from_epsg(4326), unit, report)
        if crs and not geographic:
            report.warn("The projection names no datum, so WGS 84 was assumed; see --crs.")
        return crs
    return None


def _projected(keys: GeoKeys, geographic: CRS, unit: float, report: Report) -> CRS | None:
    with suppress(CRSError):
        conversion = CoordinateOperation.from_epsg(code(keys, Key.PROJECTION))
        if conversion.type_name == "Conversion":
            is_south_oriented = conversion.method_code == "9808"
            grid = CRS("+proj=tmerc +axis=wsu" if is_south_oriented else "+proj=tmerc")
            return _on_datum(grid, geographic, conversion.to_json_dict())
    if code(keys, Key.METHOD) not in METHODS:
        return None
    by_the_standard, in_metres = (
        _on_datum(CRS(_proj_string(keys, size)), geographic) for size in (unit, 1)
    )
    if unit != 1 and not _is_registered(by_the_standard) and _is_registered(in_metres):
        report.warn(
            "The false easting and northing were taken as metres, not in the file's unit, "
            "because only so do they give a known grid. If that is wrong, give --crs."
        )
        return in_metres
    return by_the_standard


def _proj_string(keys: GeoKeys, unit: float) -> str:
    method, degrees = code(keys, Key.METHOD), _degrees_per_unit(keys)
    values = _numbers(keys, ANGLES, degrees) | _numbers(keys, LENGTHS, unit) | _numbers(keys, SCALE)
    latitude = values.get("lat_0", 0)
    if method == LAMBERT_1SP:
        values["lat_1"] = latitude
        values.pop("lat_2", None)
    elif method == POLAR:
        values["lat_0"] = math.copysign(90, latitude)
        if abs(latitude) != 90:
            values["lat_ts"] = latitude
    elif METHODS[method] in ("merc", "eqc", "cea") and "lat_1" in values:
        values["lat_ts"] = values.pop("lat_1")
    elif METHODS[method].startswith("omerc"):
        values["lonc"] = values.pop("lon_0", 0)
    elif METHODS[method] == "labrd":
        values["azi"] = values.pop("alpha", 0)
    return " ".join([f"+proj={METHODS[method]}", *(f"+{k}={v!r}" for k, v in values.items())])


def _numbers(keys: GeoKeys, table: dict[str, Any], factor: float = 1) -> Parameters:
    found = {}
    for name, candidates in table.items():
        values = [value for key in candidates if isinstance(value := keys.get(key), float)]
        if values:
            found[name] = next(filter(None, values), 0) * factor
    return found


def _degrees_per_unit(keys: GeoKeys) -> float:
    radians = unit_sizes("angular").get(str(keys.get(Key.ANGULAR_UNIT)))
    return round(math.degrees(radians), 12) if radians else 1


def _on_datum(grid: CRS, geographic: CRS, conversion: Any = None) -> CRS:
    document = grid.to_json_dict()
    document["base_crs"] = systems.unbound(geographic).to_json_dict()
    document["conversion"] = conversion or document["conversion"]
    known = conversion and geographic.name != NAME
    document["name"] = f"{geographic.name} / {conversion['name']}" if known else NAME
    if geographic.is_bound:
        document = geographic.to_json_dict() | {"source_crs": document}
    return CRS.from_json_dict(document)


def _geographic(keys: GeoKeys) -> CRS | None:
    named = systems.from_epsg(code(keys, Key.GEOGRAPHIC_CRS)).horizontal
    if named and named.is_geographic:
        return named
    with suppress(CRSError):
        datum = Datum.from_epsg(code(keys, Key.DATUM)).to_json_dict()
        role = "datum_ensemble" if datum["type"] == "DatumEnsemble" else "datum"
        axes = CRS("+proj=longlat").to_json_dict()["coordinate_system"]
        document = {"type": "GeographicCRS", "name": datum["name"], role: datum}
        return CRS.from_json_dict(document | {"coordinate_system": axes})
    if not (shape := _ellipsoid(keys)):
        return None
    shape += f" +pm={_prime_meridian(keys)!r}"
    if isinstance(shift := keys.get(Key.TO_WGS_84), tuple) and len(shift) in (3, 7):
        shape += " +towgs84=" + ",".join(map(repr, shift))
    return CRS(f"+proj=longlat {shape}")


def _ellipsoid(keys: GeoKeys) -> str | None:
    with suppress(CRSError):
        named = Ellipsoid.from_epsg(code(keys, Key.ELLIPSOID))
        return f"+a={named.semi_major_metre!r} +b={named.semi_minor_metre!r}"
    table = {"a": [Key.SEMI_MAJOR_AXIS], "rf": [Key.INVERSE_FLATTENING], "b": [Key.SEMI_MINOR_AXIS]}
    sizes = {name: size for name, size in _numbers(keys, table).items() if size}
    return " ".join(f"+{name}={size!r}" for name, size in sizes.items()) if "a" in sizes else None


def _prime_meridian(keys: GeoKeys) -> float:
    with suppress(CRSError):
        return systems.meridian_degrees(PrimeMeridian.from_epsg(code(keys, Key.PRIME_MERIDIAN)))
    table = {"pm": [Key.PRIME_MERIDIAN_LONGITUDE]}
    return _numbers(keys, table, _degrees_per_unit(keys)).get("pm", 0)


def _geocentric(geographic: CRS) -> CRS:
    axes = CRS.from_epsg(4978).to_json_dict()["coordinate_system"]
    document = systems.unbound(geographic).to_json_dict()
    datum = {key: value for key, value in document.items() if key.startswith("datum")}
    name = f"{geographic.name} (geocentric)"
    return CRS.from_json_dict(
        {"type": "GeodeticCRS", "name": name, "coordinate_system": axes, **datum}
    )


@lru_cache(maxsize=8)  # tiles share theirs
def _is_registered(crs: CRS) -> bool:
    """Say whether EPSG has a grid with these parameters. A zone may begin north of its origin."""
    longitude, latitude = systems.projection(crs).centre().ravel().tolist()
    area = AreaOfInterest(longitude, latitude, longitude, latitude + 3)
    nearby = query_crs_info("EPSG", PJType.PROJECTED_CRS, area) if abs(longitude) <= 180 else []
    own = sorted(systems.parameters(crs).values())
    for info in nearby:
        theirs = sorted(systems.parameters(CRS.from_epsg(info.code)).values())
        if len(own) == len(theirs) and all(
            math.isclose(a, b, rel_tol=1e-6) for a, b in zip(own, theirs, strict=True)
        ):
            return True
    return False
