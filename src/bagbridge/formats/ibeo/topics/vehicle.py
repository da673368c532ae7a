"""The vehicle's state, its odometry and its place on /tf."""

import math
import struct
from collections.abc import Iterator
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.timestamps import timestamps_event
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp, cdr_string
from bagbridge.messages.standard import BASE_LINK, Transform, covariance, encode_transforms
from bagbridge.messages.topic import TF, Topic
from bagbridge.messages.types import Cdr, make
from bagbridge.support.geometry import inverse, quaternion
from bagbridge.support.units import SECOND
from bagbridge.timeline.events import Item

VEHICLE_STATE = "bagbridge_msgs/msg/IbeoVehicleState"
ODOMETRY = "nav_msgs/msg/Odometry"
LUX_STATE, RAW_ODOMETRY = 0x2805, 0x9002
HARMLESS_ERRORS = 0x0300  # the estimate does without the steering angles
MAX_RECKONING_STEP_S = 1.0
MAX_VALUE = 1e12
INTEGERS = (
    "data_type",
    "device_id",
    "is_valid",
    "errors",
    "sources",
    "scan_number",
    "prediction_age",
)

POSE_SIGMAS = itemgetter(*(f"{n}_sigma" for n in ("x", "y", "z", "roll", "pitch", "heading")))
CORRELATIONS = ((0, 1, "xy_correlation"), (0, 2, "xz_correlation"), (1, 2, "yz_correlation"))

# Steps in one SI unit.
ECU_STEPS = {"x": 1e4, "y": 1e4}
LUX_STEPS = {
    **dict.fromkeys(("speed", "x", "y"), 1e2),
    **dict.fromkeys(("steering_wheel_angle", "lateral_acceleration"), 1e3),
    **dict.fromkeys(("delta_time", "delta_x", "delta_y"), 1e3),
    **dict.fromkeys(("front_wheel_angle", "course", "delta_heading", "yaw_rate"), 1e4),
}


class _Reckoned(NamedTuple):
    time_ns: int
    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0


class Vehicle:
    """Maps 0x2805 to 0x2808, and 0x9002."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._reckoned: dict[str, _Reckoned] = {}

    def items(self, message: Decoded) -> Iterator[Item]:
        state, frame = _state_of(message), message.frame
        suffix = self._context.suffix("vehicle", frame.data_type, frame.device_id)
        odom = f"odom{suffix}"
        if 0 < state["wheel_base"] < MAX_VALUE:
            self._context.wheel_base = state["wheel_base"]
        # base_link can have one parent only, so a further source's frame hangs below it.
        edge = Transform(odom) if suffix else Transform(BASE_LINK, parent=odom)
        yield from self._context.mount(edge, moving=True)
        topic = Topic(f"/ibeo/vehicle_state{suffix}", VEHICLE_STATE)
        yield message.event(topic, partial(_encode_state, state, odom))
        if frame.data_type == RAW_ODOMETRY:
            yield timestamps_event(message)
            state = state | self._reckon(suffix, message.time_ns, state)._asdict()
        pose = _pose(state, odom)
        if pose is None:
            self._context.report.count("vehicle states without a valid pose")
            return
        topic = Topic(f"/ibeo/odom{suffix}", ODOMETRY)
        yield message.event(topic, partial(_encode_odometry, state, pose))
        if suffix:
            pose = Transform(odom, *inverse(pose.translation, pose.rotation))
        yield message.event(TF, partial(encode_transforms, transforms=[pose]))

    def _reckon(self, source: str, time_ns: int, state: Fields) -> _Reckoned:
        """0x9002 holds no position, so its speed and yaw rate are summed up."""
        last = self._reckoned.get(source, _Reckoned(time_ns))
        seconds = min(max((time_ns - last.time_ns) / SECOND, 0), MAX_RECKONING_STEP_S)
        way, turn = _or_zero(state["speed"]) * seconds, _or_zero(state["yaw_rate"]) * seconds
        direction = last.heading + turn / 2
        x, y = last.x + way * math.cos(direction), last.y + way * math.sin(direction)
        self._reckoned[source] = _Reckoned(time_ns, x, y, last.heading + turn)
        return self._reckoned[source]


@cache
def _unknown_state() -> Fields:
    """Return the message's fields after its header, in their order."""
    unknown: Fields = dict.fromkeys(INTEGERS, -1)
    blank = vars(make(VEHICLE_STATE))
    floats = [name for name, value in blank.items() if isinstance(value, float | np.ndarray)]
    return unknown | {name: blank[name] + math.nan for name in floats}


def _state_of(message: Decoded) -> Fields:
    fields, frame, state = message.fields, message.frame, dict(_unknown_state())
    state.update({name: value for name, value in fields.items() if name in state})
    for name, steps in (LUX_STEPS if frame.data_type == LUX_STATE else ECU_STEPS).items():
        if f"{name}_steps" in fields:
            state[name] = fields[f"{name}_steps"] / steps
    is_valid = not fields.get("errors", 0) & ~HARMLESS_ERRORS
    state.update(data_type=frame.data_type, device_id=frame.device_id, is_valid=is_valid)
    return state


def _or_zero(value: float) -> float:
    return value if abs(value) < MAX_VALUE else 0.0


def _pose(state: Fields, odom: str) -> Transform | None:
    yaw = state["course"] if math.isnan(state["heading"]) else state["heading"]
    if not (state["is_valid"] and abs(state["x"]) + abs(state["y"]) + abs(yaw) < MAX_VALUE):
        return None
    rotation = quaternion(_or_zero(state["roll"]), _or_zero(state["pitch"]), yaw)
    return Transform(BASE_LINK, (state["x"], state["y"], _or_zero(state["z"])), rotation, odom)


@cache
def _arrays_at() -> int:
    """Return where the message's two arrays, which are neighbours, lie among its fields."""
    return list(_unknown_state()).index("wheel_speeds")


def _encode_state(state: Fields, frame: str, stamp: Stamp) -> Cdr:
    values, at = list(state.values()), _arrays_at()
    floats = values[len(INTEGERS) : at] + values[at].tolist() + values[at + 1].tolist()
    floats += values[at + 2 :]
    head = stamp.cdr_header_then(frame, struct.pack("<HB?", *values[:3]))
    head += struct.pack("<4i", *values[3 : len(INTEGERS)])
    return CDR_LITTLE_ENDIAN + head + struct.pack(f"<{len(head) % 8}x{len(floats)}d", *floats)


def _encode_odometry(state: Fields, pose: Transform, stamp: Stamp) -> Cdr:
    pose_covariance = covariance(POSE_SIGMAS(state), 6)
    for row, column, name in CORRELATIONS:
        if abs(state[name]) <= 1:
            spread = math.sqrt(pose_covariance[7 * row]) * math.sqrt(pose_covariance[7 * column])
            pose_covariance[[6 * row + column, 6 * column + row]] = state[name] * spread
    frames = stamp.cdr_header(pose.parent) + cdr_string(stamp.frame(BASE_LINK))
    return b"".join(
        (
            CDR_LITTLE_ENDIAN,
            frames + bytes(len(frames) % 8),
            struct.pack("<7d", *pose.translation, *pose.rotation),
            pose_covariance.data,
            struct.pack("<d32xd", _or_zero(state["speed"]), _or_zero(state["yaw_rate"])),
            covariance((state["speed_sigma"], 0, 0, 0, 0, state["yaw_rate_sigma"]), 6).data,
        )
    )
