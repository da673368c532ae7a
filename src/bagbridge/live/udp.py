"""Listens for datagrams, with the kernel's times of arrival."""

import errno
import ipaddress
import select
import socket
import struct
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from bagbridge.formats.pcap.network import Endpoint
from bagbridge.formats.pcap.writer import record
from bagbridge.formats.traffic import Datagram
from bagbridge.live.sensor import Sensor
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.units import MIB, SECOND

ANY, LOOPBACK = "0.0.0.0", "127.0.0.1"
SO_TIMESTAMPNS, SO_RCVBUFFORCE = 35, 33  # Linux's; Python has no names for them
TIMESPEC = struct.Struct("@ll")
BUFFER_BYTES = 8 * MIB
MAX_DATAGRAM_BYTES = 2048
MAX_BURST = 4096
GATHER_S = 0.015  # waking for each packet would cost several times the work
IDLE_S = 0.05

BIND_CURES = {
    errno.EADDRINUSE: "Another program has that port: end it, or choose another port.",
    errno.EADDRNOTAVAIL: "This computer has no such address: see `ip address`.",
    errno.EACCES: "Choose a port from 1024 up.",
}


class Received(NamedTuple):
    """A datagram, and both of its ends."""

    datagram: Datagram
    source: Endpoint
    destination: Endpoint


def is_loopback(address: str) -> bool:
    return ipaddress.IPv4Address(address).is_loopback


def listening_address(chosen: str | None, peers: Iterable[str]) -> str:
    """Sensors often broadcast, and only a socket for any address hears that."""
    return chosen or (LOOPBACK if {is_loopback(peer) for peer in peers} == {True} else ANY)


def bound_socket(
    address: str, port: int, kind: int = socket.SOCK_DGRAM, *, shared: bool = False
) -> socket.socket:
    made = socket.socket(socket.AF_INET, kind)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared)
    try:
        made.bind((address, port))
    except OSError as error:
        made.close()
        cure = BIND_CURES.get(error.errno or 0, "")
        raise BagbridgeError(
            f"Cannot listen on {address} port {port}: {error.strerror}. {cure}"
        ) from None
    made.setblocking(False)
    return made


class Listener:
    """Some UDP ports on one address.

    Attributes:
        sockets: By port.
    """

    def __init__(self, address: str, ports: Iterable[int]) -> None:
        self._address = address
        self.sockets: dict[int, socket.socket] = {}
        for port in dict.fromkeys(ports):
            self.add(port)

    def add(self, port: int, *, shared: bool = False) -> None:
        made = self.sockets[port] = bound_socket(self._address, port, shared=shared)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES // 2)
        if sys.platform == "linux":
            made.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            with suppress(PermissionError):  # only root may pass net.core.rmem_max
                made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)

    def gather(self) -> list[Received]:
        """Wait a moment, and return what has come on all ports, in order."""
        received: list[Received] = []
        if select.select(list(self.sockets.values()), [], [], IDLE_S)[0]:
            time.sleep(GATHER_S)
            for port, each in self.sockets.items():
                self._drain(each, (self._address, port), received)
        return sorted(received, key=lambda each: each.datagram.time_ns)

    def close(self) -> None:
        for each in self.sockets.values():
            each.close()

    def _drain(
        self, source: socket.socket, destination: Endpoint, received: list[Received]
    ) -> None:
        space = socket.CMSG_SPACE(TIMESPEC.size)
        with suppress(BlockingIOError, ConnectionError):
            for _ in range(MAX_BURST):
                payload, extras, _, sender = source.recvmsg(MAX_DATAGRAM_BYTES, space)
                seconds, rest_ns = TIMESPEC.unpack(extras[0][2]) if extras else (0, time.time_ns())
                datagram = Datagram(payload, seconds * SECOND + rest_ns, sender[0])
                received.append(Received(datagram, sender, destination))


def deliver(sensor: Sensor, accepted: list[Received]) -> None:
    """Record the datagrams, and queue them for decoding."""
    if not accepted:
        return
    datagrams = [each.datagram for each in accepted]
    if sensor.recording:
        records = (record(d.time_ns, source, end, d.payload) for d, source, end in accepted)
        sensor.recording.write(b"".join(records))
    sensor.inbox.put(datagrams, sum(len(each.payload) for each in datagrams))
