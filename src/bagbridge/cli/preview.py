"""`bagbridge preview`."""

from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, GroupedCommand, flags, inputs_argument
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.support.outputs import new_file
from bagbridge.support.text import printable


@click.command(cls=GroupedCommand)
@inputs_argument
@click.option("-o", "--output", type=ANY_PATH, help="The PNG file.  [default: INPUT's stem].png")
@click.option("--overwrite", is_flag=True, help="Replace a file that is already there.")
@flags(READ_OPTIONS)
def preview(inputs: tuple[Path, ...], output: Path | None, overwrite: bool, **given: object) -> int:
    """Draw a log or a bag: the cloud from above with its objects, a camera frame and the GPS track.

    The picture shows the moment at --start, and the track from there on. It also draws what
    export writes: LAS, LAZ, PCD and PLY.
    """
    from bagbridge.preview.moment import gather
    from bagbridge.preview.page import draw

    options, output = Options(READ_OPTIONS, given), output or Path(f"{inputs[0].stem}.png")
    if output.suffix.lower() != ".png":
        raise click.UsageError("The picture is a PNG, so give -o a name that ends in .png.")
    with new_file(output, overwrite=overwrite) as temporary:
        moment = gather(inputs, options)
        draw(moment).save(temporary, "PNG")
    for line in moment.notices:
        click.echo(printable(line), err=True)
    click.echo(printable(output))
    return moment.exit_code
