"""The binary layouts of Livox files. Everything is little-endian and packed."""

import struct
from typing import NamedTuple

import numpy as np

from bagbridge.support.arrays import DType

MAGIC = 0xAC0EA767
FILE_HEADER = struct.Struct("<16s4BI")  # signature, version, magic
FRAME_HEADER = struct.Struct("<qqq")  # its own offset, the next frame's offset, index

_SERIALS = [("serial", "V16"), ("hub_serial", "V16")]
_POSE = [("rpy_deg", "<f4", (3,)), ("xyz", "<f4", (3,))]

LVX2_DEVICE = np.dtype(
    [*_SERIALS, ("id", "<u4"), ("lidar_type", "u1"), ("type", "u1"), ("has_pose", "u1"), *_POSE]
)
LVX11_DEVICE = np.dtype([*_SERIALS, ("id", "u1"), ("type", "u1"), ("has_pose", "u1"), *_POSE])
LVX10_DEVICE = np.dtype([*_SERIALS, ("id", "u1"), ("type", "u1"), *_POSE])

LVX2_PACKAGE = np.dtype(
    [
        ("version", "u1"),
        ("id", "<u4"),
        ("lidar_type", "u1"),
        ("time_type", "u1"),
        ("timestamp", "<i8"),
        ("udp_counter", "<u2"),
        ("data_type", "u1"),
        ("length", "<u4"),
        ("frame_counter", "u1"),
        ("reserved", "<u4"),
    ]
)
LVX1_PACKAGE = np.dtype(
    [
        ("id", "u1"),
        ("version", "u1"),
        ("slot", "u1"),
        ("lidar_id", "u1"),
        ("reserved", "u1"),
        ("status", "<u4"),
        ("time_type", "u1"),
        ("data_type", "u1"),
        ("timestamp", "<i8"),
    ]
)
LVX1_PACKAGE_VERSION = 5
LVX1_UTC = np.dtype(
    [("year", "u1"), ("month", "u1"), ("day", "u1"), ("hour", "u1"), ("microsecond", "<u4")]
)
LVX1_TIME_UTC, LVX1_TIME_PPS = 3, 4


class Encoding(NamedTuple):
    """How one firing of the laser is stored: `returns` of it, and angles if it is spherical."""

    firing: DType
    units_per_metre: int = 1000


def _cartesian(coordinate: str, returns: int = 1, tagged: bool = True) -> DType:
    fields = [(axis, coordinate) for axis in "xyz"] + [("reflectivity", "u1"), ("tag", "u1")]
    return np.dtype([("returns", fields if tagged else fields[:-1], (returns,))])


_ANGLES = [("theta", "<u2"), ("phi", "<u2")]  # from +z and from +x, in 0.01°
_ECHO = [("depth", "<u4"), ("reflectivity", "u1"), ("tag", "u1")]


def _spherical(tagged: bool) -> DType:
    fields = [_ECHO[0], *_ANGLES, *_ECHO[1:]]
    return np.dtype([("returns", fields if tagged else fields[:-1], (1,))])


(
    MM,
    CM,
    MM_UNTAGGED,
    MM_DUAL,
    MM_TRIPLE,
    METRES,
    SPHERICAL,
    SPHERICAL_UNTAGGED,
    SPHERICAL_DUAL,
    SPHERICAL_TRIPLE,
    IMU,
) = range(11)

ENCODINGS = {
    MM: Encoding(_cartesian("<i4")),
    CM: Encoding(_cartesian("<i2"), 100),
    MM_UNTAGGED: Encoding(_cartesian("<i4", tagged=False)),
    MM_DUAL: Encoding(_cartesian("<i4", 2)),
    MM_TRIPLE: Encoding(_cartesian("<i4", 3)),
    METRES: Encoding(_cartesian("<f4", tagged=False), 1),
    SPHERICAL: Encoding(_spherical(tagged=True)),
    SPHERICAL_UNTAGGED: Encoding(_spherical(tagged=False)),
    SPHERICAL_DUAL: Encoding(np.dtype([*_ANGLES, ("returns", _ECHO, (2,))])),
    SPHERICAL_TRIPLE: Encoding(np.dtype([*_ANGLES, ("returns", _ECHO, (3,))])),
    IMU: Encoding(np.dtype([("gyro_rad_s", "<f4", (3,)), ("acceleration_g", "<f4", (3,))])),
}

# Data type to encoding. LVX 1 has no length field, so its types fix the number of firings too.
LVX2_DATA_TYPES = {1: MM, 2: CM}
LVX11_DATA_TYPES = {
    0: (MM_UNTAGGED, 100),
    1: (SPHERICAL_UNTAGGED, 100),
    2: (MM, 96),
    3: (SPHERICAL, 96),
    4: (MM_DUAL, 48),
    5: (SPHERICAL_DUAL, 48),
    6: (IMU, 1),
    7: (MM_TRIPLE, 30),
    8: (SPHERICAL_TRIPLE, 30),
}
LVX10_DATA_TYPES = {**LVX11_DATA_TYPES, 0: (METRES, 100)}
