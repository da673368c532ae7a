"""Commands and their replies. A LUX speaks little-endian, and an ECU big-endian."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from bagbridge.formats.ibeo.protocol.faults import celsius
from bagbridge.support.errors import DamageError

COMMAND, REPLY = 0x2010, 0x2020
FAILED = 0x8000
ALL_DATA_TYPES = ((0x0000, 0xFFFF),)
ECU_IDS = (0x05, 0x0B, 0x0C)  # no LUX id has one of these as its second byte

STATUS_BITS = {
    0x0001: "motor on",
    0x0002: "laser on",
    0x0004: "internal feedback",
    0x0008: "frequency reached",
    0x0010: "external sync signal",
    0x0020: "in sync",
    0x0040: "sync master",
    0x0100: "echo width compensation",
    0x0200: "system compensation",
    0x0400: "start pulse compensation",
    0x8000: "upside down",
}


class Command(IntEnum):
    """The ids. SET_FILTER is an ECU's, and the rest are a LUX's."""

    RESET = 0x0000
    GET_STATUS = 0x0001
    SAVE = 0x0004
    SET_FILTER = 0x0005
    SET_PARAMETER = 0x0010
    GET_PARAMETER = 0x0011
    RESTORE_DEFAULTS = 0x001A
    START = 0x0020
    STOP = 0x0021
    SET_SECONDS = 0x0030
    SET_FRACTION = 0x0031
    SET_TIME = 0x0034


class Body(NamedTuple):
    """What follows an id: its `struct` format, and the names of the values."""

    format: str = ""
    names: str = ""

    def pack(self, command_id: int, values: Iterable[int]) -> bytes:
        return struct.pack(f"<H{self.format}", command_id, *values)

    def unpack(self, payload: bytes) -> dict[str, Any]:
        try:
            values = struct.unpack_from(f"<2x{self.format}", payload)
        except struct.error:
            raise DamageError("is too short for its command") from None
        return dict(zip(self.names.split(), values, strict=True))


ARGUMENTS: dict[int, Body] = {
    Command.SET_PARAMETER: Body("2xHI", "index value"),
    Command.GET_PARAMETER: Body("2xH", "index"),
    Command.SET_SECONDS: Body("4xI", "seconds"),
    Command.SET_FRACTION: Body("4xI", "fraction"),
    Command.SET_TIME: Body("4xII", "seconds fraction"),
}
RESULTS: dict[int, Body] = {
    Command.GET_PARAMETER: Body("HI", "index value"),
    Command.GET_STATUS: Body(
        "3H4x10H",
        "firmware fpga status raw_temperature serial_0 serial_1 serial_2 "
        "fpga_year fpga_day fpga_minute firmware_year firmware_day firmware_minute",
    ),
}


def command_payload(command: Command, *arguments: int) -> bytes:
    return ARGUMENTS.get(command, Body("2x")).pack(command, arguments)


def filter_payload(ranges: Iterable[tuple[int, int]] = ALL_DATA_TYPES) -> bytes:
    bounds = [bound for each in ranges for bound in each]
    return struct.pack(f">HH{len(bounds)}H", Command.SET_FILTER, len(bounds), *bounds)


def reply_payload(command_id: int, *results: int, failed: bool = False) -> bytes:
    if command_id == Command.SET_FILTER:
        return struct.pack(">H", command_id | FAILED * failed)
    if failed or not results:
        return struct.pack("<H", command_id | FAILED * failed)
    return RESULTS.get(command_id, Body()).pack(command_id, results)


def read_command(payload: bytes) -> dict[str, Any]:
    command_id = _read_id(payload)
    if command_id == Command.SET_FILTER:
        pairs = payload[4 : 4 + 4 * ((len(payload) - 4) // 4)]
        return {"id": command_id, "ranges": list(struct.iter_unpack(">HH", pairs))}
    return {"id": command_id} | ARGUMENTS.get(command_id, Body()).unpack(payload)


def read_reply(payload: bytes) -> dict[str, Any]:
    """A sensor may acknowledge what it does not know, with the id alone and no results."""
    failed, command_id = divmod(_read_id(payload), FAILED)
    body = Body() if failed or len(payload) == 2 else RESULTS.get(command_id, Body())
    return {"id": command_id, "failed": bool(failed)} | body.unpack(payload)


def command_name(command_id: int) -> str:
    names = {each.value: each.name.lower().replace("_", " ") for each in Command}
    return names.get(command_id, f"0x{command_id:04x}")


def status_words(status: int) -> str:
    return ", ".join(text for bit, text in STATUS_BITS.items() if status & bit) or "idle"


def describe_status(reply: dict[str, Any]) -> dict[str, Any]:
    """Put a reply to GET_STATUS into words. Versions and dates are written in hex digits."""
    described: dict[str, Any] = {
        "status": status_words(reply["status"]),
        "temperature_celsius": celsius(reply["raw_temperature"]),
        "serial": _serial(reply["serial_0"], reply["serial_1"], reply["serial_2"]),
    }
    for part in ("firmware", "fpga"):
        digits = f"{reply[part]:04x}"
        year, day, minute = (f"{reply[f'{part}_{each}']:04x}" for each in ("year", "day", "minute"))
        described[part] = ".".join(digits[:3]) + digits[3].strip("0")
        described[f"{part}_date"] = f"{year}-{day[:2]}-{day[2:]} {minute[:2]}:{minute[2:]}"
    return described


def _serial(week: int, number: int, extra: int) -> str | None:
    if week == 0xFFFF:
        return None
    is_mac_address = extra & 0xFF != 1 and extra != 0
    return (
        f"{week:04x}-{number:04x}{extra >> 8:02x}" if is_mac_address else f"{week:04x}-{number:05d}"
    )


def _read_id(payload: bytes) -> int:
    if len(payload) < 2:
        raise DamageError("has no command id")
    is_ecu = payload[0] in (0x00, 0x80) and payload[1] in ECU_IDS
    return int.from_bytes(payload[:2], "big" if is_ecu else "little")
