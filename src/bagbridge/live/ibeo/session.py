"""What the driver asks of a sensor on one connection, and what it makes of the answers."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bagbridge.formats.ibeo import BEAM_TILT as GIVEN_TILT
from bagbridge.formats.ibeo.protocol import parameters
from bagbridge.formats.ibeo.protocol.commands import ALL_DATA_TYPES, Command
from bagbridge.formats.ibeo.protocol.parameter import Parameter
from bagbridge.formats.ibeo.topics.metadata import beam_tilt_in
from bagbridge.live import ibeo
from bagbridge.live.ibeo import settings
from bagbridge.live.ibeo.connection import FAULTS_LAST_S, Connection, RefusedError
from bagbridge.live.sensor import Link, Sensor
from bagbridge.support.errors import BagbridgeError

FIRST_WORD_S = 0.3  # for the answer to Set Filter, and again for the first data
POLL_S = 2.0
DEAD_AFTER_S = 5.0  # a sensor that loses power closes nothing
SYNC_EVERY_S = 60.0
LUX_TYPES = frozenset((0x2202, 0x2221, 0x2805))


@dataclass
class Wishes:
    """What the user wants of the sensor. It outlasts a connection."""

    device: str
    measuring: bool
    settings: dict[Parameter, Any]


class Session:
    """Sets one connection up, and watches it until it ends."""

    def __init__(self, connection: Connection, wishes: Wishes, sensor: Sensor, link: Link) -> None:
        self._connection, self._wishes, self._link = connection, wishes, link
        self._options, self._report = sensor.options, sensor.report
        self._stopping: threading.Event = sensor.stopping
        self._is_lux = self._are_scans_off = False
        self._status = ""
        self._may_ask_outputs = self._may_ask_for_info = True

    def run(self, on_no_tilt: Callable[[], object]) -> None:
        connection = self._connection
        connection.on_faults = self._explain  # also while a command waits in vain
        self._explain()
        self._is_lux = self._identify()
        if not (self._is_lux and self._ask_tilt()):
            on_no_tilt()
        self._apply_settings()
        if self._is_lux:
            self._start()
        polled_s = synced_s = -math.inf
        while not (self._stopping.is_set() or connection.closed.is_set()):
            now = time.monotonic()
            if self._options[ibeo.SYNC_CLOCK] and now - synced_s >= SYNC_EVERY_S:
                synced_s = now
                with self._warning():
                    connection.sync_clock()
            if self._is_lux and time.monotonic() - polled_s >= POLL_S:
                self._poll(is_first=polled_s == -math.inf)
                polled_s = time.monotonic()
            self._explain()
            if time.monotonic() - connection.last_heard_s > DEAD_AFTER_S:
                return
            connection.closed.wait(0.1)

    def _identify(self) -> bool:
        """Send an ECU its filter, and say whether this is a LUX or LD-MRS instead.

        An LD-MRS may refuse Set Filter, ignore it, or acknowledge it with the same two bytes as an
        ECU. So only a refusal decides, and otherwise its data or its status does.
        """
        connection, wishes, ranges = self._connection, self._wishes, self._options[ibeo.DATA_TYPES]
        if wishes.device != "lux":
            try:
                connection.set_filter(ranges or ALL_DATA_TYPES, FIRST_WORD_S)
            except RefusedError:
                if wishes.device == "ecu":
                    self._report.warn(f"{connection.name} refused Set Filter. Try device auto.")
                else:
                    wishes.device = "lux"
            except BagbridgeError:
                pass
        is_lux = wishes.device == "lux"
        if wishes.device == "auto":
            connection.wait_for(lambda: connection.data_types, FIRST_WORD_S)
            seen = connection.data_types
            is_lux = (not seen or bool(seen & LUX_TYPES)) and self._has_status(seen)
        if is_lux and ranges:
            self._report.warn(
                "data_types does nothing for a LUX or LD-MRS. Use its output_* parameters, which "
                "`bagbridge ibeo list` shows."
            )
        return is_lux

    def _has_status(self, seen: frozenset[int]) -> bool:
        """A LUX's types alone make it a LUX. An ECU may pass them on among its own."""
        if seen and seen <= LUX_TYPES:
            return True
        with suppress(BagbridgeError):
            return bool(self._connection.status())
        return False

    def _ask_tilt(self) -> bool:
        """Say whether the sensor told it. The mapper and the recording see the reply."""
        with suppress(BagbridgeError):
            reply = self._connection.command(Command.GET_PARAMETER, parameters.BEAM_TILT.index)
            if (tilt := beam_tilt_in(reply)) is not None:
                self._link.values["beam_tilt_degrees"] = round(math.degrees(tilt), 2)
                return True
        return False

    def _apply_settings(self) -> None:
        refused = []
        for parameter, raw in list(self._wishes.settings.items()):
            try:
                settings.write(self._connection, parameter, raw)
            except BagbridgeError:
                refused.append((parameter, raw))
        for parameter, raw in refused:  # a start angle may fit only the new end angle
            with self._warning():
                settings.write(self._connection, parameter, raw)

    def _start(self) -> None:
        """SICK's library stops the sensor when it ends. One that is measuring may refuse this."""
        if self._wishes.measuring:
            is_needed = not self._connection.data_types
            with self._warning() if is_needed else suppress(BagbridgeError):
                self._connection.command(Command.START)

    def _poll(self, is_first: bool) -> None:
        connection, values = self._connection, self._link.values
        with suppress(BagbridgeError):
            status = connection.status()
            values.update({key: value for key, value in status.items() if value is not None})
            self._status = status["status"]
            if status["temperature_celsius"] is None:
                values.pop("temperature_celsius", None)
                self._ask_for_sensor_info()
        self._explain()
        if self._may_ask_outputs:
            try:
                self._are_scans_off = settings.read(connection, parameters.OUTPUT_SCANS) == "no"
            except BagbridgeError:
                self._may_ask_outputs = self._are_scans_off = False
            self._explain()
        if is_first:
            self._ask_model()

    def _ask_for_sensor_info(self) -> None:
        """While an LD-MRS measures, only its 0x7100 has the temperature."""
        if self._may_ask_for_info and self._wishes.measuring:
            self._may_ask_for_info = False
            parameter = parameters.SENSOR_INFO
            settings.write(self._connection, parameter, parameter.to_wire("yes"))

    def _ask_model(self) -> None:
        """SICK's units have no such parameter, and may answer with a zero."""
        with suppress(BagbridgeError):
            model = settings.read(self._connection, parameters.DEVICE_TYPE)
            if model:
                self._link.values["model"] = model
            has_tilt = self._link.values.get("beam_tilt_degrees") or self._options[GIVEN_TILT]
            if "8L" in str(model) and not has_tilt:
                self._report.warn(f"This {model} tells no tilt. Give beam_tilt: 1.6 or 1.2.")

    def _explain(self) -> None:
        """Keep the diagnostics' reasons up to date, the most telling one first."""
        connection, link = self._connection, self._link
        host, port = link.name, self._options[ibeo.PORT]
        is_recent = time.monotonic() - connection.faults_s < FAULTS_LAST_S
        has_faults = connection.faults and (is_recent or link.is_silent)
        problems = {
            "faults": has_faults and f"The sensor reports faults. {connection.faults}",
            "scans": self._are_scans_off
            and "The sensor's scans are switched off, by parameter 0x1012. Run `bagbridge ibeo "
            f"set output_scans yes --host {host} --port {port}`.",
        }
        for subject, text in problems.items():
            if text:
                link.problems[subject] = text
            else:
                link.problems.pop(subject, None)
        reasons = [text for text in problems.values() if text]
        if self._status and "laser on" not in self._status:
            cure = "Start it with the ~/start service or `bagbridge ibeo start`."
            if "motor on" in self._status:
                cure = f"If its motor is only spinning up, wait. Otherwise: {cure}"
            reasons.append(f"{host} is connected, but not measuring. {cure}")
        link.trouble = " ".join(reasons) or self._silence(host, port)

    def _silence(self, host: str, port: int) -> str:
        if self._status:
            return (
                f"{host} is measuring, but sends no scans. Some start and end angles stop them: "
                "set start_angle and end_angle again."
            )
        if self._options[ibeo.DATA_TYPES] and not self._is_lux:
            return f"{host} is connected, but silent. Does it send any of data_types?"
        return (
            f"{host} is connected, but silent. Is port {port} its data port, and does an ECU have "
            "a sensor or a recording running?"
        )

    @contextmanager
    def _warning(self) -> Iterator[None]:
        try:
            yield
        except BagbridgeError as error:
            if not self._stopping.is_set():
                self._report.warn(str(error))
