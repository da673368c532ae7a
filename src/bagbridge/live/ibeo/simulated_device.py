"""The settings and the state of a simulated LUX or LD-MRS, with the habits of real ones."""

import math
import time
from typing import Any

from bagbridge.formats.ibeo.protocol import faults, parameters, sectors
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameter import Parameter
from bagbridge.formats.ibeo.protocol.parameters import END_ANGLE, RESOLUTION, START_ANGLE
from bagbridge.live.udp import LOOPBACK
from bagbridge.support.errors import UsageError

MEASURING, STOPPED = 0x0B, 0x00
RAW_40_CELSIUS, NO_TEMPERATURE = 434, 0xFFFF
# Firmware and FPGA 1.0.0; then no serial, and two dates.
VERSIONS, FACTS = (0x1000, 0x1000), (0xFFFF, 0, 0, *(0x2024, 0x0615, 0x1000) * 2)
EIGHT_LAYER_TILT = math.radians(1.6)
LEAVING_FLEXIBLE_S = 0.4
DEFAULTS: dict[str, object] = {
    "ip_address": LOOPBACK,
    "tcp_port": 12002,
    "subnet_mask": "255.0.0.0",
    "can_baud_rate": 500,
    "start_angle": 50,
    "end_angle": -60,
    "scan_frequency": 12.5,
    "ticks_per_turn": 11_520,
    "sector_count": 1,
    "sector_1_start": 50,
    "sector_1_step": 0.25,
}
OUTPUTS = {
    0x2202: "output_scans",
    0x2221: "output_objects",
    0x2805: "output_vehicle_state",
    faults.FAULTS: "output_faults",
}
SECTOR_PARTS = (parameters.SECTOR_COUNT, *parameters.SECTOR_STARTS, *parameters.SECTOR_STEPS)
UNKNOWN_TO_SICK = (parameters.DEVICE_TYPE.index, parameters.PROCESSING.index)


class UnknownError(Exception):
    """The device has no such command or parameter."""


class SimulatedDevice:
    """Carries out commands.

    Attributes:
        is_measuring: Whether it has been started.
        registers: Its two error and two warning registers.
    """

    def __init__(self, quirks: frozenset[str], recorded_tilt: float | None) -> None:
        self._is_sick = "ld-mrs" in quirks
        self._tilt = EIGHT_LAYER_TILT if "8-layers" in quirks else recorded_tilt or 0.0
        self.registers = (("too-hot" in quirks) << faults.HOT, 0, 0, 0)
        self._saved = self._factory_settings()
        self._settings = self._saved | {
            parameters.DISABLED_OUTPUTS.index: int("scans-off" in quirks)
        }
        self.is_measuring = not quirks & {"stopped", "too-hot"}
        self._flexible_until_s = 0.0

    def sends(self, data_type: int) -> bool:
        if data_type == faults.SENSOR_INFO:
            return self._value(parameters.SENSOR_INFO) == "yes"
        if data_type == 0x2202 and (self._ticks(START_ANGLE) % 2 or self._ticks(END_ANGLE) % 2):
            return False  # a real one does this for some odd angles
        name = OUTPUTS.get(data_type)
        return not name or self._value(parameters.parameter_named(name)) == "yes"

    def reset(self) -> None:
        self._settings, self.is_measuring = dict(self._saved), not any(self.registers)

    def perform(self, request: dict[str, Any]) -> tuple[int, ...] | None:
        """Return the reply's values, or None to refuse."""
        command, index = request["id"], request.get("index")
        is_known = command in list(Command) and not (self._is_sick and command == Command.SET_TIME)
        if not is_known or (index is not None and index not in self._settings):
            raise UnknownError
        if command == Command.GET_STATUS:
            temperature = NO_TEMPERATURE if self._is_sick and self.is_measuring else RAW_40_CELSIUS
            return (*VERSIONS, MEASURING if self.is_measuring else STOPPED, temperature, *FACTS)
        if command == Command.GET_PARAMETER:
            return request["index"], self._settings[request["index"]]
        if command == Command.SET_PARAMETER:
            return (
                () if self._set(parameters.BY_INDEX[request["index"]], request["value"]) else None
            )
        if command in (Command.START, Command.STOP):
            self.is_measuring = command == Command.START and not any(self.registers)
        elif command == Command.SAVE:
            self._saved = dict(self._settings)
        elif command == Command.RESTORE_DEFAULTS:
            self._settings = self._factory_settings()
        return ()

    def _set(self, parameter: Parameter, raw: int) -> bool:
        before, was_flexible = self._settings, self._value(RESOLUTION) == "flexible"
        if was_flexible:
            self._flexible_until_s = time.monotonic() + LEAVING_FLEXIBLE_S
        self._settings = before | {parameter.index: raw}
        code = self._sector_refusal(parameter)
        try:
            parameter.to_wire(parameter.from_wire(raw))
        except UsageError:
            is_valid = False
        else:
            is_valid = self._ticks(START_ANGLE) > self._ticks(END_ANGLE)
        if code or not is_valid:
            self._settings = before | {parameters.DETAILED_ERROR.index: code or 0}
        return is_valid and not code

    def _sector_refusal(self, changed: Parameter) -> int | None:
        if changed in SECTOR_PARTS:
            is_busy = self.is_measuring and time.monotonic() < self._flexible_until_s
            return sectors.NOT_IDLE if is_busy else None
        if self._value(RESOLUTION) != "flexible":
            return None
        if self._value(parameters.SCAN_FREQUENCY) != 12.5:
            return sectors.WRONG_FREQUENCY
        parts = zip(parameters.SECTOR_STARTS, parameters.SECTOR_STEPS, strict=True)
        stored = tuple((self._ticks(start), self._ticks(step)) for start, step in parts)
        count = self._ticks(parameters.SECTOR_COUNT)
        return sectors.refusal_of(stored[:count], self._ticks(END_ANGLE))

    def _value(self, parameter: Parameter) -> object:
        return parameter.from_wire(self._settings[parameter.index])

    def _ticks(self, parameter: Parameter) -> int:
        return (self._settings[parameter.index] + 2**15) % 2**16 - 2**15

    def _factory_settings(self) -> dict[int, int]:
        settings = {
            index: each.checked(DEFAULTS[each.name]) if each.name in DEFAULTS else 0
            for index, each in parameters.BY_INDEX.items()
        }
        settings[parameters.DEVICE_TYPE.index] = parameters.MODELS[
            "LUX4 8L" if self._tilt else "LUX4"
        ]
        settings[parameters.BEAM_TILT.index] = round(self._tilt * parameters.BEAM_TILT.steps)
        lacking = UNKNOWN_TO_SICK if self._is_sick else ()
        return {index: raw for index, raw in settings.items() if index not in lacking}
