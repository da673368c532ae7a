"""The datagrams of Livox's SDK2 protocol: control frames, and packets of points or IMU data."""

import binascii
import struct
import zlib
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from bagbridge.formats.livox import layouts

START = 0xAA
CONTROL = struct.Struct("<BBHIHBB6x")  # start, version, size, sequence, command, is reply, sender
CONTROL_BYTES = CONTROL.size + 6  # with its two checksums
# Version, size, 0.1 µs from the first point to the last, count, counter, frame, data type,
# time type, CRC and time.
DATA = struct.Struct("<BHHHHBBB12xIq")
DISCOVERY_ANSWER = struct.Struct("<BB16s4sH")  # result, device type, serial, address, command port
SDK1_HEADER_BYTES = layouts.LVX1_PACKAGE.itemsize - 1  # a file adds the device's index

IMU_TYPE = 0
DATA_TYPES = {
    IMU_TYPE: layouts.IMU,
    1: layouts.MM,
    2: layouts.CM,
    3: layouts.SPHERICAL,
    0x11: layouts.MM_DUAL,
}
FIRING_BYTES = {kind: layouts.ENCODINGS[each].firing.itemsize for kind, each in DATA_TYPES.items()}

DISCOVER, SET, GET, STATUS, REBOOT = 0x0000, 0x0100, 0x0101, 0x0102, 0x0200
SAMPLING, IDLE, SELF_TEST = 1, 2, 5
SUCCESS, NOT_NOW, OUT_OF_RANGE, UNSUPPORTED, AFTER_REBOOT, READ_ONLY = 0, 2, 3, 0x20, 0x21, 0x22
RESULTS = {
    1: "it failed",
    NOT_NOW: "it is not allowed in this state",
    OUT_OF_RANGE: "a value is out of range",
    UNSUPPORTED: "the key is not supported",
    READ_ONLY: "the key is read-only",
    0x23: "a value has the wrong length",
    0x24: "the count of keys is wrong",
}
POSE = struct.Struct("<3f3i")  # degrees of roll, pitch and yaw, and millimetres
DESTINATION = struct.Struct("<4sHH")  # the host's address and port, and the sensor's port


class Key(IntEnum):
    """The settings and readings that bagbridge uses."""

    POINT_TYPE = 0x0000
    SCAN_PATTERN = 0x0001
    DUAL_EMISSION = 0x0002
    POINTS_OFF = 0x0003
    STATUS_DESTINATION = 0x0005
    POINT_DESTINATION = 0x0006
    IMU_DESTINATION = 0x0007
    POSE = 0x0012
    BLIND_SPOT_CM = 0x0013
    WORK_MODE = 0x001A
    IMU_ON = 0x001C
    SERIAL = 0x8000
    PRODUCT = 0x8001
    FIRMWARE = 0x8002
    STATE = 0x8006
    TEMPERATURE = 0x8007
    SYNC_TYPE = 0x800C
    HAP_STATUS_CODE = 0x800D
    HEALTH = 0x800E
    IS_APPLICATION = 0x8010
    FAULTS = 0x8011


DESTINATION_KEYS = (Key.STATUS_DESTINATION, Key.POINT_DESTINATION, Key.IMU_DESTINATION)


class Control(NamedTuple):
    """A command or its reply."""

    command: int
    sequence: int
    payload: bytes = b""
    is_reply: bool = False
    from_sensor: bool = False

    def packed(self) -> bytes:
        size = CONTROL_BYTES + len(self.payload)
        head = CONTROL.pack(
            START, 0, size, self.sequence, self.command, self.is_reply, self.from_sensor
        )
        sums = struct.pack("<HI", binascii.crc_hqx(head, 0xFFFF), zlib.crc32(self.payload))
        return head + sums + self.payload


def read_control(datagram: bytes) -> Control | None:
    if len(datagram) < CONTROL_BYTES or datagram[0] != START:
        return None
    _, _, size, sequence, command, is_reply, from_sensor = CONTROL.unpack_from(datagram)
    sums, payload = struct.unpack_from("<HI", datagram, CONTROL.size), datagram[CONTROL_BYTES:size]
    if sums != (binascii.crc_hqx(datagram[: CONTROL.size], 0xFFFF), zlib.crc32(payload)):
        return None
    return Control(command, sequence, payload, bool(is_reply), bool(from_sensor))


def pack_entries(entries: Mapping[int, bytes]) -> bytes:
    return b"".join(struct.pack("<HH", key, len(value)) + value for key, value in entries.items())


def entry_list(entries: Mapping[int, bytes]) -> bytes:
    """Return the payload of SET or STATUS."""
    return struct.pack("<H2x", len(entries)) + pack_entries(entries)


def key_list(*keys: int) -> bytes:
    """Return the payload of GET."""
    return struct.pack(f"<H2x{len(keys)}H", len(keys), *keys)


def read_entries(control: Control) -> dict[int, bytes]:
    """Return the whole entries of a SET, a STATUS or a reply to GET."""
    payload, at, entries = control.payload, 3 if control.command == GET else 4, {}
    while at + 4 <= len(payload):
        key, size = struct.unpack_from("<HH", payload, at)
        at += 4 + size
        if at <= len(payload):
            entries[key] = payload[at - size : at]
    return entries


def is_data(datagram: bytes) -> bool:
    """The checksum is not looked at, since some sensors leave it empty."""
    if len(datagram) <= DATA.size or datagram[0] or datagram[10] not in FIRING_BYTES:
        return False
    size = datagram[1] | datagram[2] << 8
    return size == len(datagram) and (size - DATA.size) % FIRING_BYTES[datagram[10]] == 0


def packet_rate(datagram: bytes) -> float | None:
    """Return how many packets like this one make a second, by the time that its points take."""
    if not is_data(datagram):
        return None
    _, _, interval, count, *_ = DATA.unpack_from(datagram)
    return 1e7 / interval * (count - 1) / count if interval and count > 1 else None


def is_first_generation(datagram: bytes) -> bool:
    """Recognise the data packets of SDK 1, from a Mid-40, Mid-70, Horizon, Tele or Avia."""
    if len(datagram) <= SDK1_HEADER_BYTES or datagram[0] != layouts.LVX1_PACKAGE_VERSION:
        return False
    encoding, firings = layouts.LVX11_DATA_TYPES.get(datagram[9], (layouts.MM, 0))
    size = firings * layouts.ENCODINGS[encoding].firing.itemsize
    return len(datagram) == SDK1_HEADER_BYTES + size


def data_packet(
    data_type: int, time_type: int, time_ns: int, firing_ns: float, counter: int, records: bytes
) -> bytes:
    count = len(records) // FIRING_BYTES[data_type]
    interval = min(round((count - 1) * firing_ns / 100), 0xFFFF)
    crc = _data_crc(time_ns, records)
    fields = (interval, count, counter % 2**16, 0, data_type, time_type, crc, time_ns)
    return DATA.pack(0, DATA.size + len(records), *fields) + records


def restamped(packet: bytes, later_ns: int, counter: int) -> bytes:
    *head, _, frame, data_type, time_type, _, time_ns = DATA.unpack_from(packet)
    time_ns, records = (time_ns + later_ns) % 2**63, packet[DATA.size :]
    crc = _data_crc(time_ns, records)
    return DATA.pack(*head, counter % 2**16, frame, data_type, time_type, crc, time_ns) + records


def _data_crc(time_ns: int, records: bytes) -> int:
    return zlib.crc32(records, zlib.crc32(time_ns.to_bytes(8, "little", signed=True)))
