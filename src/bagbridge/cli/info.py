"""`bagbridge info`."""

from pathlib import Path

import click

from bagbridge.cli.flags import GroupedCommand, flags, inputs_argument, json_flag
from bagbridge.formats.table import READ_OPTIONS, idle_options, options_in_effect
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError


@click.command(cls=GroupedCommand)
@inputs_argument
@json_flag
@flags(READ_OPTIONS)
def info(inputs: tuple[Path, ...], as_json: bool, **given: object) -> int:
    """Show what logs hold, their damage, and the topics and size of the bags they would give."""
    from bagbridge.batch.task import Outcome, exit_code, failure, outcome_of, rejection
    from bagbridge.cli.display import Display
    from bagbridge.formats.entries import Entry
    from bagbridge.formats.search import find_logs, no_logs
    from bagbridge.pipeline.estimate import described

    options, display, found = Options(READ_OPTIONS, given), Display(as_json), find_logs(inputs)
    formats = [each.format for each in found if isinstance(each, Entry)]
    is_one_log = len(formats) <= 1  # whose own summary tells of idle options
    for line in () if is_one_log else idle_options(options, formats):
        display.warn(line)

    def describe(log: Entry) -> Outcome:
        own = options.given if is_one_log else options_in_effect(options, [log.format])
        try:
            return outcome_of(described([log.path], Options(READ_OPTIONS, own))[0])
        except BagbridgeError as error:
            return failure(log.path, error)

    outcomes = []
    for each in found:
        outcomes.append(describe(each) if isinstance(each, Entry) else rejection(each))
        display.in_full(outcomes[-1], with_metadata=True)
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise no_logs(inputs)
    return exit_code(outcomes)
