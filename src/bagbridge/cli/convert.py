"""`bagbridge convert`."""

import gc
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bagbridge.bag.options import DRY_RUN
from bagbridge.cli.flags import ANY_PATH, GroupedCommand, flags, inputs_argument, json_flag
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError

if TYPE_CHECKING:
    from bagbridge.batch.batch import Batch
    from bagbridge.cli.display import Display
    from bagbridge.formats.search import Found

BATCH_OUTPUT = Path("bags")
MERGED_OUTPUT = Path("merged")


@click.command(cls=GroupedCommand)
@inputs_argument
@click.option(
    "-o",
    "--output",
    type=ANY_PATH,
    help="The bag, or the folder of bags.  [default: the input's stem, 'bags' or 'merged']",
)
@click.option("--merge", is_flag=True, help="Put all inputs into one bag, in time order.")
@click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), default=1, help="Convert this many files at once."
)
@click.option("--scheduler", metavar="ADDRESS", help="Convert the files on this Dask cluster.")
@json_flag
@flags(CONVERT_OPTIONS)
def convert(
    inputs: tuple[Path, ...],
    output: Path | None,
    merge: bool,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **given: object,
) -> int:
    """Convert logs to rosbag2.

    One log gives one bag. Several, or a folder, give a bag for each log, mirroring the tree;
    running that again converts only what is missing. Logs may be compressed, or lie in a zip or tar
    archive, and - reads standard input.
    """
    from bagbridge.cli.display import Display
    from bagbridge.formats.entries import Entry
    from bagbridge.formats.search import find_logs
    from bagbridge.pipeline.convert import check_bag_options

    # The collections at exit need not walk the modules so far, which is a tenth of a short run.
    gc.freeze()
    options, display = Options(CONVERT_OPTIONS, given), Display(as_json)
    check_bag_options(options)
    found = find_logs(inputs)
    logs = [each.path for each in found if isinstance(each, Entry)]
    is_folder = os.path.isdir(inputs[0])  # noqa: PTH112 - Path.is_dir may raise
    is_one_log = len(inputs) == 1 and (logs == [*inputs] or not (logs[1:] or is_folder))
    if merge or is_one_log:
        if scheduler:
            raise click.UsageError(
                "--scheduler shares out several bags. Name a folder, without --merge."
            )
        if jobs > 1:
            display.warn("--jobs does nothing here: it converts several logs to a bag each.")
        if merge and is_one_log and logs:
            display.warn("--merge does nothing here: there is only one log.")
        return _convert_to_one(inputs, found, output, options, display)
    from bagbridge.batch.batch import Batch

    if scheduler and jobs > 1:
        display.warn("--jobs does nothing here: the cluster's workers decide how many run at once.")
    output = output or BATCH_OUTPUT
    batch = Batch(inputs, found, output, options, display.warn)
    return _convert_each(inputs, batch, output, jobs, scheduler, display)


def _convert_to_one(
    inputs: Sequence[Path],
    found: "Sequence[Found]",
    output: Path | None,
    options: Options,
    display: "Display",
) -> int:
    from bagbridge.bag.folder import holds_other_files
    from bagbridge.batch.task import exit_code, failure, outcome_of, rejection
    from bagbridge.cli.display import progress_bar
    from bagbridge.formats.entries import Entry
    from bagbridge.formats.search import no_logs
    from bagbridge.pipeline import convert as conversion

    paths = [each.path for each in found if isinstance(each, Entry)]
    outcomes = []
    for rejected in (each for each in found if not isinstance(each, Entry)):
        outcomes.append(rejection(rejected))
        display.in_full(outcomes[-1])
        is_named = rejected.is_fault and rejected.path in inputs
        if is_named and not any(path.is_relative_to(rejected.path) for path in paths):
            return rejected.error.exit_code
    if not paths:
        if any(outcome.exit_code for outcome in outcomes):
            return exit_code(outcomes)
        raise no_logs(inputs)
    if output is None or (output == Path() and holds_other_files(output)):
        named = paths[0] if inputs[0].is_dir() else inputs[0]
        output = conversion.default_output(named) if len(paths) == 1 else MERGED_OUTPUT
    watcher = conversion.Watcher(display.warn)
    try:
        with progress_bar(output.name, watcher.progress):
            summaries = conversion.convert(paths, output, options, watcher)
    except BagbridgeError as error:
        display.in_full(failure(inputs[0], error))
        return error.exit_code
    for summary in summaries:
        outcomes.append(outcome_of(summary, is_dry_run=options[DRY_RUN]))
        display.in_full(outcomes[-1])
    display.commands(summaries)
    return exit_code(outcomes)


def _convert_each(
    inputs: Sequence[Path],
    batch: "Batch",
    output: Path,
    jobs: int,
    scheduler: str | None,
    display: "Display",
) -> int:
    from bagbridge.batch.task import exit_code
    from bagbridge.cli.display import progress_bar
    from bagbridge.formats.search import no_logs

    outcomes = []
    with progress_bar(str(output), batch.progress):
        for outcome in batch.outcomes(jobs, scheduler):
            display.in_one_line(outcome)
            outcomes.append(outcome)
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise no_logs(inputs)
    display.totals(outcomes)
    return exit_code(outcomes)
