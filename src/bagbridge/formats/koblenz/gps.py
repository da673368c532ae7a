"""What a GPS message says, in SI units, and the ROS messages that it becomes."""

import math
from collections.abc import Iterator
from datetime import datetime, timezone
from functools import partial

from bagbridge.formats.koblenz.layouts import GPS, Gps
from bagbridge.formats.velodyne.position_mapping import (
    FIX,
    GPS_FRAME,
    RANGE_ERROR_M,
    TIME_REFERENCE,
    VELOCITY,
    ground_velocity,
)
from bagbridge.messages import standard
from bagbridge.messages.standard import Fix, Level, Status
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.support.geometry import Vector
from bagbridge.support.units import END_OF_ROS_TIME, SECOND
from bagbridge.timeline.events import Event

KM_H = 1 / 3.6  # m/s
NO_FIX, DIFFERENTIAL = 0, 2
QUALITIES = {NO_FIX: "no fix", 1: "GPS", DIFFERENTIAL: "differential GPS", 6: "estimated"}


def read_gps(payload: bytes) -> Gps:
    return Gps(*GPS.unpack(payload))


def has_fix(gps: Gps) -> bool:
    return gps.warning == 0 and gps.quality != NO_FIX


def utc_ns(gps: Gps) -> int | None:
    """Return the message's date, if it is one that ROS can hold."""
    year = gps.year + (2000 if 0 <= gps.year < 80 else 1900 if gps.year < 200 else 0)
    try:
        minute = datetime(year, gps.month, gps.day, gps.hour, gps.minute, tzinfo=timezone.utc)
    except (ValueError, OverflowError):
        return None
    unix_ns = (int(minute.timestamp()) + gps.second) * SECOND
    return unix_ns if 0 <= gps.second <= 60 and 0 <= unix_ns < END_OF_ROS_TIME else None


def position(gps: Gps, unit: str) -> Vector | None:
    """Return latitude and longitude in degrees and the ellipsoid height, if they are on Earth."""
    latitude, longitude = gps.latitude, gps.longitude
    if unit == "auto":
        return position(gps, "degrees") or position(gps, "ddmm")
    if unit == "ddmm" and math.isfinite(latitude + longitude):
        latitude, longitude = _from_ddmm(latitude), _from_ddmm(longitude)
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        return None
    height = gps.height_m + gps.geoid_height_m
    return latitude, longitude, height if math.isfinite(height) else math.nan


def gps_events(gps: Gps, unit: str, time_ns: int) -> Iterator[Event]:
    place = position(gps, unit)
    is_valid = has_fix(gps) and place is not None
    fix = Fix.NONE if not is_valid else Fix.SBAS if gps.quality == DIFFERENTIAL else Fix.PLAIN
    dops = (gps.hdop, gps.hdop, gps.vdop)
    east, north, up = (dop * RANGE_ERROR_M for dop in dops)
    encode = partial(
        standard.encode_fix,
        frame=GPS_FRAME,
        fix=fix,
        position=place or (math.nan, math.nan, math.nan),
        sigmas=(east, north, up) if is_valid and all(0 < d < math.inf for d in dops) else None,
        approximate=True,
    )
    yield Event(FIX, time_ns, encode)

    if is_valid and (linear := ground_velocity(gps.speed_km_h * KM_H, gps.course_deg)):
        yield Event(
            VELOCITY, time_ns, partial(standard.encode_twist, frame=GPS_FRAME, linear=linear)
        )
    if (unix_ns := utc_ns(gps)) is not None:
        encode = partial(
            standard.encode_time_reference, frame=GPS_FRAME, unix_ns=unix_ns, source="GPS"
        )
        yield Event(TIME_REFERENCE, time_ns, encode)

    # What no standard message has a place for.
    names = ("quality", "warning", "satellites", "hdop", "vdop", "pdop", "geoid_height_m")
    status = Status(
        Level.OK if is_valid else Level.WARN,
        "gps",
        QUALITIES.get(gps.quality if is_valid else NO_FIX, "fix of an unknown quality"),
        GPS_FRAME,
        {name: f"{getattr(gps, name):g}" for name in names},
    )
    yield Event(DIAGNOSTICS, time_ns, partial(standard.encode_diagnostics, statuses=[status]))


def _from_ddmm(value: float) -> float:
    degrees, minutes = divmod(abs(value), 100)
    return math.copysign(degrees + minutes / 60, value)
