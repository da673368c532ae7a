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
from itertools import product
from operator import attrgetter
from typing import NamedTuple

from bagbridge.formats.pcap.network import Endpoint
from bagbridge.formats.pcap.writer import record
from bagbridge.formats.traffic import Datagram
from bagbridge.live.sensor import Sensor
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.units import MIB, SECOND

ANY, LOOPBACK = "0.0.0.0", "127.0.0.1"
ANY_PORT = 0
SO_TIMESTAMPNS, SO_RCVBUFFORCE = 35, 33  # Linux's; Python has no names for them
TIMESPEC = struct.Struct("@ll")
BUFFER_BYTES = 8 * MIB
MAX_DATAGRAM_BYTES = 2048
MAX_BURST = 4096
GATHER_S = 0.015  # waking for each packet would cost several times the work
IDLE_S = 0.05
CHECK_ROUTES_EVERY_S = 1.0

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
    """Sensors often broadcast, which only a socket bound to 0.0.0.0 receives."""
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
    """Receives on several UDP ports of one local address.

    With `senders`, drivers for different sensors can share a port. Each sender gets a connected
    socket, which the kernel prefers for its datagrams. Broadcasts reach every driver's plain one.

    Attributes:
        sockets: The plain ones, by port. Commands are sent through them.
    """

    def __init__(self, address: str, ports: Iterable[int], senders: Iterable[str] = ()) -> None:
        self._address = address
        self._senders = tuple(senders) if sys.platform == "linux" else ()
        self.sockets: dict[int, socket.socket] = {}
        self._connected: dict[Endpoint, socket.socket] = {}  # by the sender, and our port
        self._claims: list[socket.socket] = []
        self._routed_s = time.monotonic()
        try:
            for port in dict.fromkeys(ports):
                self.add(port)
        except BagbridgeError:
            self.close()
            raise

    def add(self, port: int, *, shared: bool = False) -> None:
        for sender in self._senders:
            self._claims.append(_claim(self._address, port, sender))
        self.sockets[port] = self._open(port, shared=shared or bool(self._senders))
        for sender in self._senders:
            self._connect(sender, port)

    def gather(self) -> list[Received]:
        """Wait a moment, and return what has come on all ports, in order."""
        if time.monotonic() - self._routed_s >= CHECK_ROUTES_EVERY_S:
            self._routed_s = time.monotonic()
            for sender, port in product(self._senders, self.sockets):
                self._connect(sender, port)
        ports = {each: port for port, each in self.sockets.items()}
        ports |= {each: port for (_, port), each in self._connected.items()}
        received: list[Received] = []
        if select.select(list(ports), [], [], IDLE_S)[0]:
            time.sleep(GATHER_S)
            for each in select.select(list(ports), [], [], 0)[0]:
                self._drain(each, (self._address, ports[each]), received)
        return sorted(received, key=attrgetter("datagram.time_ns"))

    def close(self) -> None:
        for each in (*self.sockets.values(), *self._connected.values(), *self._claims):
            each.close()

    def _open(self, port: int, *, shared: bool) -> socket.socket:
        made = bound_socket(self._address, port, shared=shared)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES // 2)
        if sys.platform == "linux":
            made.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            with suppress(PermissionError):  # only root may pass net.core.rmem_max
                made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
        return made

    def _connect(self, sender: str, port: int) -> None:
        """Connecting sends nothing, but ties the socket to a route, which changes with a cable."""
        local, present = _local_address_for(sender), self._connected.get((sender, port))
        if local is None or (present and present.getsockname()[0] in (local, self._address)):
            return
        made = self._open(port, shared=True)
        try:
            made.connect((sender, ANY_PORT))
        except OSError:
            made.close()
            return
        self._connected[sender, port] = made
        if present:
            present.close()

    def _drain(
        self, source: socket.socket, destination: Endpoint, received: list[Received]
    ) -> None:
        space = socket.CMSG_SPACE(TIMESPEC.size)
        make = tuple.__new__  # a NamedTuple's own constructor is Python code
        with suppress(BlockingIOError, ConnectionError):
            for _ in range(MAX_BURST):
                payload, extras, _, sender = source.recvmsg(MAX_DATAGRAM_BYTES, space)
                seconds, rest_ns = TIMESPEC.unpack(extras[0][2]) if extras else (0, time.time_ns())
                datagram = make(Datagram, (payload, seconds * SECOND + rest_ns, sender[0], 0))
                received.append(make(Received, (datagram, sender, destination)))


def _local_address_for(peer: str) -> str | None:
    """Return our address on the route to a peer, if there is a route. Nothing is sent."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((peer, ANY_PORT))
        return str(probe.getsockname()[0])
    return None


def _claim(address: str, port: int, sender: str) -> socket.socket:
    """Keep a second driver from taking a sensor's packets. The name ends with its process."""
    made = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        made.bind(f"\0bagbridge/{sender}/{address}:{port}")
    except OSError:
        made.close()
        raise BagbridgeError(
            f"Cannot listen on {address} port {port}: {sender} has a driver already. "
            f"{BIND_CURES[errno.EADDRINUSE]}"
        ) from None
    return made


def deliver(sensor: Sensor, accepted: list[Received]) -> None:
    """Record the datagrams, and queue them for decoding."""
    if not accepted:
        return
    datagrams = [each.datagram for each in accepted]
    if sensor.recording:
        records = (record(d.time_ns, source, end, d.payload) for d, source, end in accepted)
        sensor.recording.write(b"".join(records))
    sensor.inbox.put(datagrams, sum(len(each.payload) for each in datagrams))
