"""Livox sensors that speak SDK2: the Mid-360 and the HAP."""

import socket
import struct
import time
from contextlib import closing

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.pcap.writer import FILE_HEADER
from bagbridge.formats.traffic import LIVOX, Datagram
from bagbridge.live import livox
from bagbridge.live.livox.connection import (
    DISCOVERY_PORT,
    HOST_PORTS,
    RETRY_S,
    SENSOR_PORTS,
    Handshake,
    Ports,
)
from bagbridge.live.options import BIND_ADDRESS
from bagbridge.live.sensor import Sensor
from bagbridge.live.udp import Listener, Received, deliver, listening_address
from bagbridge.options import Options
from bagbridge.support.errors import UsageError
from bagbridge.support.text import ros_name
from bagbridge.timeline.events import Item

MAX_SENSORS = 32
FOUND = struct.Struct("<BB16s4sH")  # result, device type, serial, address, port for commands
SEARCH = "search"


class LivoxSensor(Sensor):
    """All sensors send to the same ports, and are told apart by their address."""

    kind, file_head = LIVOX, FILE_HEADER

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        hosts, model = options[livox.HOSTS], options[livox.MODEL]
        self._discovers, self._listens_only = options[livox.DISCOVER], options[livox.LISTEN_ONLY]
        if not (hosts or self._discovers):
            raise UsageError("Give the sensor's address as host, or ask to discover it.")
        if self._discovers and self._listens_only:
            raise UsageError("discover has to send a search, so it does not go with listen_only.")
        chosen = zip(livox.PORTS, HOST_PORTS[model], strict=True)
        self._ports = Ports(*(options[option] or default for option, default in chosen))
        self._has_suffixes = self._discovers or len(hosts) > 1
        peers = [*hosts, *[options[livox.DISCOVERY_ADDRESS]] * self._discovers]
        address = listening_address(options[BIND_ADDRESS], peers)
        self._listener = Listener(address, self._ports[self._listens_only :])
        self._handshakes: dict[str, Handshake] = {}
        self._streams: dict[str, LivoxStream] = {}
        self._searched_s = -RETRY_S
        for host in hosts:
            self._add(host, options[livox.SENSOR_PORT] or SENSOR_PORTS[model].command)
        if self._discovers:
            if DISCOVERY_PORT not in self._listener.sockets:
                self._listener.add(DISCOVERY_PORT, shared=True)
            self._listener.sockets[DISCOVERY_PORT].setsockopt(
                socket.SOL_SOCKET, socket.SO_BROADCAST, 1
            )
        if not hosts:
            self.new_link(SEARCH, "No sensor answers the search. Check its power and the subnet.")

    def receive(self) -> None:
        with closing(self._listener):
            while not self.stopping.is_set():
                self._search()
                for handshake in self._handshakes.values():
                    handshake.tick()
                deliver(self, list(filter(self._accepts, self._listener.gather())))

    def items(self, arrivals: list[Datagram]) -> list[Item]:
        items: list[Item] = []
        for host, stream in list(self._streams.items()):
            own = [datagram for datagram in arrivals if datagram.sender == host]
            items += stream.feed(own) if own else []
            items += stream.tick(arrivals[-1].time_ns if arrivals else time.time_ns())
        return items

    def _add(self, host: str, command_port: int) -> None:
        link = self.new_link(
            host,
            f"No points from {host} arrive on UDP port {self._ports.points}. Check that it is set "
            "up to send here, or leave out listen_only.",
        )
        suffix = f"_{ros_name(host)}" if self._has_suffixes else ""
        self._streams[host] = LivoxStream(host, suffix, self.options, self.report, link.clock)
        if not self._listens_only:
            send, model = (
                self._listener.sockets[self._ports.command].sendto,
                self.options[livox.MODEL],
            )
            self._handshakes[host] = Handshake(
                (host, command_port), model, self._ports, link, self.report, send
            )

    def _search(self) -> None:
        if self._discovers and time.monotonic() - self._searched_s >= RETRY_S:
            self._searched_s, target = time.monotonic(), self.options[livox.DISCOVERY_ADDRESS]
            try:
                request = wire.Control(wire.DISCOVER, 1).packed()
                self._listener.sockets[DISCOVERY_PORT].sendto(request, (target, DISCOVERY_PORT))
            except OSError as error:
                self.report.warn(f"The search cannot be sent to {target}: {error.strerror}.")

    def _accepts(self, received: Received) -> bool:
        payload, _, sender, _ = received.datagram
        control = wire.read_control(payload)
        if control and control.command == wire.DISCOVER:
            self._on_found(control, sender)
            return False
        if sender not in self._streams:
            self.report.count("datagrams from other senders")
            return False
        if control and control.is_reply and sender in self._handshakes:
            self._handshakes[sender].on_reply(control)
        elif not control and payload[10:11] != bytes([wire.IMU_TYPE]):
            self.links[sender].note_data(1)
        return True

    def _on_found(self, control: wire.Control, sender: str) -> None:
        is_answer = self._discovers and control.is_reply and len(control.payload) >= FOUND.size
        if is_answer and sender not in self._streams and len(self._streams) < MAX_SENSORS:
            self.links.pop(SEARCH, None)
            self._add(sender, FOUND.unpack_from(control.payload)[-1])
