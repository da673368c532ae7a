"""The structures of a Koblenz log. All are little-endian and unpadded."""

import struct
from typing import NamedTuple

import numpy as np

FILE_HEADER = struct.Struct("<4sHHI")  # signature, major and minor version, index entries
INDEX_ENTRY = struct.Struct("<q")

HEADER = struct.Struct("<IBiid")  # size, marker, type, version, milliseconds since the start
HEADER_FIELDS = np.dtype(
    [("size", "<u4"), ("marker", "u1"), ("type", "<i4"), ("version", "<i4"), ("ms", "<f8")]
)
END_MARK = b"\xff\xff\xff\xff"  # in place of a size
VERSION = 100

# The specification can be read in two ways on each of these. The first is the likelier.
MARKERS = (0x49, 0x31)
HEADER_SHARES = (17, 21)  # how much of the header a message's size counts

OBD_TYPE = 0x00014043
GPS_TYPE = 0x00014A32
IMAGE_TYPE = 0x000109C9
POSE_TYPE = 0x0001E342
VELODYNE_TYPE = 0x0003112B
TYPE_NAMES = {
    OBD_TYPE: "OBD",
    GPS_TYPE: "GPS",
    IMAGE_TYPE: "Camera",
    POSE_TYPE: "IMU",
    VELODYNE_TYPE: "Velodyne",
}

OBD = struct.Struct("<ii12xf4x")  # km/h, engine rpm, throttle
GPS = struct.Struct("<4i2d2f5i5f")
IMAGE = struct.Struct("<iIiiI")  # camera, whether compressed, width, height, bytes that follow
POSE = struct.Struct("<7f")  # quaternion, acceleration
VELODYNE = struct.Struct("<I")  # packets that follow

# Each type's fixed part, and the bytes that follow for each of the count that ends that part.
PAYLOADS = {
    OBD_TYPE: (OBD.size, 0),
    GPS_TYPE: (GPS.size, 0),
    IMAGE_TYPE: (IMAGE.size, 1),
    POSE_TYPE: (POSE.size, 0),
    VELODYNE_TYPE: (VELODYNE.size, 1206),
}


class Gps(NamedTuple):
    """The fields of GPS, which mirror NMEA's sentences RMC, GGA and GSA."""

    hour: int
    minute: int
    second: int
    warning: int
    latitude: float
    longitude: float
    speed_km_h: float
    course_deg: float
    day: int
    month: int
    year: int
    quality: int
    satellites: int
    hdop: float
    height_m: float
    geoid_height_m: float
    vdop: float
    pdop: float
