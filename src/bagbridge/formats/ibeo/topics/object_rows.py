"""Brings the objects of every data type into the one form of IbeoObject."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.records.objects import WireObjects
from bagbridge.messages.rows import RowTemplate
from bagbridge.messages.types import make, message_class
from bagbridge.support.arrays import DType

OBJECT = "bagbridge_msgs/msg/IbeoObject"
KINDS = message_class(OBJECT)

LUX_INVALID, LUX_UNKNOWN_SIGMA = -0x8000, 0xFFFF
LUX_CLASSES = np.arange(256, dtype=np.uint8)
LUX_CLASSES[[11, 12]] = KINDS.CLASS_UNDERDRIVABLE, KINDS.CLASS_BICYCLE
LUX_POSITIONS = (
    "reference_point",
    "closest_point",
    "bounding_box_center",
    "box_center",
    "box_size",
)

# By the three flags: validated, mobility detected, static model.
MOTIONS = np.array(
    [KINDS.MOTION_UNVALIDATED] * 4
    + [KINDS.MOTION_UNKNOWN, KINDS.MOTION_STATIONARY, KINDS.MOTION_MOVING, KINDS.MOTION_STOPPED],
    np.uint8,
)

# Where each LOCATION lies in a box of size 1. The centre of gravity may be anywhere.
LOCATIONS = np.full((256, 2), np.nan, np.float32)
LOCATIONS[1:10] = [(1, 1), (1, -1), (-1, -1), (-1, 1), (1, 0), (0, -1), (-1, 0), (0, 1), (0, 0)]
LOCATIONS /= 2


class Objects(NamedTuple):
    """Serialised objects without their contours, an array view of them, and all contour points."""

    data: bytearray
    rows: NDArray[Any]
    contours: NDArray[np.float32]


@cache
def template() -> RowTemplate:
    """Return the object of which nothing is known."""
    blank = make(OBJECT)
    unknown: dict[str, Any] = {"reference_point_location": KINDS.LOCATION_UNKNOWN}
    unknown |= dict.fromkeys(("priority", "flags", "class_age_scans"), KINDS.UNKNOWN)
    for name, value in vars(blank).items():
        if isinstance(value, float):
            unknown[name] = math.nan
        elif hasattr(value, "x"):
            unknown[name] = type(value)(math.nan, math.nan)
    return RowTemplate(make(OBJECT, **unknown))


def objects_of(
    gathered: WireObjects, list_ntps: NDArray[np.uint64], lux_yaw_step: float
) -> Objects:
    """Convert objects, given the time of the list that each is in."""
    wire = gathered.records
    data, rows = template().rows(len(wire))
    ours, theirs = _shared_columns(wire.dtype)
    with np.errstate(all="ignore"):  # the floats may be anything
        rows.view(ours)[:] = wire.view(theirs)
        rows["contour"] = gathered.contour_counts
        if wire.dtype == layouts.LUX_OBJECT:
            contours = (gathered.contours / 100).astype("<f4")
            _fill_from_lux(rows, wire, lux_yaw_step)
        else:
            contours = gathered.contours.astype("<f4")
            _fill_from_ecu(rows, wire, contours, list_ntps)
    return Objects(data, rows, contours)


@cache
def _shared_columns(wire: DType) -> tuple[DType, DType]:
    ours = template().dtype
    names = [name for name in wire.names or () if name in (ours.names or ())]
    return ours[names], wire[names]


def _fill_from_lux(rows: NDArray[Any], wire: NDArray[Any], yaw_step: float) -> None:
    def metres(name: str, invalid: int) -> NDArray[np.float64]:
        return np.where(wire[name] == invalid, np.nan, wire[name] / 100)

    for name in LUX_POSITIONS:
        rows[name] = wire[f"{name}_cm"] / 100
    rows["bounding_box_size"] = wire["bounding_box_yx_cm"][:, ::-1] / 100
    rows["reference_point_sigma"] = metres("reference_point_sigma_cm", LUX_UNKNOWN_SIGMA)
    rows["time_offset"] = wire["time_offset_ms"] / 1000
    rows["classification"] = LUX_CLASSES[wire["lux_class"]]
    rows["yaw"] = np.where(wire["yaw_steps"] == LUX_INVALID, np.nan, wire["yaw_steps"] * yaw_step)
    rows["relative_velocity"] = metres("relative_velocity_cm", LUX_INVALID)
    # Without the vehicle's motion there is no absolute velocity, and the sigma is the relative's.
    is_absolute = wire["absolute_velocity_cm"][:, :1] != LUX_INVALID
    sigma = metres("velocity_sigma_cm", LUX_UNKNOWN_SIGMA)
    rows["absolute_velocity"] = np.where(is_absolute, wire["absolute_velocity_cm"] / 100, np.nan)
    rows["absolute_velocity_sigma"] = np.where(is_absolute, sigma, np.nan)
    rows["relative_velocity_sigma"] = np.where(is_absolute, np.nan, sigma)


def _is_time(ntps: NDArray[np.uint64]) -> NDArray[np.bool_]:
    return (ntps > np.uint64(0)) & (ntps < np.uint64(ntp.INVALID))


def _fill_from_ecu(
    rows: NDArray[Any],
    wire: NDArray[Any],
    contours: NDArray[np.float32],
    list_ntps: NDArray[np.uint64],
) -> None:
    names = wire.dtype.names or ()
    times = wire["time"].astype(np.uint64)
    offsets = (times - list_ntps).view(np.int64) / 2**32
    rows["time_offset"] = np.where(_is_time(times) & _is_time(list_ntps), offsets, np.nan)
    if len(contours):
        counts, closest = rows["contour"].astype(np.intp), wire["closest_index"]
        points = contours.take(counts.cumsum() - counts + closest, axis=0, mode="clip")
        points[closest >= counts] = np.nan
        rows["closest_point"] = points
    if "flags" in names:
        rows["motion"] = MOTIONS[rows["flags"] >> 6 & 7]
        rows["class_age"] = wire["class_age_ms"] / 1000
    if "box_center" not in names:
        rows["height_offset"] = wire["height_offset_4cm"] * 0.04
        rows["height_offset_sigma"] = wire["height_offset_sigma_cm"] / 100
        # As complex numbers, the turn by the yaw is one product.
        within = (LOCATIONS[rows["reference_point_location"]] * rows["box_size"]).view(np.complex64)
        turned = within * np.exp(np.complex64(1j) * rows["yaw"])[:, None]
        rows["box_center"] = rows["reference_point"] - turned.view(np.float32)
