"""`bagbridge info`."""

from pathlib import Path

import click

from bagbridge.cli.flags import flags, inputs_argument, json_flag
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError


@click.command()
@inputs_argument
@json_flag
@flags(READ_OPTIONS)
def info(inputs: tuple[Path, ...], as_json: bool, **given: object) -> int:
    """Show what logs hold, the topics that they would give, and their damage."""
    from bagbridge.batch.batch import exit_code
    from bagbridge.batch.search import Found, find_logs, no_logs
    from bagbridge.batch.task import Outcome
    from bagbridge.cli.display import Display
    from bagbridge.pipeline.log import survey

    options, display = Options(READ_OPTIONS, given), Display(as_json)

    def describe(path: Path) -> Outcome:
        try:
            return Outcome.of(survey([path], options).summaries()[0])
        except BagbridgeError as error:
            return Outcome.of_error(path, error)

    outcomes = []
    for found in find_logs(inputs):
        outcomes.append(describe(found.file.path) if isinstance(found, Found) else found)
        display.in_full(outcomes[-1], with_metadata=True)
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise no_logs(inputs)
    return exit_code(outcomes)
