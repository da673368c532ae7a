"""Scans as point clouds."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import VELODYNE_FIELDS, CloudEncoder
from bagbridge.formats.ibeo import BEAM_TILT, DROP
from bagbridge.formats.ibeo.protocol.commands import status_words
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.records.layouts import offset_of
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.types import Cdr
from bagbridge.options.common import LAYOUT
from bagbridge.support.errors import DamageError
from bagbridge.support.units import MICROSECOND, SECOND
from bagbridge.timeline.events import Item

NATIVE = np.dtype(
    [*VELODYNE_FIELDS, ("echo", "u1"), ("device", "u1"), ("segment", "<u2"), ("flags", "<u2")]
)

# A point's flags are the ECU's, whichever type it came in.
GROUND, DIRT, RAIN, TRANSPARENT = 0x1, 0x2, 0x4, 0x1000
DROPPED_FLAGS = {"ground": GROUND, "dirt": DIRT, "rain": RAIN}
LUX_FLAG_ORDER = (TRANSPARENT, RAIN, GROUND, DIRT)
LUX_FLAGS = np.array(
    [sum(flag for bit, flag in enumerate(LUX_FLAG_ORDER) if n >> bit & 1) for n in range(256)],
    "<u2",
)

FUSED, REAR_MIRROR, VEHICLE_FRAME = 0x200, 0x400, 0x800
UPSIDE_DOWN = 0x8000
MICROSECONDS = SECOND // MICROSECOND
LAYER_STEP = math.radians(0.8)
POSE = ["yaw", "pitch", "roll", "x", "y", "z"]
SCANNER_TYPES = {
    3: "Alasca XT",
    4: "ECU",
    5: "LUX prototype",
    6: "LUX",
    0x10: "LUX4",
    0x30: "MiniLux",
    0x50: "SICK LMS",
    0x51: "SICK LMS",
    0x54: "SICK LMS",
    0x62: "ScaLa B2",
}


class Scans:
    """Maps 0x2202, 0x2204, 0x2205 and 0x2209."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._drops_echoes = "later-echoes" in context.options[DROP]
        self._dropped_flags = sum(DROPPED_FLAGS.get(kind, 0) for kind in context.options[DROP])
        self._described: set[str] = set()
        self._poses: dict[tuple[int, int], bytes] = {}

    def lux(self, message: Decoded) -> Iterator[Item]:
        scan, device_id = message.fields, message.frame.device_id
        if not scan["ticks_per_turn"]:
            raise DamageError("has no unit for its angles")
        tick = 2 * math.pi / scan["ticks_per_turn"]
        angles = (scan[f"{name}_ticks"] * tick for name in POSE[:3])
        frame = self._frame(message, device_id)
        yield from self._context.mount(
            self._context.pose(frame, [*angles, *(scan[f"{name}_cm"] / 100 for name in POSE[3:])])
        )
        if frame not in self._described:
            span = [scan["start_ticks"] * tick, scan["end_ticks"] * tick]
            self._describe(frame, device_id, "LUX or LD-MRS", scan["status"], span)
        if scan["status"] & UPSIDE_DOWN:
            self._context.report.warn("The scanner is in upside-down mode, which is untested.")
        given = self._context.options[BEAM_TILT]
        tilt = (self._context.beam_tilt or 0.0) if given is None else math.radians(given)
        encoder = self._encoder(frame, device_id)
        topic = encoder.topic(self._topic_name(message, device_id))
        yield message.event(topic, partial(self._encode_lux, encoder, message, tilt))

    def ecu(self, message: Decoded) -> Iterator[Item]:
        scan = message.fields
        scanners, points = scan["scanners"], scan["points"]
        ids = scanners["device_id"].tolist()
        yield from self._mounts(message, scanners)
        if scan["flags"] & VEHICLE_FRAME or not ids:
            is_single = len(ids) == 1 and not scan["flags"] & FUSED
            parts = [(ids[0] if is_single else message.frame.device_id, BASE_LINK, points)]
        else:  # each point is in the frame of its own scanner
            parts = [
                (n, self._frame(message, n), points[points["device"] == n] if ids[1:] else points)
                for n in dict.fromkeys(ids)
            ]
            strays = len(points) - sum(len(own) for _, _, own in parts)
            self._context.report.count("points of an unlisted scanner", strays)
        for device_id, frame, own in parts:
            encoder = self._encoder(frame, device_id)
            topic = encoder.topic(self._topic_name(message, device_id))
            yield message.event(topic, partial(self._encode_ecu, encoder, own))

    def _mounts(self, message: Decoded, scanners: NDArray[Any]) -> Iterator[Item]:
        start = offset_of(scanners.dtype, "yaw")
        rows = scanners.view(np.uint8).reshape(len(scanners), scanners.itemsize)
        poses = rows[:, start : start + 4 * len(POSE)].tobytes() + rows[:, 0].tobytes()
        source = message.frame.data_type, message.frame.device_id
        if self._poses.get(source) == poses:
            return
        self._poses[source] = poses
        for scanner in scanners:
            device_id = int(scanner["device_id"])
            frame = self._frame(message, device_id)
            yield from self._context.mount(self._context.pose(frame, scanner[POSE].tolist()))
            if frame not in self._described:
                model = SCANNER_TYPES.get(int(scanner["scanner_type"]), "unknown")
                span = [float(scanner["start_angle"]), float(scanner["end_angle"])]
                self._describe(frame, device_id, model, int(scanner["status"]), span)

    def _frame(self, message: Decoded, device_id: int) -> str:
        name = f"ibeo_scanner_{device_id}"
        return name + self._context.suffix(name, message.frame.data_type)

    def _topic_name(self, message: Decoded, device_id: int) -> str:
        return "/ibeo/points" + self._context.suffix("points", message.frame.data_type, device_id)

    def _encoder(self, frame: str, device_id: int) -> CloudEncoder:
        return CloudEncoder(self._context.options[LAYOUT], NATIVE, frame, device_id)

    def _describe(
        self, frame: str, device_id: int, model: str, status: int, span: list[float]
    ) -> None:
        self._described.add(frame)
        field_of_view = " to ".join(f"{math.degrees(angle):.1f}°" for angle in span)
        self._context.report.devices.append(
            {"id": device_id, "model": model, "frame": frame}
            | {"field_of_view": field_of_view, "status": status_words(status)}
        )

    def _encode_lux(
        self, encoder: CloudEncoder, message: Decoded, tilt: float, stamp: Stamp
    ) -> Cdr:
        scan, points = message.fields, message.fields["points"]
        flags, echoes = LUX_FLAGS[points["flags"]], points["layer_and_echo"] >> 4
        kept = self._kept(points["range_cm"] != 0, flags, echoes)
        points, flags, echoes = points[kept], flags[kept], echoes[kept]
        layers = points["layer_and_echo"] & 0xF
        is_rear = bool(scan["flags"] & REAR_MIRROR)
        side = 1 if is_rear != bool(scan["status"] & UPSIDE_DOWN) else -1
        azimuth = points["ticks"] * (2 * math.pi / scan["ticks_per_turn"])
        # The mirror's tilt acts in full only straight ahead.
        lift = side * tilt * (np.cos(azimuth / 2) - np.sin(azimuth / 2))
        elevation = (layers - 1.5) * LAYER_STEP + lift
        distance = points["range_cm"] / 100
        level = distance * np.cos(elevation)
        columns = {
            "x": level * np.cos(azimuth),
            "y": level * np.sin(azimuth),
            "z": distance * np.sin(elevation),
            "intensity": points["echo_width_cm"] / 100,
            "ring": layers + (4 if tilt and side > 0 else 0),
            "time": _lux_point_times(scan, message.since(scan["end_time"]), points["ticks"]),
            "echo": echoes,
            "device": message.frame.device_id,
            "flags": flags,
        }
        return encoder.encode(stamp, len(points), columns)

    def _encode_ecu(self, encoder: CloudEncoder, wire: NDArray[Any], stamp: Stamp) -> Cdr:
        data, points = encoder.blank_native(stamp, len(wire))
        # NATIVE is laid out so that swapping each word puts all but four fields in their place.
        np.copyto(points.view("<u4"), wire.view(">u4"))
        points["ring"], points["echo"], points["device"] = (
            wire["layer"],
            wire["echo"],
            wire["device"],
        )
        np.divide(wire["time_us"], MICROSECONDS, out=points["time"], dtype=np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            reach = np.abs(points["x"]) + np.abs(points["y"]) + np.abs(points["z"])
            kept = self._kept((reach > 0) & (reach < np.inf), points["flags"], points["echo"])
        if not kept.all():
            points = points.view(f"V{NATIVE.itemsize}")[kept].view(NATIVE)
        elif encoder.is_native:
            return data
        return encoder.encode_records(stamp, points)

    def _kept(
        self, has_return: NDArray[np.bool_], flags: NDArray[Any], echoes: NDArray[Any]
    ) -> NDArray[np.bool_]:
        returns, kept = np.count_nonzero(has_return), has_return
        self._context.report.count("points without a return", len(kept) - returns)
        if self._dropped_flags or self._drops_echoes:
            kept = kept & (flags & self._dropped_flags == 0)
            kept = kept & (echoes == 0) if self._drops_echoes else kept
            self._context.report.count(
                "points left out by --drop", returns - np.count_nonzero(kept)
            )
        return kept


def _lux_point_times(scan: Fields, duration_ns: int | None, ticks: NDArray[Any]) -> Any:
    """A LUX gives no times for its points, but its mirror turns evenly."""
    span = scan["end_ticks"] - scan["start_ticks"]
    if not span or duration_ns is None or not 0 < duration_ns < SECOND:
        return np.zeros(len(ticks))
    return np.clip((ticks.astype(float) - scan["start_ticks"]) / span, 0, 1) * (
        duration_ns / SECOND
    )
