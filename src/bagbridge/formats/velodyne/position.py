"""The 512-byte position packet: an NMEA sentence, the PPS state, and an HDL-32E's IMU."""

import math
import struct
from datetime import date, datetime, time, timezone
from typing import Any, NamedTuple

from bagbridge.support.geometry import Vector
from bagbridge.support.units import HOUR, MICROSECOND, SECOND, STANDARD_GRAVITY

# Three IMU boards, the top and bottom temperature, µs past the hour, PPS, overheating, NMEA.
POSITION = struct.Struct("<14x12H149x2B9xI2B2x306s")
ZERO_HEAD = bytes(14)
PPS_STATES = ("absent", "synchronising", "locked", "error")

GYRO_RAD_S, ACCELERATION_M_S2 = math.radians(0.09766), 0.001221 * STANDARD_GRAVITY
BOARD_TAGS = [0, 1, 2, 3] * 3  # above each value's 12 bits: gyro, temperature, x and y
KNOT = 1852 / 3600  # m/s
RMC_QUALITIES = {"D": 2, "R": 4, "F": 5, "E": 6, "N": 0}  # its mode letters, as GGA's numbers


class ImuSample(NamedTuple):
    """In the frame of the points, in rad/s and m/s²."""

    angular_velocity: Vector
    acceleration: Vector


class PositionPacket(NamedTuple):
    """The sensor repeats its latest `sentence` until the next. Old firmware has no temperature."""

    hour_ns: int
    sentence: bytes
    pps: str
    temperature_celsius: int | None
    is_overheated: bool
    imu: ImuSample | None


class Sentence(NamedTuple):
    """What an RMC or a GGA sentence says. NaN and None stand for what it leaves out.

    Attributes:
        kind: RMC or GGA.
        quality: As in GGA, where 0 is no fix.
        position: Degrees of latitude and longitude, and metres above the ellipsoid.
        hdop: The horizontal dilution of precision.
        speed: In m/s.
        course_deg: Clockwise from true north.
        day_ns: UTC, since midnight.
        unix_ns: The same with its date, which only RMC has.
    """

    kind: str
    quality: int
    position: Vector
    hdop: float
    speed: float
    course_deg: float
    day_ns: int | None
    unix_ns: int | None


def is_position(payload: bytes) -> bool:
    """It has no signature, but its start is empty and its clock is within the hour."""
    if len(payload) != POSITION.size or not payload.startswith(ZERO_HEAD):
        return False
    return any(payload) and POSITION.unpack(payload)[14] * MICROSECOND < HOUR + SECOND


def read_position(payload: bytes) -> PositionPacket:
    *words, top, bottom, hour_us, pps, thermal, text = POSITION.unpack(payload)
    return PositionPacket(
        hour_us * MICROSECOND,
        text.partition(b"\0")[0].partition(b"\n")[0].strip(),
        PPS_STATES[pps] if pps < len(PPS_STATES) else "unknown",
        max(top, bottom) or None,
        thermal == 1,
        _imu(words) if [word >> 12 for word in words] == BOARD_TAGS else None,
    )


def read_sentence(text: bytes) -> Sentence | None:
    """Return None for a sentence that is damaged, or of another kind."""
    from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    try:
        message = NMEAReader.parse(text + b"\r\n")
    except (NMEAMessageError, NMEAParseError, NMEATypeError, ValueError, LookupError):
        return None
    if message is None or message.msgID not in ("RMC", "GGA"):
        return None

    def number(name: str) -> float:
        value = getattr(message, name, None)
        return float(value) if isinstance(value, int | float) else math.nan

    if message.msgID == "GGA":
        quality = int(number("quality")) if number("quality") > 0 else 0
    elif getattr(message, "status", "") == "A":
        quality = RMC_QUALITIES.get(getattr(message, "posMode", ""), 1)
    else:
        quality = 0
    position = number("lat"), number("lon"), number("alt") + number("sep")
    if not (abs(position[0]) <= 90 and abs(position[1]) <= 180):
        quality, position = 0, (math.nan, math.nan, math.nan)
    motion = number("spd") * KNOT, number("cog")
    return Sentence(message.msgID, quality, position, number("HDOP"), *motion, *_times_ns(message))


def _times_ns(message: Any) -> tuple[int | None, int | None]:
    clock, day = getattr(message, "time", None), getattr(message, "date", None)
    if not isinstance(clock, time):
        return None, None
    seconds = (clock.hour * 60 + clock.minute) * 60 + clock.second
    day_ns = seconds * SECOND + clock.microsecond * MICROSECOND
    if not isinstance(day, date):
        return day_ns, None
    return day_ns, int(datetime.combine(day, time(), timezone.utc).timestamp()) * SECOND + day_ns


def _imu(words: list[int]) -> ImuSample:
    """The boards stand at right angles, so two accelerometers measure each axis."""
    signed = [((word & 0xFFF) ^ 0x800) - 0x800 for word in words]
    gyro_1, _, x_1, y_1, gyro_2, _, x_2, y_2, gyro_3, _, x_3, y_3 = signed
    half = ACCELERATION_M_S2 / 2
    return ImuSample(
        (gyro_1 * GYRO_RAD_S, gyro_2 * GYRO_RAD_S, gyro_3 * GYRO_RAD_S),
        (-(y_2 + y_3) * half, (y_1 - x_3) * half, (x_1 + x_2) * half),
    )
