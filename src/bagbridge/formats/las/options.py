"""The options of LAS and LAZ."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bagbridge.options import Option, parsers
from bagbridge.support.geometry import Vector
from bagbridge.support.text import suggestion

if TYPE_CHECKING:
    import pyproj

DEGREES = "deg"
METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
MAX_COORDINATE = 1e12

AUTO, GRID, ENU = "auto", "grid", "enu"
COMMON = "common"

# The standard classes of ASPRS.
CLASS_NUMBERS = {
    "unclassified": (0, 1),
    "ground": (2,),
    "vegetation": (3, 4, 5),
    "building": (6,),
    "noise": (7, 18),
    "water": (9,),
    "rail": (10,),
    "road": (11,),
    "wire": (13, 14, 16),
    "tower": (15,),
    "bridge": (17,),
}


class LatLon(NamedTuple):
    """A place on WGS 84, in degrees, and its height in metres."""

    latitude: float
    longitude: float
    height: float


class GivenCrs(NamedTuple):
    """The user's coordinate system, and whether it replaces one that a file names."""

    crs: "pyproj.CRS"
    overrides: bool
    source: Path | str

    def absolute(self) -> Path | str:
        """Return the option as a user would give it, from any folder."""
        return self.source.absolute() if isinstance(self.source, Path) else self.source


def _origin(given: Any) -> Vector | LatLon | str:
    parts = parsers.words(given)
    if parts == (COMMON,):
        return COMMON
    if len(parts) not in (2, 3):
        raise ValueError(
            "give X,Y[,Z] in the file's coordinates, such as 630250,4834500,50, "
            f"or degrees and a height, such as 43.65N,79.38W,50, or '{COMMON}'."
        )
    coordinate = parsers.number(-MAX_COORDINATE, MAX_COORDINATE)
    z = coordinate((*parts, 0)[2])
    if any(re.search(r"(?i)^[NSEW]\s*\d|[NSEW]$", part) for part in parts[:2]):
        return LatLon(_degrees(parts[:2], "NS", 90), _degrees(parts[:2], "EW", 180), z)
    return coordinate(parts[0]), coordinate(parts[1]), z


def _degrees(parts: tuple[str, ...], letters: str, limit: float) -> float:
    for part in parts:
        if (letter := part[-1].upper()) in letters:
            is_negative = letter == letters[1]  # "-79W" could mean either side, so it is refused
            number = part[:-1].removesuffix("\N{DEGREE SIGN}")
            value = parsers.number(0 if is_negative else -limit, limit)(number)
            return -value if is_negative else value
    raise ValueError("end the latitude with N or S and the longitude with E or W: 43.65N,79.38W.")


def _units(given: Any) -> tuple[str, str]:
    parts = parsers.words(given)
    if len(parts) not in (1, 2):
        raise ValueError("give one unit, or a horizontal and a vertical one, such as us-ft,m.")
    horizontal = parsers.choice(*METRES_PER_UNIT, DEGREES)(parts[0])
    vertical = "m" if parts == (DEGREES,) else parts[-1]
    return horizontal, parsers.choice(*METRES_PER_UNIT)(vertical)


def _crs(given: object, overrides: bool) -> GivenCrs:
    from bagbridge.formats.las.systems import user_system  # PROJ is slow to load
    from bagbridge.options.files import read_text

    path = parsers.path(given)
    is_file = os.path.isfile(path)  # noqa: PTH113 - Path.is_file raises for WKT, a name too long
    text = read_text(path) if is_file else str(given)
    if crs := user_system(text.strip()):
        return GivenCrs(crs, overrides, path if is_file else text)
    raise ValueError(
        "give a horizontal system as a code such as EPSG:25832 or EPSG:25832+7837, "
        "as WKT or a PROJ string, or as a .prj file."
    )


def _classes(given: Any) -> frozenset[int]:
    numbers: set[int] = set()
    for word in parsers.words(given):
        if span := re.fullmatch(r"(\d+)(?:-(\d+))?", word):
            first, last = map(parsers.integer(0, 255), (span[1], span[2] or span[1]))
            numbers.update(range(min(first, last), max(first, last) + 1))
        elif word.lower() in CLASS_NUMBERS:
            numbers.update(CLASS_NUMBERS[word.lower()])
        else:
            hint = suggestion(word, CLASS_NUMBERS)
            raise ValueError(f"give numbers such as 2,9-11, or names. {hint}")
    return frozenset(numbers)


def _dropped(given: Any) -> frozenset[str]:
    return frozenset(map(parsers.choice("withheld", "noise"), parsers.words(given)))


MODE = Option(
    "las_mode",
    parsers.choice("map", "flight"),
    "map",
    "LAS: map gives the whole cloud in file order, latched. flight replays it by GPS time.",
    "map|flight",
)
ORIGIN = Option(
    "origin",
    parsers.optional(_origin),
    None,
    "LAS: where the frame 'map' lies: X,Y[,Z] in the file's own coordinates and units (longitude "
    "first), or degrees and metres such as 50.1N,8.7E,100. By default it lies amid the points; "
    "common gives all tiles of a folder the same one.",
    "X,Y[,Z]",
)
AXES = Option(
    "las_axes",
    parsers.choice(AUTO, GRID, ENU),
    AUTO,
    "LAS: grid keeps the projection's axes, and enu gives local east, north and up. auto keeps a "
    "grid that points about east and north and whose scale is within 1 %.",
    "auto|grid|enu",
)
UNIT = Option(
    "las_unit",
    parsers.optional(_units),
    None,
    "LAS: the coordinates' unit, whatever the file says: m, ft, us-ft or deg. "
    "A second unit is that of the heights.",
    "UNIT[,UNIT]",
)
CRS = Option(
    "crs",
    parsers.optional(partial(_crs, overrides=True)),
    None,
    "LAS: the coordinate system of a file that names none, or a wrong one: a code such as "
    "EPSG:25832, WKT, a PROJ string or a .prj file. Points are not reprojected.",
    "CRS",
)
CRS_TO_WRITE = replace(
    CRS,
    parse=parsers.optional(partial(_crs, overrides=False)),
    help="The coordinate system to write, and that of a LAS input that names none: a code such as "
    "EPSG:25832, WKT, a PROJ string or a .prj file.",
)
CLASSES = Option(
    "classes",
    _classes,
    (),
    "LAS: keep only these classes, by number or name, such as 2,9-11 or ground,building.",
    "CLASS",
)
DROP = Option(
    "las_drop",
    _dropped,
    (),
    "LAS: leave out points that are flagged as withheld, or classed as noise (7 and 18), or both.",
    "withheld,noise",
)
