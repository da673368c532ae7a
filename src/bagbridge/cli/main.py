"""The `bagbridge` command, and the one place where errors become exit codes."""

import sys
from typing import NoReturn

import click

from bagbridge.cli.check import check
from bagbridge.cli.convert import convert
from bagbridge.cli.export import export
from bagbridge.cli.ibeo import ibeo
from bagbridge.cli.info import info
from bagbridge.cli.play import play
from bagbridge.cli.preview import preview
from bagbridge.cli.record import record
from bagbridge.cli.rviz import rviz
from bagbridge.cli.sample import sample
from bagbridge.cli.simulate import simulate
from bagbridge.pipeline.summary import EXIT_INTERRUPTED
from bagbridge.support.errors import explained
from bagbridge.support.text import printable
from bagbridge.support.tuning import tune_process
from bagbridge.version import VERSION


@click.group(
    commands=[convert, export, info, check, preview, play, rviz, sample, simulate, record, ibeo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="bagbridge")
def bagbridge() -> None:
    """Bring Livox, ibeo, LAS, Velodyne and LXF logs and sensors into ROS 2."""


def main() -> NoReturn:
    tune_process()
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
