"""Speaks SDK2 for each Livox sensor in a log."""

import ipaddress
import select
import socket
import time
from contextlib import suppress

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.wire import Key
from bagbridge.formats.traffic import Sent
from bagbridge.live import simulation
from bagbridge.live.livox.discovery import BROADCAST
from bagbridge.live.livox.settings import DISCOVERY_PORT, FACTORY_NETWORKS, HAP, MID360, Ports
from bagbridge.live.livox.simulated_device import SimulatedDevice
from bagbridge.live.simulator import Simulator
from bagbridge.live.udp import LOOPBACK, MAX_DATAGRAM_BYTES, bound_socket, is_loopback
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError

STATUS_EVERY_S = 1.0


class LivoxSimulator(Simulator):
    """The log begins once every sensor has been started. A synchronised one shows the present."""

    def __init__(self, first: list[Sent], options: Options) -> None:
        logged: dict[int, dict[int, bytes]] = {sent.sensor: {} for sent in first}
        for sent in reversed(first):
            if (control := wire.read_control(sent.payload)) and control.command == wire.STATUS:
                logged[sent.sensor] |= wire.read_entries(control)
        models = {
            number: HAP if b"HAP" in entries.get(Key.PRODUCT, b"") else MID360
            for number, entries in logged.items()
        }
        # A HAP uses the same ports at both ends, so it needs an address of its own.
        start = ipaddress.IPv4Address(options[simulation.ADDRESS] or LOOPBACK)
        start += HAP in models.values() and not options[simulation.ADDRESS]
        self._port = options[simulation.PORT]
        self._devices = {
            number: SimulatedDevice(str(start + place), model, self._ports(model), logged[number])
            for place, (number, model) in enumerate(models.items())
        }
        self._commands = {each.sockets[each.ports.command]: each for each in self._devices.values()}
        self._searches: list[socket.socket] = []
        if not self._port:
            self._listen_for_searches()
        self._pushed_s, self._to_present_ns = 0.0, 0
        self._has_begun = False

    def usage(self) -> str:
        devices = self._devices.values()
        hosts, models = ",".join(each.address for each in devices), {each.model for each in devices}
        arguments = f"host:={hosts} model:={models.pop() if len(models) == 1 else 'auto'}"
        port = f" sensor_port:={self._port}" if self._port else ""
        return f"ros2 launch bagbridge livox.launch.py {arguments}{port}"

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

    def lose(self, sent: Sent) -> None:
        if (device := self._devices.get(sent.sensor)) and wire.is_data(sent.payload):
            device.counters[sent.payload[10] == wire.IMU_TYPE] += 1

    def close(self) -> None:
        own = (each for device in self._devices.values() for each in device.sockets.values())
        for each in (*own, *self._searches):
            each.close()

    def _ports(self, model: str) -> Ports:
        ports = FACTORY_NETWORKS[model].sensor
        shift = self._port - ports.command if self._port else 0
        return Ports(*(port + shift for port in ports))

    def _listen_for_searches(self) -> None:
        with suppress(BagbridgeError):  # a driver that is given the address needs no search
            for device in self._devices.values():
                if DISCOVERY_PORT not in device.sockets:
                    made = bound_socket(device.address, DISCOVERY_PORT, shared=True)
                    device.sockets[DISCOVERY_PORT], self._commands[made] = made, device
            self._searches.append(bound_socket(BROADCAST, DISCOVERY_PORT, shared=True))

    def _read(self, ready: socket.socket) -> None:
        datagram, host = ready.recvfrom(MAX_DATAGRAM_BYTES)
        request = wire.read_control(datagram)
        if not request or request.is_reply or not is_loopback(host[0]):
            return
        if ready in self._commands:
            self._commands[ready].answer(request, host, ready.getsockname()[1])
        elif request.command == wire.DISCOVER:
            for device in self._devices.values():
                device.answer(request, host, DISCOVERY_PORT)
