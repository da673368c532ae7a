"""The error and warning registers of a LUX or LD-MRS, and its temperature."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

FAULTS, SENSOR_INFO = 0x2030, 0x7100

Meanings = Mapping[int, tuple[str, str]]  # by bit: what is wrong, and what to do

SUPPORT = "Ask the maker's support."
LESS_DATA = "Lower the scan's resolution, frequency or angle."
RELOAD = "Load valid settings, or restore the defaults."
TIME_SOURCE = "Check the source of time."
WATCH = "If it lasts, ask the maker's support."

COLD, HOT = 8, 9
REGISTERS: dict[str, Meanings] = {
    "error 1": {
        0: ("internal fault", SUPPORT),
        **dict.fromkeys((1, 10, 11, 12, 13), ("motor fault", SUPPORT)),
        2: ("a scan was sent incompletely", LESS_DATA),
        3: ("the scan buffer overflowed", LESS_DATA),
        COLD: ("the receiver is too cold", "Warm the sensor."),
        HOT: ("the receiver is too hot", "Cool the sensor."),
    },
    "error 2": {
        0: ("no scan data arrives inside the sensor", SUPPORT),
        1: ("internal communication failed", SUPPORT),
        2: ("the scan data is faulty", SUPPORT),
        3: ("the FPGA cannot be configured", SUPPORT),
        4: ("the configuration is corrupt", RELOAD),
        5: ("the configuration has invalid parameters", RELOAD),
        6: ("processing takes too long", LESS_DATA),
        7: ("the environment model was reset", SUPPORT),
        9: ("the flexible resolution is set up wrongly", "Correct sectors."),
    },
    "warning 1": {
        0: ("internal communication is disturbed", WATCH),
        3: ("the temperature is low", "Warm the sensor."),
        4: ("the temperature is high", "Cool the sensor."),
        5: ("motor warning", WATCH),
        7: ("synchronisation failed", "Match the sync signal to the scan frequency."),
        12: ("laser 1 missed a start pulse", WATCH),
        13: ("laser 2 missed a start pulse", WATCH),
    },
    "warning 2": {
        0: ("the CAN interface is blocked", "Check the bus and its cable."),
        1: ("the Ethernet interface is blocked", "Check the connection, and that it is read."),
        2: ("a faulty CAN message arrived", "Check what is sent on the bus."),
        3: ("the scan data is faulty", SUPPORT),
        4: ("unknown or incomplete data arrived", "Check what is sent over Ethernet."),
        5: ("a command was wrong or forbidden", "Check the command."),
        6: ("the memory cannot be accessed", "Restart the sensor."),
        7: ("internal overflow", SUPPORT),
        8: ("the vehicle's motion is missing", "Check its CAN data, or do not expect any."),
        9: ("the mounting position is invalid", "Correct the mount parameters."),
        10: ("no objects at this scan frequency", "Scan at 12.5 Hz."),
        11: ("no NTP time", "Set the sensor's clock."),
        12: ("no PPS signal", TIME_SOURCE),
        13: ("no time sync command", TIME_SOURCE),
        14: ("the time is not synchronised", TIME_SOURCE),
        15: ("the scan frequency is 5 to 10 % off", WATCH),
    },
}
BROKEN_THERMOMETER = dict.fromkeys((COLD, HOT), ("the temperature sensor is broken", SUPPORT))

FAULT_REGISTERS = struct.Struct("<4H8x")
INFO_HEAD = struct.Struct("<2H4HH")  # version, scan number, the registers, the temperature
INFO_VERSION = 1
PLAUSIBLE_CELSIUS = (-60, 125)


def read_faults(payload: bytes | memoryview) -> dict[str, Any] | None:
    """Other devices are said to use this type for something else, of another size."""
    fits = len(payload) == FAULT_REGISTERS.size
    return {"registers": FAULT_REGISTERS.unpack(payload)} if fits else None


def read_sensor_info(payload: bytes | memoryview) -> dict[str, Any] | None:
    """Read what SICK's library reads. ibeo's files use the same type as a separator."""
    if len(payload) < INFO_HEAD.size:
        return None
    version, _, *registers, raw_temperature = INFO_HEAD.unpack_from(payload)
    info = {"registers": tuple(registers), "temperature_celsius": celsius(raw_temperature)}
    return info if version == INFO_VERSION else None


def celsius(raw: int) -> float | None:
    """A measuring LD-MRS answers Get Status with 0xFFFF."""
    degrees = round((579.2364 - raw) / 3.63, 2)
    return degrees if PLAUSIBLE_CELSIUS[0] <= degrees <= PLAUSIBLE_CELSIUS[1] else None


def explained(register: str, bits: int, meanings: Meanings) -> dict[str, tuple[str, str]]:
    set_bits = (bit for bit in range(16) if bits >> bit & 1)
    return {
        f"{register}, bit {n}": meanings.get(n, ("undocumented fault", WATCH)) for n in set_bits
    }


def faults_in(registers: Sequence[int]) -> dict[str, tuple[str, str]]:
    """Return the problem and the remedy of each bit that is set."""
    faults: dict[str, tuple[str, str]] = {}
    for (name, meanings), bits in zip(REGISTERS.items(), registers, strict=True):
        is_both = name == "error 1" and bits >> COLD & bits >> HOT & 1
        faults |= explained(name, bits, {**meanings, **BROKEN_THERMOMETER} if is_both else meanings)
    return faults


def fault_words(registers: Sequence[int]) -> str:
    """Return each fault with its remedy, or nothing."""
    faults = faults_in(registers).items()
    return " ".join(f"{bit.capitalize()}: {problem}. {remedy}" for bit, (problem, remedy) in faults)
