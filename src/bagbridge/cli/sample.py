"""`bagbridge sample`."""

from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, flags
from bagbridge.samples import DURATION, SAMPLES, write_sample
from bagbridge.support.text import byte_size, printable
from bagbridge.support.units import SECOND


@click.command()
@click.argument("format_name", metavar="FORMAT", type=click.Choice(list(SAMPLES)))
@click.argument("out", type=ANY_PATH)
@flags([DURATION])
@click.option("--overwrite", is_flag=True, help="Replace a file that is already there.")
def sample(format_name: str, out: Path, duration: str | None, overwrite: bool) -> int:
    """Write a synthetic drive down a street as a log.

    FORMAT is lvx2, lvx, idc, las, lxf, koblenz or pcap.
    """
    seconds = DURATION.value_of(duration or DURATION.default) / SECOND
    write_sample(format_name, out, seconds, overwrite=overwrite)
    click.echo(printable(f"{out}: {seconds:g} s of {format_name}, {byte_size(out.stat().st_size)}"))
    return 0
