"""Scans as point clouds, with their headers and their scanners' frames."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from numpy.typing import NDArray

from bagbridge.clouds.layouts import CloudEncoder
from bagbridge.formats.ibeo import BEAM_TILT, DROP, JOIN_LAYERS
from bagbridge.formats.ibeo.protocol.commands import status_words
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.records.layouts import FUSED, REAR_MIRROR, UPSIDE_DOWN, VEHICLE_FRAME
from bagbridge.formats.ibeo.topics import scan_info
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.points import (
    LABELS,
    NATIVE,
    PointFilter,
    encode_ecu,
    encode_lux,
)
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Topic
from bagbridge.options.common import LAYOUT
from bagbridge.support.arrays import take_records
from bagbridge.support.errors import DamageError
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.events import Item

LOST = "lost scans, by the gaps in their numbers"
LOST_IN_FUSION = "lost scans of single scanners, missing from fused scans"
MAX_BETWEEN_HALVES = 120 * MILLISECOND  # they are 80 ms apart at the slowest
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
        self._counter = scan_info.ScanCounter()
        self._described: set[str] = set()
        self._poses: dict[tuple[int, int], bytes] = {}
        self._halves: dict[int, Decoded] = {}  # each waits for its mirror's other side

    def lux(self, message: Decoded) -> Iterator[Item]:
        scan, device_id, context = message.fields, message.frame.device_id, self._context
        if not scan["ticks_per_turn"]:
            raise DamageError("has no unit for its angles")
        tick = 2 * math.pi / scan["ticks_per_turn"]
        angles = (scan[f"{name}_ticks"] * tick for name in POSE[:3])
        frame = context.scanner_frame(message.frame.data_type, device_id)
        pose = context.pose(frame, [*angles, *(scan[f"{name}_cm"] / 100 for name in POSE[3:])])
        context.lux_poses[device_id] = pose
        yield from context.mount(pose)
        if frame not in self._described:
            span = [scan["start_ticks"] * tick, scan["end_ticks"] * tick]
            self._describe(frame, device_id, "LUX or LD-MRS", scan["status"], span)
        if scan["status"] & UPSIDE_DOWN:
            context.report.warn("The scanner is in upside-down mode, which is untested.")
        lost = self._counter.missing_before(frame, scan["scan_number"], message.time_ns)
        context.report.count(LOST, lost)
        tilt = self._tilt(message)
        if tilt and context.options[JOIN_LAYERS]:
            yield from self._joined(message)
        else:
            yield self._lux_cloud(message)
        known_tilt = math.nan if tilt is None else tilt
        encode = partial(scan_info.encode_lux_info, message, frame, lost, known_tilt)
        yield message.event(self._info_topic(message), encode)

    def ecu(self, message: Decoded) -> Iterator[Item]:
        scan, data_type, context = message.fields, message.frame.data_type, self._context
        scanners, points = scan["scanners"], scan["points"]
        ids = scanners["device_id"].tolist()
        is_single = len(ids) == 1 and not scan["flags"] & FUSED
        yield from self._mounts(message, scanners)
        if scan["flags"] & VEHICLE_FRAME or not ids:
            parts = [(ids[0] if is_single else message.frame.device_id, BASE_LINK, points)]
        else:  # each point is in the frame of its own scanner
            parts = [
                (
                    n,
                    context.scanner_frame(data_type, n),
                    take_records(points, points["device"] == n) if ids[1:] else points,
                )
                for n in dict.fromkeys(ids)
            ]
            strays = len(points) - sum(len(own) for _, _, own in parts)
            context.report.count("points of an unlisted scanner", strays)
        wanted = self._filter(message)
        for device_id, frame, own in parts:
            encoder = self._encoder(frame, device_id)
            topic = encoder.topic(self._topic_name(message, device_id))
            yield message.event(topic, partial(encode_ecu, encoder, wanted, own))
        lost = self._count_ecu_gaps(message, ids, is_single)
        frame = parts[0][1] if len(parts) == 1 else BASE_LINK
        encode = partial(scan_info.encode_ecu_info, message, frame, lost)
        yield message.event(self._info_topic(message), encode)

    def finish(self) -> Iterator[Item]:
        """Yield the halves that still wait."""
        while self._halves:
            yield self._half_cloud(self._halves.popitem()[1])

    def _tilt(self, message: Decoded) -> float | None:
        context = self._context
        tilt = context.beam_tilt(message.frame.device_id)
        if tilt is None and message.fields["flags"] & REAR_MIRROR:
            context.report.warn(
                "The sensor's beam tilt is not known, so it is read as a 4-layer one. Give "
                "--beam-tilt: 1.6 or 1.2 for 8 layers, and 0 for 4."
            )
        if not tilt and context.options[JOIN_LAYERS]:
            context.report.warn(
                "--join-layers does nothing for a 4-layer sensor. If this one has 8, give "
                "--beam-tilt."
            )
        return tilt

    def _joined(self, message: Decoded) -> Iterator[Item]:
        first = self._halves.pop(message.frame.device_id, None)
        if first and _are_halves(first, message):
            yield self._lux_cloud(first, message)
            return
        if first:
            yield self._half_cloud(first)
        # As bytes, so that a whole block of the file is not kept, and the state can be copied.
        own = message.frame._replace(payload=bytes(message.frame.payload))
        fields = message.fields | {"points": message.fields["points"].copy()}
        self._halves[own.device_id] = message._replace(frame=own, fields=fields)

    def _half_cloud(self, message: Decoded) -> Item:
        self._context.report.count("clouds of 4 layers, as the scan of the other 4 is missing")
        return self._lux_cloud(message)

    def _lux_cloud(self, *scans: Decoded) -> Item:
        first, device_id = scans[0], scans[0].frame.device_id
        frame = self._context.scanner_frame(first.frame.data_type, device_id)
        encoder, tilt = self._encoder(frame, device_id), self._context.beam_tilt(device_id)
        encode = partial(encode_lux, encoder, self._filter(first), scans, tilt or 0.0)
        return first.event(encoder.topic(self._topic_name(first, device_id)), encode)

    def _filter(self, message: Decoded) -> PointFilter:
        """Drop only by the labels that this scan, or a scanner in it, says it has."""
        scan, dropped, labels = message.fields, self._context.options[DROP], 0
        for kind in sorted(dropped & LABELS.keys()):
            has_own_flags = "scanners" in scan and scan["scanners"].dtype == layouts.SCANNER
            flags = [scan["flags"], *(scan["scanners"]["flags"].tolist() if has_own_flags else ())]
            if any(each & LABELS[kind] for each in flags):
                labels |= LABELS[kind]
            else:
                cure = "Use --crop-box" if kind == "ground" else "Set dirt_rain_detection on it"
                self._context.report.warn(
                    f"--drop {kind} does nothing where the sensor has not labelled {kind}. {cure}."
                )
        return PointFilter(self._context.report, labels, "later-echoes" in dropped)

    def _count_ecu_gaps(self, message: Decoded, ids: list[int], is_single: bool) -> int:
        """An ECU that does not fuse sends each scanner's scans in turn, with their own numbers."""
        source, report = (message.frame.data_type, message.frame.device_id), self._context.report
        missing_before, time_ns = self._counter.missing_before, message.time_ns
        numbers = zip(ids, message.fields["scanners"]["scan_number"].tolist(), strict=True)
        own = [missing_before((source, each), number, time_ns) for each, number in numbers]
        lost = (
            own[0] if is_single else missing_before(source, message.fields["scan_number"], time_ns)
        )
        if lost or any(own):
            report.count(LOST, lost)
            report.count(LOST_IN_FUSION, sum(max(each - lost, 0) for each in own))
        return lost

    def _mounts(self, message: Decoded, scanners: NDArray[Any]) -> Iterator[Item]:
        context, start = self._context, layouts.offset_of(scanners.dtype, "yaw")
        data, size = scanners.tobytes(), scanners.itemsize
        starts = range(start, len(data), size)
        poses = b"".join([data[::size], *(data[at : at + 4 * len(POSE)] for at in starts)])
        source = message.frame.data_type, message.frame.device_id
        if self._poses.get(source) == poses:
            return
        self._poses[source] = poses
        if context.options[BEAM_TILT] or context.options[JOIN_LAYERS]:
            context.report.warn("--beam-tilt and --join-layers do nothing for the scans of an ECU.")
        for scanner in scanners:
            device_id = int(scanner["device_id"])
            frame = context.scanner_frame(message.frame.data_type, device_id)
            yield from context.mount(context.pose(frame, scanner[POSE].tolist()))
            if context.is_moved(frame):
                kinds = (
                    "points and objects" if message.fields["flags"] & VEHICLE_FRAME else "objects"
                )
                context.report.warn(
                    f"--frames moves {frame}, but not the {kinds} that the ECU has already put "
                    "in base_link. Correct the mounting position in the ECU."
                )
            if frame not in self._described:
                model = SCANNER_TYPES.get(int(scanner["scanner_type"]), "unknown")
                span = [float(scanner["start_angle"]), float(scanner["end_angle"])]
                self._describe(frame, device_id, model, int(scanner["status"]), span)

    def _info_topic(self, message: Decoded) -> Topic:
        suffix = self._context.suffix("scan_info", message.frame.data_type, message.frame.device_id)
        return Topic(f"/ibeo/scan_info{suffix}", scan_info.SCAN_INFO)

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


def _are_halves(first: Decoded, second: Decoded) -> bool:
    is_other_side = (first.fields["flags"] ^ second.fields["flags"]) & REAR_MIRROR
    return (
        bool(is_other_side)
        and 0 <= second.time_ns - first.time_ns < MAX_BETWEEN_HALVES
        and (second.fields["scan_number"] - first.fields["scan_number"]) % scan_info.NUMBERS <= 1
    )
