"""Moves the stamps and renames the frames inside a recorded message, where an option asks."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from rosbags.typesys.store import Typestore

from bagbridge.clouds.cloud import read_cloud
from bagbridge.clouds.layouts import LIVOX_CUSTOM, POINT_CLOUD, point_dtype
from bagbridge.formats.bags.storage import reason
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import DamageError
from bagbridge.support.units import END_OF_ROS_TIME, SECOND

TIME = "builtin_interfaces/msg/Time"
STAMP_FIELDS = ("stamp", "clock")  # not time_ref and its like, which tell of another clock
FRAME_FIELDS = ("frame_id", "child_frame_id")

Rename = Callable[[str], str]


def rewritten(data: Cdr, msgtype: str, store: Typestore, shift_ns: int, rename: Rename) -> Cdr:
    """Return the message with all its stamps shifted, and all its frames renamed."""
    try:
        message = store.deserialize_cdr(memoryview(data), msgtype)
        if msgtype == POINT_CLOUD and shift_ns:
            _shift_point_times(message, data, shift_ns)
        _rewrite(message, shift_ns, rename)
        return store.serialize_cdr(message, msgtype, little_endian=True)
    except Exception as error:  # noqa: BLE001 - rosbags' generated code lets many kinds through
        raise DamageError(f"a {msgtype} message is malformed: {reason(error)}") from None


def rewritten_custom(data: Cdr, shift_ns: int, rename: Rename) -> Cdr:
    """Do the same for a Livox CustomMsg, with no object for each point."""
    cloud = read_cloud(data, LIVOX_CUSTOM)
    stamp = Stamp(_shifted(cloud.stamp_ns, shift_ns), {cloud.frame: rename(cloud.frame)})
    return cloud.encode(stamp)


def _rewrite(message: Any, shift_ns: int, rename: Rename) -> None:
    for name, value in vars(message).items():
        if isinstance(value, str):
            if name in FRAME_FIELDS:
                setattr(message, name, rename(value))
        elif isinstance(value, list):
            for item in filter(is_dataclass, value):
                _rewrite(item, shift_ns, rename)
        elif name in STAMP_FIELDS and getattr(value, "__msgtype__", None) == TIME:
            stamp_ns = _shifted(value.sec * SECOND + value.nanosec, shift_ns)
            value.sec, value.nanosec = divmod(stamp_ns, SECOND)
        elif is_dataclass(value):
            _rewrite(value, shift_ns, rename)


def _shifted(stamp_ns: int, shift_ns: int) -> int:
    """Zero means unset, and stays. A stamp that ROS cannot hold becomes unset."""
    return stamp_ns + shift_ns if stamp_ns and 0 <= stamp_ns + shift_ns < END_OF_ROS_TIME else 0


def _shift_point_times(message: Any, data: Cdr, shift_ns: int) -> None:
    """Change absolute times in place, so that the cloud stays as organised as it was."""
    cloud = read_cloud(data, POINT_CLOUD)
    times = cloud.times()
    if times and times.is_absolute and not times.doubt:
        message.data = message.data.copy()
        is_padded = len(message.data) == message.row_step * message.height > cloud.points.nbytes
        row_step = message.row_step if is_padded else message.width * message.point_step
        points: Any = np.ndarray(
            (message.height, message.width),
            point_dtype(message).newbyteorder(">" if message.is_bigendian else "<"),
            message.data,
            strides=(row_step, message.point_step),
        )
        cloud.shift_times(points, shift_ns)
