"""Puts what a Livox sensor says of itself into words."""

import math
import struct
from collections.abc import Iterator, Mapping

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.wire import Key
from bagbridge.messages.standard import Level, Status
from bagbridge.support.geometry import Vector
from bagbridge.support.text import decode_text, printable

STATES = {
    wire.SAMPLING: "sampling",
    wire.IDLE: "idle",
    4: "error",
    5: "self-test",
    6: "motor starting",
    8: "upgrading",
    9: "ready",
}
MODULES = ("system", "scanning", "ranging", "communication")
SYNC_TYPES = {0: "none", 1: "PTP", 2: "GPS"}
KNOWN_FAULTS = {0x0104: "the window is dirty; clean it", 0x0401: "the link was lost, and is back"}
FAULT_LEVELS = {1: Level.OK, 2: Level.WARN}  # any other is an error

Entries = Mapping[int, bytes]


def pose_of(entries: Entries) -> tuple[Vector, Vector] | None:
    """Return the stored mounting pose: degrees of roll, pitch and yaw, and metres."""
    if len(entries.get(Key.POSE, b"")) != wire.POSE.size:
        return None
    roll, pitch, yaw, x, y, z = wire.POSE.unpack(entries[Key.POSE])
    is_sound = math.isfinite(roll + pitch + yaw)
    return ((roll, pitch, yaw), (x / 1000, y / 1000, z / 1000)) if is_sound else None


def status_of(address: str, entries: Entries) -> Status:
    def number(key: Key) -> int:
        return int.from_bytes(entries.get(key, b""), "little", signed=key is Key.TEMPERATURE)

    state = STATES.get(number(Key.STATE), "unknown")
    values: dict[str, object] = {"state": state}
    if Key.TEMPERATURE in entries:
        values["temperature_celsius"] = number(Key.TEMPERATURE) / 100
    if Key.FIRMWARE in entries:
        values["firmware"] = ".".join(map(str, entries[Key.FIRMWARE][:4]))
    values["product"] = printable(decode_text(entries.get(Key.PRODUCT, b"")))
    values["time_sync"] = SYNC_TYPES.get(number(Key.SYNC_TYPE), "other")
    faults = list(_faults(number(Key.HEALTH), entries.get(Key.FAULTS, b"")))
    if state != "sampling":
        faults.append((Level.ERROR if state == "error" else Level.WARN, f"the state is {state}"))
    level = max((level for level, _ in faults), default=Level.OK)
    serial = printable(decode_text(entries.get(Key.SERIAL, b""))) or address
    message = "; ".join(text for _, text in faults) or state
    return Status(level, f"livox: {address}", message, serial, values)


def _faults(health: int, codes: bytes) -> Iterator[tuple[Level, str]]:
    for number, module in enumerate(MODULES):
        if grade := health >> 4 * number & 0xF:
            level, word = (Level.WARN, "a warning") if grade == 1 else (Level.ERROR, "an error")
            yield level, f"the {module} module has {word}"
    for grade, fault in struct.iter_unpack("<BxH", codes[: len(codes) // 4 * 4]):
        if fault:
            yield (
                FAULT_LEVELS.get(grade, Level.ERROR),
                KNOWN_FAULTS.get(fault, f"fault 0x{fault:04x}"),
            )
