"""The records of pcap, and the blocks of pcapng."""

import re
import struct
from abc import ABC, abstractmethod
from typing import NamedTuple

from bagbridge.formats.pcap import NEXT_GENERATION, SIGNATURES
from bagbridge.support.units import KIB, MIB, SECOND

MAX_PACKET_BYTES = 512 * KIB  # network cards hand over several TCP segments as one
MAX_BLOCK_BYTES = MIB
MAX_INTERFACES = 1024
MAX_STEP_S = 2**17  # a day and a half
NO_TIME = -1


class Packet(NamedTuple):
    """What was captured of one frame on a link."""

    link_type: int
    time_ns: int
    data: bytes
    offset: int
    interface: int = 0


class Container(ABC):
    """Knows one file's kind of records.

    Attributes:
        start: The offset of the first record.
        pattern: Matches where a record may begin.
    """

    version: str
    start: int
    pattern: re.Pattern[bytes]

    @abstractmethod
    def size_at(self, data: bytes, at: int) -> int | None:
        """Return the size of a credible record, which may reach beyond the data."""

    @abstractmethod
    def read(self, data: bytes, at: int, size: int, offset: int) -> Packet | None:
        """Take in a record, and return its packet if it holds one."""


class Classic(Container):
    """A 24-byte header, and then records that have no mark."""

    version, start = "", 24

    def __init__(self, head: bytes) -> None:
        order, self._unit_ns = SIGNATURES[head[:4]]
        self._link_type = struct.unpack_from(order + "I", head, 20)[0] & 0xFFFF
        self._head = struct.Struct(order + "IIII")
        self._last_seconds: int | None = None
        # The high bytes of both sizes are zero, and the stored size is not.
        sizes = rb"(?!\0\0\0)..[\0-\7]\0..[\0-\7]\0" if order == "<" else rb"\0[\0-\7]..\0[\0-\7].."
        self.pattern = re.compile(rb"(?=.{8}" + sizes + rb")", re.DOTALL)

    def size_at(self, data: bytes, at: int) -> int | None:
        if at + self._head.size > len(data):
            return None
        seconds, fraction, stored, original = self._head.unpack_from(data, at)
        if not (0 < stored <= original <= MAX_PACKET_BYTES and fraction * self._unit_ns <= SECOND):
            return None
        is_near = self._last_seconds is None or abs(seconds - self._last_seconds) < MAX_STEP_S
        return self._head.size + stored if is_near or stored == original else None

    def read(self, data: bytes, at: int, size: int, offset: int) -> Packet | None:
        self._last_seconds, fraction, _, _ = self._head.unpack_from(data, at)
        time_ns = (self._last_seconds or 0) * SECOND + fraction * self._unit_ns
        return Packet(self._link_type, time_ns, data[at + self._head.size : at + size], offset)


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int = 10**6
    offset_s: int = 0


class NextGeneration(Container):
    """Blocks that have their size at both ends, in sections that each choose a byte order."""

    version, start = "ng", 0
    pattern = re.compile(rb"(?=[\1\3\6]\0\0\0|\0\0\0[\1\3\6]|\n\r\r\n)")
    INTERFACE, SIMPLE_PACKET, ENHANCED_PACKET = 1, 3, 6
    RESOLUTION_OPTION, OFFSET_OPTION = 9, 14

    def __init__(self) -> None:
        self._order = "<"
        self._interfaces: list[_Interface] = []

    def size_at(self, data: bytes, at: int) -> int | None:
        if at + 12 > len(data):
            return None
        size: int = struct.unpack_from(self._order_at(data, at) + "I", data, at + 4)[0]
        if size % 4 or not 12 <= size <= MAX_BLOCK_BYTES:
            return None
        ends_alike = (
            at + size > len(data) or data[at + size - 4 : at + size] == data[at + 4 : at + 8]
        )
        return size if ends_alike else None

    def read(self, data: bytes, at: int, size: int, offset: int) -> Packet | None:
        order = self._order = self._order_at(data, at)
        kind, body = struct.unpack_from(order + "I", data, at)[0], data[at + 8 : at + size - 4]
        if data.startswith(NEXT_GENERATION, at):
            self._interfaces = []
        elif kind == self.INTERFACE and len(body) >= 8 and len(self._interfaces) < MAX_INTERFACES:
            self._interfaces.append(self._interface(body))
        elif kind == self.ENHANCED_PACKET and len(body) >= 20:
            number, high, low, stored = struct.unpack_from(order + "IIII", body)
            link_type, per_second, offset_s = self._numbered(number)
            time_ns = (high << 32 | low) * SECOND // per_second + offset_s * SECOND
            return Packet(
                link_type,
                time_ns if 0 <= time_ns < 2**62 else NO_TIME,
                body[20 : 20 + stored],
                offset,
                number if number < len(self._interfaces) else 0,
            )
        elif kind == self.SIMPLE_PACKET:
            return Packet(self._numbered(0).link_type, NO_TIME, body[4:], offset)
        return None

    def _numbered(self, number: int) -> _Interface:
        """An interface whose description was lost is taken for Ethernet."""
        return self._interfaces[number] if number < len(self._interfaces) else _Interface(1)

    def _order_at(self, data: bytes, at: int) -> str:
        if data.startswith(NEXT_GENERATION, at):
            return ">" if data[at + 8] == 0x1A else "<"
        return self._order

    def _interface(self, body: bytes) -> _Interface:
        interface, at = _Interface(struct.unpack_from(self._order + "H", body)[0]), 8
        while at + 4 <= len(body):
            code, size = struct.unpack_from(self._order + "HH", body, at)
            value, at = body[at + 4 : at + 4 + size], at + 4 + size + -size % 4
            if code == self.RESOLUTION_OPTION and value:
                base = 2 if value[0] & 0x80 else 10
                interface = interface._replace(ticks_per_second=base ** (value[0] & 0x7F))
            elif code == self.OFFSET_OPTION and len(value) == 8:
                interface = interface._replace(offset_s=struct.unpack(self._order + "q", value)[0])
        return interface
