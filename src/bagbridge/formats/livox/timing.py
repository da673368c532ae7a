"""Gives the packages of a Livox file their log times, with all its lidars on one clock."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import layouts
from bagbridge.formats.livox.devices import Device
from bagbridge.formats.livox.mapping import IMU_PERIOD_NS
from bagbridge.support.arrays import distinct, median
from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock import MAX_READING, Clocks, StuckClock
from bagbridge.timeline.events import DateReference

FRAME_NS = 50 * MILLISECOND
FRAME_TOLERANCE = 0.25
MAX_SYNCHRONISED_LEAD = 2 * FRAME_NS
MAX_FIRING_NS = 100_000  # ten times the slowest model's


class Batch(NamedTuple):
    """A block's packages, with each one's timestamp and the number of its frame."""

    data: bytes
    offset: int
    packets: NDArray[Any]
    readings: NDArray[np.int64]
    frames: NDArray[np.int64]
    synchronised: NDArray[np.bool_]


class PackageClocks:
    """The clocks of one recording's lidars."""

    def __init__(self, devices: Mapping[int, Device], report: Report) -> None:
        self._devices, self._report, self._clocks = devices, report, Clocks(report)
        self._firing_ns: dict[int, float] = {}
        self._stuck_clocks: dict[tuple[int, bool], tuple[StuckClock, int]] = {}

    @property
    def date(self) -> DateReference | None:
        return self._clocks.date

    def place(self, batch: Batch, following: Batch | None) -> None:
        """Fill in each packet's log time, and the time between its firings."""
        packets, devices = batch.packets, batch.packets["device"]
        first_rows = _first_rows(devices)
        for device in first_rows:
            self._mend_stuck_clock(batch, device)
        for device in first_rows:
            if self._clocks.offset(device) is None:
                self._join_clock(batch, device)
        next_readings: dict[int, int] = {}
        if following:
            rows = _first_rows(following.packets["device"])
            next_readings = {device: int(following.readings[row]) for device, row in rows.items()}
        packets["time_ns"] = self._clocks.place_all(devices, batch.readings, next_readings)
        packets["skew_ns"] = batch.readings - packets["time_ns"]
        for device in first_rows:
            own = devices == device
            packets["firing_ns"][own] = self._firing_time(self._devices[device], packets, own)

    def _mend_stuck_clock(self, batch: Batch, device: int) -> None:
        own, is_imu = batch.packets["device"] == device, batch.packets["encoding"] == layouts.IMU
        for of_imu, rows in ((False, own & ~is_imu), (True, own & is_imu)):
            if not rows.any():
                continue
            if (device, of_imu) not in self._stuck_clocks:
                interval_ns, source = self._package_interval(batch, self._devices[device], rows)
                clock = StuckClock(self._report, source)
                self._stuck_clocks[device, of_imu] = clock, IMU_PERIOD_NS if of_imu else interval_ns
            clock, interval_ns = self._stuck_clocks[device, of_imu]
            batch.readings[rows] = clock.mend(batch.readings[rows], interval_ns)

    @staticmethod
    def _package_interval(batch: Batch, device: Device, rows: NDArray[np.bool_]) -> tuple[int, str]:
        """The model's rate is more exact, but only the frames show that packages are missing."""
        by_rate = median(batch.packets["firings"][rows]) * (device.model.firing_ns or 0)
        counts = np.bincount(batch.frames[rows] - batch.frames[rows].min())
        by_frames = FRAME_NS / (counts[1:-1] if counts[1:-1].any() else counts.max()).mean()
        if by_rate and (len(counts) == 1 or abs(by_rate / by_frames - 1) < FRAME_TOLERANCE):
            return round(by_rate), "the packet rate"
        return round(by_frames), "the file's frames"

    def _join_clock(self, batch: Batch, device: int) -> None:
        """Align a new device with a known one: in each frame, both begin at the same moment."""
        valid = (batch.readings >= 0) & (batch.readings < MAX_READING)
        own = np.flatnonzero(valid & (batch.packets["device"] == device))
        if not len(own):
            return
        reading = int(batch.readings[own[0]])
        known = {other: self._clocks.offset(other) for other in self._devices}
        if all(offset is None for offset in known.values()):
            self._clocks.join(device, reading, reading)
        for other, offset in known.items():
            theirs = np.flatnonzero(valid & (batch.packets["device"] == other))
            _, i, j = np.intersect1d(batch.frames[own], batch.frames[theirs], return_indices=True)
            if offset is None or not len(i):
                continue
            leads = np.sort(batch.readings[own[i[:5]]] - batch.readings[theirs[j[:5]]])
            lead = int(leads[len(leads) // 2])
            synchronised = batch.synchronised[own[0]] and batch.synchronised[theirs[0]]
            if synchronised and abs(lead) <= MAX_SYNCHRONISED_LEAD:
                lead = 0
            self._clocks.join(device, reading, reading + offset - lead)
            offsets = self._report.details.setdefault("clock_offsets_s", {})
            offsets[self._devices[device].label] = (offset - lead) / SECOND
            return

    def _firing_time(self, device: Device, packets: NDArray[Any], own: NDArray[np.bool_]) -> float:
        """Return the model's time between firings, or else measure it once from the packets."""
        if known := device.model.firing_ns or self._firing_ns.get(device.id):
            return known
        points = packets[own & (packets["encoding"] != layouts.IMU) & (packets["firings"] > 0)]
        if len(points) < 2:
            return 0
        gaps = np.diff(points["time_ns"]) / points["firings"][:-1]
        self._firing_ns[device.id] = min(max(median(gaps), 0.0), MAX_FIRING_NS)
        return self._firing_ns[device.id]


def _first_rows(devices: NDArray[Any]) -> dict[int, int]:
    """Return where each device first appears, in that order."""
    rows = sorted(int(np.argmax(devices == device)) for device in distinct(devices))
    return {int(devices[row]): row for row in rows}
