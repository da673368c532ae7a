"""Livox packets become /livox/lidar and /livox/imu, whether they come from a file or a socket."""

import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from numpy.typing import NDArray

from bagbridge.clouds.layouts import CloudEncoder
from bagbridge.formats.livox import CUSTOM_MSG, PERIOD, layouts, points
from bagbridge.formats.livox.clouds import Cloud, CloudCutter
from bagbridge.formats.livox.devices import Device
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import IMU, Transform, encode_imu
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.arrays import distinct, take_records
from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND, SECOND, STANDARD_GRAVITY
from bagbridge.timeline.clock import MAX_READING
from bagbridge.timeline.events import Event, Mount

MAX_LAG = SECOND  # behind the other lidars; then one's last cloud no longer waits for more packets
IMU_PERIOD_NS = 5 * MILLISECOND  # of every model
IMU_SAMPLE = struct.Struct("<6f")  # rad/s, then g
MAX_BLINDNESS = 3 * SECOND

CUSTOM_LAYOUT = "livox-custom"
EMPTY_CLOUDS = "Livox clouds without any return"
NO_RETURNS = "holds packets, but no return at all. Check that the lidar's window was uncovered."


def mount(device: Device) -> Mount:
    return Mount(Transform(device.frame, device.xyz, device.rotation))


class LivoxMapper:
    """Turns batches of `clouds.PACKET` rows into events.

    All lidars share one grid, so their clouds have equal stamps.
    """

    def __init__(
        self,
        devices: Mapping[int, Device],
        options: Options,
        report: Report,
        patience_ns: int,
        origin_ns: int | None = None,
    ) -> None:
        """`patience_ns` is how long a finished cloud waits for packets that are out of order.

        The grid runs through `origin_ns`, or else begins at the first point.
        """
        self._devices, self._report, self._patience_ns = devices, report, patience_ns
        self._period_ns, self._layout = options[PERIOD], options[LAYOUT]
        self._origin_ns = origin_ns
        self._cutters: dict[int, CloudCutter] = {}
        self._adds_custom = options[CUSTOM_MSG] and self._layout != CUSTOM_LAYOUT
        if options[CUSTOM_MSG] and not self._adds_custom:
            report.warn(f"{CUSTOM_MSG.flag} does nothing: the layout is CustomMsg already.")
        self._empty_in_a_row: Counter[int] = Counter()
        self._have_points: set[int] = set()

    @property
    def closed_ns(self) -> int:
        """A packet before this time is too late for its cloud."""
        return max((cutter.closed_ns for cutter in self._cutters.values()), default=-MAX_READING)

    @property
    def due_ns(self) -> int:
        """No further cloud is complete before a packet of this time has come."""
        fronts_ns = [cutter.newest_ns - self._patience_ns for cutter in self._cutters.values()]
        if not fronts_ns:
            return 0
        return self.scan_start(min(fronts_ns)) + self._period_ns + self._patience_ns

    def scan_start(self, time_ns: int) -> int:
        """Return the line of the grid at or before this time."""
        origin_ns = time_ns if self._origin_ns is None else self._origin_ns
        return time_ns - (time_ns - origin_ns) % self._period_ns

    def feed(self, buffer: bytes, packets: NDArray[Any], offset: int = 0) -> list[Event]:
        """Take more packets, and return the events that are now complete, in time order.

        `offset` is about where the packets lie in the input.
        """
        is_imu = packets["encoding"] == layouts.IMU
        events = list(self._imu_events(buffer, packets[is_imu], offset)) if is_imu.any() else []
        has_points = ~is_imu & (packets["firings"] > 0)
        for device in distinct(packets["device"][has_points]):
            if self._origin_ns is None:
                self._origin_ns = int(packets["time_ns"][has_points].min())
            if device not in self._cutters:
                self._cutters[device] = CloudCutter(self._origin_ns, self._period_ns)
            own = take_records(packets, has_points & (packets["device"] == device))
            self._cutters[device].add(buffer, own, offset)
        # Clouds of one period go out together, so that their order never depends on the batches.
        fronts_ns = [cutter.newest_ns for cutter in self._cutters.values()] or [0]
        before_ns = max(min(fronts_ns) - self._patience_ns, max(fronts_ns) - MAX_LAG)
        for device in self._cutters:
            events += self._cloud_events(device, before_ns)
        return sorted(events, key=attrgetter("time_ns"))

    def flush(self) -> list[Event]:
        """Return the clouds that are still open."""
        events = [event for device in self._cutters for event in self._cloud_events(device, None)]
        for device in sorted(self._empty_in_a_row.keys() - self._have_points):
            self._warn_of_blindness(device)
        return sorted(events, key=attrgetter("time_ns"))

    def _cloud_events(self, device_id: int, before_ns: int | None) -> Iterator[Event]:
        device = self._devices[device_id]
        encoder = CloudEncoder(self._layout, points.NATIVE_POINT, device.frame, device.id & 0xFF)
        topic = encoder.topic(f"/livox/lidar{device.suffix}")
        for cloud in self._cutters[device_id].take(before_ns):
            if self._is_empty(device_id, cloud):
                continue
            size = sum(
                len(group.starts)
                * group.firings
                * layouts.ENCODINGS[group.encoding].firing.itemsize
                for group in cloud.groups
            )
            encode = partial(self._encode_cloud, encoder, cloud, device.model.lines)
            event = Event(
                topic, cloud.time_ns, encode, cloud.offset, size, cloud.skew_ns, batchable=True
            )
            yield event
            if self._adds_custom:
                custom = CloudEncoder(
                    CUSTOM_LAYOUT, points.NATIVE_POINT, device.frame, device.id & 0xFF
                )
                yield event._replace(
                    topic=custom.topic(f"/livox/custom{device.suffix}"),
                    encode=partial(
                        self._encode_cloud, custom, cloud, device.model.lines, is_copy=True
                    ),
                )

    def _is_empty(self, device_id: int, cloud: Cloud) -> bool:
        """SLAM packages read a cloud's last point unchecked, so an empty one is left out."""
        if points.has_points(cloud.groups, self._period_ns):
            self._have_points.add(device_id)
            del self._empty_in_a_row[device_id]
            return False
        self._report.count(EMPTY_CLOUDS)
        self._empty_in_a_row[device_id] += 1
        if self._empty_in_a_row[device_id] * self._period_ns >= MAX_BLINDNESS:
            self._warn_of_blindness(device_id)
        return True

    def _warn_of_blindness(self, device_id: int) -> None:
        self._report.warn(
            f"{self._devices[device_id].frame} sends packets with no return at all, and those "
            "clouds are left out. Check that its window is uncovered."
        )

    def _encode_cloud(
        self,
        encoder: CloudEncoder,
        cloud: Cloud,
        lines: int,
        stamp: Stamp,
        *,
        is_copy: bool = False,
    ) -> Cdr:
        data, empty = points.encode(encoder, stamp, cloud.groups, self._period_ns, lines)
        self._report.count("points without a return", 0 if is_copy else empty)
        return data

    def _imu_events(self, buffer: bytes, packets: NDArray[Any], offset: int) -> Iterator[Event]:
        rows = packets[["device", "start", "time_ns", "skew_ns"]].tolist()
        for device_id, start, time_ns, skew_ns in rows:
            yield imu_event(self._devices[device_id], buffer, start, time_ns, offset, skew_ns)


def imu_event(
    device: Device, buffer: bytes, start: int, time_ns: int, offset: int, skew_ns: int = 0
) -> Event:
    encode = partial(_encode_imu, device.frame, IMU_SAMPLE.unpack_from(buffer, start))
    return Event(Topic(f"/livox/imu{device.suffix}", IMU), time_ns, encode, offset, skew_ns=skew_ns)


def _encode_imu(frame: str, sample: tuple[float, ...], stamp: Stamp) -> Cdr:
    roll, pitch, yaw, *in_g = sample
    x, y, z = (value * STANDARD_GRAVITY for value in in_g)
    return encode_imu(stamp, frame, angular_velocity=(roll, pitch, yaw), acceleration=(x, y, z))
