"""Reads and writes a sensor's parameters, also those that take several commands."""

import time
from contextlib import suppress
from typing import Any

from bagbridge.formats.ibeo.protocol import parameters, sectors
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameter import Parameter, Value
from bagbridge.formats.ibeo.protocol.parameters import RESOLUTION, SECTOR_COUNT, SECTORS
from bagbridge.live.ibeo.connection import Connection, RefusedError
from bagbridge.support.errors import BagbridgeError

FLEXIBLE, CONSTANT = RESOLUTION.choices["flexible"], RESOLUTION.choices["constant"]
LEAVING_FLEXIBLE_S = 12.0  # SICK's driver waits 10 s for this
RETRY_S = 0.5


def read(connection: Connection, parameter: Parameter) -> Value:
    if parameter is SECTORS:
        return SECTORS.from_wire(_read_sectors(connection))
    return parameter.from_wire(_read_raw(connection, parameter))


def write(connection: Connection, parameter: Parameter, raw: Any) -> None:
    """Set a checked value. The other bits of a bit field stay as they are."""
    try:
        if parameter is SECTORS:
            _write_sectors(connection, raw)
        else:
            others = _read_raw(connection, parameter) & ~parameter.mask if parameter.mask else 0
            connection.command(Command.SET_PARAMETER, parameter.index, raw | others & 0xFFFF)
    except RefusedError:
        is_flexible = parameter is SECTORS or (parameter is RESOLUTION and raw == FLEXIBLE)
        reason = sectors.REASONS.get(_last_refusal(connection)) if is_flexible else None
        setting = f"{parameter.name} = {parameter.from_wire(raw)}"
        cause = f": {reason}" if reason else ""
        raise RefusedError(f"{connection.name} refused {setting}{cause}.") from None


def holds(connection: Connection, parameter: Parameter, raw: Any) -> bool:
    """Read a value back, since some sensors acknowledge parameters that they do not have."""
    try:
        return read(connection, parameter) == parameter.from_wire(raw)
    except BagbridgeError as error:
        return not isinstance(error, RefusedError)  # silence does not undo the acknowledgement


def _read_raw(connection: Connection, parameter: Parameter) -> int:
    with suppress(RefusedError):
        reply = connection.command(Command.GET_PARAMETER, parameter.index)
        if "value" in reply:
            return int(reply["value"])
    raise RefusedError(f"{connection.name} does not have {parameter.name}.")


def _read_sectors(connection: Connection) -> sectors.Sectors:
    def ticks(part: Parameter) -> int:
        return round(float(read(connection, part)) * part.steps)

    count = min(_read_raw(connection, SECTORS) & 0xFFFF, sectors.MAX_SECTORS)
    parts = zip(parameters.SECTOR_STARTS[:count], parameters.SECTOR_STEPS, strict=False)
    return tuple((ticks(start), ticks(step)) for start, step in parts)


def _write_sectors(connection: Connection, wanted: sectors.Sectors) -> None:
    """A sensor takes no sectors while it scans with them, so it is switched off them first."""

    def put(parameter: Parameter, raw: int) -> None:
        connection.command(Command.SET_PARAMETER, parameter.index, raw & 0xFFFF)

    if _read_raw(connection, RESOLUTION) == FLEXIBLE:
        if _read_sectors(connection) == wanted:
            return
        put(RESOLUTION, CONSTANT)
    deadline_s = time.monotonic() + LEAVING_FLEXIBLE_S
    while True:
        try:
            put(SECTOR_COUNT, len(wanted))
            break
        except RefusedError:
            if _last_refusal(connection) != sectors.NOT_IDLE or time.monotonic() > deadline_s:
                raise
            time.sleep(RETRY_S)
    for number, (start, step) in enumerate(wanted):
        put(parameters.SECTOR_STARTS[number], start)
        put(parameters.SECTOR_STEPS[number], step)
    put(RESOLUTION, FLEXIBLE)


def _last_refusal(connection: Connection) -> int:
    try:
        return _read_raw(connection, parameters.DETAILED_ERROR)
    except BagbridgeError:
        return 0
