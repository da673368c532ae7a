"""ASPRS LAS and LAZ point clouds."""

from typing import Any

from bagbridge.formats.format import Format
from bagbridge.options import Option, parsers
from bagbridge.support.geometry import Vector

SIGNATURE = b"LASF"

DEGREES = "deg"
METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
MAX_COORDINATE = 1e12


def _origin(given: Any) -> Vector:
    parts = parsers.words(given)
    if len(parts) not in (2, 3):
        raise ValueError("give X,Y or X,Y,Z in the file's coordinates, such as 630250,4834500,50.")
    x, y, z = map(parsers.number(-MAX_COORDINATE, MAX_COORDINATE), (*parts, 0)[:3])
    return x, y, z


def _units(given: Any) -> tuple[str, str]:
    parts = parsers.words(given)
    if len(parts) not in (1, 2):
        raise ValueError("give one unit, or a horizontal and a vertical one, such as us-ft,m.")
    horizontal = parsers.choice(*METRES_PER_UNIT, DEGREES)(parts[0])
    vertical = "m" if parts == (DEGREES,) else parts[-1]
    return horizontal, parsers.choice(*METRES_PER_UNIT)(vertical)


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
    "LAS: where the frame 'map' lies, in the file's own coordinates and units (longitude first). "
    "By default it lies amid the points.",
    "X,Y[,Z]",
)
UNIT = Option(
    "las_unit",
    parsers.optional(_units),
    None,
    "LAS: the coordinates' unit, whatever the file says: m, ft, us-ft or deg. "
    "A second unit is that of the heights.",
    "UNIT[,UNIT]",
)

FORMAT = Format(
    "LAS and LAZ",
    lambda head: head.startswith(SIGNATURE),
    "bagbridge.formats.las.reader:LasReader",
    (MODE, ORIGIN, UNIT),
)
