"""A cloud from any writer: PointCloud2 with any fields, or Livox's CustomMsg."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import layouts
from bagbridge.clouds.affine import Floats
from bagbridge.clouds.layouts import LIVOX_CUSTOM, POINT_CLOUD, CloudEncoder
from bagbridge.clouds.point_times import PointTimes, point_times
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr, deserialize
from bagbridge.support.arrays import take_records
from bagbridge.support.errors import DamageError
from bagbridge.support.units import SECOND

INTENSITY_FIELDS = ("intensity", "reflectivity", "signal", "i")
RING_FIELDS = ("ring", "line", "layer", "channel", "laser_id")
MAP_FRAME = "map"
# Livox's earlier drivers have the same message in packages of their own.
CUSTOM_TYPES = {LIVOX_CUSTOM} | {
    f"{package}/msg/CustomMsg"
    for package in ("livox_ros_driver", "livox_interfaces", "livox_interfaces2")
}


@dataclass(frozen=True, eq=False)
class Cloud:
    """The points of one message.

    Attributes:
        msgtype: PointCloud2 or CustomMsg.
        stamp_ns: The header's stamp.
        frame: The header's frame id.
        points: A flat, little-endian structured array with the writer's fields. Read-only.
        lidar_id: As a CustomMsg has it.
        timebase_lag_ns: A CustomMsg's timebase minus its stamp.
    """

    msgtype: str
    stamp_ns: int
    frame: str
    points: NDArray[Any]
    lidar_id: int = 0
    timebase_lag_ns: int = 0

    @property
    def fields(self) -> tuple[str, ...]:
        return self.points.dtype.names or ()

    @property
    def has_xyz(self) -> bool:
        return all(axis in self.fields and not self.points.dtype[axis].shape for axis in "xyz")

    def xyz(self) -> Floats:
        """Return the coordinates as three rows."""
        if len(self.points) and not self.has_xyz:
            raise DamageError("a cloud has no fields x, y and z")
        xyz = np.empty((3, len(self.points)))
        with np.errstate(invalid="ignore"):  # a signalling NaN
            for row, axis in zip(xyz, "xyz" if self.has_xyz else "", strict=False):
                row[:] = self.points[axis]
        return xyz

    def has_return(self, xyz: Floats) -> NDArray[np.bool_]:
        """Mask out what drivers write for no return: NaN, or 0,0,0. A map may have that point."""
        mask: NDArray[np.bool_] = np.isfinite(xyz[0]) & np.isfinite(xyz[1]) & np.isfinite(xyz[2])
        if self.frame != MAP_FRAME:
            mask &= (xyz[0] != 0) | (xyz[1] != 0) | (xyz[2] != 0)
        return mask

    def valid(self) -> "Cloud":
        """Return the cloud without the points that had no return."""
        return self.take(self.has_return(self.xyz()))

    def take(self, rows: NDArray[Any]) -> "Cloud":
        """Select points by index or by mask."""
        if rows.dtype == np.bool_ and rows.all():
            return self
        return replace(self, points=take_records(self.points, rows))

    def copy(self) -> "Cloud":
        """Return a cloud whose points may be changed."""
        return replace(self, points=self.points.view(np.uint8).copy().view(self.points.dtype))

    def times(self) -> PointTimes | None:
        return point_times(self.points, self.stamp_ns)

    def intensity(self) -> NDArray[Any] | None:
        return self._first_of(INTENSITY_FIELDS)

    def ring(self) -> NDArray[Any] | None:
        return self._first_of(RING_FIELDS)

    def encode(self, stamp: Stamp) -> Cdr:
        """Serialise the points in their own layout. Absolute point times follow the stamp."""
        count = len(self.points)
        if self.msgtype == LIVOX_CUSTOM:
            timebase_ns = (stamp.ns + self.timebase_lag_ns) % 2**64
            data, points = layouts.blank_custom(
                stamp, self.frame, count, self.lidar_id, timebase_ns
            )
        else:
            data, points = layouts.blank_cloud(stamp, self.frame, self.points.dtype, count)
        points.view(np.uint8)[:] = self.points.view(np.uint8)
        self.shift_times(points, stamp.ns - self.stamp_ns)
        return data

    def encode_as(self, layout: str, stamp: Stamp) -> Cdr:
        """Serialise the valid points in one of the fixed layouts."""
        cloud = self.valid()
        columns = cloud.columns()
        encoder = CloudEncoder(layout, cloud.points.dtype, cloud.frame, cloud.lidar_id)
        if layout == "livox-custom" and (earliest := np.min(columns.get("time", 0), initial=0)):
            # Its offsets are unsigned, so the stamp moves to the start of the scan.
            columns["time"] = columns["time"] - earliest
            stamp = stamp._replace(ns=max(stamp.ns + round(earliest * SECOND), 0))
        with np.errstate(invalid="ignore", over="ignore"):
            return encoder.encode(stamp, len(cloud.points), columns)

    def columns(self, *, with_time: bool = True) -> dict[str, Any]:
        """Return the columns that the fixed layouts have, under `CloudEncoder`'s names."""
        times = self.times() if with_time else None
        columns = {name: self._first_of((name,)) for name in ("x", "y", "z", "tag")}
        columns |= {"intensity": self.intensity(), "ring": self.ring()}
        columns["time"] = times.seconds if times else None
        return {name: column for name, column in columns.items() if column is not None}

    def shift_times(self, points: NDArray[Any], shift_ns: int) -> None:
        """Move the absolute point times in a copy of the points along with the stamp."""
        times = self.times() if shift_ns else None
        if times and times.is_absolute and not times.doubt:
            with np.errstate(invalid="ignore", over="ignore"):
                points[times.field] = points[times.field] + shift_ns / times.unit_ns

    def _first_of(self, names: tuple[str, ...]) -> NDArray[Any] | None:
        scalars = (n for n in names if n in self.fields and not self.points.dtype[n].shape)
        return next((self.points[name] for name in scalars), None)


def is_cloud(msgtype: str) -> bool:
    return msgtype == POINT_CLOUD or msgtype in CUSTOM_TYPES


def read_cloud(data: Cdr, msgtype: str) -> Cloud:
    """Read a serialised cloud, or raise DamageError."""
    if msgtype in CUSTOM_TYPES:
        stamp_ns, frame, timebase_ns, lidar_id, points = layouts.custom_fields(data)
        return Cloud(LIVOX_CUSTOM, stamp_ns, frame, points, lidar_id, timebase_ns - stamp_ns)
    message = decoded(data, msgtype)
    header = message.header
    return Cloud(msgtype, header_ns(header), header.frame_id, layouts.cloud_points(message))


def decoded(data: Cdr, msgtype: str) -> Any:
    """Deserialise a message that may come from another writer, or raise DamageError."""
    from rosbags.serde import SerdeError

    try:
        return deserialize(memoryview(data), msgtype)
    except (SerdeError, IndexError, AssertionError):
        raise DamageError(f"a {msgtype} message is malformed") from None


def header_ns(header: Any) -> int:
    return int(header.stamp.sec * SECOND + header.stamp.nanosec)
