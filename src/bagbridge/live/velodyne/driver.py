"""A Velodyne, which needs no commands: it sends as soon as it has power."""

import time
from contextlib import closing

from bagbridge.formats.pcap.writer import FILE_HEADER
from bagbridge.formats.traffic import VELODYNE, Datagram
from bagbridge.formats.velodyne.layouts import PACKET
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.live import velodyne
from bagbridge.live.options import BIND_ADDRESS
from bagbridge.live.sensor import Sensor
from bagbridge.live.udp import Listener, Received, deliver, listening_address
from bagbridge.options import Options
from bagbridge.timeline.events import Item

TEMPERATURE_TYPE = ord("T")  # among an HDL-64E's status bytes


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
        self._stream = VelodyneStream("", options, self.report, self._link.clock)
        address = listening_address(options[BIND_ADDRESS], filter(None, [self._host]))
        self._listener = Listener(address, [port])

    def receive(self) -> None:
        with closing(self._listener):
            while not self.stopping.is_set():
                if self._link.is_silent:
                    self._sender = self._host
                if accepted := list(filter(self._accepts, self._listener.gather())):
                    self._link.note_data(len(accepted))
                    self._link.trouble = self._advice
                    deliver(self, accepted)

    def items(self, arrivals: list[Datagram]) -> list[Item]:
        for payload, *_ in arrivals:
            if payload[-2] == TEMPERATURE_TYPE:
                self._link.values["temperature_celsius"] = payload[-1]
        return self._stream.feed(arrivals) if arrivals else self._stream.tick(time.monotonic_ns())

    def _accepts(self, received: Received) -> bool:
        payload, _, sender, _ = received.datagram
        if len(payload) != PACKET.itemsize:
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
