"""The start of a Livox file: its version and its devices."""

import math
from typing import Any, NamedTuple

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.livox import layouts
from bagbridge.formats.livox.devices import MAX_DEVICES, Device
from bagbridge.formats.livox.dialects import Dialect, Lvx1, Lvx2
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text

UNITS_PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
MAX_LIKELY_MOUNT_M = 10
MAX_HEADER_BYTES = 29 + MAX_DEVICES * layouts.LVX2_DEVICE.itemsize + 8


class Header(NamedTuple):
    """The file's dialect, its devices, and where its first frame starts."""

    dialect: Dialect
    devices: list[Device]
    size: int


def read_header(file: InputFile, extrinsic_unit: str, report: Report) -> Header:
    data = file.read(0, MAX_HEADER_BYTES)
    cut_short = file.error("ends inside its header, before any point. Copy the file again.")
    if len(data) < 29:
        raise cut_short
    _, major, minor, _, _, magic = layouts.FILE_HEADER.unpack_from(data)
    if major != 2 and (major, minor) not in {(1, 0), (1, 1)}:
        raise file.error(f"is LVX version {major}.{minor}. Only 1.0, 1.1 and 2 can be read.")
    if magic != layouts.MAGIC:
        report.lose(20, 4, "the magic number is wrong")
    dialect = Lvx2() if major == 2 else Lvx1(minor)

    start = dialect.device_count_at + 1
    count = _device_count(data, dialect, report)
    size = start + count * dialect.device.itemsize
    if size > len(data):
        raise cut_short
    if isinstance(dialect, Lvx1):
        # Livox writes version 5 into each package, but other tools leave it at 0.
        dialect.package_versions.update(file.read(size + dialect.frame_header_size + 1, 1))
    devices: dict[int, Device] = {}
    for entry in np.frombuffer(data, dialect.device, count, start):
        device = _device(entry, extrinsic_unit, report)
        if devices.setdefault(device.id, device) is not device:
            report.warn(f"Two devices have the id {device.id}, so their points share one topic.")
    return Header(dialect, list(devices.values()), size)


def _device_count(data: bytes, dialect: Dialect, report: Report) -> int:
    """Check the stated count against the first frame, which begins with its own offset."""
    stated = data[dialect.device_count_at]
    for count in (stated, *range(MAX_DEVICES + 1)):
        end = dialect.device_count_at + 1 + count * dialect.device.itemsize
        if data[end : end + 8] == end.to_bytes(8, "little"):
            if count != stated:
                report.lose(dialect.device_count_at, 1, "the device count is wrong")
            return count
    return stated


def _device(entry: Any, unit: str, report: Report) -> Device:
    device = Device(
        int(entry["id"]), int(entry["type"]), _serial(entry["serial"]), _serial(entry["hub_serial"])
    )
    if "has_pose" not in entry.dtype.names or not entry["has_pose"]:
        return device
    # Through text, so that a stored 0.8 stays 0.8 and does not become 0.800000011.
    roll, pitch, yaw, *xyz = (float(str(value)) for value in (*entry["rpy_deg"], *entry["xyz"]))
    if not all(map(math.isfinite, (roll, pitch, yaw, *xyz))):
        report.warn(f"The mounting pose of {device.label} is not a number. Give one with --frames.")
        return device
    x, y, z = (value / UNITS_PER_METRE[unit] for value in xyz)
    device.rpy_deg, device.xyz = (roll, pitch, yaw), (x, y, z)
    if (distance := math.hypot(x, y, z)) > MAX_LIKELY_MOUNT_M:
        report.warn(
            f"{device.label} is mounted {distance:.1f} m from base_link. Some files hold "
            "centimetres: if this one does, pass --extrinsic-unit cm."
        )
    return device


def _serial(field: Any) -> str:
    """Real files leave the hub's serial uninitialised, so keep only what is plain text."""
    text = decode_text(field.tobytes())
    return text if text.isascii() and text.isprintable() else ""
