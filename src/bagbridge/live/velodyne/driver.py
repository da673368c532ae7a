"""A Velodyne, which needs no commands: it sends as soon as it has power."""

import time
from contextlib import closing

import numpy as np

from bagbridge.formats.pcap.writer import FILE_HEADER
from bagbridge.formats.traffic import VELODYNE, Datagram
from bagbridge.formats.velodyne.layouts import PACKET, clock_steps_ns
from bagbridge.formats.velodyne.mapping import warn_of_unused_names
from bagbridge.formats.velodyne.position import is_position, read_position
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.live import velodyne
from bagbridge.live.options import BIND_ADDRESS
from bagbridge.live.sensor import Sensor
from bagbridge.live.udp import Listener, Received, deliver, listening_address
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.text import ros_name
from bagbridge.support.units import MICROSECOND, SECOND
from bagbridge.timeline.events import Item

TEMPERATURE_TYPE = ord("T")  # among an HDL-64E's status bytes
SENSOR_TIME = "sensor microseconds"


class VelodyneSensor(Sensor):
    """Listens to one sender at a time."""

    kind, file_head = VELODYNE, FILE_HEADER

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._host, port = options[velodyne.HOST], options[velodyne.PORT]
        self._sender = self._host
        self._advice = (
            f"Nothing arrives on UDP port {port}. Check the sensor's power, the port and address "
            "that it sends to, that this computer is in its subnet, and the firewall."
        )
        self._link = self.new_link(self._host or f"port {port}", self._advice)
        hosts = [self._host] if self._host else []
        names = [ros_name(each) for host in hosts for each in (f"{host}:{port}", host)]
        self._stream = VelodyneStream("", options, self.report, self._link.clock, names=names)
        if names:
            warn_of_unused_names(options, names, self.report)
        self._listener = Listener(listening_address(options[BIND_ADDRESS], hosts), [port], hosts)
        self._last_packet = b""
        if (position_port := options[velodyne.POSITION_PORT]) not in (0, port):
            try:
                self._listener.add(position_port)
            except BagbridgeError as error:  # the points matter more
                self.report.warn(f"There will be no GPS or IMU data. {error}")

    def receive(self) -> None:
        with closing(self._listener):
            while not self.stopping.is_set():
                if self._link.is_silent:
                    self._sender = self._host
                accepted = list(filter(self._accepts, self._listener.gather()))
                payloads = (each.datagram.payload for each in accepted)
                if data := [each for each in payloads if len(each) == PACKET.itemsize]:
                    self._link.note_data(len(data))
                    self._link.trouble = self._advice
                    self._count_sensor_time(data[-1])
                deliver(self, accepted)

    def items(self, arrivals: list[Datagram]) -> list[Item]:
        for payload, *_ in arrivals:
            if payload[-2] == TEMPERATURE_TYPE:
                self._link.values["temperature_celsius"] = payload[-1]
        items = self._stream.feed(arrivals) if arrivals else []
        return items + self._stream.tick(time.monotonic_ns())

    def _count_sensor_time(self, packet: bytes) -> None:
        """The packet rate depends on the mode and the view, but the clock's rate never does."""
        sensor, last, self._last_packet = self._stream.mapper.sensor, self._last_packet, packet
        if last and sensor and sensor.detection.has_clock:
            step_ns = clock_steps_ns(np.frombuffer(last + packet, PACKET)["hour_us"])[0]
            self._link.expected[SENSOR_TIME] = SECOND // MICROSECOND
            if 0 < step_ns < SECOND:
                self._link.counts[SENSOR_TIME] += int(step_ns) // MICROSECOND

    def _accepts(self, received: Received) -> bool:
        payload, _, sender, _ = received.datagram
        if len(payload) != PACKET.itemsize:
            if is_position(payload):
                return self._accepts_position(payload, sender)
            self.report.count("datagrams of another kind")
            self._link.trouble = f"What {sender} sends is not a Velodyne's points. Check the port."
            return False
        self._sender = self._sender or sender
        if sender != self._sender:
            self.report.count("datagrams from other senders")
            self._link.trouble = (
                f"Packets come from {sender}, and not from {self._sender}. Check host."
            )
        return sender == self._sender

    def _accepts_position(self, payload: bytes, sender: str) -> bool:
        if self._sender not in (None, sender):
            return False
        packet = read_position(payload)
        self._link.values["pps"] = packet.pps
        if packet.temperature_celsius:
            self._link.values["temperature_celsius"] = packet.temperature_celsius
        if packet.is_overheated:
            self._link.trouble = f"{sender} has shut its lasers down from heat. Let it cool."
        elif self._link.is_silent:
            self._link.trouble = (
                f"{sender} sends position packets, but no points to UDP port "
                f"{self.options[velodyne.PORT]}. Check its data port, its lasers and its motor."
            )
        return sender == self._sender
