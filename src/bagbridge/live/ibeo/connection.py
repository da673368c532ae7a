"""One TCP connection to a LUX, an LD-MRS or an ECU, and its commands."""

import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any

from bagbridge.formats.ibeo.protocol import commands, faults, ntp
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.framing import Frame, Framer
from bagbridge.support.errors import BagbridgeError, DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import KIB, MILLISECOND

CONNECT_TIMEOUT_S = 2.0
REPLY_TIMEOUT_S = 2.0
SAVE_TIMEOUT_S = 10.0  # the sensor writes its flash first
FAULTS_LAST_S = 5.0
SET_WITHIN = 100 * MILLISECOND
READ_BYTES = 256 * KIB
FILTER_AS_A_LUX_READS_IT = 0x0500


class RefusedError(BagbridgeError):
    """The sensor said no."""


class Connection:
    """Reads on a thread of its own, since replies come among the data. Any thread may command.

    Attributes:
        name: The host and the port.
        closed: Set once the connection has ended, from either side.
        last_heard_s: When bytes last came, on the steady clock.
        data_types: Those that have come so far.
        faults: The errors and warnings that the sensor last reported, in words.
        faults_s: When it did, on the steady clock. It repeats those that last.
        on_faults: Called on the reading thread, each time that it does.
        temperature: In °C, from the last 0x7100.
    """

    def __init__(
        self,
        host: str,
        port: int,
        report: Report,
        on_frames: Callable[[list[Frame]], object] = len,
        cancelled: threading.Event | None = None,
    ) -> None:
        """Once `cancelled` is set, commands fail at once."""
        self.name = f"{host} port {port}"
        self.data_types: frozenset[int] = frozenset()
        self.faults, self.faults_s = "", 0.0
        self.on_faults: Callable[[], object] = lambda: None
        self.temperature: float | None = None
        self._cancelled = cancelled or threading.Event()
        try:
            self._socket = socket.create_connection((host, port), CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise BagbridgeError(f"Cannot connect to {self.name}: {_advice(error)}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.closed, self.last_heard_s = threading.Event(), time.monotonic()
        self._one_at_a_time, self._arrived = threading.Lock(), threading.Condition()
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
        payload = commands.command_payload(command, *arguments)
        timeout_s = SAVE_TIMEOUT_S if command is Command.SAVE else REPLY_TIMEOUT_S
        return self._request(command, payload, arguments[:1], timeout_s)

    def set_filter(self, ranges: Sequence[tuple[int, int]], timeout_s: float) -> None:
        self._request(Command.SET_FILTER, commands.filter_payload(ranges), (), timeout_s)

    def status(self) -> dict[str, Any]:
        """Return the answer to Get Status in words, with what the sensor has told unasked."""
        reply = self.command(Command.GET_STATUS)
        if "firmware" not in reply:
            raise RefusedError(f"{self.name} has no status. Only a LUX or LD-MRS has one.")
        status = commands.describe_status(reply)
        if status["temperature_celsius"] is None:
            status["temperature_celsius"] = self.temperature
        is_recent = time.monotonic() - self.faults_s < FAULTS_LAST_S
        return status | {"faults": self.faults if self.faults and is_recent else "none"}

    def sync_clock(self) -> None:
        """An LD-MRS may know only the older pair of commands, and still acknowledge the newer."""
        is_acknowledged = False
        with suppress(BagbridgeError):
            reply = self.command(Command.SET_TIME, *divmod(ntp.from_unix(time.time_ns()), 2**32))
            if abs(ntp.reading(reply["sent"]) - time.time_ns()) < SET_WITHIN:
                return
            is_acknowledged = True
        with suppress(BagbridgeError) if is_acknowledged else nullcontext():
            seconds, fraction = divmod(ntp.from_unix(time.time_ns()), 2**32)
            self.command(Command.SET_SECONDS, seconds)
            self.command(Command.SET_FRACTION, fraction)

    def wait_for(self, condition: Callable[[], object], timeout_s: float) -> None:
        """Wait until what has arrived meets a condition, or the connection ends."""
        with self._arrived:
            self._arrived.wait_for(lambda: condition() or self.closed.is_set(), timeout_s)

    def _request(
        self, command: Command, payload: bytes, index: tuple[int, ...], timeout_s: float
    ) -> dict[str, Any]:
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
        with self._one_at_a_time:
            if self._cancelled.is_set():
                raise BagbridgeError(f"The connection to {self.name} is being closed.")
            self._replies = []
            try:
                self._socket.sendall(Frame(commands.COMMAND, 0, 0, payload).packed())
            except OSError:
                raise BagbridgeError(f"The connection to {self.name} is lost.") from None
            if command is Command.RESET:
                return {}
            self.wait_for(answer, timeout_s)
            reply = answer()
        if reply is None:
            cause = "Only a LUX or LD-MRS has all commands."
            raise BagbridgeError(f"{self.name} did not answer '{name}'. {self.faults or cause}")
        if reply["failed"]:
            raise RefusedError(f"{self.name} refused '{name}'. {self.faults}".strip())
        return reply

    def _read(self, report: Report, on_frames: Callable[[list[Frame]], object]) -> None:
        framer = Framer(report.lose, eager=True)
        try:
            while data := self._next_bytes():
                self.last_heard_s = time.monotonic()
                if frames := framer.feed(data):
                    on_frames(frames)
                    self._take_note(frames)
            framer.finish()
        finally:
            with self._arrived:
                self.closed.set()
                self._arrived.notify_all()

    def _next_bytes(self) -> bytes:
        while True:
            try:
                return self._socket.recv(READ_BYTES)
            except TimeoutError as error:
                if error.errno:  # the system's own timeout ends the connection
                    return b""
            except OSError:
                return b""

    def _take_note(self, frames: list[Frame]) -> None:
        with self._arrived:
            for frame in frames:
                if frame.data_type == commands.REPLY:
                    with suppress(DamageError):
                        reply = commands.read_reply(bytes(frame.payload)) | {"sent": frame.ntp}
                        self._replies = [*self._replies[-15:], reply]
                elif frame.data_type in (faults.FAULTS, faults.SENSOR_INFO):
                    self._note_health(frame)
                elif frame.data_type not in self.data_types:
                    self.data_types |= {frame.data_type}
            self._arrived.notify_all()

    def _note_health(self, frame: Frame) -> None:
        is_info = frame.data_type == faults.SENSOR_INFO
        fields = (faults.read_sensor_info if is_info else faults.read_faults)(frame.payload)
        if fields and is_info:
            self.temperature = fields["temperature_celsius"]
        if fields and (any(fields["registers"]) or not is_info):
            self.faults, self.faults_s = faults.fault_words(fields["registers"]), time.monotonic()
            self.on_faults()


def _advice(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check the port, or wait for the sensor to start."
    if isinstance(error, socket.gaierror | UnicodeError):
        return "that is no address, and no known name."
    cause = getattr(error, "strerror", None) or "no answer"
    return f"{cause}. Check the sensor's power, the cable, and that this computer is in its subnet."
