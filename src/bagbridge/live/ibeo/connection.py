"""One TCP connection to a LUX, an LD-MRS or an ECU, and its commands."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bagbridge.formats.ibeo.protocol import commands, ntp
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.framing import Frame, Framer
from bagbridge.formats.ibeo.protocol.parameters import Parameter, Value
from bagbridge.support.errors import BagbridgeError, DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import KIB

CONNECT_TIMEOUT_S = 2.0
REPLY_TIMEOUT_S = 2.0
SAVE_TIMEOUT_S = 10.0  # the sensor writes its flash first
READ_BYTES = 256 * KIB
FILTER_AS_A_LUX_READS_IT = 0x0500


class RefusedError(BagbridgeError):
    """The sensor said no."""


class Connection:
    """Reads on a thread of its own, since replies come among the data. Any thread may command.

    Attributes:
        closed: Set once the connection has ended, from either side.
        last_heard_s: When bytes last came, on the steady clock.
    """

    def __init__(
        self, host: str, port: int, report: Report, on_frames: Callable[[list[Frame]], object] = len
    ) -> None:
        self._name = f"{host} port {port}"
        try:
            self._socket = socket.create_connection((host, port), CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise BagbridgeError(f"Cannot connect to {self._name}: {_advice(error)}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.closed, self.last_heard_s = threading.Event(), time.monotonic()
        self._one_at_a_time, self._replied = threading.Lock(), threading.Condition()
        self._replies: list[dict[str, Any]] = []
        self._reader = threading.Thread(target=self._read, args=(report, on_frames), daemon=True)
        self._reader.start()

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._socket.close()

    def command(self, command: Command, *arguments: int) -> dict[str, Any]:
        """Return the reply, or raise an error. Reset has none."""
        return self._request(command, commands.command_payload(command, *arguments), arguments[:1])

    def set_filter(self) -> None:
        self._request(Command.SET_FILTER, commands.filter_payload(), ())

    def status(self) -> dict[str, Any]:
        return commands.describe_status(self.command(Command.GET_STATUS))

    def get(self, parameter: Parameter) -> Value:
        try:
            return parameter.from_wire(
                self.command(Command.GET_PARAMETER, parameter.index)["value"]
            )
        except RefusedError:
            raise RefusedError(f"{self._name} does not have {parameter.name}.") from None

    def set(self, parameter: Parameter, raw: int) -> None:
        try:
            self.command(Command.SET_PARAMETER, parameter.index, raw)
        except RefusedError:
            raise RefusedError(
                f"{self._name} refused {parameter.name} = {parameter.from_wire(raw)}."
            ) from None

    def sync_clock(self) -> None:
        """An LD-MRS may know only the older pair of commands."""
        try:
            self.command(Command.SET_TIME, *divmod(ntp.from_unix(time.time_ns()), 2**32))
        except BagbridgeError:
            seconds, fraction = divmod(ntp.from_unix(time.time_ns()), 2**32)
            self.command(Command.SET_SECONDS, seconds)
            self.command(Command.SET_FRACTION, fraction)

    def _request(self, command: Command, payload: bytes, index: tuple[int, ...]) -> dict[str, Any]:
        ids = {command, FILTER_AS_A_LUX_READS_IT} if command is Command.SET_FILTER else {command}

        def answer() -> dict[str, Any] | None:
            # A late reply to an earlier request for another parameter is not this one's.
            fitting = (
                r
                for r in self._replies
                if r["id"] in ids and ("index" not in r or (r["index"],) == index)
            )
            return next(fitting, None)

        name = commands.command_name(command)
        with self._one_at_a_time, self._replied:
            self._replies.clear()
            try:
                self._socket.sendall(Frame(commands.COMMAND, 0, 0, payload).packed())
            except OSError:
                raise BagbridgeError(f"The connection to {self._name} is lost.") from None
            if command is Command.RESET:
                return {}
            timeout_s = SAVE_TIMEOUT_S if command is Command.SAVE else REPLY_TIMEOUT_S
            self._replied.wait_for(lambda: answer() or self.closed.is_set(), timeout_s)
            reply = answer()
        if reply is None:
            raise BagbridgeError(
                f"{self._name} did not answer '{name}'. Only a LUX or LD-MRS has all commands."
            )
        if reply["failed"]:
            raise RefusedError(f"{self._name} refused '{name}'.")
        return reply

    def _read(self, report: Report, on_frames: Callable[[list[Frame]], object]) -> None:
        framer = Framer(report.lose, eager=True)
        try:
            while data := self._next_bytes():
                self.last_heard_s = time.monotonic()
                if frames := framer.feed(data):
                    on_frames(frames)
                    self._take_replies(frames)
            framer.finish()
        finally:
            with self._replied:
                self.closed.set()
                self._replied.notify_all()

    def _next_bytes(self) -> bytes:
        while True:
            try:
                return self._socket.recv(READ_BYTES)
            except TimeoutError as error:
                if error.errno:  # the system's own timeout ends the connection
                    return b""
            except OSError:
                return b""

    def _take_replies(self, frames: list[Frame]) -> None:
        for frame in frames:
            if frame.data_type == commands.REPLY:
                with self._replied, suppress(DamageError):
                    self._replies = [
                        *self._replies[-15:],
                        commands.read_reply(bytes(frame.payload)),
                    ]
                    self._replied.notify_all()


def _advice(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check the port, or wait for the sensor to start."
    if isinstance(error, socket.gaierror | UnicodeError):
        return "that is no address, and no known name."
    cause = getattr(error, "strerror", None) or "no answer"
    return f"{cause}. Check the sensor's power, the cable, and that this computer is in its subnet."
