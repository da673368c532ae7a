"""`bagbridge rviz`."""

from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, flags, inputs_argument
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.support.errors import InputError
from bagbridge.support.outputs import new_file
from bagbridge.support.text import printable


@click.command()
@inputs_argument
@click.option("-o", "--output", type=ANY_PATH, help="The file.  [default: INPUT's stem].rviz")
@click.option("--overwrite", is_flag=True, help="Replace a file that is already there.")
@flags(READ_OPTIONS)
def rviz(inputs: tuple[Path, ...], output: Path | None, overwrite: bool, **given: object) -> int:
    """Write an RViz configuration that fits a log or a bag, for use with `ros2 bag play`.

    For a log, give the options that it is converted with. Then run: rviz2 -d FILE
    """
    from bagbridge.launching.rviz import configuration, has_displays, save
    from bagbridge.launching.view import for_bag_play, hints, survey_view

    shown = survey_view(inputs, Options(READ_OPTIONS, given))
    for hint in hints(shown):
        click.echo(printable(hint), err=True)
    if not has_displays(shown):
        raise InputError(
            f"{inputs[0]}: begins with nothing that RViz shows. bagbridge info lists its topics."
        )
    output = output or Path(f"{inputs[0].resolve().stem}.rviz")
    with new_file(output, overwrite=overwrite) as temporary:
        save(configuration(for_bag_play(shown)), temporary)
    click.echo(printable(output))
    return 0
