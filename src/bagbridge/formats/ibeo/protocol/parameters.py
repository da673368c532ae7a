"""The settings of a LUX or LD-MRS, each with a name, a unit and its valid values."""

import ipaddress
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bagbridge.options import parsers
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion

Value = float | int | str


@dataclass(frozen=True, eq=False)
class Parameter:
    """One setting. On the wire it is 32 bits, of which a smaller value takes the lower.

    Attributes:
        name: For the command line and for ROS.
        index: For the sensor.
        unit: Of the value that users give and see.
        steps: How many of the sensor's steps make one unit.
        low: The least valid value, in steps.
        high: The greatest valid value, in steps.
        signed_bits: The width of a signed value, or 0.
        choices: The only valid values, each with its number on the wire.
        is_network: A wrong value makes the sensor unreachable.
        needs_restart: The sensor takes it up only after saving and a reset.
        is_read_only: The sensor only reports it.
    """

    name: str
    index: int
    unit: str = ""
    steps: float = 1
    low: int = 0
    high: int = 0xFFFF
    signed_bits: int = 0
    choices: Mapping[Any, int] = field(default_factory=dict)
    is_network: bool = False
    needs_restart: bool = False
    is_read_only: bool = False

    @property
    def valid(self) -> str:
        """The valid values in words."""
        if self.unit in ("address", "factor"):
            return "an IPv4 address" if self.unit == "address" else "any number"
        span = f"{self.low / self.steps:g} to {self.high / self.steps:g}"
        return f"{', '.join(map(str, self.choices)) or span} {self.unit}".strip()

    def to_wire(self, given: object) -> int:
        if self.is_read_only:
            raise UsageError(f"{self.name} can only be read.")
        try:
            return self.checked(given)
        except ValueError as error:
            raise UsageError(f"{self.name} cannot be {given!r}: {error}") from None

    def checked(self, given: object) -> int:
        """Like `to_wire`, but as an option's parser."""
        try:
            return self._to_wire(given)
        except (ValueError, OverflowError):
            raise ValueError(f"give {self.valid}.") from None

    def in_words(self, value: Value) -> str:
        if self.unit == "as bits":
            return f"0x{int(value):04x}"
        return f"{value} {'' if self.unit in ('address', 'factor') else self.unit}".strip()

    def from_wire(self, raw: int) -> Value:
        if self.unit == "address":
            return str(ipaddress.IPv4Address(raw))
        if self.unit == "factor":
            return float(f"{struct.unpack('<f', struct.pack('<I', raw))[0]:.7g}")
        raw &= 0xFFFF
        if self.signed_bits:
            half = 2 ** (self.signed_bits - 1)
            raw = (raw + half) % (2 * half) - half
        named: dict[int, Value] = {number: name for name, number in self.choices.items()}
        return named.get(raw, raw if self.steps == 1 else raw / self.steps)

    def _to_wire(self, given: object) -> int:
        if self.unit == "address":
            return int(ipaddress.IPv4Address(str(given)))
        if str(given) in self.choices:
            return self.choices[str(given)]
        number = int(str(given), 16) if str(given).startswith("0x") else parsers.number()(given)
        if self.unit == "factor":
            return int.from_bytes(struct.pack("<f", number), "little")
        if number in self.choices:
            return self.choices[number]
        raw = round(number * self.steps)
        if self.choices or not self.low <= raw <= self.high or (self.steps == 1 and raw != number):
            raise ValueError
        return raw & 0xFFFF


def _angle(name: str, index: int, low: int = -5760, high: int = 5760, bits: int = 16) -> Parameter:
    return Parameter(name, index, "degrees", 32, low, high, bits)


def _named(name: str, index: int, *words: str) -> Parameter:
    return Parameter(name, index, choices={word: number for number, word in enumerate(words)})


def _network(name: str, index: int, unit: str = "address") -> Parameter:
    return Parameter(name, index, unit, is_network=True, needs_restart=True)


SERIAL_RATES = (2400, 4800, 9600, 19200, 38400, 57600, 115200, 921600, 6250000)
MODELS = {"LUX3": 0x06, "LUX4": 0x10, "LUX4 HD": 0x11, "LUX4 8L": 0x18, "LUX4 HD 8L": 0x19}

DEVICE_TYPE = Parameter("device_type", 0x3301, choices=MODELS, is_read_only=True)
BEAM_TILT = Parameter("beam_tilt", 0x3302, "rad", 10_000, signed_bits=16, is_read_only=True)
START_ANGLE = _angle("start_angle", 0x1100, -1919, 1600)
END_ANGLE = _angle("end_angle", 0x1101, -1920, 1599)
SCAN_PARAMETERS = (
    START_ANGLE,
    END_ANGLE,
    Parameter("scan_frequency", 0x1102, "Hz", 256, choices={12.5: 3200, 25.0: 6400, 50.0: 12800}),
    _angle("sync_angle_offset", 0x1103, high=5759, bits=14),
    _named("angular_resolution", 0x1104, "focused", "constant", "flexible"),
    _named("contour_density", 0x1014, "closest-point", "low", "high"),
    Parameter("min_object_age", 0x1017, "scans"),
    Parameter("max_prediction_age", 0x1018, "scans"),
)
PARAMETERS = (
    _network("ip_address", 0x1000),
    _network("tcp_port", 0x1001, ""),
    _network("subnet_mask", 0x1002),
    _network("gateway", 0x1003),
    Parameter("processing_flags", 0x1004, "as bits"),
    Parameter("can_base_id", 0x1010, high=0x7F0),
    Parameter(
        "can_baud_rate",
        0x1011,
        "kBd",
        choices={rate: rate for rate in (125, 250, 500, 1000)},
        needs_restart=True,
    ),
    Parameter("disabled_outputs", 0x1012, "as bits", high=0xFFFE),
    Parameter("can_max_objects", 0x1013, "objects", high=65),
    _named("can_object_priority", 0x1015, "radial", "look-ahead"),
    Parameter("can_object_flags", 0x1016, "as bits"),
    Parameter(
        "serial_baud_rate",
        0x1019,
        "Bd",
        choices={"default": 0} | {rate: code for code, rate in enumerate(SERIAL_RATES, start=1)},
        needs_restart=True,
    ),
    *SCAN_PARAMETERS,
    Parameter("ticks_per_turn", 0x1105, "ticks", is_read_only=True),
    Parameter("range_reduction", 0x1108, high=3),
    _named("upside_down", 0x1109, "no", "yes"),
    _named("ignore_near_range", 0x110A, "no", "yes"),
    _named("sensitivity_control", 0x110B, "no", "yes"),
    *(
        Parameter(f"mount_{axis}", index, "m", 100, -(2**15), 2**15 - 1, 16)
        for index, axis in enumerate("xyz", start=0x1200)
    ),
    *(_angle(f"mount_{axis}", i) for i, axis in enumerate(("yaw", "pitch", "roll"), start=0x1203)),
    Parameter("front_overhang", 0x1206, "m", 100),
    Parameter("wheel_base", 0x1207, "m", 100),
    Parameter("rear_overhang", 0x1208, "m", 100),
    Parameter("vehicle_width", 0x1209, "m", 100),
    _named("steering_model", 0x120A, "ratio", "transfer-function"),
    *(Parameter(f"steering_s{power}", 0x120C + power, "factor") for power in range(4)),
    _named("expects_vehicle_motion", 0x1210, "no", "yes"),
    DEVICE_TYPE,
    BEAM_TILT,
)
BY_INDEX = {parameter.index: parameter for parameter in PARAMETERS}


def parameter_named(name: str) -> Parameter:
    by_name = {parameter.name: parameter for parameter in PARAMETERS}
    if name not in by_name:
        raise UsageError(f"There is no sensor parameter '{name}'. {suggestion(name, by_name)}")
    return by_name[name]
