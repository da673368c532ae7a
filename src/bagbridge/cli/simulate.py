"""`bagbridge simulate`."""

import signal
from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, flags
from bagbridge.live import simulation
from bagbridge.options import Options
from bagbridge.pipeline.interrupts import interrupts_handled_by
from bagbridge.pipeline.summary import EXIT_DAMAGED
from bagbridge.support.text import printable


@click.command()
@click.argument("log", type=ANY_PATH)
@flags(simulation.OPTIONS)
def simulate(log: Path, **given: object) -> int:
    """Serve a log as its sensor would, on loopback, to try a driver with no hardware.

    LOG is an IDC, LVX2, LVX or Koblenz file, or a capture.
    """
    from bagbridge.live import simulator

    options = Options(simulation.OPTIONS, given)
    with interrupts_handled_by(signal.default_int_handler):
        reader = simulator.simulate(log, options, lambda line: click.echo(printable(line)))
    if reader.report.losses:
        click.echo(printable(f"{log} is damaged, and what could be read was served."), err=True)
    return EXIT_DAMAGED if reader.report.losses else 0
