"""An ibeo LUX, a SICK LD-MRS or an ibeo ECU."""

import threading
import time
from contextlib import closing
from typing import Any

from bagbridge.formats.ibeo.protocol.commands import REPLY, Command
from bagbridge.formats.ibeo.protocol.faults import FAULTS, SENSOR_INFO
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.protocol.parameter import Parameter
from bagbridge.formats.ibeo.protocol.parameters import RESOLUTION, SECTORS
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.timing import ArrivalStamper, host_time_record
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper
from bagbridge.formats.ibeo.topics.objects import LUX_SCAN
from bagbridge.formats.ibeo.topics.scan_info import nominal_frequency
from bagbridge.formats.traffic import IBEO
from bagbridge.live import ibeo
from bagbridge.live.ibeo import settings
from bagbridge.live.ibeo.connection import Connection
from bagbridge.live.ibeo.session import Session, Wishes
from bagbridge.live.sensor import Sensor
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError, UsageError
from bagbridge.timeline.events import Item

RETRY_S = 0.5
NO_DATA = (REPLY, FAULTS, SENSOR_INFO)


class IbeoSensor(Sensor):
    """Connects, and connects again. It starts the sensor, and sets what the options name."""

    kind = IBEO

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if not (host := options[ibeo.HOST]):
            raise UsageError("Give the sensor's or ECU's address as host.")
        self._host, self._port = host, options[ibeo.PORT]
        self._link = self.new_link(host, f"Connecting to {host} port {self._port}.")
        self._mapper = IbeoMapper(options, self.report)
        self._stamper = ArrivalStamper(self.clock)
        wanted = {parameter: options[option] for parameter, option in ibeo.SCAN_SETTINGS.items()}
        if wanted[SECTORS] and wanted[RESOLUTION] not in (None, settings.FLEXIBLE):
            raise UsageError("sectors need angular_resolution flexible. Leave one of the two out.")
        wanted[RESOLUTION] = None if wanted[SECTORS] else wanted[RESOLUTION]
        self._wishes = Wishes(
            options[ibeo.DEVICE],
            options[ibeo.START_MEASURING],
            {parameter: raw for parameter, raw in wanted.items() if raw is not None},
        )
        self._warn_of_rounding()
        self._held: list[tuple[Frame, int]] = []
        self._has_no_tilt = threading.Event()
        self._scan_source: tuple[int, int] | None = None
        self._connection: Connection | None = None

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise BagbridgeError(f"There is no connection. {self._link.trouble}")
        return self._connection

    def start(self) -> None:
        self.connection.command(Command.START)
        self._wishes.measuring = True

    def stop(self) -> None:
        """Stop measuring until `start`, which a new connection does not undo."""
        self.connection.command(Command.STOP)
        self._wishes.measuring = False

    def change(self, parameter: Parameter, raw: Any) -> None:
        """Set a parameter now if there is a connection, and on every later one."""
        wanted = self._wishes.settings
        if raw is None:
            wanted.pop(parameter, None)
            return
        if connection := self._connection:
            settings.write(connection, parameter, raw)
        if parameter is SECTORS:
            wanted.pop(RESOLUTION, None)
        elif parameter is RESOLUTION and raw != settings.FLEXIBLE:
            wanted.pop(SECTORS, None)
        wanted[parameter] = raw

    def receive(self) -> None:
        while not self.stopping.is_set():
            try:
                made = Connection(
                    self._host, self._port, self.report, self._on_frames, self.stopping
                )
                with closing(made):
                    self._connection, self._link.values["connected"] = made, True
                    Session(made, self._wishes, self, self._link).run(self._has_no_tilt.set)
            except BagbridgeError as error:
                self._link.trouble = str(error)
            self._connection, self._link.values["connected"] = None, False
            self.stopping.wait(RETRY_S)

    def items(self, arrivals: list[tuple[Frame, int]]) -> list[Item]:
        items: list[Item] = []
        for frame, arrival_ns in self._after_tilt(arrivals):
            for message in self._mapper.decoded([frame]):
                self._count_scan(message.frame, message.fields)
                sent_ns = self._stamper.stamp(self._host, message, arrival_ns)
                items += self._mapper.items(message, sent_ns)
        self._link.clock = self._stamper.clock
        return items

    def _on_frames(self, frames: list[Frame]) -> None:
        now_ns = time.time_ns()
        if data := sum(frame.data_type not in NO_DATA for frame in frames):
            self._link.note_data(data)
        if self.recording:
            packed = (frame.packed() for frame in frames)
            self.recording.write(host_time_record(now_ns) + b"".join(packed))
        self.inbox.put([(frame, now_ns) for frame in frames], sum(frame.size for frame in frames))

    def _after_tilt(self, arrivals: list[tuple[Frame, int]]) -> list[tuple[Frame, int]]:
        """Hold a LUX's first scans back until it has told its tilt, or has failed to."""
        self._mapper.look_ahead(frame for frame, _ in arrivals)
        self._held += arrivals
        is_settled = self._mapper.context.beam_tilts or self._has_no_tilt.is_set()
        if not is_settled and any(frame.data_type == LUX_SCAN for frame, _ in self._held):
            return []
        arrivals, self._held = self._held, []
        return arrivals

    def _count_scan(self, frame: Frame, fields: Fields | None) -> None:
        """Follow the rate of the first source of scans."""
        if fields and "scan_number" in fields and "points" in fields:
            source = frame.data_type, frame.device_id
            self._scan_source = self._scan_source or source
            if source == self._scan_source:
                self._link.counts["scans"] += 1
                if frequency := nominal_frequency(fields):
                    self._link.expected["scans"] = frequency

    def _warn_of_rounding(self) -> None:
        for parameter, raw in self._wishes.settings.items():
            sent, given = parameter.from_wire(raw), self.options.given[parameter.name]
            if parameter.multiple > 1 and str(given)[:2] != "0x" and sent != float(str(given)):
                self.report.warn(
                    f"{parameter.name} is set to {sent}, since the sensor takes steps of 1/16°."
                )
