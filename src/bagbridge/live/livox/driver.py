"""Livox sensors that speak SDK2: the Mid-360 and the HAP."""

import socket
import time
from collections import defaultdict
from contextlib import ExitStack, closing

from bagbridge.formats.livox import status, wire
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.pcap.writer import FILE_HEADER
from bagbridge.formats.traffic import LIVOX, Datagram
from bagbridge.live import livox
from bagbridge.live.livox.configuration import settings_of
from bagbridge.live.livox.connection import Handshake
from bagbridge.live.livox.discovery import Answer, Discovery, read_answer
from bagbridge.live.livox.settings import DISCOVERY_PORT, MODEL_OF_TYPE, SensorSettings
from bagbridge.live.options import BIND_ADDRESS
from bagbridge.live.sensor import Sensor
from bagbridge.live.udp import Listener, Received, deliver, listening_address
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError
from bagbridge.timeline.events import Item

MAX_SENSORS = 32
SEARCH = "search"
SERVICE_TIMEOUT_S, SERVICE_POLL_S = 5.0, 0.02


class LivoxSensor(Sensor):
    """Sensors of one model send to the same ports, and are told apart by their address."""

    kind, file_head = LIVOX, FILE_HEADER

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._settings = settings = settings_of(options)
        for warning in settings.warnings:
            self.report.warn(warning)
        targets = [options[livox.DISCOVERY_ADDRESS]] if settings.discovers else []
        address = listening_address(options[BIND_ADDRESS], [*settings.sensors, *targets])
        self._listener = Listener(address, [], () if targets else settings.sensors)
        self._handshakes: dict[str, Handshake] = {}
        self._streams: dict[str, LivoxStream] = {}
        self._reported: dict[str, str] = {}  # what each sensor's last status finds wrong
        self._mode = wire.SAMPLING
        self._discovery: Discovery | None = None
        if targets:
            self._listener.add(DISCOVERY_PORT, shared=True)
            self._discovery = Discovery(self._socket(DISCOVERY_PORT), targets[0], self.report)
        for host, sensor in settings.sensors.items():
            self._add(host, sensor)
        if not settings.sensors:
            self.new_link(SEARCH, "No sensor answers the search. Check its power and the cable.")

    def receive(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(closing(self._listener))
            discovery = self._discovery and stack.enter_context(closing(self._discovery))
            while not self.stopping.is_set():
                for answer in discovery.poll() if discovery else ():
                    self._on_found(answer)
                for host, handshake in self._handshakes.items():
                    handshake.tick(self.links[host].is_silent)
                    self.links[host].trouble = self._trouble(host, handshake)
                deliver(self, self._accepted(self._listener.gather()))

    def items(self, arrivals: list[Datagram]) -> list[Item]:
        items: list[Item] = []
        for host, stream in list(self._streams.items()):
            own = [datagram for datagram in arrivals if datagram.sender == host]
            items += stream.feed(own) if own else []
            items += stream.tick(time.monotonic_ns())
        return items

    def start(self) -> None:
        self._switch(wire.SAMPLING)

    def stop(self) -> None:
        """Send the sensors idle, which stops their motors, until `start`."""
        self._switch(wire.IDLE)

    def _switch(self, mode: int) -> None:
        """Wait until every sensor has acknowledged. The driver goes on asking those that do not."""
        if self._settings.listen_only:
            raise BagbridgeError("With listen_only, the driver sends no commands. Leave it out.")
        self._mode, handshakes = mode, list(self._handshakes.values())
        if not handshakes:
            raise BagbridgeError("No sensor has answered the search yet.")
        for handshake in handshakes:
            handshake.ask_for(mode)
        deadline_s = time.monotonic() + SERVICE_TIMEOUT_S
        while handshakes := [each for each in handshakes if each.mode != mode]:
            if time.monotonic() > deadline_s or self.stopping.wait(SERVICE_POLL_S):
                raise BagbridgeError(handshakes[0].problem or "The sensor has not answered yet.")

    def _socket(self, port: int) -> socket.socket:
        if port not in self._listener.sockets:
            self._listener.add(port)
        return self._listener.sockets[port]

    def _add(self, host: str, settings: SensorSettings) -> None:
        listens_only = self._settings.listen_only
        for network in settings.networks:
            for port in network.host[1:] if listens_only else network.host:
                self._socket(port)
        ports = " or ".join(sorted({str(each.host.points) for each in settings.networks}))
        link = self.new_link(
            host,
            f"No points from {host} arrive on UDP port {ports}. Check that it is set "
            "up to send here, or leave out listen_only.",
        )
        suffix = self._settings.suffix(host)
        self._streams[host] = LivoxStream(
            host, suffix, self.options, self.report, link.clock, settings.pose
        )
        if not listens_only:
            self._handshakes[host] = Handshake(host, settings, self._socket, self.report)
            self._handshakes[host].ask_for(self._mode)

    def _trouble(self, host: str, handshake: Handshake) -> str:
        if handshake.problem:
            return handshake.problem
        if handshake.wanted_mode == wire.IDLE:
            return f"{host} has been stopped. Call ~/start."
        if host in self._reported:
            return f"{host} sends no points, and reports that {self._reported[host]}."
        return (
            f"{host} answers, but no points arrive on UDP port {handshake.point_port}. "
            "Its motor takes some seconds to start. After that, check the firewall."
        )

    def _accepted(self, gathered: list[Received]) -> list[Received]:
        accepted, point_packets = [], defaultdict(list)
        for received in gathered:
            payload, _, sender, _ = received.datagram
            if (
                len(payload) > wire.DATA.size
                and payload[0] != wire.START
                and sender in self._streams
            ):
                if payload[10] != wire.IMU_TYPE:
                    point_packets[sender].append(payload)
                accepted.append(received)
            elif self._accepts_other(payload, sender):
                accepted.append(received)
        for sender, payloads in point_packets.items():
            self.links[sender].note_data(len(payloads))
            if rate := wire.packet_rate(payloads[-1]):
                self.links[sender].expected["packets"] = rate
        return accepted

    def _accepts_other(self, payload: bytes, sender: str) -> bool:
        control = wire.read_control(payload)
        if control and control.command == wire.DISCOVER:
            if self._discovery and (answer := read_answer(control, sender)):
                self._on_found(answer)
            return False
        if sender not in self._streams:
            self.report.count("datagrams from other senders")
            return False
        if control and control.command == wire.STATUS:
            self._on_status(sender, wire.read_entries(control))
        elif control and control.is_reply and sender in self._handshakes:
            self._handshakes[sender].on_reply(control)
        return True

    def _on_status(self, host: str, entries: status.Entries) -> None:
        for warning in status.fault_warnings(host, entries):
            self.report.warn(warning)
        self._reported.pop(host, None)
        if (reported := status.status_of(host, entries)).level:
            self._reported[host] = reported.message

    def _on_found(self, answer: Answer) -> None:
        host, model = answer.address, MODEL_OF_TYPE.get(answer.device_type)
        if model is None:
            self.report.warn(
                f"{host} is left alone, since its device type {answer.device_type} is unknown. "
                "To try it, give it as host, with the nearest model."
            )
        elif host not in self._streams and len(self._streams) < MAX_SENSORS:
            network = self._settings.networks[model]
            ports = network.sensor._replace(command=answer.command_port or network.sensor.command)
            try:
                self._add(host, SensorSettings([network._replace(sensor=ports)]))
                self.links.pop(SEARCH, None)
            except BagbridgeError as error:  # the other sensors go on
                self.report.warn(f"{host} has been found, but cannot be used. {error}")
