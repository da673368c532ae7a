"""The clock readings of 0x9000, 0x9001 and 0x9002, as they were sent."""

from functools import partial
from typing import Any

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.messages.stamp import Stamp, ros_time
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.timeline.events import Item

TIMESTAMPS = Topic("/ibeo/timestamps", "bagbridge_msgs/msg/IbeoTimestamps")
TIME_RECORDS = Topic("/ibeo/time_records", "bagbridge_msgs/msg/IbeoTimeRecord")
TIMES = {
    "ecu_measured": "time",
    "ecu_received": "received_time",
    "device_time": "device_time",
    "external_measured": "external_time",
    "external_received": "external_received_time",
}


def timestamps_event(message: Decoded) -> Item:
    return message.event(TIMESTAMPS, partial(_encode_timestamps, message))


def time_record_event(message: Decoded) -> Item:
    return message.event(TIME_RECORDS, partial(_encode_time_record, message))


def _encode_timestamps(message: Decoded, stamp: Stamp) -> Cdr:
    fields = message.fields
    return serialize(
        make(
            TIMESTAMPS.msgtype,
            header=stamp.header(BASE_LINK),
            data_type=message.frame.data_type,
            device_id=message.frame.device_id,
            external_clock=_clock(fields["clock_id"], fields["clock_name"]),
            **{ours: _time(fields[theirs]) for ours, theirs in TIMES.items()},
        )
    )


def _encode_time_record(message: Decoded, stamp: Stamp) -> Cdr:
    record = message.fields
    return serialize(
        make(
            TIME_RECORDS.msgtype,
            header=stamp.header(BASE_LINK),
            device_id=message.frame.device_id,
            external_clock=_clock(record["external_id"], record["external_name"]),
            internal_clock=_clock(record["internal_id"], record["internal_name"]),
            external_times=list(map(_time, record["external_times"].tolist())),
            internal_times=list(map(_time, record["internal_times"].tolist())),
            fix_modes=record["fix_modes"],
        )
    )


def _clock(clock_id: int, kind: int) -> Any:
    return make("bagbridge_msgs/msg/IbeoClock", id=clock_id, kind=kind)


def _time(ntp_time: int) -> Any:
    return ros_time(ntp.reading(ntp_time))
