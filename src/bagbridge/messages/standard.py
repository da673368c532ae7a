"""Builders for the small standard messages that several formats give.

The frequent ones are packed by hand, which is quicker and needs no type store.
"""

import struct
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp, cdr_string, ros_time
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.messages.types import Cdr, make, message_class, serialize
from bagbridge.support.geometry import IDENTITY, ORIGIN, Quaternion, Vector

IMU = "sensor_msgs/msg/Imu"
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
TIME_REFERENCE = "sensor_msgs/msg/TimeReference"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"

BASE_LINK = "base_link"

SERVICE_GPS = 1
COVARIANCE_UNKNOWN, COVARIANCE_APPROXIMATED, COVARIANCE_DIAGONAL_KNOWN = range(3)


class Fix(IntEnum):
    """NavSatStatus' values. Always set one: the default differs between distros."""

    NONE = -1
    PLAIN = 0
    SBAS = 1
    GBAS = 2


class Level(IntEnum):
    """DiagnosticStatus' levels."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


class Status(NamedTuple):
    """One entry of /diagnostics."""

    level: Level
    name: str
    message: str
    hardware_id: str
    values: Mapping[str, object]


class Transform(NamedTuple):
    """The pose of the frame `child` in the frame `parent`."""

    child: str
    translation: Vector = ORIGIN
    rotation: Quaternion = IDENTITY
    parent: str = BASE_LINK


def vector3(vector: Iterable[float]) -> Any:
    return message_class("geometry_msgs/msg/Vector3")(*vector)


def orientation(rotation: Iterable[float]) -> Any:
    return message_class("geometry_msgs/msg/Quaternion")(*rotation)


def covariance(sigmas: Iterable[float] | None, size: int = 3) -> NDArray[np.float64]:
    """Return a flat diagonal matrix. Unknown sigmas give zeros, as ROS has it."""
    return np.array(_diagonal(sigmas, size), np.float64)


def _diagonal(sigmas: Iterable[float] | None, size: int) -> list[float]:
    matrix = [0.0] * (size * size)
    if sigmas is not None:
        matrix[:: size + 1] = [sigma * sigma if 0 < sigma < 1e150 else 0 for sigma in sigmas]
    return matrix


def encode_imu(
    stamp: Stamp,
    frame: str,
    *,
    rotation: Quaternion | None = None,
    angular_velocity: Vector | None = None,
    acceleration: Vector | None = None,
    rotation_sigmas: Vector | None = None,
    angular_velocity_sigmas: Vector | None = None,
    acceleration_sigmas: Vector | None = None,
) -> Cdr:
    """Serialise an Imu. A quantity that is None is marked unavailable."""
    quantities = (
        (rotation, IDENTITY, rotation_sigmas),
        (angular_velocity, ORIGIN, angular_velocity_sigmas),
        (acceleration, ORIGIN, acceleration_sigmas),
    )
    numbers: list[float] = []
    for value, blank, sigmas in quantities:
        matrix = _diagonal(sigmas, 3)
        if value is None:
            matrix[0] = -1
        numbers += *(value or blank), *matrix
    return stamp.cdr_start(frame) + struct.pack("<37d", *numbers)


def encode_fix(
    stamp: Stamp,
    frame: str,
    fix: Fix,
    position: Vector,
    sigmas: Vector | None = None,
    *,
    approximate: bool = False,
) -> Cdr:
    """Serialise a NavSatFix from latitude and longitude in degrees, and height in metres.

    The sigmas are east, north and up, in metres. `approximate` says that they come from DOP.
    """
    matrix, header = _diagonal(sigmas, 3), stamp.cdr_header_unpadded(frame)
    known = COVARIANCE_APPROXIMATED if approximate else COVARIANCE_DIAGONAL_KNOWN
    data = header + struct.pack("<b", fix)
    data += bytes(len(data) % 2) + struct.pack("<H", SERVICE_GPS)
    data += bytes(-len(data) % 8) + struct.pack("<12d", *position, *matrix)
    return CDR_LITTLE_ENDIAN + data + bytes([known if any(matrix) else COVARIANCE_UNKNOWN])


def encode_twist(stamp: Stamp, frame: str, linear: Vector, angular: Vector = ORIGIN) -> Cdr:
    twist = make("geometry_msgs/msg/Twist", linear=vector3(linear), angular=vector3(angular))
    return serialize(make(TWIST_STAMPED, header=stamp.header(frame), twist=twist))


def encode_time_reference(stamp: Stamp, frame: str, unix_ns: int, source: str) -> Cdr:
    return serialize(
        make(TIME_REFERENCE, header=stamp.header(frame), time_ref=ros_time(unix_ns), source=source)
    )


def encode_transforms(stamp: Stamp, transforms: Iterable[Transform]) -> Cdr:
    transforms = list(transforms)
    data = struct.pack("<I", len(transforms))
    for child, translation, rotation, parent in transforms:
        data += stamp.cdr_header(parent) + cdr_string(stamp.frame(child))
        data += bytes(-len(data) % 8) + struct.pack("<7d", *translation, *rotation)
    return CDR_LITTLE_ENDIAN + data


def encode_diagnostics(stamp: Stamp, statuses: Iterable[Status]) -> Cdr:
    entries = [
        make(
            "diagnostic_msgs/msg/DiagnosticStatus",
            level=int(status.level),
            name=status.name,
            message=status.message,
            hardware_id=status.hardware_id,
            values=[
                make("diagnostic_msgs/msg/KeyValue", key=key, value=str(value))
                for key, value in status.values.items()
            ],
        )
        for status in statuses
    ]
    return serialize(make(DIAGNOSTICS.msgtype, header=stamp.header(""), status=entries))
