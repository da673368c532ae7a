"""The `bagbridge` command, and the one place where errors become exit codes."""

import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any, NoReturn, cast

import click

from bagbridge.pipeline.summary import EXIT_INTERRUPTED
from bagbridge.support.errors import explained
from bagbridge.support.text import printable
from bagbridge.version import VERSION

COMMANDS = (
    *("convert", "export", "info", "check", "preview", "play"),
    *("rviz", "sample", "simulate", "record", "ibeo"),
)


class Commands(Mapping[str, click.Command]):
    """Imports a command's module only when that command is used."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in COMMANDS:
            raise KeyError(name)
        return cast("click.Command", getattr(import_module(f"bagbridge.cli.{name}"), name))

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


def _show_version(context: click.Context, _option: click.Parameter, is_asked: bool) -> None:
    if is_asked and not context.resilient_parsing:
        from bagbridge.clouds import kernel

        click.echo(f"bagbridge, version {VERSION}\nPoint kernel: {kernel.description()}")
        context.exit()


@click.group(
    commands=cast("Any", Commands()),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the compiled kernel is in use.",
)
def bagbridge() -> None:
    """Bring Livox, ibeo, LAS, Velodyne and LXF logs and sensors into ROS 2."""


def main() -> NoReturn:
    try:
        sys.exit(bagbridge(prog_name="bagbridge", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", EXIT_INTERRUPTED)
    except Exception as error:  # noqa: BLE001
        _fail(*explained(error))


def _fail(line: str, exit_code: int) -> NoReturn:
    click.echo(printable(line), err=True)
    sys.exit(exit_code)
