"""Serves ibeo messages over TCP, and answers the commands of a LUX and of an ECU."""

import select
import socket
from dataclasses import dataclass, field
from typing import Any

from bagbridge.formats.ibeo.protocol import commands, parameters
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.framing import HEADER, Frame, Framer
from bagbridge.formats.ibeo.topics.metadata import NOTES
from bagbridge.formats.traffic import Sent
from bagbridge.live import ibeo, simulation
from bagbridge.live.simulator import Simulator
from bagbridge.live.udp import LOOPBACK, bound_socket
from bagbridge.options import Options
from bagbridge.support.errors import DamageError

LUX_TYPES = (0x2202, 0x2221)
STALLED_AFTER_S = 2.0
MEASURING, STOPPED = 0x0B, 0x00
# Firmware and FPGA 1.0.0; then 40 °C, no serial, and two dates.
VERSIONS, FACTS = (0x1000, 0x1000), (434, 0xFFFF, 0, 0, *(0x2024, 0x0615, 0x1000) * 2)
DEFAULTS: dict[str, object] = {
    "ip_address": LOOPBACK,
    "tcp_port": 12002,
    "subnet_mask": "255.0.0.0",
    "can_baud_rate": 500,
    "start_angle": 50,
    "end_angle": -60,
    "scan_frequency": 12.5,
}


@dataclass
class _Client:
    ranges: list[tuple[int, int]]
    framer: Framer = field(default_factory=lambda: Framer(lambda *_loss: None, eager=True))


class IbeoSimulator(Simulator):
    """Settings are kept and told, but the data stays as it was recorded, its times included."""

    def __init__(self, first: list[Sent], options: Options) -> None:
        self._is_lux = any(_data_type(sent) in LUX_TYPES for sent in first)
        self._end = (
            options[simulation.ADDRESS] or LOOPBACK,
            options[simulation.PORT] or ibeo.DEFAULT_PORT,
        )
        self._server = bound_socket(*self._end, socket.SOCK_STREAM, shared=True)
        self._server.listen()
        self._clients: dict[socket.socket, _Client] = {}
        self._saved = _factory_settings()
        self._settings, self._is_measuring = dict(self._saved), True

    def usage(self) -> str:
        return "ros2 launch bagbridge ibeo.launch.py host:={} port:={}".format(*self._end)

    def attend(self, timeout_s: float) -> bool:
        for ready in select.select([self._server, *self._clients], [], [], timeout_s)[0]:
            if ready is self._server:
                peer, _ = self._server.accept()
                peer.settimeout(STALLED_AFTER_S)
                self._clients[peer] = _Client(list(commands.ALL_DATA_TYPES) * self._is_lux)
            elif ready in self._clients:
                self._read(ready)
        return self._is_measuring and any(client.ranges for client in self._clients.values())

    def send(self, sent: Sent, lap_shift_ns: int) -> None:  # noqa: ARG002 - a driver bridges the jump
        data_type = _data_type(sent)
        for peer, client in list(self._clients.items()):
            if data_type not in NOTES and any(
                low <= data_type <= high for low, high in client.ranges
            ):
                self._write(peer, sent.payload)

    def close(self) -> None:
        self._server.close()
        for peer in list(self._clients):
            self._drop(peer)

    def _read(self, peer: socket.socket) -> None:
        try:
            data = peer.recv(4096)
        except OSError:
            data = b""
        if not data:
            self._drop(peer)
            return
        for frame in self._clients[peer].framer.feed(data):
            if frame.data_type == commands.COMMAND and peer in self._clients:
                self._answer(peer, bytes(frame.payload))

    def _answer(self, peer: socket.socket, payload: bytes) -> None:
        try:
            request = commands.read_command(payload)
        except DamageError:
            return
        if request["id"] == Command.RESET:
            self._settings, self._is_measuring = dict(self._saved), True
            for each in list(self._clients):
                self._drop(each)
            return
        if "ranges" in request and self._is_lux:
            request = {"id": int.from_bytes(payload[:2], "little")}
        self._clients[peer].ranges = request.get("ranges", self._clients[peer].ranges)
        results = self._perform(request)
        reply = commands.reply_payload(request["id"], *(results or ()), failed=results is None)
        self._write(peer, Frame(commands.REPLY, 0, 0, reply).packed())

    def _perform(self, request: dict[str, Any]) -> tuple[int, ...] | None:
        """Return the reply's values, or None to refuse."""
        command, index = request["id"], request.get("index", -1)
        if command == Command.GET_STATUS:
            return (*VERSIONS, MEASURING if self._is_measuring else STOPPED, *FACTS)
        if command == Command.GET_PARAMETER:
            return (index, self._settings[index]) if index in self._settings else None
        if command == Command.SET_PARAMETER:
            return self._set(index, request["value"])
        if command in (Command.START, Command.STOP):
            self._is_measuring = command == Command.START
        elif command == Command.SAVE:
            self._saved = dict(self._settings)
        elif command == Command.RESTORE_DEFAULTS:
            self._settings = _factory_settings()
        return () if command in list(Command) else None

    def _set(self, index: int, raw: int) -> tuple[()] | None:
        parameter, changed = parameters.BY_INDEX.get(index), self._settings | {index: raw}
        start, end = (
            float(p.from_wire(changed[p.index]))
            for p in (parameters.START_ANGLE, parameters.END_ANGLE)
        )
        if parameter is None or parameter.is_read_only or start <= end:
            return None
        try:
            parameter.checked(parameter.from_wire(raw))
        except ValueError:
            return None
        self._settings = changed
        return ()

    def _write(self, peer: socket.socket, data: bytes) -> None:
        try:
            peer.sendall(data)
        except OSError:
            self._drop(peer)

    def _drop(self, peer: socket.socket) -> None:
        del self._clients[peer]
        peer.close()


def _data_type(sent: Sent) -> int:
    return int(HEADER.unpack_from(sent.payload)[4])


def _factory_settings() -> dict[int, int]:
    settings = {
        p.index: p.checked(DEFAULTS[p.name]) if p.name in DEFAULTS else 0
        for p in parameters.PARAMETERS
    }
    ticks = parameters.parameter_named("ticks_per_turn")
    return settings | {parameters.DEVICE_TYPE.index: parameters.MODELS["LUX4"], ticks.index: 11_520}
