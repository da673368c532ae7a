"""The Python API's functions."""

import logging
import os
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bagbridge.batch.batch import Batch
from bagbridge.batch.task import Outcome
from bagbridge.exporting.options import EXPORT_OPTIONS
from bagbridge.exporting.summary import ExportSummary
from bagbridge.formats.inputs import release_inputs
from bagbridge.formats.search import find_logs, no_logs
from bagbridge.formats.table import CONVERT_OPTIONS, READ_OPTIONS
from bagbridge.options import Option, Options, parsers
from bagbridge.pipeline import convert as conversion
from bagbridge.pipeline.log import Log
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import UsageError

PathName = str | os.PathLike[str]

JOBS = Option("jobs", parsers.integer(1, 1024), 1, "Convert this many files at once.")


def open(inputs: PathName | Iterable[PathName], **options: object) -> Log:  # noqa: A001
    """Open one log, or several merged. The options are the command line's, with underscores."""
    paths = _paths(inputs)
    log = Log(paths, Options(READ_OPTIONS, options))
    weakref.finalize(log, release_inputs)
    return log


def convert(
    inputs: PathName | Iterable[PathName], output: PathName, **options: object
) -> list[Summary]:
    """Convert one log, or several merged, into the bag `output`. Return a summary for each.

    Damage is no error: see `Summary.losses`. Ctrl-C keeps a partial bag, and is then raised.
    """
    checked = Options(CONVERT_OPTIONS, options)
    with _inputs(inputs) as paths:
        summaries = conversion.convert(paths, Path(output), checked)
    if summaries[0].interrupted:
        raise KeyboardInterrupt(f"the partial bag is {summaries[0].output}")
    return summaries


def convert_each(
    inputs: PathName | Iterable[PathName],
    output: PathName,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: object,
) -> list[Outcome]:
    """Give each log a bag in the folder `output`, unless it has one. Return each file's outcome.

    A file that fails is no error: see `Outcome.status`. Warnings about the whole batch are logged.
    """
    checked, warn = Options(CONVERT_OPTIONS, options), logging.getLogger("bagbridge").warning
    with _inputs(inputs) as paths:
        batch = Batch(paths, find_logs(paths), Path(output), checked, warn)
        outcomes = list(batch.outcomes(JOBS.value_of(jobs), scheduler))
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise no_logs(paths)
    return outcomes


def export(
    inputs: PathName | Iterable[PathName], output: PathName, **options: object
) -> ExportSummary:
    """Make one LAS, LAZ, PCD or PLY cloud from logs or bags, each point placed by its own pose.

    Damage is no error: see `ExportSummary.inputs`. Ctrl-C keeps a partial file, and is then raised.
    """
    from bagbridge.exporting.export import Export  # laspy and PROJ are slow to load

    checked = Options(EXPORT_OPTIONS, options)
    with _inputs(inputs) as paths:
        summary = Export(paths, Path(output), checked).run()
    if summary.interrupted:
        raise KeyboardInterrupt(f"the partial cloud is {summary.output}")
    return summary


@contextmanager
def _inputs(inputs: PathName | Iterable[PathName]) -> Iterator[list[Path]]:
    """Give the paths, and afterwards free the temporary files of those that were unpacked."""
    paths = _paths(inputs)
    try:
        yield paths
    finally:
        release_inputs(paths)


def _paths(inputs: PathName | Iterable[PathName]) -> list[Path]:
    paths = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else list(map(Path, inputs))
    if not paths:
        raise UsageError("Name at least one input.")
    release_inputs(paths)  # a named pipe has new data each time that it is named
    return paths
