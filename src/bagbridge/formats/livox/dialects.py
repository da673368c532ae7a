"""What differs between the packages of LVX2 and of LVX 1."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import layouts
from bagbridge.support.arrays import DType, distinct
from bagbridge.support.report import Report
from bagbridge.support.units import HOUR, MICROSECOND, SECOND

MAX_PACKAGE_DATA = 65_535  # a package comes from one UDP datagram
MAX_STATUS_WORDS = 16


class Dialect(ABC):
    """One version of the file format.

    Attributes:
        device_count_at: The offset of the device count. The device entries follow it.
        shape_bytes: The offsets in a package's header that fix its size.
        encodings: The encoding of each data type, or -1.
    """

    name: str
    version: str
    device_count_at: int
    device: DType
    package: DType
    frame_header_size = layouts.FRAME_HEADER.size
    shape_bytes: tuple[int, ...]
    time_types: tuple[str, ...]
    encodings: NDArray[np.int8]

    @abstractmethod
    def package_size(self, data: bytes, at: int) -> int | None:
        """Return the size of the package whose header is at `at`, if its type is known."""

    @abstractmethod
    def unknown_package_size(self, data: bytes, at: int, ids: Collection[int]) -> int | None:
        """Return the size of a sound package of an unknown type: 0 if the header gives none."""

    @abstractmethod
    def package_pattern(self, ids: Collection[int]) -> re.Pattern[bytes]:
        """Match where a package of one of these devices may start."""

    @abstractmethod
    def note(self, headers: NDArray[Any], report: Report) -> None:
        """Report what the headers hold beside times and points."""

    def readings(self, headers: NDArray[Any]) -> NDArray[np.int64]:
        """Return each package's time in nanoseconds on its device's clock, or -1."""
        return np.array(headers["timestamp"], np.int64)


class Lvx2(Dialect):
    """Packages carry their length, and a 32-bit device id."""

    name, version = "lvx2", "2.0"
    device_count_at = 28
    device, package = layouts.LVX2_DEVICE, layouts.LVX2_PACKAGE
    shape_bytes = (17, 18, 19, 20, 21)
    time_types = ("uptime", "PTP", "GPS")

    def __init__(self) -> None:
        self.encodings = _lookup(layouts.LVX2_DATA_TYPES)
        self._counters: dict[int, int] = {}
        self._firing_sizes = {
            data_type: layouts.ENCODINGS[encoding].firing.itemsize
            for data_type, encoding in layouts.LVX2_DATA_TYPES.items()
        }

    def package_size(self, data: bytes, at: int) -> int | None:
        firing_size, length = self._firing_sizes.get(data[at + 17]), _u32(data, at + 18)
        if firing_size and length <= MAX_PACKAGE_DATA and length % firing_size == 0:
            return self.package.itemsize + length
        return None

    def unknown_package_size(self, data: bytes, at: int, ids: Collection[int]) -> int | None:
        length = _u32(data, at + 18)
        unknown = data[at + 17] not in self._firing_sizes and _u32(data, at + 1) in ids
        return (
            self.package.itemsize + length if unknown and 0 < length <= MAX_PACKAGE_DATA else None
        )

    def package_pattern(self, ids: Collection[int]) -> re.Pattern[bytes]:
        devices = b"|".join(re.escape(each.to_bytes(4, "little")) for each in ids) or b".{4}"
        return re.compile(b".(?:" + devices + rb").[\0-\2].{10}[\1\2]..\0\0", re.DOTALL)

    def note(self, headers: NDArray[Any], report: Report) -> None:
        for device in distinct(headers["id"]):
            counters = headers["udp_counter"][headers["id"] == device]
            last = np.uint16(self._counters.get(device, counters[0]))
            steps = np.diff(counters, prepend=last).view(np.int16)  # the counter wraps
            report.count("packages missing by the UDP counter", int((steps[steps > 1] - 1).sum()))
            self._counters[device] = int(counters[-1])


class Lvx1(Dialect):
    """Packages have a size for each data type, and an 8-bit device index."""

    name = "lvx"
    package = layouts.LVX1_PACKAGE
    shape_bytes = (1, 10)
    time_types = ("uptime", "PTP", "reserved", "GPS", "PPS")

    def __init__(self, minor: int) -> None:
        self.package_versions = {layouts.LVX1_PACKAGE_VERSION}
        self.version = f"1.{minor}"
        if minor == 0:
            self.device_count_at, self.device, self.frame_header_size = 24, layouts.LVX10_DEVICE, 32
        else:
            self.device_count_at, self.device = 28, layouts.LVX11_DEVICE
        data_types = layouts.LVX11_DATA_TYPES if minor else layouts.LVX10_DATA_TYPES
        self.encodings = _lookup({number: kind[0] for number, kind in data_types.items()})
        self._sizes = {
            number: self.package.itemsize + firings * layouts.ENCODINGS[encoding].firing.itemsize
            for number, (encoding, firings) in data_types.items()
        }
        self._phases: dict[int, int] = {}

    def package_size(self, data: bytes, at: int) -> int | None:
        known = data[at + 1] in self.package_versions
        return self._sizes.get(data[at + 10]) if known else None

    def unknown_package_size(self, data: bytes, at: int, ids: Collection[int]) -> int | None:
        sound = data[at] in ids and data[at + 1] in self.package_versions
        return 0 if sound and data[at + 9] < len(self.time_types) else None

    def package_pattern(self, ids: Collection[int]) -> re.Pattern[bytes]:
        devices = b"[" + re.escape(bytes(ids)) + b"]" if ids else b"."
        versions = b"[" + re.escape(bytes(self.package_versions)) + b"]"
        return re.compile(devices + versions + rb".{7}[\0-\4][\0-\10]", re.DOTALL)

    def note(self, headers: NDArray[Any], report: Report) -> None:
        words = {f"{word:#010x}" for word in distinct(headers["status"])}
        words.update(report.details.get("status_words", ()))
        report.details["status_words"] = sorted(words)[:MAX_STATUS_WORDS]

    def readings(self, headers: NDArray[Any]) -> NDArray[np.int64]:
        readings = super().readings(headers)
        utc = headers["time_type"] == layouts.LVX1_TIME_UTC
        readings[utc] = _utc_ns(readings[utc].view(layouts.LVX1_UTC))
        pulsed = headers["time_type"] == layouts.LVX1_TIME_PPS
        for device in distinct(headers["id"][pulsed]):
            own = pulsed & (headers["id"] == device)
            readings[own] = self._count_pulses(device, readings[own] % SECOND)
        return readings

    def _count_pulses(self, device: int, phases: NDArray[np.int64]) -> NDArray[np.int64]:
        """Unwrap a clock that restarts at every pulse, taking the shorter way at each step."""
        last = self._phases.get(device, int(phases[0]))
        steps = (np.diff(phases, prepend=last % SECOND) + SECOND // 2) % SECOND - SECOND // 2
        unwrapped: NDArray[np.int64] = last + np.cumsum(steps)
        self._phases[device] = int(unwrapped[-1])
        return unwrapped


def _utc_ns(dates: NDArray[Any]) -> NDArray[np.int64]:
    year, month, day, hour, microsecond = (
        dates[name].astype(np.int64) for name in layouts.LVX1_UTC.names or ()
    )
    months = ((2000 - 1970 + year) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (hour < 24)
    return np.where(valid, (days * 24 + hour) * HOUR + microsecond * MICROSECOND, -1)


def _lookup(encodings: dict[int, int]) -> NDArray[np.int8]:
    table = np.full(256, -1, np.int8)
    table[list(encodings)] = list(encodings.values())
    return table


def _u32(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")
