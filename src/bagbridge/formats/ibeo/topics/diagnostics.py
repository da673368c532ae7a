"""Faults and monitoring on /diagnostics, and trace messages on /rosout."""

from collections.abc import Iterator, Mapping
from functools import partial

from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Level, Status, encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS, ROSOUT
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.support.text import printable
from bagbridge.timeline.events import Item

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
        9: ("the flexible resolution is set up wrongly", "Correct its sectors."),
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

SIGNAL_BITS: Meanings = {
    0: ("too few signals to judge yet", "Wait."),
    3: ("there was an error earlier", "Look at the earlier diagnostics."),
    4: ("too many signals are lost", "Check the cable and the load on it."),
    5: ("the signals jitter too much", "Check the load on the connection."),
    7: ("timed out", "Check the power and the cable."),
}
SYSTEM_BITS: Meanings = {
    0: ("the monitor lags", "Lower the ECU's load."),
    3: ("memory is at its warning level", "Free some space on the ECU."),
    5: ("a device or CAN message timed out", "See that one's own status."),
    6: ("memory is at its error level", "Free some space on the ECU."),
}
STATES = {
    0: (Level.STALE, "starting"),
    1: (Level.OK, "ok"),
    2: (Level.WARN, "warning"),
    3: (Level.ERROR, "error"),
}
DEVICE_TYPES = dict(
    enumerate(("device", "scanner", "camera", "CAN bus", "WGS84 source", "GPS", "IMU"))
)
MODELS = {
    (1, 1): "LUX",
    (1, 2): "ScaLa",
    (1, 100): "LD-MRS",
    (1, 101): "LMS",
    (6, 1): "XSens",
    (6, 2): "OxTS",
    (6, 3): "GeneSys",
}
LOG_LEVELS = {0x6400: 40, 0x6410: 30, 0x6420: 20, 0x6430: 10}  # error, warning, info, debug


def fault_items(message: Decoded) -> Iterator[Item]:
    registers = message.fields["registers"].tolist()
    faults: dict[str, tuple[str, str]] = {}
    for (name, meanings), bits in zip(REGISTERS.items(), registers, strict=True):
        is_both = name == "error 1" and bits >> COLD & bits >> HOT & 1
        faults |= _explained(
            name, bits, {**meanings, **BROKEN_THERMOMETER} if is_both else meanings
        )
    level = Level.ERROR if any(registers[:2]) else Level.WARN if faults else Level.OK
    values = {name: f"0x{bits:04x}" for name, bits in zip(REGISTERS, registers, strict=True)}
    yield _status(message, level, f"scanner {message.frame.device_id} faults", "ok", faults, values)


def monitoring_items(message: Decoded) -> Iterator[Item]:
    values = dict(message.fields)
    level, state = STATES.get(values.pop("state"), (Level.ERROR, "unknown state"))
    name, meanings = f"ECU {message.frame.device_id}", SYSTEM_BITS
    if "can_id" in values:
        name, meanings = (
            f"CAN bus {values['device_id']} message 0x{values['can_id']:x}",
            SIGNAL_BITS,
        )
    elif "device_type" in values:
        kind, model = values.pop("device_type"), values["model"]
        name, meanings = f"{DEVICE_TYPES.get(kind, 'device')} {values['device_id']}", SIGNAL_BITS
        values["model"] = MODELS.get((kind, model), model)
    faults = _explained("state", values.pop("details"), meanings)
    yield _status(message, level, name, state, faults, values)


def trace_items(message: Decoded) -> Iterator[Item]:
    def encode(stamp: Stamp) -> Cdr:
        level, name = LOG_LEVELS[message.frame.data_type], f"ibeo.device_{message.frame.device_id}"
        text = printable(message.fields["text"])  # consoles print /rosout as it is
        return serialize(make(ROSOUT.msgtype, stamp=stamp.time(), level=level, name=name, msg=text))

    yield message.event(ROSOUT, encode)


def _explained(register: str, bits: int, meanings: Meanings) -> dict[str, tuple[str, str]]:
    set_bits = (bit for bit in range(16) if bits >> bit & 1)
    return {
        f"{register}, bit {n}": meanings.get(n, ("undocumented fault", WATCH)) for n in set_bits
    }


def _status(
    message: Decoded,
    level: Level,
    name: str,
    otherwise: str,
    faults: Mapping[str, tuple[str, str]],
    values: Mapping[str, object],
) -> Item:
    summary = "; ".join(dict.fromkeys(problem for problem, _ in faults.values())) or otherwise
    advice = {bit: f"{problem}. {remedy}" for bit, (problem, remedy) in faults.items()}
    hardware = f"ibeo {message.frame.device_id}"
    status = Status(level, f"ibeo: {name}", summary, hardware, {**advice, **values})
    return message.event(DIAGNOSTICS, partial(encode_diagnostics, statuses=[status]))
