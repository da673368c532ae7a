"""An ibeo LUX, a SICK LD-MRS or an ibeo ECU."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from bagbridge.formats.ibeo.protocol import commands
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.protocol.parameters import BEAM_TILT, DEVICE_TYPE, Parameter
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper
from bagbridge.formats.traffic import IBEO
from bagbridge.live import ibeo
from bagbridge.live.ibeo.connection import Connection, RefusedError
from bagbridge.live.options import TIME
from bagbridge.live.sensor import Sensor
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError, UsageError
from bagbridge.timeline.events import Item
from bagbridge.timeline.host_clock import LIVE_SLEW, HostClock

RETRY_S = 0.5
POLL_S = 2.0
DEAD_AFTER_S = 5.0  # a sensor that loses power closes nothing
SYNC_EVERY_S = 60.0
FAULTS = 0x2030


class IbeoSensor(Sensor):
    """Connects, and connects again. It sets only what the options name."""

    kind = IBEO

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if not (host := options[ibeo.HOST]):
            raise UsageError("Give the sensor's or ECU's address as host.")
        self._host, self._port = host, options[ibeo.PORT]
        self._link = self.new_link(host, f"Connecting to {host} port {self._port}.")
        self._mapper = IbeoMapper(options, self.report)
        self._clocks: dict[int, HostClock] = {}
        self._device = options[ibeo.DEVICE]
        wanted = {parameter: options[option] for parameter, option in ibeo.SCAN_SETTINGS.items()}
        self._settings = {parameter: raw for parameter, raw in wanted.items() if raw is not None}
        self._connection: Connection | None = None

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise BagbridgeError(f"There is no connection. {self._link.trouble}")
        return self._connection

    def change(self, parameter: Parameter, raw: int | None) -> None:
        """Set a parameter now if there is a connection, and on every later one."""
        if raw is None:
            self._settings.pop(parameter, None)
            return
        if connection := self._connection:
            connection.set(parameter, raw)
        self._settings[parameter] = raw

    def receive(self) -> None:
        while not self.stopping.is_set():
            try:
                with closing(
                    Connection(self._host, self._port, self.report, self._on_frames)
                ) as made:
                    self._connection = made
                    self._attend(made)
            except BagbridgeError as error:
                self._link.trouble = str(error)
            self._connection, self._link.values["connected"] = None, False
            self.stopping.wait(RETRY_S)

    def items(self, arrivals: list[tuple[Frame, int]]) -> list[Item]:
        items: list[Item] = []
        for frame, arrival_ns in arrivals:
            for message in self._mapper.decoded([frame]):
                if frame.device_id not in self._clocks:
                    self._clocks[frame.device_id] = HostClock(self.options[TIME], LIVE_SLEW)
                self._link.clock = self._clocks[frame.device_id]
                items += self._mapper.items(
                    message, self._link.clock.place(message.sent, arrival_ns)
                )
        return items

    def _on_frames(self, frames: list[Frame]) -> None:
        now_ns = time.time_ns()
        if data := sum(frame.data_type not in (commands.REPLY, FAULTS) for frame in frames):
            self._link.note_data(data)
        if self.recording:
            self.recording.write(b"".join(frame.packed() for frame in frames))
        self.inbox.put([(frame, now_ns) for frame in frames], sum(frame.size for frame in frames))

    def _attend(self, connection: Connection) -> None:
        """Set the connection up, and watch it until it ends."""
        self._link.values["connected"] = True
        self._link.trouble = (
            f"{self._host} is connected, but silent. Is port {self._port} its data port, and does "
            "an ECU have a sensor or a recording running?"
        )
        is_lux = self._introduce(connection)
        self._apply_settings(connection)
        polled_s = synced_s = -SYNC_EVERY_S
        while not (self.stopping.is_set() or connection.closed.wait(0.1)):
            now = time.monotonic()
            if now - connection.last_heard_s > DEAD_AFTER_S:
                return
            if self.options[ibeo.SYNC_CLOCK] and now - synced_s >= SYNC_EVERY_S:
                synced_s = now
                self._attempt(connection.sync_clock)
            if is_lux and now - polled_s >= POLL_S:
                polled_s = now
                self._poll(connection)

    def _introduce(self, connection: Connection) -> bool:
        """Ask an ECU for everything, and a LUX for its mirror's tilt. Say whether it is a LUX."""
        if self._device != "lux":
            try:
                connection.set_filter()
            except RefusedError:
                self._device = "lux" if self._device == "auto" else self._device
            except BagbridgeError:
                pass
            else:
                return False
        if self._device == "ecu":
            return False
        with suppress(BagbridgeError):  # not every unit has these
            self._link.values["model"] = connection.get(DEVICE_TYPE)
            if "8L" in str(self._link.values["model"]):
                connection.get(BEAM_TILT)  # the mapper sees the reply
        return True

    def _apply_settings(self, connection: Connection) -> None:
        refused = []
        for parameter, raw in list(self._settings.items()):
            try:
                connection.set(parameter, raw)
            except BagbridgeError:
                refused.append((parameter, raw))
        for parameter, raw in refused:  # a start angle may fit only the new end angle
            self._attempt(partial(connection.set, parameter, raw))

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except BagbridgeError as error:
            self.report.warn(str(error))

    def _poll(self, connection: Connection) -> None:
        with suppress(BagbridgeError):
            status = connection.status()
            self._link.values.update(
                {key: value for key, value in status.items() if value is not None}
            )
            if "laser on" not in status["status"]:
                self._link.trouble = f"{self._host} is connected, but not measuring. Start it."
