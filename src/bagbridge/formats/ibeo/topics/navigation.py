"""GPS and IMU messages, and the time records that tie clocks together."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.local_map import LocalMap, Place, place_of, yaw_from_east
from bagbridge.formats.ibeo.topics.timestamps import time_record_event, timestamps_event
from bagbridge.messages import standard
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, Fix
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.support.geometry import ORIGIN, Vector, quaternion
from bagbridge.timeline.clock import is_real_date
from bagbridge.timeline.events import DateReference, Item

GPS_STATUS = "bagbridge_msgs/msg/IbeoGpsStatus"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
TIME_REFERENCES = Topic("/ibeo/time_reference", standard.TIME_REFERENCE)

# 0x2604's source type, and 0x9001's INS quality. Any other code counts as a plain fix.
SOURCE_FIXES = dict.fromkeys((3, 4, 5), Fix.SBAS) | dict.fromkeys((6, 7, 8), Fix.GBAS)
QUALITY_FIXES = dict.fromkeys((1, 2, 5, 6), Fix.GBAS) | dict.fromkeys((3, 7), Fix.NONE)

# The fields whose sigmas make a twist's covariance.
EAST_NORTH_UP = ("velocity_west", "velocity_north", "velocity_up", None, None, None)
VEHICLE_AXES = ("velocity_x", "velocity_y", "velocity_z", "roll_rate", "pitch_rate", "yaw_rate")

CLOCK_NAMES = dict(enumerate(("unknown", "scanner", "ECU", "CAN", "camera", "GPS/IMU")))
FIX_MODES = dict(enumerate(("not seen", "no fix", "2D fix", "3D fix")))
STATUS_FLOATS = ("receiver_status", "dop_x", "dop_y", "dop_z", "dop_vertical", "dop_position")


def position_items(context: Context, local_map: LocalMap, message: Decoded) -> Iterator[Item]:
    """Map 0x2604 and 0x9001. Neither says where its antenna is, so the frame is base_link."""
    fields, frame = message.fields, message.frame
    suffix = context.suffix("gps", frame.data_type, fields.get("device_id", frame.device_id))
    place = place_of(fields["latitude"], fields["longitude"], fields["altitude"])
    if "quality" in fields:
        fix = QUALITY_FIXES.get(fields["quality"], Fix.PLAIN)
        _note_date(context, message.time_ns, fields["external_time"])
    else:
        fix = SOURCE_FIXES.get(fields["source"], Fix.PLAIN)
    encoders = {
        ("fix", standard.NAV_SAT_FIX): partial(_encode_fix, fields, place, fix),
        ("imu", standard.IMU): partial(_encode_imu, fields),
        ("gps_status", GPS_STATUS): partial(_encode_status, message),
    }
    if "velocity_north" in fields:
        east_north_up = (-fields["velocity_west"], fields["velocity_north"], fields["velocity_up"])
        along_axes, rates = _triple(fields, "velocity_{}", "xyz"), _rates(fields, "")
        twist = partial(standard.encode_twist, frame=BASE_LINK)
        encoders["vel", standard.TWIST_STAMPED] = partial(twist, linear=east_north_up)
        encoders["twist", standard.TWIST_STAMPED] = partial(twist, linear=along_axes, angular=rates)
        encoders["vel_with_covariance", TWIST_WITH_COVARIANCE] = partial(
            _encode_uncertain_twist, east_north_up, ORIGIN, fields, EAST_NORTH_UP
        )
        encoders["twist_with_covariance", TWIST_WITH_COVARIANCE] = partial(
            _encode_uncertain_twist, along_axes, rates, fields, VEHICLE_AXES
        )
        yield timestamps_event(message)
    for (name, msgtype), encode in encoders.items():
        yield message.event(Topic(f"/ibeo/{name}{suffix}", msgtype), encode)
    if not suffix and place and fix is not Fix.NONE and math.isfinite(fields["yaw"]):
        yield from local_map.move_vehicle(message, place, yaw_from_east(fields["yaw"]))


def time_items(context: Context, message: Decoded) -> Iterator[Item]:
    record = message.fields
    yield time_record_event(message)
    clock = f"{CLOCK_NAMES.get(record['external_name'], 'other')} clock {record['external_id']}"
    columns = (record[name].tolist() for name in ("external_times", "internal_times", "fix_modes"))
    for external, internal, mode in zip(*columns, strict=True):
        later_ns = message.since(internal) or 0
        _note_date(context, message.time_ns + later_ns, external)
        source = f"{clock}, {FIX_MODES.get(mode, 'unknown fix')}"
        yield message.event(TIME_REFERENCES, partial(_encode_time, external, later_ns, source))


def _note_date(context: Context, log_ns: int, external_ntp: int) -> None:
    if context.date is None and is_real_date(ntp.reading(external_ntp)):
        context.date = DateReference(log_ns, ntp.reading(external_ntp), "GPS time")


def _triple(fields: Fields, pattern: str, names: Any) -> Vector:
    x, y, z = (fields.get(pattern.format(name), math.nan) for name in names)
    return x, y, z


def _rates(fields: Fields, ending: str) -> Vector:
    return _triple(fields, "{}_rate" + ending, ("roll", "pitch", "yaw"))


def _known(vector: Vector) -> Vector | None:
    return vector if all(map(math.isfinite, vector)) else None


def _encode_fix(fields: Fields, place: Place | None, fix: Fix, stamp: Stamp) -> Cdr:
    sigmas = _triple(fields, "{}_sigma", ("longitude", "latitude", "altitude"))
    position = place or (math.nan, math.nan, math.nan)
    return standard.encode_fix(stamp, BASE_LINK, fix if place else Fix.NONE, position, sigmas)


def _encode_imu(fields: Fields, stamp: Stamp) -> Cdr:
    roll, pitch = (fields[n] if math.isfinite(fields[n]) else 0.0 for n in ("roll", "pitch"))
    yaw = yaw_from_east(fields["yaw"])
    return standard.encode_imu(
        stamp,
        BASE_LINK,
        rotation=quaternion(roll, pitch, yaw) if math.isfinite(yaw) else None,
        rotation_sigmas=_triple(fields, "{}_sigma", ("roll", "pitch", "yaw")),
        angular_velocity=_known(_rates(fields, "")),
        angular_velocity_sigmas=_rates(fields, "_sigma"),
        acceleration=_known(_triple(fields, "acceleration_{}", "xyz")),
        acceleration_sigmas=_triple(fields, "acceleration_{}_sigma", "xyz"),
    )


def _encode_uncertain_twist(
    linear: Vector, angular: Vector, fields: Fields, axes: Sequence[str | None], stamp: Stamp
) -> Cdr:
    sigmas = (fields[f"{name}_sigma"] if name else 0.0 for name in axes)
    twist = make(
        "geometry_msgs/msg/TwistWithCovariance",
        twist=make(
            "geometry_msgs/msg/Twist",
            linear=standard.vector3(linear),
            angular=standard.vector3(angular),
        ),
        covariance=standard.covariance(sigmas, 6),
    )
    return serialize(make(TWIST_WITH_COVARIANCE, header=stamp.header(BASE_LINK), twist=twist))


def _encode_status(message: Decoded, stamp: Stamp) -> Cdr:
    fields = message.fields
    return serialize(
        make(
            GPS_STATUS,
            header=stamp.header(BASE_LINK),
            data_type=message.frame.data_type,
            course=yaw_from_east(fields["course"]),
            course_sigma=fields["course_sigma"],
            **{name: fields.get(name, -1) for name in ("source", "quality", "satellites")},
            **{name: fields.get(name, math.nan) for name in STATUS_FLOATS},
        )
    )


def _encode_time(external_ntp: int, later_ns: int, source: str, stamp: Stamp) -> Cdr:
    stamp = stamp._replace(ns=stamp.ns + later_ns)
    return standard.encode_time_reference(stamp, BASE_LINK, ntp.reading(external_ntp), source)
