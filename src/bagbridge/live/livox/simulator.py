"""Speaks SDK2 for each Livox sensor in a log."""

import ipaddress
import select
import socket
import struct
import time
from collections import Counter
from contextlib import suppress

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.devices import MID_360
from bagbridge.formats.livox.wire import Control, Key
from bagbridge.formats.pcap.network import Endpoint
from bagbridge.formats.traffic import Sent
from bagbridge.live import simulation
from bagbridge.live.livox.connection import DISCOVERY_PORT, SENSOR_PORTS, Ports
from bagbridge.live.livox.driver import FOUND
from bagbridge.live.simulator import Simulator
from bagbridge.live.udp import LOOPBACK, bound_socket, is_loopback
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError

HAP_TYPE = 10
OUT_OF_RANGE, READ_ONLY = 3, 0x22
FIRST_READ_ONLY_KEY = 0x8000
DESTINATIONS = (Key.STATUS_DESTINATION, Key.POINT_DESTINATION, Key.IMU_DESTINATION)
STATUS_EVERY_S = 1.0


class _Device:
    """One sensor. Livox's SDK tells the streams apart by the port that each comes from."""

    def __init__(self, address: str, model: str, ports: Ports, known: dict[int, bytes]) -> None:
        self.address, self.model, self.ports = address, model, ports
        self.sockets = {port: bound_socket(address, port) for port in dict.fromkeys(ports)}
        self.entries: dict[int, bytes] = {
            Key.SERIAL: b"SIMULATED".ljust(16, b"\0"),
            Key.POSE: bytes(wire.POSE.size),
            **{key: known[key] for key in (Key.SERIAL, Key.PRODUCT, Key.POSE) if key in known},
            **dict.fromkeys((Key.POINT_TYPE, Key.IMU_ON, Key.IS_APPLICATION), b"\1"),
            **dict.fromkeys((Key.WORK_MODE, Key.STATE), bytes([wire.IDLE])),
            Key.TEMPERATURE: struct.pack("<i", 4000),
            Key.FIRMWARE: bytes([1, 0, 0, 0]),
        }
        self.counters: Counter[int] = Counter()
        self.commander: Endpoint | None = None

    @property
    def is_measuring(self) -> bool:
        return self.entries[Key.STATE][0] == wire.SAMPLING and Key.POINT_DESTINATION in self.entries

    def send(self, key: Key, port: int, payload: bytes) -> None:
        if key in self.entries:
            address, host_port, _ = wire.DESTINATION.unpack(self.entries[key])
            self.send_to((socket.inet_ntoa(address), host_port), port, payload)

    def send_to(self, host: Endpoint, port: int, payload: bytes) -> None:
        with suppress(OSError):
            self.sockets[port].sendto(payload, host)

    def push_status(self) -> None:
        self.counters[wire.STATUS] += 1
        push = Control(
            wire.STATUS, self.counters[wire.STATUS], wire.entry_list(self.entries), from_sensor=True
        )
        if self.model == "hap" and self.commander:
            self.send_to(self.commander, self.ports.status, push.packed())
        else:
            self.send(Key.STATUS_DESTINATION, self.ports.status, push.packed())

    def answer(self, request: Control, host: Endpoint, through: socket.socket) -> None:
        payload = b"\1"
        if request.command == wire.DISCOVER:
            kind, address = (
                HAP_TYPE if self.model == "hap" else MID_360,
                socket.inet_aton(self.address),
            )
            payload = FOUND.pack(0, kind, self.entries[Key.SERIAL], address, self.ports.command)
        elif request.command == wire.GET:
            keys = struct.unpack_from(
                f"<{max(len(request.payload) - 4, 0) // 2}H", request.payload[4:]
            )
            known = {key: self.entries[key] for key in keys if key in self.entries}
            payload = struct.pack("<BH", 0, len(known)) + wire.pack_entries(known)
        elif request.command == wire.SET:
            self.commander, payload = (
                host,
                struct.pack("<BH", *self._set(wire.read_entries(request))),
            )
        elif request.command == wire.REBOOT:
            payload = b"\0"
        with suppress(OSError):
            through.sendto(
                Control(request.command, request.sequence, payload, True, True).packed(), host
            )

    def _set(self, entries: dict[int, bytes]) -> tuple[int, int]:
        for key, value in entries.items():
            if key >= FIRST_READ_ONLY_KEY:
                return READ_ONLY, key
            is_local = len(value) == wire.DESTINATION.size and is_loopback(
                socket.inet_ntoa(value[:4])
            )
            if not value or (key in DESTINATIONS and not is_local):
                return OUT_OF_RANGE, key
        self.entries |= entries
        self.entries[Key.STATE] = self.entries[Key.WORK_MODE]
        return 0, 0


class LivoxSimulator(Simulator):
    """The log begins once every sensor has been started. A synchronised one shows the present."""

    def __init__(self, first: list[Sent], options: Options) -> None:
        known: dict[int, dict[int, bytes]] = {sent.sensor: {} for sent in first}
        for sent in first:
            if (control := wire.read_control(sent.payload)) and control.command == wire.STATUS:
                known[sent.sensor] |= wire.read_entries(control)
        is_hap = all(b"HAP" in entries.get(Key.PRODUCT, b"") for entries in known.values())
        self._model = "hap" if is_hap else "mid360"
        ports = SENSOR_PORTS[self._model]
        ports = Ports(
            *(port - ports.command + (options[simulation.PORT] or ports.command) for port in ports)
        )
        # A HAP uses the same ports at both ends, so it needs an address of its own.
        start = ipaddress.IPv4Address(options[simulation.ADDRESS] or LOOPBACK)
        start += is_hap and not options[simulation.ADDRESS]
        self._devices = {
            number: _Device(str(start + place), self._model, ports, entries)
            for place, (number, entries) in enumerate(known.items())
        }
        self._commands = {each.sockets[ports.command]: each for each in self._devices.values()}
        self._searches: list[socket.socket] = []
        if not options[simulation.PORT] and not is_hap:
            self._listen_for_searches()
        self._pushed_s, self._to_present_ns = 0.0, 0
        self._has_begun = False

    def usage(self) -> str:
        devices = list(self._devices.values())
        hosts, port = ",".join(each.address for each in devices), devices[0].ports.command
        arguments = f"host:={hosts} model:={self._model} sensor_port:={port}"
        return f"ros2 launch bagbridge livox.launch.py {arguments}"

    def attend(self, timeout_s: float) -> bool:
        for ready in select.select([*self._commands, *self._searches], [], [], timeout_s)[0]:
            with suppress(BlockingIOError, ConnectionError):
                self._read(ready)
        if time.monotonic() - self._pushed_s >= STATUS_EVERY_S:
            self._pushed_s = time.monotonic()
            for device in self._devices.values():
                device.push_status()
        states = [device.is_measuring for device in self._devices.values()]
        is_measuring = any(states) if self._has_begun else all(states)
        self._has_begun |= is_measuring
        return is_measuring

    def send(self, sent: Sent, lap_shift_ns: int) -> None:
        device = self._devices.get(sent.sensor)
        if not (device and device.is_measuring and wire.is_data(sent.payload)):
            return
        *_, data_type, time_type, _, time_ns = wire.DATA.unpack_from(sent.payload)
        if time_type:
            self._to_present_ns = self._to_present_ns or time.time_ns() - time_ns
        is_imu = data_type == wire.IMU_TYPE
        shift_ns = lap_shift_ns + (self._to_present_ns if time_type else 0)
        payload = wire.restamped(sent.payload, shift_ns, device.counters[is_imu])
        device.counters[is_imu] += 1
        if not is_imu:
            device.send(Key.POINT_DESTINATION, device.ports.points, payload)
        elif device.entries[Key.IMU_ON][0]:
            device.send(Key.IMU_DESTINATION, device.ports.imu, payload)

    def close(self) -> None:
        own = (each for device in self._devices.values() for each in device.sockets.values())
        for each in (*own, *self._searches):
            each.close()

    def _listen_for_searches(self) -> None:
        for device in self._devices.values():
            with suppress(BagbridgeError):  # a driver that is given the address needs no search
                device.sockets[DISCOVERY_PORT] = bound_socket(
                    device.address, DISCOVERY_PORT, shared=True
                )
                self._commands[device.sockets[DISCOVERY_PORT]] = device
        with suppress(BagbridgeError):
            self._searches.append(bound_socket("255.255.255.255", DISCOVERY_PORT, shared=True))

    def _read(self, ready: socket.socket) -> None:
        datagram, host = ready.recvfrom(2048)
        request = wire.read_control(datagram)
        if not request or request.is_reply or not is_loopback(host[0]):
            return
        if ready in self._commands:
            self._commands[ready].answer(request, host, ready)
        elif request.command == wire.DISCOVER:
            for device in self._devices.values():
                device.answer(
                    request,
                    host,
                    device.sockets.get(DISCOVERY_PORT, device.sockets[device.ports.command]),
                )
