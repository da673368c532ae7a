"""Measurement lists: as they were sent, with names and units, and as a fix if they hold one."""

import math
from collections.abc import Iterator
from functools import partial

from bagbridge.formats.ibeo.records.properties import Property
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.local_map import place_of
from bagbridge.formats.ibeo.topics.passthrough import plain_event
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, NAV_SAT_FIX, Fix, encode_fix
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.timeline.events import Item

MEASUREMENTS = Topic("/ibeo/measurements", "bagbridge_msgs/msg/IbeoMeasurementList")
NAMED = Topic("/ibeo/named_measurements", "bagbridge_msgs/msg/IbeoMeasurementArray")

LATITUDE, LONGITUDE, ALTITUDE = 60, 61, 62
VELOCITY_UP, VELOCITY_WEST = 50, 51  # in ibeo's SDK; the specification swaps them
UTC_MILLISECOND, UTC_DAY, UTC_MONTH = 73, 79, 80  # the specification has the day at 73
KEYS = {
    1: ("longitudinal_velocity", "m/s"),
    2: ("yaw_rate", "rad/s"),
    3: ("steering_wheel_angle", "rad"),
    4: ("lateral_acceleration", "m/s^2"),
    5: ("front_wheel_angle", "rad"),
    6: ("longitudinal_acceleration", "m/s^2"),
    7: ("roll", "rad"),
    8: ("pitch", "rad"),
    43: ("vertical_acceleration", "m/s^2"),
    44: ("pitch_rate", "rad/s"),
    45: ("roll_rate", "rad/s"),
    49: ("velocity_north", "m/s"),
    VELOCITY_UP: ("velocity_up", "m/s"),
    VELOCITY_WEST: ("velocity_west", "m/s"),
    LATITUDE: ("latitude", "rad"),
    LONGITUDE: ("longitude", "rad"),
    ALTITUDE: ("altitude", "m"),
    67: ("yaw", "rad"),
    70: ("utc_hour", "h"),
    71: ("utc_minute", "min"),
    72: ("utc_second", "s"),
    UTC_MILLISECOND: ("utc_millisecond", "ms"),
    UTC_DAY: ("utc_day", ""),
    UTC_MONTH: ("utc_month", ""),
    81: ("utc_year", ""),
}


def measurement_items(context: Context, message: Decoded) -> Iterator[Item]:
    fields, device_id = message.fields, message.frame.device_id
    values = [
        make(
            "bagbridge_msgs/msg/IbeoProperty", key=p.key, type=p.type, number=p.number, text=p.text
        )
        for p in fields["properties"]
    ]
    source = {"device_id": device_id, "name": fields["name"], "group": fields["group"]}
    yield plain_event(message, MEASUREMENTS, measurements=values, **source)
    yield message.event(NAMED, partial(_encode_named, source, fields["properties"]))
    numbers = {each.key: each.number for each in fields["properties"]}
    if VELOCITY_UP in numbers or VELOCITY_WEST in numbers:
        context.report.warn(
            "Measurement keys 50 and 51 are named velocity_up and velocity_west, as in ibeo's "
            "SDK. Its specification swaps them, so check them against the drive."
        )
    if LATITUDE in numbers and LONGITUDE in numbers:
        # The plain name stays with 0x2604 and 0x9001, whichever comes first.
        topic = Topic(f"/ibeo/fix_{message.frame.data_type:04x}_{device_id}", NAV_SAT_FIX)
        yield message.event(topic, partial(_encode_fix, numbers))


def _encode_named(source: dict[str, object], properties: list[Property], stamp: Stamp) -> Cdr:
    keys = {each.key for each in properties}
    has_day_at_73 = UTC_MONTH in keys and UTC_DAY not in keys
    meanings = KEYS | {UTC_MILLISECOND: KEYS[UTC_DAY]} if has_day_at_73 else KEYS
    values = []
    for each in properties:
        name, unit = meanings.get(each.key, ("", ""))
        value = {"key": each.key, "value": each.number, "text": each.text}
        values.append(make("bagbridge_msgs/msg/IbeoMeasurement", name=name, unit=unit, **value))
    header = stamp.header(BASE_LINK)
    return serialize(make(NAMED.msgtype, header=header, measurements=values, **source))


def _encode_fix(numbers: dict[int, float], stamp: Stamp) -> Cdr:
    """A list has no status of its fix, and a receiver without one sends zeros."""
    latitude, longitude = numbers[LATITUDE], numbers[LONGITUDE]
    place = place_of(latitude, longitude, numbers.get(ALTITUDE, math.nan))
    if place and (latitude or longitude):
        return encode_fix(stamp, BASE_LINK, Fix.PLAIN, place)
    return encode_fix(stamp, BASE_LINK, Fix.NONE, (math.nan, math.nan, math.nan))
