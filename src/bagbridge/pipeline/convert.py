"""Converts inputs into one bag."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from bagbridge.bag.background import BackgroundWriter
from bagbridge.bag.folder import Staging, check_place, check_replaceable
from bagbridge.bag.metadata import custom_data_of, read_metadata
from bagbridge.bag.options import DRY_RUN, FORCE
from bagbridge.bag.storage_files import first_flaw
from bagbridge.bag.writer import BagWriter
from bagbridge.formats.file import InputFile, open_inputs
from bagbridge.formats.packed import unpacked_name
from bagbridge.formats.table import detect, options_in_effect
from bagbridge.messages.topic import Message
from bagbridge.options import Options
from bagbridge.options.common import COMPRESS, OVERWRITE, STORAGE
from bagbridge.pipeline import estimate, provenance
from bagbridge.pipeline.interrupts import Interrupts, interrupts_handled_by
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import OutputError, UsageError
from bagbridge.support.units import MIB

# With less room than this, the disk may be full before the first messages have told the size.
LITTLE_ROOM_BYTES = 1024 * MIB

CURES = {
    errno.ENOSPC: "Free some space, or choose another place with -o.",
    errno.EDQUOT: "Free some space, or choose another place with -o.",
    errno.EFBIG: "Use --split-size.",
}
SUFFIX_HINTS = {
    ".db3": "For sqlite3 files inside it, pass --storage sqlite3.",
    ".mcap": "With --storage mcap, the default, the MCAP file is inside it.",
    ".bag": "For a ROS 1 bag, run rosbags-convert on it.",
    ".png": "For a picture, use bagbridge preview.",
    **dict.fromkeys((".pcd", ".ply", ".las", ".laz"), "For a point cloud, use bagbridge export."),
}


class Watcher:
    """What a front end can see of a conversion while it runs, from any thread.

    Attributes:
        interrupts: Setting `arrived` ends the conversion as Ctrl-C would.
        warnings: Those that could not wait for the summary.
    """

    def __init__(self, on_warning: Callable[[str], None] = lambda _text: None) -> None:
        self.interrupts = Interrupts()
        self.warnings: list[str] = []
        self.run: Run | None = None
        self._on_warning = on_warning

    def progress(self) -> float:
        return float(self.run.progress()) if self.run else 0.0

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._on_warning(text)


def default_output(path: Path) -> Path:
    """Name the bag after the input, in the current folder."""
    if str(path) == "-" or str(path.parent) in ("/dev", "/dev/fd", "/proc/self/fd"):
        return Path("piped")
    log = unpacked_name(path)
    return Path(log.stem if path.suffix else f"{log.name}_bag")


def check_bag_options(options: Options) -> None:
    if options[COMPRESS] != "none" and options[STORAGE] != "mcap":
        raise UsageError("Only MCAP can be compressed in a way that every ROS 2 distro plays.")


def suffix_hint(output: Path, options: Options, kind: str = "a rosbag2 folder") -> str | None:
    """Say so if the output is named like a file."""
    suffix = output.suffix.lower()
    if suffix not in SUFFIX_HINTS:
        return None
    is_chosen = suffix == ".db3" and options[STORAGE] == "sqlite3"
    hint = "The .db3 file is inside it." if is_chosen else SUFFIX_HINTS[suffix]
    return f"{output} will be {kind}, not a {suffix} file. {hint}"


def convert(
    paths: Sequence[Path], output: Path, options: Options, watcher: Watcher | None = None
) -> list[Summary]:
    """Write the bag, and return a summary for each input.

    After Ctrl-C or SIGTERM, what was converted is kept as a partial bag and the summaries say so.
    If there was nothing yet, KeyboardInterrupt is raised.
    """
    check_bag_options(options)
    if not paths:
        raise UsageError("Name at least one input.")
    watcher = watcher or Watcher()
    if hint := suffix_hint(output, options):
        watcher.warn(hint)
    with _output_errors(output):
        summaries = (_plan if options[DRY_RUN] else _write)(paths, output, options, watcher)
    summaries[0].warnings[:0] = watcher.warnings
    return summaries


def _plan(paths: Sequence[Path], output: Path, options: Options, watcher: Watcher) -> list[Summary]:
    _open_for(paths, output, options)
    existing = next(path for path in (output, *output.absolute().parents) if path.is_dir())
    if not os.access(existing, os.W_OK):
        raise OSError(errno.EACCES, f"{existing} is read-only")
    summaries = estimate.described(paths, options)
    if warning := estimate.plan_warning(summaries, output, options):
        watcher.warn(warning)
    for summary in summaries:
        summary.output = str(output)
    return summaries


def _write(
    paths: Sequence[Path], output: Path, options: Options, watcher: Watcher
) -> list[Summary]:
    with interrupts_handled_by(watcher.interrupts.handle), Staging(output).held() as staging:
        files = _open_for(paths, output, options)
        source = provenance.source_data(files)
        run = watcher.run = Run(paths, options)
        name = Path(os.path.realpath(output)).name
        writer = BackgroundWriter(BagWriter(staging.folder, name, options))
        try:
            messages = _watching_room(run, paths, files, output, watcher)
            finished = _copy(messages, writer, watcher.interrupts)
            stored = provenance.custom_data(run, source, interrupted=not finished)
            if not finished and not run.has_messages():
                raise KeyboardInterrupt
            writer.close(stored)
        except BaseException:
            writer.abort()
            raise
        summaries = run.summaries()
        superseded = list(_superseded(staging, stored))
        written = staging.publish() if finished else None
        for partial in superseded:
            shutil.rmtree(partial, ignore_errors=True)
        written = written or staging.publish_partial()
    for summary in summaries:
        summary.output, summary.interrupted = str(written), not finished
    return summaries


def _open_for(paths: Sequence[Path], output: Path, options: Options) -> list[InputFile]:
    """Open the inputs, and raise an error unless their bag may be written to `output`."""
    check_place(output)
    files = open_inputs(paths)
    metadata = read_metadata(output)
    if metadata is None:
        return files
    target = os.path.realpath(output)
    if any(Path(os.path.realpath(file.path)).is_relative_to(target) for file in files):
        raise OutputError(f"{output}: is or holds an input. Choose another name with -o.")
    if not options[OVERWRITE]:
        stored, flaw = custom_data_of(metadata), first_flaw(output, metadata, {})
        difference = (
            provenance.source_difference(stored, files)
            or provenance.option_difference(stored, options_in_effect(options, map(detect, files)))
            or provenance.Difference(flaw or "was made from the same input and options")
        )
        if difference.is_same_recording is False or not options[FORCE]:
            raise difference.error(output)
    check_replaceable(output)
    return files


def _watching_room(
    run: Run, paths: Sequence[Path], files: Sequence[InputFile], output: Path, watcher: Watcher
) -> Iterator[Message]:
    """Give the messages, and warn as soon as it is clear that they will not fit."""
    free, input_bytes = estimate.free_bytes(output), sum(file.size for file in files)
    needed, types = 0, set[str]()
    if free < min(LITTLE_ROOM_BYTES, estimate.MAX_GROWTH * input_bytes):
        needed, types = estimate.quick_estimate(paths, run.options)
    forecast, messages = estimate.Forecast(run), run.messages()
    while needed <= free and (message := next(messages, None)):
        yield message
        if forecast.add(message):
            needed, types = forecast.total(), {topic.msgtype for topic in run.topics()}
    if needed > free:
        watcher.warn(estimate.space_warning(needed, free, run.options, types))
    yield from messages


def _copy(messages: Iterator[Message], writer: BackgroundWriter, interrupts: Interrupts) -> bool:
    """Write the messages, and say whether that was all of them."""
    try:
        for message in messages:
            interrupts.is_open = False
            writer.write(message)
            interrupts.is_open = True
            if interrupts.arrived:
                raise KeyboardInterrupt
        interrupts.is_open = False
    except KeyboardInterrupt:
        interrupts.is_open = False
        return False
    return True


def _superseded(staging: Staging, stored: Mapping[str, str]) -> Iterator[Path]:
    """Yield our partial bags that hold nothing which the new bag lacks."""
    for partial in staging.partial_bags():
        old, new = read_metadata(partial) or {}, read_metadata(staging.folder) or {}
        is_shorter = old.get("message_count", 0) <= new["message_count"]
        covers = is_shorter or "interrupted" not in stored
        if covers and provenance.holds_the_same(custom_data_of(old), stored):
            yield partial


@contextmanager
def _output_errors(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = CURES.get(error.errno or 0, "Choose another place with -o.")
        cause = error.strerror or error
        raise OutputError(f"{output}: cannot be written: {cause}. {cure}") from None
