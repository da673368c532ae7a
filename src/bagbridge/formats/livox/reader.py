"""Reads LVX2 and LVX files."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.livox import EXTRINSIC_UNIT, PERIOD, layouts
from bagbridge.formats.livox.clouds import PACKET
from bagbridge.formats.livox.datagrams import sent_introductions, sent_packets
from bagbridge.formats.livox.devices import MAX_DEVICES, Device, name_devices
from bagbridge.formats.livox.header import read_header
from bagbridge.formats.livox.mapping import MAX_SILENCE, LivoxMapper, mount
from bagbridge.formats.livox.scanner import Block, Scanner
from bagbridge.formats.reader import Reader
from bagbridge.formats.traffic import Sent
from bagbridge.options import Options
from bagbridge.support.arrays import records_at
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock import MAX_JITTER, MAX_READING
from bagbridge.timeline.events import Item, Request

MIN_PACKAGES_OF_UNLISTED_DEVICE = 8  # fewer are damaged ids
MAX_SYNCHRONISED_LEAD = 100 * MILLISECOND  # two frames
MAX_FIRING_NS = 100_000  # ten times the slowest model's
FIRING_SIZES = np.array([encoding.firing.itemsize for encoding in layouts.ENCODINGS.values()])


class Batch(NamedTuple):
    """A block's packages, before their devices' clocks are joined."""

    data: bytes
    packets: NDArray[Any]
    readings: NDArray[np.int64]
    frames: NDArray[np.int64]
    synchronised: NDArray[np.bool_]


class LivoxReader(Reader):
    """Scans blocks of frames, and hands their packages to the mapper."""

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self._header = read_header(file, options[EXTRINSIC_UNIT], self.report)
        self._dialect = self._header.dialect
        self._devices = {device.id: device for device in self._header.devices}
        self._scanner = Scanner(file, self._header, self.report)
        self._firing_ns: dict[int, float] = {}
        self.format, self.version = self._dialect.name, self._dialect.version
        self.disorder_ns = options[PERIOD] + MAX_SILENCE + SECOND
        self.report.details.update(frames=0, packages=0, time_types=[])

    @classmethod
    def agree(cls, readers: Sequence["LivoxReader"]) -> None:
        name_devices([reader.listed_devices for reader in readers])

    @property
    def listed_devices(self) -> list[Device]:
        return self._header.devices

    def events(self, request: Request) -> Iterator[Item]:  # noqa: ARG002 - all decoding is lazy
        mapper = LivoxMapper(self._devices, self.options, self.report, patience_ns=MAX_JITTER)
        for batch in self._placed_batches():
            for device in list(self._devices.values())[len(self.report.devices) :]:
                self.report.devices.append(device.describe())
                yield mount(device)
            yield from mapper.feed(batch.data, batch.packets)
        yield from mapper.flush()

    def traffic(self) -> Iterator[Sent]:
        yield from sent_introductions(self._devices)
        for batch in self._placed_batches():
            yield from sent_packets(batch.data, batch.packets, batch.synchronised)

    def _placed_batches(self) -> Iterator[Batch]:
        batches = (batch for batch in map(self._batch, self._scanner.blocks()) if len(batch.frames))
        for batch, following in pairwise(chain(batches, [None])):
            assert batch is not None
            self._place(batch, following)
            yield batch

    def _batch(self, block: Block) -> Batch:
        headers = records_at(block.data, block.starts, self._dialect.package)
        self._admit_devices(headers["id"])
        known = np.isin(headers["id"], list(self._devices))
        starts, sizes, frames = block.starts, block.sizes, block.frames
        if not known.all():
            for start, size in zip(starts[~known], sizes[~known], strict=True):
                self.report.lose(block.offset + start, size, "a package names no known device")
            headers, starts, sizes, frames = (a[known] for a in (headers, starts, sizes, frames))
        packets = np.zeros(len(headers), PACKET)
        packets["start"] = starts + headers.itemsize
        packets["device"] = headers["id"]
        packets["encoding"] = self._dialect.encodings[headers["data_type"]]
        packets["firings"] = (sizes - headers.itemsize) // FIRING_SIZES[packets["encoding"]]
        self._note(headers)
        synchronised = ~np.isin(headers["time_type"], (0, layouts.LVX1_TIME_PPS))
        return Batch(block.data, packets, self._dialect.readings(headers), frames, synchronised)

    def _admit_devices(self, ids: NDArray[Any]) -> None:
        unlisted, counts = np.unique(ids[~np.isin(ids, list(self._devices))], return_counts=True)
        for device_id in unlisted[counts >= MIN_PACKAGES_OF_UNLISTED_DEVICE].tolist():
            if len(self._devices) < MAX_DEVICES:
                device = Device(device_id)
                device.suffix = f"_{device.label}" if self._devices else ""
                if any(other.suffix == device.suffix for other in self._devices.values()):
                    device.suffix += f"_{device_id}"
                self._devices[device_id] = device
                self._scanner.ids.add(device_id)
                self.report.warn(f"The header does not list {device.label}, so it has no pose.")

    def _note(self, headers: NDArray[Any]) -> None:
        details, names = self.report.details, self._dialect.time_types
        self._dialect.note(headers, self.report)
        details["frames"] = self._scanner.frames
        details["packages"] += len(headers)
        seen = np.flatnonzero(np.bincount(headers["time_type"])[: len(names)])
        details["time_types"] = sorted({*details["time_types"], *(names[kind] for kind in seen)})

    def _place(self, batch: Batch, following: Batch | None) -> None:
        """Fill in each packet's log time, and the time between its firings."""
        packets, devices = batch.packets, batch.packets["device"]
        _, first_rows = np.unique(devices, return_index=True)
        for device in devices[np.sort(first_rows)].tolist():
            if self.clocks.offset(device) is None:
                self._join_clock(batch, device)
        next_readings: dict[int, int] = {}
        if following:
            ids, rows = np.unique(following.packets["device"], return_index=True)
            next_readings = dict(zip(ids.tolist(), following.readings[rows].tolist(), strict=True))
        packets["time_ns"] = self.clocks.place_all(devices, batch.readings, next_readings)
        packets["skew_ns"] = batch.readings - packets["time_ns"]
        for device in devices[first_rows].tolist():
            own = devices == device
            packets["firing_ns"][own] = self._firing_time(self._devices[device], packets, own)

    def _join_clock(self, batch: Batch, device: int) -> None:
        """Align a new device with a known one: in each frame, both begin at the same moment."""
        valid = (batch.readings >= 0) & (batch.readings < MAX_READING)
        own = np.flatnonzero(valid & (batch.packets["device"] == device))
        if not len(own):
            return
        reading = int(batch.readings[own[0]])
        known = {other: self.clocks.offset(other) for other in self._devices}
        if all(offset is None for offset in known.values()):
            self.clocks.join(device, reading, reading)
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
            self.clocks.join(device, reading, reading + offset - lead)
            offsets = self.report.details.setdefault("clock_offsets_s", {})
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
        self._firing_ns[device.id] = float(np.clip(np.median(gaps), 0, MAX_FIRING_NS))
        return self._firing_ns[device.id]
