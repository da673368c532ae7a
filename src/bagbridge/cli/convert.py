"""`bagbridge convert`."""

from collections.abc import Sequence
from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, flags, inputs_argument, json_flag
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.support.errors import BagbridgeError

BATCH_OUTPUT = Path("bags")
MERGED_OUTPUT = Path("merged")


@click.command()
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

    One file gives one bag. Several files, or a folder, give a bag for each log, mirroring the tree;
    running that again converts only what is missing.
    """
    options = Options(CONVERT_OPTIONS, given)
    is_batch = not merge and (len(inputs) > 1 or inputs[0].is_dir())
    if is_batch:
        return _convert_each(inputs, output or BATCH_OUTPUT, options, jobs, scheduler, as_json)
    if scheduler:
        raise click.UsageError(
            "--scheduler shares out several bags. Name a folder, without --merge."
        )
    return _convert_to_one(inputs, output, options, as_json)


def _convert_to_one(
    inputs: Sequence[Path], output: Path | None, options: Options, as_json: bool
) -> int:
    from bagbridge.batch.search import Found, find_logs, no_logs
    from bagbridge.batch.task import Outcome
    from bagbridge.cli.display import Display, progress_bar
    from bagbridge.pipeline import convert as conversion
    from bagbridge.pipeline.run import Run

    display = Display(as_json)
    paths: list[Path] = []
    for found in find_logs(inputs):
        if isinstance(found, Found):
            paths.append(found.file.path)
        else:
            display.in_full(found)
            if found.exit_code:
                return found.exit_code
    if not paths:
        raise no_logs(inputs)
    output = output or (conversion.default_output(paths[0]) if len(paths) == 1 else MERGED_OUTPUT)
    runs: list[Run] = []
    try:
        with progress_bar(output.name, lambda: runs[0].progress() if runs else 0):
            summaries = conversion.convert(paths, output, options, runs.append)
    except BagbridgeError as error:
        display.in_full(Outcome.of_error(inputs[0], error))
        return error.exit_code
    for summary in summaries:
        display.in_full(Outcome.of(summary))
    return max(summary.exit_code for summary in summaries)


def _convert_each(
    inputs: Sequence[Path],
    output: Path,
    options: Options,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> int:
    from bagbridge.batch.batch import Batch, exit_code
    from bagbridge.batch.search import no_logs
    from bagbridge.cli.display import Display, progress_bar

    display, batch, outcomes = Display(as_json), Batch(inputs, output, options), []
    with progress_bar(str(output), batch.progress):
        for outcome in batch.outcomes(jobs, scheduler):
            display.in_one_line(outcome)
            outcomes.append(outcome)
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise no_logs(inputs)
    display.totals(outcomes)
    return exit_code(outcomes)
