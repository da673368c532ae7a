"""Searches for Livox sensors. They answer by broadcast, so that any subnet can hear them."""

import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from bagbridge.formats.livox import wire
from bagbridge.live.livox.settings import DISCOVERY_PORT
from bagbridge.live.udp import ANY, MAX_DATAGRAM_BYTES, bound_socket
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.report import Report

BROADCAST = "255.255.255.255"
SEARCH_EVERY_S = 1.0
MAX_ANSWERS = 256  # read at a time
IP_PKTINFO = 8  # Linux's; Python names it only from 3.12
PACKET_INFO = struct.Struct("=i8x")  # the interface's index


class Answer(NamedTuple):
    """A sensor that has answered a search."""

    address: str
    device_type: int
    command_port: int


def read_answer(control: wire.Control, sender: str) -> Answer | None:
    if control.command != wire.DISCOVER or len(control.payload) < wire.DISCOVERY_ANSWER.size:
        return None
    result, device_type, _, _, command_port = wire.DISCOVERY_ANSWER.unpack_from(control.payload)
    return Answer(sender, device_type, command_port) if control.is_reply and not result else None


class Discovery:
    """Sends a search every second, and receives the broadcasts that its socket cannot."""

    def __init__(self, sender: socket.socket, target: str, report: Report) -> None:
        """`sender` is the driver's socket on the discovery port."""
        self._sender, self._target, self._report = sender, target, report
        self._address = sender.getsockname()[0]
        self._searched_s = -SEARCH_EVERY_S
        self._interface: int | None = None
        self._broadcasts: socket.socket | None = None
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if self._address != ANY and sys.platform == "linux":
            try:
                self._broadcasts = bound_socket(BROADCAST, DISCOVERY_PORT, shared=True)
                self._broadcasts.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
            except BagbridgeError as error:
                report.warn(f"Answers to the search may be missed. {error}")

    def poll(self) -> list[Answer]:
        if time.monotonic() - self._searched_s >= SEARCH_EVERY_S:
            self._searched_s = time.monotonic()
            self._search()
        return list(self._answers(self._broadcasts)) if self._broadcasts else []

    def close(self) -> None:
        if self._broadcasts:
            self._broadcasts.close()

    def _search(self) -> None:
        request, target = wire.Control(wire.DISCOVER, 1).packed(), (self._target, DISCOVERY_PORT)
        # Left alone, a broadcast takes the default route, which is seldom the sensor's cable.
        is_everywhere = (self._address, self._target, sys.platform) == (ANY, BROADCAST, "linux")
        routes = [
            [(socket.IPPROTO_IP, IP_PKTINFO, PACKET_INFO.pack(index))]
            for index, _ in (socket.if_nameindex() if is_everywhere else ())
        ] or [[]]
        errors = []
        for route in routes:
            try:
                self._sender.sendmsg([request], route, 0, target)
            except OSError as error:
                errors.append(error.strerror)
        if len(errors) == len(routes):
            self._report.warn(
                f"The search cannot be sent to {self._target}: {errors[0]}. Check the cable."
            )

    def _answers(self, broadcasts: socket.socket) -> Iterator[Answer]:
        """Keep to the interface of our own address, which our own search shows as it loops back."""
        space = socket.CMSG_SPACE(PACKET_INFO.size)
        with suppress(BlockingIOError):
            for _ in range(MAX_ANSWERS):
                payload, extras, _flags, (sender, _port) = broadcasts.recvmsg(
                    MAX_DATAGRAM_BYTES, space
                )
                control, (interface,) = wire.read_control(payload), PACKET_INFO.unpack(extras[0][2])
                answer = control and read_answer(control, sender)
                if answer and self._interface in (None, interface):
                    yield answer
                elif sender == self._address:
                    self._interface = interface
