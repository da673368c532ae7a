"""Point clouds in each layout. Columns are written straight into the message's bytes."""

import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp, cdr_string
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import DType
from bagbridge.support.units import SECOND

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
LIVOX_CUSTOM = "livox_ros_driver2/msg/CustomMsg"

XYZI_FIELDS = [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "<f4")]
VELODYNE_FIELDS = [*XYZI_FIELDS, ("ring", "<u2"), ("time", "<f4")]
FIXED_LAYOUTS = {"xyzi": np.dtype(XYZI_FIELDS), "velodyne": np.dtype(VELODYNE_FIELDS)}
CUSTOM_POINT = np.dtype(
    [
        ("offset_time", "<u4"),
        *XYZI_FIELDS[:3],
        *((name, "u1") for name in ("reflectivity", "tag", "line", "padding")),
    ]
)

# PointField's datatypes 1 to 8. The 64-bit integers exist only in the newest distros.
FIELD_DTYPES = [np.dtype(code) for code in ("i1", "u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8")]

# A column may be a function, which is called only if the layout has that field.
Columns = Mapping[str, ArrayLike | Callable[[], ArrayLike]]


class CloudEncoder:
    """Encodes one sensor's clouds in the layout that the user chose.

    The columns are `x`, `y`, `z`, `intensity`, `ring`, either `time` (seconds after the stamp) or
    `time_ns`, and the other fields of the native layout. A missing column is written as zeros.
    """

    def __init__(self, layout: str, native: DType, frame: str, lidar_id: int = 0) -> None:
        self._custom = layout == "livox-custom"
        self._dtype = FIXED_LAYOUTS.get(layout, native)
        self._native = native
        self.is_native = layout == "native"
        self._frame = frame
        self._lidar_id = lidar_id

    def topic(self, name: str, latch: Latch = Latch.NONE) -> Topic:
        return Topic(name, LIVOX_CUSTOM if self._custom else POINT_CLOUD, latch)

    def encode(self, stamp: Stamp, count: int, columns: Columns) -> Cdr:
        """Serialise `count` points, all with finite coordinates."""
        if self._custom:
            return self._custom_message(stamp, count, columns)
        data, points = blank_cloud(stamp, self._frame, self._dtype, count)
        for name in self._dtype.names or ():
            points[name] = _column(columns, name)
        return data

    def encode_records(self, stamp: Stamp, records: NDArray[Any]) -> Cdr:
        """Serialise points that already begin with XYZI_FIELDS, which then take one copy."""
        if self._custom:
            columns = {name: records[name] for name in records.dtype.names or ()}
            return self._custom_message(stamp, len(records), columns)
        data, points = blank_cloud(stamp, self._frame, self._dtype, len(records))
        _first_bytes(points)[:] = _first_bytes(records)
        for name in (self._dtype.names or ())[len(XYZI_FIELDS) :]:
            points[name] = records[name]
        return data

    def blank_native(self, stamp: Stamp, count: int) -> tuple[memoryview, NDArray[Any]]:
        """Return native points to fill, and their message, which serves if `is_native`."""
        return blank_cloud(stamp, self._frame, self._native, count)

    def _custom_message(self, stamp: Stamp, count: int, columns: Columns) -> Cdr:
        header = stamp.cdr_header(self._frame)
        header += bytes(-len(header) % 8)
        header += struct.pack("<QIB3xI", stamp.ns, count, self._lidar_id, count)
        data, points = _allocate(CDR_LITTLE_ENDIAN + header, CUSTOM_POINT, count, b"")
        points["offset_time"] = np.clip(_column(columns, "time_ns"), 0, 2**32 - 1)
        points["reflectivity"] = np.clip(np.nan_to_num(_column(columns, "intensity")), 0, 255)
        points["line"] = _column(columns, "ring")
        for name in ("x", "y", "z", "tag", "padding"):
            points[name] = _column(columns, name)
        return data[:-1] if count else data  # CDR pads before an item, never after the last


def blank_cloud(
    stamp: Stamp, frame: str, dtype: DType, count: int
) -> tuple[memoryview, NDArray[Any]]:
    """Return a dense PointCloud2's bytes, and the points within them for the caller to fill."""
    size = count * dtype.itemsize
    head = b"".join(
        (
            CDR_LITTLE_ENDIAN,
            stamp.cdr_header(frame),
            struct.pack("<II", 1, count),
            _cdr_fields(dtype),
            struct.pack("<?3xIII", False, dtype.itemsize, size, size),
        )
    )
    return _allocate(head, dtype, count, b"\1")


def cloud_points(cloud: Any) -> NDArray[Any]:
    """View a deserialised PointCloud2 as a structured array."""
    dtype = np.dtype(
        {
            "names": [field.name for field in cloud.fields],
            "formats": [FIELD_DTYPES[field.datatype - 1] for field in cloud.fields],
            "offsets": [field.offset for field in cloud.fields],
            "itemsize": cloud.point_step,
        }
    )
    return np.frombuffer(cloud.data, dtype)


def custom_points(data: Cdr) -> NDArray[Any]:
    """Read a serialised CustomMsg's points, without an object for each."""
    (frame_size,) = struct.unpack_from("<I", data, 12)
    start = len(CDR_LITTLE_ENDIAN) + -(-(12 + frame_size) // 8) * 8 + 20
    padded = bytes(data[start:]) + b"\0"
    points = np.frombuffer(padded, CUSTOM_POINT, len(padded) // CUSTOM_POINT.itemsize)
    return points[list(CUSTOM_POINT.names or ())[:-1]]


def _first_bytes(points: NDArray[Any]) -> NDArray[Any]:
    size = FIXED_LAYOUTS["xyzi"].itemsize
    return points.view({"names": ["xyzi"], "formats": [f"V{size}"], "itemsize": points.itemsize})[
        "xyzi"
    ]


def _allocate(
    head: bytes, dtype: DType, count: int, tail: bytes
) -> tuple[memoryview, NDArray[Any]]:
    end = len(head) + count * dtype.itemsize
    buffer = np.empty(end + len(tail), np.uint8)
    data = buffer.data
    data[: len(head)] = head
    data[end:] = tail
    return data, buffer[len(head) : end].view(dtype)


@lru_cache(maxsize=32)  # each LAS file may have a layout of its own
def _cdr_fields(dtype: DType) -> bytes:
    fields: Mapping[str, Any] = dtype.fields or {}
    if sum(field[0].itemsize for field in fields.values()) != dtype.itemsize:
        raise ValueError("a point layout has no padding, or uninitialised bytes would leak")
    return struct.pack("<I", len(fields)) + b"".join(
        cdr_string(name) + struct.pack("<IB3xI", field[1], FIELD_DTYPES.index(field[0]) + 1, 1)
        for name, field in fields.items()
    )


def _column(columns: Columns, name: str) -> Any:
    if name in columns:
        column = columns[name]
        return column() if callable(column) else column
    if name == "time" and "time_ns" in columns:
        return _column(columns, "time_ns") / SECOND
    if name == "time_ns" and "time" in columns:
        return np.rint(np.multiply(_column(columns, "time"), SECOND, dtype=np.float64))
    return 0
