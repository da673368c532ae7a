"""Messages that go out much as they came. Each names its source, so one topic serves them all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bagbridge.formats.ibeo.records.decoding import CAN_EXTENDED_ID
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.messages.stamp import Stamp, ros_time
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.timeline.events import Item

CAN = Topic("/ibeo/can", "bagbridge_msgs/msg/IbeoCanFrame")
ASSOCIATIONS = Topic("/ibeo/associations", "bagbridge_msgs/msg/IbeoAssociationArray")
UNKNOWN = Topic("/ibeo/unknown", "bagbridge_msgs/msg/IbeoRawMessage")
CAN_FLAGS = {
    "is_remote_request": 0x01,
    "is_extended": CAN_EXTENDED_ID,
    "is_error": 0x40,
    "is_status": 0x80,
}


def can_items(message: Decoded) -> Iterator[Item]:
    fields = message.fields
    yield plain_event(
        message,
        CAN,
        device_id=fields["device_id"],
        id=fields["id"],
        device_time_us=fields.get("uptime_us", -1),
        data=np.frombuffer(fields["data"], np.uint8),
        **{name: bool(fields["type"] & bit) for name, bit in CAN_FLAGS.items()},
    )


def association_items(message: Decoded) -> Iterator[Item]:
    lists = {k: v for k, v in message.fields.items() if k.startswith(("reference_", "tested_"))}

    def encode(stamp: Stamp) -> Cdr:
        def time(ntp_time: int) -> Any:
            later_ns = message.since(ntp_time)
            return ros_time(0) if later_ns is None else stamp.time(later_ns)

        pairs = [
            make(
                "bagbridge_msgs/msg/IbeoAssociation",
                reference_id=reference_id,
                tested_id=tested_id,
                first=time(first),
                last=time(last),
                certainty=certainty,
            )
            for reference_id, tested_id, first, last, certainty in message.fields[
                "associations"
            ].tolist()
        ]
        header = stamp.header(BASE_LINK)
        return serialize(make(ASSOCIATIONS.msgtype, header=header, associations=pairs, **lists))

    yield message.event(ASSOCIATIONS, encode)


def unknown_items(context: Context, message: Decoded) -> Iterator[Item]:
    context.report.count(f"messages of the unknown type 0x{message.frame.data_type:04x}, kept raw")
    yield raw_event(message)


def raw_event(message: Decoded) -> Item:
    frame = message.frame
    payload = np.frombuffer(frame.payload, np.uint8)
    return plain_event(
        message, UNKNOWN, data_type=frame.data_type, device_id=frame.device_id, payload=payload
    )


def plain_event(message: Decoded, topic: Topic, **fields: Any) -> Item:
    return message.event(
        topic,
        lambda stamp: serialize(make(topic.msgtype, header=stamp.header(BASE_LINK), **fields)),
    )
