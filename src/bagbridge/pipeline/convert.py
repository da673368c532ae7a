"""Converts inputs into one bag."""

import errno
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from bagbridge.bag.background import BackgroundWriter
from bagbridge.bag.folder import Staging
from bagbridge.bag.writer import BagWriter
from bagbridge.options import Options
from bagbridge.options.common import COMPRESS, OVERWRITE, STORAGE
from bagbridge.pipeline.interrupts import Interrupts, interrupts_handled_by
from bagbridge.pipeline.provenance import custom_data
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import OutputError, UsageError

CURES = {
    errno.ENOSPC: "Free some space, or choose another place with -o.",
    errno.EDQUOT: "Free some space, or choose another place with -o.",
    errno.EFBIG: "Use --split-size.",
}


def default_output(path: Path) -> Path:
    """Name the bag after the input, in the current folder."""
    return Path(path.stem if path.suffix else f"{path.name}_bag")


def check_bag_options(options: Options) -> None:
    if options[COMPRESS] != "none" and options[STORAGE] != "mcap":
        raise UsageError("Only MCAP can be compressed in a way that every ROS 2 distro plays.")


def convert(
    paths: Sequence[Path],
    output: Path,
    options: Options,
    watch: Callable[[Run], None] = lambda _run: None,
) -> list[Summary]:
    """Write the bag, and return a summary for each input. `watch` gets the run as it starts.

    After Ctrl-C or SIGTERM, what was converted is kept as a partial bag and the summaries say so.
    If there was nothing yet, KeyboardInterrupt is raised.
    """
    check_bag_options(options)
    interrupts = Interrupts()
    try:
        with (
            interrupts_handled_by(interrupts.handle),
            Staging(output, options[OVERWRITE]).held() as staging,
        ):
            run = Run(paths, options)
            watch(run)
            name = Path(os.path.realpath(output)).name
            writer = BackgroundWriter(BagWriter(staging.folder, name, options))
            try:
                finished = _copy(run, writer, interrupts)
                writer.close(custom_data(run, interrupted=not finished))
            except BaseException:
                writer.abort()
                raise
            written = staging.publish() if finished else staging.publish_partial()
    except OSError as error:
        raise _output_error(output, error) from None
    summaries = run.summaries()
    for summary in summaries:
        summary.output, summary.interrupted = str(written), not finished
    return summaries


def _copy(run: Run, writer: BackgroundWriter, interrupts: Interrupts) -> bool:
    """Write the messages, and say whether that was all of them."""
    try:
        for message in run.messages():
            interrupts.is_open = False
            writer.write(message)
            interrupts.is_open = True
            if interrupts.arrived:
                raise KeyboardInterrupt
        interrupts.is_open = False
    except KeyboardInterrupt:
        interrupts.is_open = False
        if not run.has_messages():
            raise
        return False
    return True


def _output_error(output: Path, error: OSError) -> OutputError:
    cure = CURES.get(error.errno or 0, "Choose another place with -o.")
    return OutputError(f"{output}: cannot be written: {error.strerror or error}. {cure}")
