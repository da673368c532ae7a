"""Turns declared options into click's flags."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from bagbridge.formats.table import FORMATS, GROUPS
from bagbridge.options import Option

Command = TypeVar("Command", bound=Callable[..., Any])

# The readers explain a missing or unreadable file themselves, with exit code 1.
ANY_PATH = click.Path(path_type=Path, readable=False)

inputs_argument = click.argument("inputs", nargs=-1, required=True, type=ANY_PATH)
json_flag = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object for each input, and no tables."
)


class GroupedCommand(click.Command):
    """Lists its options under headings, with one for each format."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                heading, text = _heading(parameter.name or "", record[1])
                groups.setdefault(heading, []).append((record[0], text))
        for heading, rows in groups.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def _heading(name: str, text: str) -> tuple[str, str]:
    """Return an option's heading, and its help without the format's name before it."""
    for heading, options in GROUPS.items():
        if any(option.name == name for option in options):
            return heading, text
    owners = [each.name for each in FORMATS if any(o.name == name for o in each.options)]
    if not owners:
        return "Options", text
    if named := re.match(r"(\w+): (.*)", text, re.DOTALL):
        return f"{named[1]} options", named[2]
    return f"{owners[0]} options", text


def flags(options: Iterable[Option[Any]]) -> Callable[[Command], Command]:
    """Add flags that pass their text on unparsed, so that every front end checks it alike."""

    def decorate(command: Command) -> Command:
        for option in reversed(list(options)):
            command = _flag(option)(command)
        return command

    return decorate


def _flag(option: Option[Any]) -> Callable[[Command], Command]:
    if option.default is False:
        return click.option(option.flag, is_flag=True, help=option.help)
    if option.default is True:
        both = f"{option.flag}/--no-{option.flag[2:]}"
        return click.option(both, default=True, help=f"{option.help}  [default: on]")
    shown = f"  [default: {option.default}]" if option.default else ""
    return click.option(
        option.flag,
        multiple=option.default == () or option.repeatable,
        callback=_unset_if_empty if option.repeatable else None,
        metavar=option.metavar,
        help=option.help + shown,
        shell_complete=partial(_completions, option.metavar),
    )


def _unset_if_empty(_context: click.Context, _flag: click.Parameter, given: object) -> object:
    return given or None


def _completions(
    metavar: str, _context: click.Context, _flag: click.Parameter, typed: str
) -> list[Any]:
    """A metavar such as `auto|sensor|DATE` lists the choices, and capitals stand for a value."""
    from click.shell_completion import CompletionItem

    choices = [each for each in metavar.split("|") if each == each.lower()]
    items = [CompletionItem(each) for each in choices if each.startswith(typed)]
    return items or ([CompletionItem(typed, "file")] if "FILE" in metavar else [])
