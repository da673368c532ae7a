"""`bagbridge ibeo`."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

import click

from bagbridge.cli.flags import flags
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameters import (
    DISABLED_OUTPUTS,
    OUTPUT_FAULTS,
    PARAMETERS,
    SENSOR_INFO,
    bits_of,
    parameter_named,
)
from bagbridge.live.ibeo import HOST, PORT
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError, UsageError
from bagbridge.support.report import Report

if TYPE_CHECKING:
    from bagbridge.live.ibeo.connection import Connection

ADDRESS = (HOST, PORT)
LISTEN_S = 1.2
yes_flag = click.option("-y", "--yes", is_flag=True, help="Do not ask for confirmation.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

# Each with its help, and what it asks first if it is hard to undo.
ACTIONS: dict[str, tuple[Command, str, str | None]] = {
    "start": (Command.START, "Start measuring.", None),
    "stop": (Command.STOP, "Stop measuring.", None),
    "save": (Command.SAVE, "Keep the present settings for good.", "Overwrite the saved settings?"),
    "reset": (Command.RESET, "Restart the sensor.", "Restart, and lose unsaved settings?"),
    "defaults": (
        Command.RESTORE_DEFAULTS,
        "Go back to the factory's settings. They last only if you save them.",
        "Restore the factory's settings, its network address included?",
    ),
}


@click.group()
def ibeo() -> None:
    """Query and configure an ibeo LUX or SICK LD-MRS, with no ROS."""


@ibeo.command()
@flags(ADDRESS)
@json_flag
def status(as_json: bool, **given: object) -> int:
    """Show the state, the faults, the outputs, the temperature, the serial and the versions."""
    from bagbridge.live.ibeo import settings

    with _connected(given) as connection:
        # No command asks for the error registers. The sensor repeats them while a fault lasts.
        connection.wait_for(lambda: connection.faults, LISTEN_S)
        shown = connection.status()
        with suppress(BagbridgeError):
            raw = settings.read(connection, DISABLED_OUTPUTS)
            off = [each.name for each in bits_of(DISABLED_OUTPUTS) if each.from_wire(raw) == "no"]
            shown["switched_off"] = ", ".join(off) or "nothing"
            if OUTPUT_FAULTS.name in off and not connection.faults:
                shown["faults"] = f"unknown until you set {OUTPUT_FAULTS.name} yes"
    if shown["temperature_celsius"] is None and not as_json:
        shown["temperature_celsius"] = (
            f"unknown while measuring, until you set {SENSOR_INFO.name} yes"
        )
    return _show(shown, as_json)


@ibeo.command("list")
def list_parameters() -> int:
    """List the parameters, with their units and valid values."""
    return _show({p.name: "read-only" if p.is_read_only else p.valid for p in PARAMETERS}, False)


@ibeo.command()
@click.argument("names", nargs=-1)
@flags(ADDRESS)
@json_flag
def get(names: tuple[str, ...], as_json: bool, **given: object) -> int:
    """Show these parameters, or all that the sensor has."""
    from bagbridge.live.ibeo import settings
    from bagbridge.live.ibeo.connection import RefusedError

    named = [parameter_named(name) for name in names]
    values: dict[str, object] = {}
    wanted = [each for one in named for each in (one, *bits_of(one))] or PARAMETERS
    with _connected(given) as connection:
        for parameter in wanted:
            try:
                value = settings.read(connection, parameter)
            except BagbridgeError as error:
                # A sensor may ignore what it lacks, but one that has answered nothing is no LUX.
                is_alive = isinstance(error, RefusedError) or (
                    values and not connection.closed.is_set()
                )
                if names or not is_alive:
                    raise
                continue
            values[parameter.name] = value if as_json else parameter.in_words(value)
    return _show(values, as_json)


@ibeo.command("set", context_settings={"ignore_unknown_options": True})  # as -30 would seem one
@click.argument("name")
@click.argument("value")
@flags(ADDRESS)
@yes_flag
def set_parameter(name: str, value: str, yes: bool, **given: object) -> int:
    """Set a parameter. It lasts until the sensor restarts, unless you save it."""
    from bagbridge.live.ibeo import settings

    parameter = parameter_named(name)
    raw = parameter.to_wire(value)
    shown = f"{name} = {parameter.in_words(parameter.from_wire(raw))}"
    _confirm(
        f"Set {shown}? A wrong value cuts the sensor off." if parameter.is_network else None, yes
    )
    with _connected(given) as connection:
        settings.write(connection, parameter, raw)
        if not (parameter.needs_restart or settings.holds(connection, parameter, raw)):
            raise BagbridgeError(
                f"{connection.name} acknowledged {shown}, but does not hold it. This model or "
                "firmware seems to lack the parameter."
            )
    click.echo(
        shown + ("; it takes effect after save and reset" if parameter.needs_restart else "")
    )
    return 0


@ibeo.command("sync-clock")
@flags(ADDRESS)
def sync_clock(**given: object) -> int:
    """Set the sensor's clock to this computer's."""
    with _connected(given) as connection:
        connection.sync_clock()
    click.echo("Done.")
    return 0


def _add_action(name: str, command: Command, about: str, question: str | None) -> None:
    def act(yes: bool = False, **given: object) -> int:
        _confirm(question, yes)
        with _connected(given) as connection:
            connection.command(command)
        click.echo("Done.")
        return 0

    ibeo.command(name, help=about)(flags(ADDRESS)(yes_flag(act) if question else act))


def _confirm(question: str | None, yes: bool) -> None:
    try:
        is_confirmed = not question or yes or click.confirm(question, err=True)
    except click.Abort:
        is_confirmed = False
    if not is_confirmed:
        raise UsageError("Nothing was changed. Answer yes, or give --yes.")


@contextmanager
def _connected(given: Mapping[str, object]) -> Iterator["Connection"]:
    from bagbridge.live.ibeo.connection import Connection

    options = Options(ADDRESS, given)
    if not (host := options[HOST]):
        raise UsageError("Give the sensor's address with --host.")
    with closing(Connection(host, options[PORT], Report())) as connection:
        yield connection


def _show(values: Mapping[str, object], as_json: bool) -> int:
    lines = (f"{name:<24}{'unknown' if value is None else value}" for name, value in values.items())
    click.echo(json.dumps(values) if as_json else "\n".join(lines))
    return 0


for _name, _action in ACTIONS.items():
    _add_action(_name, *_action)
