"""Clouds from a bag's VelodyneScan messages, one for each."""

import struct
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import CloudEncoder
from bagbridge.formats.velodyne import RETURNS, layouts
from bagbridge.formats.velodyne.layouts import PACKET, Packets
from bagbridge.formats.velodyne.mapping import CDR_PACKET, Sensor, VelodyneMapper
from bagbridge.formats.velodyne.points import NATIVE_POINT, PointDecoder
from bagbridge.formats.velodyne.timing import TurnClock
from bagbridge.formats.velodyne.turns import Turn
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME, MILLISECOND, SECOND
from bagbridge.timeline.clock import HostClock

MAX_JITTER = 50 * MILLISECOND
MAX_SCAN = 5 * SECOND


class ScanDecoder:
    """Decodes one topic. A cloud has the stamp of its first packet, and the scan's frame."""

    def __init__(self, sensor: Sensor, options: Options, report: Report) -> None:
        self._points = PointDecoder(sensor.detection.model, sensor.calibration, options[RETURNS])
        self._has_clock = sensor.detection.has_clock
        self._layout, self._report = options[LAYOUT], report

    def encode(self, data: Cdr, shift_ns: int, stamp: Stamp) -> Cdr:
        frame, packets, times_ns, malformed = _read_scan(data)
        if malformed:
            self._report.lose(0, malformed * PACKET.itemsize, "a Velodyne packet is malformed")
        start_ns = int(times_ns[0]) + shift_ns
        after_ns = times_ns - times_ns[0]
        if self._has_clock:  # which has none of the jitter of the recording computer's
            counted_ns = np.append(0, np.cumsum(layouts.clock_steps_ns(packets["hour_us"])))
            is_credible = np.abs(counted_ns - after_ns).max() < MAX_JITTER or not after_ns.any()
            after_ns = counted_ns if is_credible else after_ns
        if not 0 <= start_ns < END_OF_ROS_TIME or np.abs(after_ns).max() > MAX_SCAN:
            raise DamageError("a VelodyneScan's packets have impossible stamps")
        turn = Turn(packets, start_ns, after_ns, np.ones_like(after_ns), None, 0)
        try:
            points = self._points.decode(turn)
        except (RuntimeError, ValueError):
            raise DamageError("a VelodyneScan's packets do not fit the sensor's model") from None
        self._report.count("points without a return", self._points.empty_returns(turn, len(points)))
        encoder = CloudEncoder(self._layout, NATIVE_POINT, frame.removeprefix("/"))
        return encoder.encode_records(stamp._replace(ns=start_ns), points)


def scan_decoder(scans: Iterable[Cdr], options: Options, report: Report) -> ScanDecoder | None:
    """Tell the sensor from a topic's first scans. An HDL-64E's calibration takes some seconds."""
    learner, last = _mapper(options, Report()), None
    for data in scans:
        with suppress(DamageError):  # it is reported when that scan's turn comes
            last = _read_scan(data)
            learner.feed(*last[1:3])
        if not learner.is_learning:
            break
    learner.flush()
    if learner.sensor is None or last is None:
        return None
    # A mapper that starts with the final sensor says only what still holds for it.
    findings = Report()
    mapper = _mapper(options, findings, learner.sensor)
    mapper.feed(*last[1:3])
    mapper.flush()
    report.devices += [device | {"frame": last[0]} for device in findings.devices]
    for warning in findings.warnings:
        report.warn(warning)
    return ScanDecoder(learner.sensor, options, report)


def _mapper(options: Options, report: Report, sensor: Sensor | None = None) -> VelodyneMapper:
    """Its stamps are not used, and so neither is what its clock reports."""
    return VelodyneMapper(options, report, TurnClock(HostClock(Report()).sensor(0)), sensor)


def _read_scan(data: Cdr) -> tuple[str, Packets, NDArray[np.int64], int]:
    """Return the frame, the sound packets, their stamps, and the number of others."""
    is_little = data[1:2] == b"\1"
    order = "<" if is_little else ">"
    try:
        seconds, nanoseconds, frame_size = struct.unpack_from(f"{order}iII", data, 4)
        frame = bytes(data[16 : 16 + frame_size]).rstrip(b"\0").decode()
        start = 16 + frame_size + -frame_size % 4
        (count,) = struct.unpack_from(f"{order}I", data, start)
        dtype = CDR_PACKET if is_little else CDR_PACKET.newbyteorder()
        items = np.frombuffer(bytes(data[start + 4 :]) + b"\0\0", dtype, count)
    except (struct.error, ValueError):
        raise DamageError("a VelodyneScan is malformed") from None
    packets = np.ascontiguousarray(items["data"]).view(PACKET)
    times_ns = items["sec"].astype(np.int64) * SECOND + items["nanosec"]
    if not times_ns.any():
        times_ns += seconds * SECOND + nanoseconds
    sound = layouts.are_sound(packets)
    if not sound.any():
        raise DamageError("a VelodyneScan holds no data packet")
    return frame, layouts.take(packets, sound), times_ns[sound], int(np.sum(~sound))
