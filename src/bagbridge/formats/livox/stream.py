"""One Livox sensor's datagrams, from a socket or a capture, become the topics of its files."""

import ipaddress
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import layouts, status, wire
from bagbridge.formats.livox.clouds import PACKET
from bagbridge.formats.livox.devices import MID_360, MODELS, Device
from bagbridge.formats.livox.mapping import LivoxMapper, mount
from bagbridge.formats.traffic import Datagram
from bagbridge.messages.standard import encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.clock import MAX_JITTER
from bagbridge.timeline.events import Event, Item
from bagbridge.timeline.host_clock import HostClock

PATIENCE = 10 * MILLISECOND  # for datagrams that are out of order
MAX_SILENCE = 300 * MILLISECOND
REMEMBERED_PACKETS = 512
RATE_TOLERANCE = 0.03
LOST, REPEATED = "lost Livox packets", "repeated Livox packets"


class LivoxStream:
    """Any batching of the datagrams gives the same points."""

    def __init__(
        self, address: str, suffix: str, options: Options, report: Report, clock: HostClock
    ) -> None:
        number = int.from_bytes(ipaddress.IPv4Address(address).packed, "little")
        self._device = Device(number, suffix=suffix)
        self._address, self._options, self._report, self._clock = address, options, report, clock
        self._described: dict[str, Any] = {}
        self._mapper = self._new_mapper()
        self._seen: dict[bytes, None] = {}
        self._counter: int | None = None
        self._missing: set[int] = set()
        self._last_ns: int | None = None
        self._last_arrival_ns = 0

    def feed(self, datagrams: Sequence[Datagram]) -> list[Item]:
        items: list[Item] = [] if self._described else self._introduce()
        fresh = []
        for datagram in datagrams:
            if wire.is_data(datagram.payload):
                fresh += [datagram] * self._is_new(datagram.payload)
            elif control := wire.read_control(datagram.payload):
                items += self._control(control, datagram.time_ns)
            else:
                self._report.lose(
                    datagram.offset, len(datagram.payload), "a Livox packet is malformed"
                )
        return items + self._data(fresh) if fresh else items

    def tick(self, now_ns: int) -> list[Item]:
        """Say that time has passed. A sensor that has fallen silent gives its last cloud."""
        return self.flush() if now_ns - self._last_arrival_ns > MAX_SILENCE else []

    def flush(self) -> list[Item]:
        return list(self._mapper.flush())

    def _new_mapper(self) -> LivoxMapper:
        return LivoxMapper({self._device.id: self._device}, self._options, self._report, PATIENCE)

    def _introduce(self) -> list[Item]:
        if not self._described:
            self._report.devices.append(self._described)
        self._described.update(self._device.describe(), address=self._address)
        return [mount(self._device)]

    def _control(self, control: wire.Control, time_ns: int) -> Iterator[Item]:
        if not control.from_sensor or control.command not in (wire.STATUS, wire.GET):
            return
        entries, device = wire.read_entries(control), self._device
        device.serial = decode_text(entries.get(wire.Key.SERIAL, b"")) or device.serial
        device.rpy_deg, device.xyz = status.pose_of(entries) or (device.rpy_deg, device.xyz)
        yield from self._introduce()
        if control.command == wire.STATUS:
            encode = partial(
                encode_diagnostics, statuses=[status.status_of(self._address, entries)]
            )
            yield Event(DIAGNOSTICS, time_ns, encode)

    def _is_new(self, packet: bytes) -> bool:
        """Drop a repeated packet, and count the gaps that no late one fills."""
        head = packet[: wire.DATA.size]
        if head in self._seen:
            self._report.count(REPEATED)
            return False
        self._seen[head] = None
        if len(self._seen) > 2 * REMEMBERED_PACKETS:
            self._seen = dict.fromkeys(list(self._seen)[REMEMBERED_PACKETS:])
        if packet[10] == wire.IMU_TYPE:
            return True
        counter = packet[7] | packet[8] << 8
        if counter in self._missing:
            self._missing.remove(counter)
            self._report.count(LOST, -1)
            return True
        gap = 0 if self._counter is None else (counter - self._counter - 1) % 2**16
        if counter and 0 < gap < 2**15:  # a counter that starts again is no gap
            self._report.count(LOST, gap)
            self._missing.update(
                (counter - n) % 2**16 for n in range(1, min(gap, REMEMBERED_PACKETS) + 1)
            )
        if len(self._missing) > REMEMBERED_PACKETS:
            self._missing = {
                n for n in self._missing if (counter - n) % 2**16 <= REMEMBERED_PACKETS // 2
            }
        self._counter = counter
        return True

    def _data(self, datagrams: Sequence[Datagram]) -> list[Item]:
        heads = np.array([wire.DATA.unpack_from(each.payload) for each in datagrams], np.int64)
        _, sizes, intervals, _, _, _, data_types, time_types, _, readings = heads.T
        arrivals = np.array([each.time_ns for each in datagrams], np.int64)
        self._last_arrival_ns = int(arrivals[-1])
        packets = np.zeros(len(heads), PACKET)
        packets["start"], packets["device"] = (
            sizes.cumsum() - sizes + wire.DATA.size,
            self._device.id,
        )
        for data_type in set(data_types.tolist()):
            own = data_types == data_type
            packets["encoding"][own] = wire.DATA_TYPES[data_type]
            packets["firings"][own] = (sizes[own] - wire.DATA.size) // wire.FIRING_BYTES[data_type]
        packets["firing_ns"] = self._firing_ns(packets, intervals)
        packets["time_ns"] = self._clock.place_all(readings, arrivals, bool(time_types.all()))
        packets["skew_ns"] = readings - packets["time_ns"]

        # After a jump of the clock, the clouds get a new grid.
        times, buffer = packets["time_ns"], b"".join(each.payload for each in datagrams)
        jumps = np.abs(np.diff(times, prepend=self._last_ns or times[0])) > MAX_JITTER
        self._last_ns = int(times[-1])
        items: list[Item] = []
        for start, end in pairwise(sorted({0, *np.flatnonzero(jumps).tolist(), len(times)})):
            if jumps[start]:
                items += self.flush()
                self._mapper = self._new_mapper()
            items += self._mapper.feed(
                buffer, packets[start + np.argsort(times[start:end], kind="stable")]
            )
        return items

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
