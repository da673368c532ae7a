"""Point clouds in each layout. Columns are written straight into the message's bytes."""

import math
import struct
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.clouds import kernel
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp, cdr_string
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import DType, byte_column, take_records
from bagbridge.support.errors import DamageError
from bagbridge.support.units import MIB, SECOND

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
LIVOX_CUSTOM = "livox_ros_driver2/msg/CustomMsg"

XYZI_FIELDS = [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "<f4")]
VELODYNE_FIELDS = [*XYZI_FIELDS, ("ring", "<u2"), ("time", "<f4")]
FIXED_LAYOUTS = {
    "xyzi": np.dtype(XYZI_FIELDS),
    "velodyne": np.dtype(VELODYNE_FIELDS),
    # The 26 bytes of livox_ros_driver2. `timestamp` is in absolute nanoseconds.
    "livox": np.dtype([*XYZI_FIELDS, ("tag", "u1"), ("line", "u1"), ("timestamp", "<f8")]),
}
XYZI_BYTES = np.dtype((np.void, FIXED_LAYOUTS["xyzi"].itemsize))
CUSTOM_POINT = np.dtype(
    [
        ("offset_time", "<u4"),
        *XYZI_FIELDS[:3],
        *((name, "u1") for name in ("reflectivity", "tag", "line", "padding")),
    ]
)

# PointField's datatypes, from 1. Only the newest distros have the last three, so our own layouts
# never use them.
FIELD_CODES = ("i1", "u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8", "<i8", "<u8", "?")
FIELD_DTYPES = [np.dtype(code) for code in FIELD_CODES]
MAX_POINT_BYTES = MIB
IS_DENSE = b"\1"

# A column may be a function, which is called only if the layout has that field.
Columns = Mapping[str, ArrayLike | Callable[[], ArrayLike]]
# Writes every field of some native points, and may return a mask of those to keep.
Fill = Callable[[NDArray[Any]], NDArray[np.bool_] | None]


class CloudEncoder:
    """Encodes one sensor's clouds in the layout that the user chose.

    The columns are `x`, `y`, `z`, `intensity`, `ring`, either `time` (seconds after the stamp) or
    `time_ns`, and the other fields of the native layout. A missing column is written as zeros.
    """

    def __init__(self, layout: str, native: DType, frame: str, lidar_id: int = 0) -> None:
        self.layout = layout
        self._custom = layout == "livox-custom"
        self._dtype = FIXED_LAYOUTS.get(layout, native)
        self._native = native
        self._frame = frame
        self._lidar_id = lidar_id

    def topic(self, name: str, latch: Latch = Latch.NONE) -> Topic:
        return Topic(name, cloud_type(self.layout), latch)

    def encode(self, stamp: Stamp, count: int, columns: Columns) -> Cdr:
        """Serialise `count` points, all with finite coordinates."""
        if self._custom:
            return self._custom_message(stamp, count, columns)
        data, points = blank_cloud(stamp, self._frame, self._dtype, count)
        for name in self._dtype.names or ():
            points[name] = _column(columns, name, stamp)
        return data

    def encode_records(
        self, stamp: Stamp, records: NDArray[Any], extra: Columns | None = None
    ) -> Cdr:
        """Serialise points that begin with XYZI_FIELDS. `extra` has the columns that they lack."""
        columns = {name: records[name] for name in records.dtype.names or ()} | dict(extra or {})
        if self._custom:
            return self._custom_message(stamp, len(records), columns)
        data, points = blank_cloud(stamp, self._frame, self._dtype, len(records))
        if kernel.compiled and not extra:
            steps, left = _copying_steps(records.dtype, self._dtype)
            kernel.compiled.repack(points, points.itemsize, records, records.itemsize, steps)
        else:
            byte_column(points, 0, XYZI_BYTES)[:] = byte_column(records, 0, XYZI_BYTES)
            left = (self._dtype.names or ())[len(XYZI_FIELDS) :]
        for name in left:
            points[name] = _column(columns, name, stamp)
        return data

    def encode_native(
        self, stamp: Stamp, count: int, fill: Fill, extra_columns: Columns | None = None
    ) -> Cdr:
        """Serialise what `fill` writes. In the native layout it writes into the message itself.

        `extra_columns` has `count` values each, for the fields that only other layouts have.
        """
        data, points = blank_cloud(stamp, self._frame, self._native, count)
        kept, extra = fill(points), extra_columns or {}
        if kept is not None and not kept.all():
            chosen = {name: partial(_rows, extra, name, stamp, kept) for name in extra}
            return self.encode_records(stamp, take_records(points, kept), chosen)
        return data if self.layout == "native" else self.encode_records(stamp, points, extra)

    def encode_up_to(self, stamp: Stamp, limit: int, write: Callable[[NDArray[Any]], int]) -> Cdr:
        """Serialise the points that `write` puts into the message, in its layout, and counts."""
        if self._custom:
            data, points = blank_custom(stamp, self._frame, limit, self._lidar_id, stamp.ns)
            count = write(points)
            head = _custom_head(stamp, self._frame, count, self._lidar_id, stamp.ns)
            data[: len(head)] = head
            data = data[: len(head) + max(count * points.itemsize - 1, 0)]
        else:
            data, points = blank_cloud(stamp, self._frame, self._dtype, limit)
            if (count := write(points)) < limit:
                head = cloud_head(stamp, self._frame, self._dtype, count)
                data[: len(head)] = head
                data = data[: len(head) + count * points.itemsize + len(IS_DENSE)]
                data[-len(IS_DENSE) :] = IS_DENSE
        return data if 2 * count >= limit else bytes(data)  # queues go by a message's length

    def _custom_message(self, stamp: Stamp, count: int, columns: Columns) -> Cdr:
        data, points = blank_custom(stamp, self._frame, count, self._lidar_id, stamp.ns)
        intensity = np.nan_to_num(_column(columns, "intensity", stamp))
        points["offset_time"] = np.clip(_column(columns, "time_ns", stamp), 0, 2**32 - 1)
        points["reflectivity"] = np.clip(intensity, 0, 255)
        for name in ("x", "y", "z", "tag", "line", "padding"):
            points[name] = _column(columns, name, stamp)
        return data


def cloud_type(layout: str) -> str:
    return LIVOX_CUSTOM if layout == "livox-custom" else POINT_CLOUD


def blank_cloud(
    stamp: Stamp, frame: str, dtype: DType, count: int
) -> tuple[memoryview, NDArray[Any]]:
    """Return a dense PointCloud2's bytes, and the points within them for the caller to fill.

    Nothing is initialised, so the caller also writes any padding that `dtype` has.
    """
    return _allocate(cloud_head(stamp, frame, dtype, count), dtype, count, IS_DENSE)


def cloud_head(stamp: Stamp, frame: str, dtype: DType, count: int) -> bytes:
    """Return what comes before the points in a PointCloud2. IS_DENSE comes after them."""
    size = count * dtype.itemsize
    return b"".join(
        (
            CDR_LITTLE_ENDIAN,
            stamp.cdr_header(frame),
            struct.pack("<II", 1, count),
            _cdr_fields(dtype),
            struct.pack("<?3xIII", False, dtype.itemsize, size, size),
        )
    )


def blank_custom(
    stamp: Stamp, frame: str, count: int, lidar_id: int, timebase_ns: int
) -> tuple[memoryview, NDArray[Any]]:
    """Return a Livox CustomMsg's bytes, and the points within them for the caller to fill."""
    head = _custom_head(stamp, frame, count, lidar_id, timebase_ns)
    data, points = _allocate(head, CUSTOM_POINT, count, b"")
    return data[:-1] if count else data, points  # CDR pads before an item, never after the last


def cloud_points(cloud: Any) -> NDArray[Any]:
    """Return a deserialised PointCloud2's points, row after row and little-endian."""
    dtype = point_dtype(cloud)
    count, row_bytes = cloud.width * cloud.height, cloud.width * cloud.point_step
    data = cloud.data
    # Many writers leave row_step at 0 or wrong. It matters only where rows are padded.
    if cloud.row_step > row_bytes and len(data) == cloud.row_step * cloud.height:
        data = data.reshape(cloud.height, cloud.row_step)[:, :row_bytes].reshape(-1)
    if len(data) < count * cloud.point_step:
        raise DamageError("a cloud has fewer bytes than its width and height need")
    if not count:
        return np.empty(0, dtype)
    points = np.frombuffer(data, dtype.newbyteorder(">") if cloud.is_bigendian else dtype, count)
    return _little_endian(points, dtype)


def custom_fields(data: Cdr) -> tuple[int, str, int, int, NDArray[Any]]:
    """Read a CustomMsg's stamp, frame, timebase, lidar id and points, with no object for each."""
    order: Literal["<", ">"] = "<" if data[1:2] == b"\1" else ">"
    try:
        seconds, nanoseconds, frame_size = struct.unpack_from(f"{order}iII", data, 4)
        frame = bytes(data[16 : 16 + frame_size]).rstrip(b"\0").decode()
        start = len(CDR_LITTLE_ENDIAN) + -(-(12 + frame_size) // 8) * 8
        timebase_ns, _, lidar_id, count = struct.unpack_from(f"{order}QIB3xI", data, start)
        padded = bytes(data[start + 20 :]) + b"\0"
        points = np.frombuffer(padded, CUSTOM_POINT.newbyteorder(order), count)
    except (struct.error, ValueError):
        raise DamageError("a Livox CustomMsg is malformed") from None
    stamp_ns = seconds * SECOND + nanoseconds
    return stamp_ns, frame, timebase_ns, lidar_id, _little_endian(points, CUSTOM_POINT)


def custom_points(data: Cdr) -> NDArray[Any]:
    """Read a serialised CustomMsg's points."""
    return custom_fields(data)[-1][list(CUSTOM_POINT.names or ())[:-1]]


def point_dtype(cloud: Any) -> DType:
    # PCL names each run of padding "_".
    fields = {field.name: field for field in reversed(cloud.fields) if field.name not in ("", "_")}
    formats: dict[str, Any] = {}
    for name, field in reversed(fields.items()):
        if not 1 <= field.datatype <= len(FIELD_DTYPES):
            raise DamageError("a cloud has a field of an unknown type")
        item = FIELD_DTYPES[field.datatype - 1]
        if field.offset + max(field.count, 1) * item.itemsize > cloud.point_step:
            raise DamageError("a cloud has a field that lies outside its point")
        formats[name] = (item, (field.count,)) if field.count > 1 else item
    if cloud.point_step > MAX_POINT_BYTES or (cloud.width * cloud.height and not formats):
        raise DamageError("a cloud's points have no usable layout")
    return np.dtype(
        {
            "names": list(formats),
            "formats": list(formats.values()),
            "offsets": [fields[name].offset for name in formats],
            "itemsize": cloud.point_step or 1,
        }
    )


def _little_endian(points: NDArray[Any], dtype: DType) -> NDArray[Any]:
    if points.dtype == dtype:
        return points
    swapped = np.zeros(len(points), dtype)
    swapped[:] = points
    return swapped


def _custom_head(stamp: Stamp, frame: str, count: int, lidar_id: int, timebase_ns: int) -> bytes:
    return stamp.cdr_start(frame) + struct.pack("<QIB3xI", timebase_ns, count, lidar_id, count)


@lru_cache(maxsize=32)
def _copying_steps(source: DType, target: DType) -> tuple[bytes, tuple[str, ...]]:
    """Return the kernel's steps for the fields that both have in one type, and the other names."""
    theirs: Mapping[str, Any] = source.fields or {}
    runs: list[list[int]] = []  # source, target, bytes
    left = []
    for name, (item, offset, *_) in (target.fields or {}).items():
        if name not in theirs or theirs[name][0] != item:
            left.append(name)
        elif runs and [theirs[name][1], offset] == [each + runs[-1][2] for each in runs[-1][:2]]:
            runs[-1][2] += item.itemsize
        else:
            runs.append([theirs[name][1], offset, item.itemsize])
    return b"".join(kernel.step(kernel.Operation.COPY, *run) for run in runs), tuple(left)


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
    return struct.pack("<I", len(fields)) + b"".join(
        cdr_string(name)
        + struct.pack("<IB3xI", offset, FIELD_DTYPES.index(item.base) + 1, math.prod(item.shape))
        for name, (item, offset) in fields.items()
    )


def _column(columns: Columns, name: str, stamp: Stamp) -> Any:
    """Return a column, or derive it from one that says the same in another way."""
    if name in columns:
        column = columns[name]
        return column() if callable(column) else column
    if name == "time" and "time_ns" in columns:
        return _column(columns, "time_ns", stamp) / SECOND
    if name == "time_ns" and "time" in columns:
        return np.rint(np.multiply(_column(columns, "time", stamp), SECOND, dtype=np.float64))
    if name == "timestamp":
        return np.add(_column(columns, "time_ns", stamp), stamp.ns, dtype=np.float64)
    return _column(columns, "ring", stamp) if name == "line" else 0


def _rows(columns: Columns, name: str, stamp: Stamp, kept: NDArray[np.bool_]) -> Any:
    return np.broadcast_to(_column(columns, name, stamp), kept.shape)[kept]
