"""Serves ibeo messages over TCP, and answers the commands of a LUX and of an ECU."""

import select
import socket
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from bagbridge.formats.ibeo.protocol import commands, faults
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.framing import HEADER, Frame, Framer
from bagbridge.formats.ibeo.topics.metadata import NOTES, beam_tilt_in
from bagbridge.formats.traffic import Sent
from bagbridge.live import ibeo, simulation
from bagbridge.live.ibeo.simulated_device import RAW_40_CELSIUS, SimulatedDevice, UnknownError
from bagbridge.live.simulator import Simulator
from bagbridge.live.udp import LOOPBACK, bound_socket
from bagbridge.options import Options
from bagbridge.support.errors import DamageError, UsageError

LUX_SCAN, LUX_OBJECTS = 0x2202, 0x2221
STALLED_AFTER_S = 2.0
FAULTS_EVERY_S = 0.5


@dataclass
class _Client:
    ranges: list[tuple[int, int]]
    framer: Framer = field(default_factory=lambda: Framer(lambda *_loss: None, eager=True))


class IbeoSimulator(Simulator):
    """Settings decide what is sent, but the data stays as it was recorded, its times included."""

    def __init__(self, first: list[Sent], options: Options) -> None:
        frames = [_frame(sent) for sent in first]
        lux_ids = [each.device_id for each in frames if each.data_type in (LUX_SCAN, LUX_OBJECTS)]
        self._is_lux, self._device_id = bool(lux_ids), lux_ids[0] if lux_ids else 0
        self._has_own_info = any(each.data_type == faults.SENSOR_INFO for each in frames)
        self._quirks = options[ibeo.QUIRKS]
        if self._quirks and not self._is_lux:
            raise UsageError("quirks are those of a LUX or LD-MRS, and this log is an ECU's.")
        self._device = SimulatedDevice(self._quirks, _recorded_tilt(frames))
        self._faults_told_s = 0.0
        self._end = (
            options[simulation.ADDRESS] or LOOPBACK,
            options[simulation.PORT] or ibeo.DEFAULT_PORT,
        )
        self._server = bound_socket(*self._end, socket.SOCK_STREAM, shared=True)
        self._server.listen()
        self._clients: dict[socket.socket, _Client] = {}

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
        if any(self._device.registers) and time.monotonic() - self._faults_told_s > FAULTS_EVERY_S:
            self._faults_told_s = time.monotonic()
            registers = faults.FAULT_REGISTERS.pack(*self._device.registers)
            self._offer(Frame(faults.FAULTS, self._device_id, 0, registers))
        return self._device.is_measuring and any(client.ranges for client in self._clients.values())

    def send(self, sent: Sent, lap_shift_ns: int) -> None:  # noqa: ARG002 - a driver bridges the jump
        frame = _frame(sent)
        if frame.data_type not in NOTES:
            self._offer(frame, is_recorded=True)
        if frame.data_type == LUX_SCAN and not self._has_own_info:
            number = int.from_bytes(frame.payload[:2], "little")
            info = (faults.INFO_VERSION, number, *self._device.registers, RAW_40_CELSIUS)
            payload = faults.INFO_HEAD.pack(*info)
            self._offer(frame._replace(data_type=faults.SENSOR_INFO, payload=payload))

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
            self._device.reset()
            for each in list(self._clients):
                self._drop(each)
            return
        if "ranges" in request and self._is_lux:
            request = {"id": int.from_bytes(payload[:2], "little")}
        self._clients[peer].ranges = request.get("ranges", self._clients[peer].ranges)
        if reply := self._reply(request):
            self._write(peer, Frame(commands.REPLY, self._device_id, 0, reply).packed())

    def _reply(self, request: dict[str, Any]) -> bytes | None:
        try:
            results = self._device.perform(request)
        except UnknownError:
            if "ignores" in self._quirks:
                return None
            results = () if "acknowledges" in self._quirks else None
        return commands.reply_payload(request["id"], *(results or ()), failed=results is None)

    def _offer(self, frame: Frame, is_recorded: bool = False) -> None:
        """Send a message to those who want it, unless the settings have switched it off."""
        was_on = is_recorded and frame.data_type == faults.SENSOR_INFO
        if was_on or not self._is_lux or self._device.sends(frame.data_type):
            for peer, client in list(self._clients.items()):
                if any(low <= frame.data_type <= high for low, high in client.ranges):
                    self._write(peer, frame.packed())

    def _write(self, peer: socket.socket, data: bytes) -> None:
        try:
            peer.sendall(data)
        except OSError:
            self._drop(peer)

    def _drop(self, peer: socket.socket) -> None:
        del self._clients[peer]
        peer.close()


def _frame(sent: Sent) -> Frame:
    _, _, _, device_id, data_type, ntp = HEADER.unpack_from(sent.payload)
    return Frame(data_type, device_id, ntp, memoryview(sent.payload)[HEADER.size :])


def _recorded_tilt(frames: list[Frame]) -> float | None:
    for frame in frames:
        with suppress(DamageError):
            reply = (
                commands.read_reply(bytes(frame.payload))
                if frame.data_type == commands.REPLY
                else {}
            )
            if tilt := beam_tilt_in(reply):
                return tilt
    return None
