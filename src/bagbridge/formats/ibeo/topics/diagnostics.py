"""Faults and monitoring on /diagnostics, and trace messages on /rosout."""

from collections.abc import Iterator, Mapping
from functools import partial

from bagbridge.formats.ibeo.protocol.faults import REGISTERS, Meanings, explained, faults_in
from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.formats.ibeo.topics.passthrough import raw_event
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Level, Status, encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS, ROSOUT
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.support.text import printable
from bagbridge.support.units import SECOND
from bagbridge.timeline.events import Item

INFO_EVERY_NS = SECOND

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


class ScannerHealth:
    """Maps 0x2030, and an LD-MRS's 0x7100."""

    def __init__(self) -> None:
        self._told: dict[int, tuple[int, tuple[int, ...]]] = {}

    def fault_items(self, message: Decoded) -> Iterator[Item]:
        yield _scanner_status(message, "faults")

    def info_items(self, message: Decoded) -> Iterator[Item]:
        """One comes with every scan, which is more than /diagnostics is for."""
        device_id, registers = message.frame.device_id, message.fields["registers"]
        told_ns, told_registers = self._told.get(device_id, (0, ()))
        if registers != told_registers or abs(message.time_ns - told_ns) >= INFO_EVERY_NS:
            self._told[device_id] = message.time_ns, registers
            yield _scanner_status(message, "state")
        yield raw_event(message)  # only its first fields are documented


def _scanner_status(message: Decoded, subject: str) -> Item:
    registers = message.fields["registers"]
    faults = faults_in(registers)
    level = Level.ERROR if any(registers[:2]) else Level.WARN if faults else Level.OK
    values = {name: f"0x{bits:04x}" for name, bits in zip(REGISTERS, registers, strict=True)}
    if (degrees := message.fields.get("temperature_celsius")) is not None:
        values["temperature_celsius"] = degrees
    name = f"scanner {message.frame.device_id} {subject}"
    return _status(message, level, name, "ok", faults, values)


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
    faults = explained("state", values.pop("details"), meanings)
    yield _status(message, level, name, state, faults, values)


def trace_items(message: Decoded) -> Iterator[Item]:
    def encode(stamp: Stamp) -> Cdr:
        level, name = LOG_LEVELS[message.frame.data_type], f"ibeo.device_{message.frame.device_id}"
        text = printable(message.fields["text"])  # consoles print /rosout as it is
        return serialize(make(ROSOUT.msgtype, stamp=stamp.time(), level=level, name=name, msg=text))

    yield message.event(ROSOUT, encode)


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
