"""Turns the blocks of LVX2 and LVX files into packets with log times, and those into events."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.decoder import Decoder
from bagbridge.formats.file import InputFile
from bagbridge.formats.livox import EXTRINSIC_UNIT, layouts
from bagbridge.formats.livox.clouds import PACKET
from bagbridge.formats.livox.devices import MAX_DEVICES, Device
from bagbridge.formats.livox.header import read_header
from bagbridge.formats.livox.mapping import LivoxMapper, mount
from bagbridge.formats.livox.scanner import Block, Scanner
from bagbridge.formats.livox.timing import Batch, PackageClocks
from bagbridge.options import Options
from bagbridge.support.arrays import is_among, records_at
from bagbridge.support.report import Report
from bagbridge.timeline.clock import MAX_JITTER
from bagbridge.timeline.events import DateReference, Item

MIN_PACKAGES_OF_UNLISTED_DEVICE = 8  # fewer are damaged ids
FIRING_SIZES = np.array([encoding.firing.itemsize for encoding in layouts.ENCODINGS.values()])
HELD_BLOCKS = 3  # the next one, the present one, and the one in which the open clouds begin


class LivoxDecoder(Decoder):
    """Reads the parts of one recording, each of which has its own header."""

    def __init__(
        self,
        parts: Sequence[tuple[InputFile, int]],
        devices: Iterable[Device],
        options: Options,
        report: Report,
    ) -> None:
        """Each part comes with the offset at which it begins."""
        self.devices = {device.id: device for device in devices}
        self._parts, self._options, self._report = deque(parts), options, report
        self._dialect = read_header(parts[0][0], options[EXTRINSIC_UNIT], Report()).dialect
        self._clocks = PackageClocks(self.devices, report)
        self._mapper = LivoxMapper(self.devices, options, report, patience_ns=MAX_JITTER)
        self._blocks: deque[tuple[bytes, InputFile, int]] = deque(maxlen=HELD_BLOCKS)
        self._mounted = self._earlier_frames = 0
        self._is_flushed = False
        report.details.update(frames=0, packages=0, time_types=[])
        self._scanner = self._open_part()
        self._following = self._scan()

    def read(self) -> list[Item] | None:
        if (batch := self.next_batch()) is None:
            was_flushed, self._is_flushed = self._is_flushed, True
            return None if was_flushed else [*self._mapper.flush()]
        new_devices = list(self.devices.values())[self._mounted :]
        self._mounted = len(self.devices)
        self._report.devices += [device.describe() for device in new_devices]
        return [
            *map(mount, new_devices),
            *self._mapper.feed(batch.data, batch.packets, batch.offset),
        ]

    def next_batch(self) -> Batch | None:
        """Return the next block's packages, with their log times."""
        batch = self._following
        if batch:
            self._following, self.offset = self._scan(), batch.offset + len(batch.data)
            self._clocks.place(batch, self._following)
        return batch

    def date(self) -> DateReference | None:
        return self._clocks.date

    def held_blocks(self) -> Iterable[tuple[bytes, InputFile, int]]:
        return self._blocks

    def _open_part(self) -> Scanner:
        self._file, base = self._parts.popleft()
        self._part_report = self._report.at(base)
        header = read_header(self._file, self._options[EXTRINSIC_UNIT], self._part_report)
        for device in header.devices:
            first = self.devices.get(device.id, device)
            if (device.xyz, device.rpy_deg) != (first.xyz, first.rpy_deg):
                self._report.warn(
                    f"{self._file.path.name} has another pose for {device.label} than the first "
                    "part, whose pose is used. If the lidar was moved, convert the parts apart."
                )
        scanner = Scanner(self._file, header._replace(dialect=self._dialect), self._part_report)
        scanner.ids.update(self.devices)
        return scanner

    def _scan(self) -> Batch | None:
        while (block := next(self._scanner.blocks(), None)) or self._parts:
            if block is None:
                self._earlier_frames += self._scanner.frames
                self._scanner = self._open_part()
                continue
            self._blocks.append((block.data, self._file, block.offset))
            if len((batch := self._batch(block)).frames):
                return batch
        return None

    def _batch(self, block: Block) -> Batch:
        headers = records_at(block.data, block.starts, self._dialect.package)
        known = is_among(headers["id"], self.devices)
        if not known.all():
            self._admit_devices(headers["id"][~known])
            known = is_among(headers["id"], self.devices)
        starts, sizes, frames = block.starts, block.sizes, block.frames
        if not known.all():
            for start, size in zip(starts[~known], sizes[~known], strict=True):
                self._part_report.lose(
                    block.offset + start, size, "a package names no known device"
                )
            headers, starts, sizes, frames = (a[known] for a in (headers, starts, sizes, frames))
        packets = np.zeros(len(headers), PACKET)
        packets["start"] = starts + headers.itemsize
        packets["device"] = headers["id"]
        packets["encoding"] = self._dialect.encodings[headers["data_type"]]
        packets["firings"] = (sizes - headers.itemsize) // FIRING_SIZES[packets["encoding"]]
        self._note(headers)
        synchronised = ~is_among(headers["time_type"], (0, layouts.LVX1_TIME_PPS))
        offset, readings = self._part_report.base + block.offset, self._dialect.readings(headers)
        return Batch(block.data, offset, packets, readings, frames, synchronised)

    def _admit_devices(self, ids: NDArray[Any]) -> None:
        unlisted, counts = np.unique(ids, return_counts=True)
        for device_id in unlisted[counts >= MIN_PACKAGES_OF_UNLISTED_DEVICE].tolist():
            if len(self.devices) < MAX_DEVICES:
                device = Device(device_id)
                device.suffix = f"_{device.label}" if self.devices else ""
                if any(other.suffix == device.suffix for other in self.devices.values()):
                    device.suffix += f"_{device_id}"
                self.devices[device_id] = device
                self._scanner.ids.add(device_id)
                self._report.warn(f"The header does not list {device.label}, so it has no pose.")

    def _note(self, headers: NDArray[Any]) -> None:
        details, names = self._report.details, self._dialect.time_types
        self._dialect.note(headers, self._report)
        details["frames"] = self._earlier_frames + self._scanner.frames
        details["packages"] += len(headers)
        seen = np.flatnonzero(np.bincount(headers["time_type"])[: len(names)])
        details["time_types"] = sorted({*details["time_types"], *(names[kind] for kind in seen)})
