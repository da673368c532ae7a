"""ASPRS LAS and LAZ point clouds."""

from bagbridge.formats.format import Format
from bagbridge.formats.las.options import AXES, CLASSES, CRS, CRS_TO_WRITE, DROP, MODE, ORIGIN, UNIT

__all__ = ["CRS", "CRS_TO_WRITE", "FORMAT"]

SIGNATURE = b"LASF"

FORMAT = Format(
    "LAS and LAZ",
    lambda head: head.startswith(SIGNATURE),
    "bagbridge.formats.las.reader:LasReader",
    (MODE, ORIGIN, AXES, UNIT, CRS, CLASSES, DROP),
    sidecars=(".prj",),
)
