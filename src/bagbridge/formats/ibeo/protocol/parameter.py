"""One setting of a LUX or LD-MRS, between the user's value and the wire's."""

import ipaddress
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bagbridge.options import parsers
from bagbridge.support.errors import UsageError

Value = float | int | str

TICKS_PER_DEGREE = 32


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
        multiple: A value is rounded to a multiple of this many steps.
        mask: The bits that it takes, if it shares its index with other settings.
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
    multiple: int = 1
    mask: int = 0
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

    def to_wire(self, given: object) -> Any:
        if self.is_read_only:
            raise UsageError(f"{self.name} can only be read.")
        try:
            return self.checked(given)
        except ValueError as error:
            raise UsageError(f"{self.name} cannot be {given!r}: {error}") from None

    def checked(self, given: object) -> Any:
        """Like `to_wire`, but as an option's parser."""
        try:
            return self._to_wire(given)
        except (ValueError, OverflowError):
            raise ValueError(f"give {self.valid}.") from None

    def in_words(self, value: Value) -> str:
        if self.unit == "as bits":
            return f"0x{int(value):04x}"
        return f"{value} {'' if self.unit in ('address', 'factor') else self.unit}".strip()

    def from_wire(self, raw: Any) -> Value:
        if self.unit == "address":
            return str(ipaddress.IPv4Address(raw))
        if self.unit == "factor":
            return float(f"{struct.unpack('<f', struct.pack('<I', raw))[0]:.7g}")
        raw &= self.mask or 0xFFFF
        if self.signed_bits:
            half = 2 ** (self.signed_bits - 1)
            raw = (raw + half) % (2 * half) - half
        named: dict[int, Value] = {number: name for name, number in self.choices.items()}
        value: Value = raw if self.steps == 1 else raw / self.steps
        return named.get(raw, value)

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
        whole = self.multiple
        nearest = round(number * self.steps / whole)
        return min(max(nearest, math.ceil(self.low / whole)), self.high // whole) * whole & 0xFFFF
