"""A cloud's fields other than x, y and z, under the names that LAS gives them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import INTENSITY_FIELDS, Cloud
from bagbridge.clouds.point_times import time_fields
from bagbridge.support.text import ros_name

Columns = dict[str, NDArray[Any]]

TIME = "timestamp"  # seconds after the batch's stamp, until a writer makes them absolute
COLOURS = ("red", "green", "blue")
MAX_NAME = 32  # the room in a LAS Extra Bytes record
MAX_RETURNS = 7

# The LAS reader names these bytes as version 1.0 did.
NAMES_AFTER_LAS_1_0 = {
    "classification": "raw_classification",
    "file_marker": "user_data",
    "user_bit_field": "point_source_id",
}
IBEO_FIELDS = {"echo", "device", "segment", "flags"}
# From ibeo's flags for ground, dirt and rain to the ASPRS classes unclassified, ground and noise.
IBEO_CLASSES = np.array([1, 2, 7, 7, 7, 7, 7, 7], np.uint8)


class Batch(NamedTuple):
    """The points of one cloud, ready to be written.

    Attributes:
        xyz: Three rows, in the output's coordinates.
        metres: The same before they were converted, if the output does not count true metres.
    """

    topic: str
    stamp_ns: int
    xyz: Floats
    columns: Columns
    metres: Floats | None = None

    def take(self, rows: NDArray[Any]) -> "Batch":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return self._replace(xyz=self.xyz[:, rows], columns=columns, metres=None)


def is_from_las(cloud: Cloud) -> bool:
    """Say whether the fields are those of a LAS file already, its time included."""
    return {"return_number", "edge_of_flight_line"} <= set(cloud.fields)


def attributes(cloud: Cloud, seconds: Floats | None) -> Columns:
    """Return one column for each attribute. `rgb` is packed as 0x00RRGGBB."""
    columns = {name: cloud.points[name] for name in cloud.fields if name not in ("x", "y", "z")}
    for name in ("rgba", "rgb"):
        if name in columns and columns[name].itemsize == 4 and columns[name].ndim == 1:
            columns["rgb"] = columns.pop(name).view("<u4")
    if is_from_las(cloud):
        renamed = NAMES_AFTER_LAS_1_0 if "file_marker" in columns else {}
        return {renamed.get(name, name): column for name, column in columns.items()}
    for name in time_fields(cloud.points):
        del columns[name]
    if cloud.msgtype.endswith("CustomMsg"):
        columns.pop("padding", None)
    columns = dict(_scalar_columns(columns))
    if intensity := next((name for name in INTENSITY_FIELDS if name in columns), None):
        columns = {"intensity": columns.pop(intensity), **columns}
    columns[TIME] = np.zeros(len(cloud.points)) if seconds is None else seconds
    _pack_colours(columns)
    if columns.keys() >= IBEO_FIELDS and columns["flags"].dtype.kind == "u":
        columns["classification"] = IBEO_CLASSES.take(columns["flags"] & 7)
    if "return_number" not in columns and columns.keys() & {"echo", "return_type"}:
        columns["return_number"], columns["number_of_returns"] = _returns(cloud, columns)
    return columns


def _scalar_columns(columns: Columns) -> Iterator[tuple[str, NDArray[Any]]]:
    """Split arrays, and leave out padding. The names become safe for a text header."""
    for field, column in columns.items():
        if name := ros_name(field)[: MAX_NAME - 6]:
            name = f"extra_{name}" if name in ("x", "y", "z") else name
            if column.ndim == 1:
                yield name, column
            else:
                yield from ((f"{name}_{index}", part) for index, part in enumerate(column.T))


def _pack_colours(columns: Columns) -> None:
    for names in (COLOURS, ("r", "g", "b")):
        if "rgb" not in columns and all(name in columns for name in names):
            if all(columns[name].dtype == np.uint8 for name in names):
                channels = [columns.pop(name) for name in names]
            elif all(columns[name].dtype == np.uint16 for name in names):
                channels = [columns[name] >> 8 for name in names]
            else:
                continue
            red, green, blue = (channel.astype(np.uint32) for channel in channels)
            columns["rgb"] = red << 16 | green << 8 | blue


def _returns(cloud: Cloud, columns: Columns) -> tuple[NDArray[Any], NDArray[Any]]:
    """Number the returns of each pulse, nearest first. They share their time and their ring."""
    count, ring = len(cloud.points), cloud.ring()
    numbers, totals = np.ones(count, np.uint8), np.ones(count, np.uint8)
    kinds = columns.get("echo", columns.get("return_type"))
    if kinds is None or ring is None or not count or (kinds == kinds[0]).all():
        return numbers, totals
    keys = [columns[TIME], ring, *([columns["device"]] if "device" in columns else [])]
    order = np.lexsort([np.square(cloud.xyz()).sum(axis=0), *keys])
    is_first = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    starts = np.flatnonzero(np.append(True, is_first))
    sizes = np.diff(starts, append=count)
    if sizes.max() <= MAX_RETURNS:  # more means that the points have no times of their own
        numbers[order] = np.arange(1, count + 1) - np.repeat(starts, sizes)
        totals[order] = np.repeat(sizes, sizes)
    if "echo" in columns:  # an earlier echo may have been filtered out
        numbers = (np.clip(kinds, 0, MAX_RETURNS - 1) + 1).astype(np.uint8)
    return numbers, np.maximum(numbers, totals)
