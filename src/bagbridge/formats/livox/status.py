"""Turns a Livox sensor's status push into diagnostics."""

import math
import struct
from collections.abc import Iterator, Mapping

from bagbridge.formats.livox import faults, wire
from bagbridge.formats.livox.wire import Key
from bagbridge.messages.standard import Level, Status
from bagbridge.support.geometry import Vector
from bagbridge.support.text import decode_text, printable

SYNC_TYPES = {0: "none", 1: "PTP", 2: "GPS"}

Entries = Mapping[int, bytes]


def pose_of(entries: Entries) -> tuple[Vector, Vector] | None:
    """Return the stored mounting pose: degrees of roll, pitch and yaw, and metres."""
    if len(entries.get(Key.POSE, b"")) != wire.POSE.size:
        return None
    roll, pitch, yaw, x, y, z = wire.POSE.unpack(entries[Key.POSE])
    is_sound = math.isfinite(roll + pitch + yaw)
    return ((roll, pitch, yaw), (x / 1000, y / 1000, z / 1000)) if is_sound else None


def status_of(address: str, entries: Entries) -> Status:
    values: dict[str, object] = {"state": "unknown"}
    findings = list(faults_of(entries))
    if Key.STATE in entries:
        state = _number(entries, Key.STATE)
        unknown = f"{state:#04x}", Level.WARN, "Livox does not document it"
        values["state"], level, meaning = faults.STATES.get(state, unknown)
        if meaning:
            findings.append((level, f"the state is {values['state']}: {meaning}"))
    if Key.TEMPERATURE in entries:
        values["temperature_celsius"] = _number(entries, Key.TEMPERATURE) / 100
    if Key.FIRMWARE in entries:
        values["firmware"] = ".".join(map(str, entries[Key.FIRMWARE][:4]))
    if any(entries.get(Key.HAP_STATUS_CODE, b"")):  # its bits differ between firmware versions
        values["status_code"] = entries[Key.HAP_STATUS_CODE].hex()
    values["product"] = printable(decode_text(entries.get(Key.PRODUCT, b"")))
    values["time_sync"] = SYNC_TYPES.get(_number(entries, Key.SYNC_TYPE), "other")
    level = max((level for level, _ in findings), default=Level.OK)
    serial = printable(decode_text(entries.get(Key.SERIAL, b""))) or address
    message = "; ".join(text for _, text in findings) or str(values["state"])
    return Status(level, f"livox: {address}", message, serial, values)


def fault_warnings(address: str, entries: Entries) -> list[str]:
    """Return a line for the log or the summary for each fault that needs attention."""
    return [f"{address} reports that {text}." for level, text in faults_of(entries) if level]


def faults_of(entries: Entries) -> Iterator[tuple[Level, str]]:
    health, codes = _number(entries, Key.HEALTH), entries.get(Key.FAULTS, b"")
    for number, module in enumerate(faults.MODULES):
        if grade := health >> 4 * number & 0xF:
            word = faults.MODULE_GRADES.get(grade, "an error")
            yield Level.WARN if grade == 1 else Level.ERROR, f"the {module} module has {word}"
    for grade, fault in struct.iter_unpack("<BxH", codes[: len(codes) // 4 * 4]):
        if fault:
            text = faults.FAULTS.get(fault, "it has an undocumented fault; ask Livox")
            yield faults.FAULT_LEVELS.get(grade, Level.ERROR), f"{text} (code {fault:#06x})"


def _number(entries: Entries, key: Key) -> int:
    return int.from_bytes(entries.get(key, b"")[:8], "little", signed=key is Key.TEMPERATURE)
