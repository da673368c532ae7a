"""One Livox sensor's datagrams, from a socket or a capture, become the topics of its files."""

import ipaddress
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import layouts, status, wire
from bagbridge.formats.livox.channel import Channel
from bagbridge.formats.livox.clouds import PACKET
from bagbridge.formats.livox.devices import MID_360, MODELS, Device
from bagbridge.formats.livox.mapping import IMU_PERIOD_NS, LivoxMapper, imu_event, mount
from bagbridge.formats.livox.sequence import LOST, Arrival, SequenceChecker
from bagbridge.formats.traffic import Datagram
from bagbridge.messages.standard import encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.options import Options
from bagbridge.support.arrays import take_records
from bagbridge.support.geometry import ORIGIN, Vector
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.clock import (
    MAX_JITTER,
    ClockMapping,
    SensorClock,
    SilenceTimer,
)
from bagbridge.timeline.events import Event, Item

LIVE_PATIENCE = 10 * MILLISECOND  # a finished cloud waits this long for packets out of order
RATE_TOLERANCE = 0.03
TIME_TYPE = 7  # its place in `wire.DATA`


class LivoxStream:
    """Cuts clouds on the sensor's clock, and then stamps them. Any batching gives the same ones."""

    def __init__(
        self,
        address: str,
        suffix: str,
        options: Options,
        report: Report,
        clock: SensorClock,
        pose: tuple[Vector, Vector] | None = None,
    ) -> None:
        """A `pose`, in degrees and metres, replaces the one that the sensor has stored."""
        number = int.from_bytes(ipaddress.IPv4Address(address).packed, "little")
        self._device = Device(number, suffix=suffix)
        self._pose = pose
        self._device.rpy_deg, self._device.xyz = pose or (ORIGIN, ORIGIN)
        self._address, self._options, self._report, self._clock = address, options, report, clock
        self._described: dict[str, Any] = {}
        self._sequence = SequenceChecker(report)
        self._silence = SilenceTimer(is_live=clock.host.is_live)
        self._points, self._imu = Channel("points", report), Channel("imu", report)
        self._mapper = self._new_mapper(is_synchronised=False)
        self._mapping: ClockMapping | None = None  # stamps the clouds that the mapper holds
        self._latest_points: tuple[Sequence[int], NDArray[np.int64]] | None = None

    def feed(self, datagrams: Sequence[Datagram]) -> list[Item]:
        items: list[Item] = [] if self._described else self._introduce()
        controls, has_points = [], False
        for datagram in datagrams:
            payload = datagram.payload
            if wire.is_data(payload):
                if (arrival := self._sequence.check(payload)) is not Arrival.REPEATED:
                    channel = self._imu if payload[10] == wire.IMU_TYPE else self._points
                    channel.add(datagram, is_late=arrival is Arrival.LATE)
                    has_points |= channel is self._points
            elif control := wire.read_control(payload):
                controls.append((control, datagram))
            else:
                self._report.lose(datagram.offset, len(payload), "a Livox packet is malformed")
        if has_points:
            self._silence.restart()
        self._latest_points = None
        # Each numpy call has a fixed cost, so a driver decodes points only when a cloud is due.
        may_wait = self._clock.host.is_live and self._points.ends_before(self._mapper.due_ns)
        events = [] if may_wait else list(self._decode(self._points))
        events += [*self._regular_imu(), *self._decode(self._imu)]
        for control, datagram in controls:
            items += self._control(control, datagram)
        return [*items, *events]

    def tick(self, now_ns: int) -> list[Item]:
        """Say that time has passed, on a steady clock. If no points come, the last cloud is due."""
        return self._flush_points() if self._silence.has_run_out(now_ns) else []

    def flush(self) -> list[Item]:
        return [*self._flush_points(), *self._decode(self._imu, is_final=True)]

    def _flush_points(self) -> list[Item]:
        return [*self._decode(self._points, is_final=True), *self._last_clouds()]

    def _last_clouds(self) -> list[Event]:
        return [self._mapping.stamped(e) for e in self._mapper.flush()] if self._mapping else []

    def _new_mapper(self, *, is_synchronised: bool) -> LivoxMapper:
        """Synchronised lidars all cut on multiples of the period, and so share their stamps."""
        patience_ns = LIVE_PATIENCE if self._clock.host.is_live else MAX_JITTER
        devices, origin_ns = {self._device.id: self._device}, 0 if is_synchronised else None
        return LivoxMapper(devices, self._options, self._report, patience_ns, origin_ns)

    def _introduce(self) -> list[Item]:
        if not self._described:
            self._report.devices.append(self._described)
        self._described.update(self._device.describe(), address=self._address)
        return [mount(self._device)]

    def _control(self, control: wire.Control, datagram: Datagram) -> Iterator[Item]:
        if not control.from_sensor or control.command not in (wire.STATUS, wire.GET):
            return
        entries, device = wire.read_entries(control), self._device
        device.serial = decode_text(entries.get(wire.Key.SERIAL, b"")) or device.serial
        device.rpy_deg, device.xyz = (
            self._pose or status.pose_of(entries) or (device.rpy_deg, device.xyz)
        )
        yield from self._introduce()
        if control.command == wire.STATUS:
            for warning in status.fault_warnings(self._address, entries):
                self._report.warn(warning)
            encode = partial(
                encode_diagnostics, statuses=[status.status_of(self._address, entries)]
            )
            yield self._stamped_status(Event(DIAGNOSTICS, 0, encode, datagram.offset), datagram)

    def _stamped_status(self, event: Event, datagram: Datagram) -> Event:
        """A status has no timestamp. In a capture it takes that of the points just before it."""
        host = self._clock.host
        if host.is_live or self._mapping is None or self._latest_points is None:
            return event._replace(time_ns=host.stamp_arrival(datagram.time_ns))
        offsets, readings = self._latest_points
        row = max(int(np.searchsorted(offsets, datagram.offset)) - 1, 0)
        return self._mapping.stamped(event._replace(time_ns=int(readings[row])))

    def _regular_imu(self) -> Iterator[Event]:
        for (payload, arrival_ns, _, offset), head in self._imu.take_regular():
            reading, is_synchronised = head[-1], head[TIME_TYPE] != 0
            mapping = self._clock.follow_one(self._imu.name, reading, arrival_ns, is_synchronised)
            event = imu_event(self._device, payload, wire.DATA.size, reading, offset)
            yield mapping.stamped(event, self._mapper.scan_start(reading))

    def _decode(self, channel: Channel, *, is_final: bool = False) -> Iterator[Event]:
        datagrams, heads = channel.take(is_final=is_final)
        if not datagrams:
            return
        packets, synchronised = self._packets(heads), heads[:, TIME_TYPE] != 0
        durations_ns = np.rint(packets["firings"] * packets["firing_ns"]).astype(np.int64)
        if channel is self._imu:
            durations_ns[:] = IMU_PERIOD_NS
        readings, packets["time_ns"] = channel.times(durations_ns)
        payloads, arrivals_ns, _, offsets = zip(*datagrams, strict=True)
        buffer, arrivals = b"".join(payloads), np.array(arrivals_ns, np.int64)
        for rows, mapping in self._clock.follow(channel.name, readings, arrivals, synchronised):
            own = take_records(packets[rows], np.argsort(packets["time_ns"][rows], kind="stable"))
            if channel is self._points:
                if mapping is not self._mapping:  # the clock has jumped, and so does the grid
                    yield from self._last_clouds()
                    self._mapper = self._new_mapper(is_synchronised=bool(synchronised[rows.start]))
                self._mapping, self._latest_points = mapping, (offsets[rows], readings[rows])
                in_time = own["time_ns"] >= self._mapper.closed_ns
                self._report.count(LOST, len(own) - in_time.sum())
                own = take_records(own, in_time)
            for event in self._mapper.feed(buffer, own, offsets[rows.start]):
                yield mapping.stamped(event, self._mapper.scan_start(event.time_ns))

    def _packets(self, heads: NDArray[np.int64]) -> NDArray[Any]:
        _, sizes, intervals, _, _, _, data_types, *_ = heads.T
        packets = np.zeros(len(heads), PACKET)
        packets["start"] = sizes.cumsum() - sizes + wire.DATA.size
        packets["device"] = self._device.id
        for data_type in set(data_types.tolist()):
            own = data_types == data_type
            packets["encoding"][own] = wire.DATA_TYPES[data_type]
            packets["firings"][own] = (sizes[own] - wire.DATA.size) // wire.FIRING_BYTES[data_type]
        packets["firing_ns"] = self._firing_ns(packets, intervals)
        return packets

    def _firing_ns(self, packets: NDArray[Any], intervals: NDArray[np.int64]) -> Any:
        """Data packets do not name their model, but its rate tells it, and so its lines."""
        measured = 100 * intervals / np.maximum(packets["firings"] - 1, 1)
        rates = measured[packets["encoding"] != layouts.IMU]
        if self._device.type is None and len(rates):
            fitting = (n for n in (MID_360, *MODELS) if _fits(MODELS[n].firing_ns, rates[0]))
            self._device.type = next(fitting, None)
            self._introduce()
        return self._device.model.firing_ns or measured


def _fits(firing_ns: float | None, measured_ns: float) -> bool:
    return firing_ns is not None and abs(measured_ns / firing_ns - 1) < RATE_TOLERANCE
