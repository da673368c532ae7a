"""Builders for the small standard messages that several formats give."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.messages.stamp import Stamp, ros_time
from bagbridge.messages.topic import DIAGNOSTICS, TF
from bagbridge.messages.types import Cdr, make, message_class, serialize
from bagbridge.support.geometry import IDENTITY, ORIGIN, Quaternion, Vector

IMU = "sensor_msgs/msg/Imu"
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
TIME_REFERENCE = "sensor_msgs/msg/TimeReference"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"

BASE_LINK = "base_link"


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
    matrix = np.zeros(size * size)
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

    def marked(value: object, sigmas: Vector | None) -> NDArray[np.float64]:
        matrix = covariance(sigmas)
        if value is None:
            matrix[0] = -1
        return matrix

    return serialize(
        make(
            IMU,
            header=stamp.header(frame),
            orientation=orientation(rotation or IDENTITY),
            orientation_covariance=marked(rotation, rotation_sigmas),
            angular_velocity=vector3(angular_velocity or ORIGIN),
            angular_velocity_covariance=marked(angular_velocity, angular_velocity_sigmas),
            linear_acceleration=vector3(acceleration or ORIGIN),
            linear_acceleration_covariance=marked(acceleration, acceleration_sigmas),
        )
    )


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
    kinds, matrix = message_class(NAV_SAT_FIX), covariance(sigmas)
    known = (
        kinds.COVARIANCE_TYPE_APPROXIMATED if approximate else kinds.COVARIANCE_TYPE_DIAGONAL_KNOWN
    )
    service = message_class("sensor_msgs/msg/NavSatStatus").SERVICE_GPS
    return serialize(
        make(
            NAV_SAT_FIX,
            header=stamp.header(frame),
            status=make("sensor_msgs/msg/NavSatStatus", status=int(fix), service=service),
            latitude=position[0],
            longitude=position[1],
            altitude=position[2],
            position_covariance=matrix,
            position_covariance_type=known if matrix.any() else kinds.COVARIANCE_TYPE_UNKNOWN,
        )
    )


def encode_twist(stamp: Stamp, frame: str, linear: Vector, angular: Vector = ORIGIN) -> Cdr:
    twist = make("geometry_msgs/msg/Twist", linear=vector3(linear), angular=vector3(angular))
    return serialize(make(TWIST_STAMPED, header=stamp.header(frame), twist=twist))


def encode_time_reference(stamp: Stamp, frame: str, unix_ns: int, source: str) -> Cdr:
    return serialize(
        make(TIME_REFERENCE, header=stamp.header(frame), time_ref=ros_time(unix_ns), source=source)
    )


def encode_transforms(stamp: Stamp, transforms: Iterable[Transform]) -> Cdr:
    stamped = [
        make(
            "geometry_msgs/msg/TransformStamped",
            header=stamp.header(transform.parent),
            child_frame_id=stamp.frame(transform.child),
            transform=make(
                "geometry_msgs/msg/Transform",
                translation=vector3(transform.translation),
                rotation=orientation(transform.rotation),
            ),
        )
        for transform in transforms
    ]
    return serialize(make(TF.msgtype, transforms=stamped))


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
