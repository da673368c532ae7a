"""The time and the frame names that the timeline gives to a message as it is encoded."""

import struct
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from bagbridge.messages.types import message_class
from bagbridge.support.units import END_OF_ROS_TIME, SECOND

CDR_LITTLE_ENDIAN = b"\0\1\0\0"


def ros_time(unix_ns: int) -> Any:
    """Build a Time. One that ROS cannot hold becomes zero, which ROS reads as unset."""
    seconds, nanoseconds = divmod(unix_ns, SECOND) if 0 <= unix_ns < END_OF_ROS_TIME else (0, 0)
    return message_class("builtin_interfaces/msg/Time")(seconds, nanoseconds)


def cdr_string(text: str) -> bytes:
    """Serialise a string, padded for a following 4-byte field."""
    raw = text.encode() + b"\0"
    return struct.pack("<I", len(raw)) + raw + bytes(-len(raw) % 4)


class Stamp(NamedTuple):
    """A message's header time, and the user's names for our frames."""

    ns: int
    frame_names: Mapping[str, str] = MappingProxyType({})

    def frame(self, name: str) -> str:
        return self.frame_names.get(name, name)

    def time(self, later_ns: int = 0) -> Any:
        """Build a Time for something that happened `later_ns` after the header time."""
        return ros_time(self.ns + later_ns)

    def header(self, frame: str) -> Any:
        return message_class("std_msgs/msg/Header")(self.time(), self.frame(frame))

    def cdr_header(self, frame: str) -> bytes:
        """Serialise the header, padded for a following 4-byte field."""
        header = self.cdr_header_unpadded(frame)
        return header + bytes(-len(header) % 4)

    def cdr_header_unpadded(self, frame: str) -> bytes:
        name = self.frame(frame).encode() + b"\0"
        return struct.pack("<iII", *divmod(self.ns, SECOND), len(name)) + name

    def cdr_start(self, frame: str) -> bytes:
        """Begin a message with its header, padded for a following 8-byte field."""
        header = self.cdr_header(frame)
        return CDR_LITTLE_ENDIAN + header + bytes(-len(header) % 8)

    def cdr_header_then(self, frame: str, fields: bytes) -> bytes:
        """Serialise the header and fields that begin with a 2-byte one, padded likewise."""
        header = self.cdr_header_unpadded(frame)
        data = header + bytes(len(header) % 2) + fields
        return data + bytes(-len(data) % 4)
