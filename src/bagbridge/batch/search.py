"""Finds the logs among the files and folders that the user named."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bagbridge.bag.metadata import METADATA_NAME
from bagbridge.batch.manifest import MANIFEST_NAME
from bagbridge.batch.task import Outcome
from bagbridge.formats.file import InputFile
from bagbridge.formats.format import Format
from bagbridge.formats.table import detect
from bagbridge.support.errors import InputError, UnknownFormatError


class Found(NamedTuple):
    """A file in one of our formats."""

    file: InputFile
    format: Format


def find_logs(inputs: Sequence[Path]) -> Iterator[Found | Outcome]:
    """Yield each file once. One that is no log is skipped, or fails if it was named itself."""
    seen: set[str] = set()
    for named in inputs:
        for path in _files_under(named) if os.path.isdir(named) else [named]:  # noqa: PTH112
            if isinstance(path, Outcome):
                yield path
            elif (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                yield _examine(path, was_named=path is named)


def no_logs(inputs: Sequence[Path]) -> InputError:
    return InputError(f"{', '.join(map(str, inputs))}: holds no logs. Is it the right folder?")


def _examine(path: Path, was_named: bool) -> Found | Outcome:
    try:
        file = InputFile(path)
        return Found(file, detect(file))
    except InputError as error:
        if isinstance(error, UnknownFormatError) and not was_named:
            return Outcome(str(path), "skipped", error=str(error))
        return Outcome.of_error(path, error)


def _files_under(root: Path) -> Iterator[Path | Outcome]:
    """Walk a tree in order of name, leaving out hidden entries and our own results."""
    errors: list[OSError] = []
    for folder, subfolders, names in os.walk(root, onerror=errors.append):
        is_bag = METADATA_NAME in names and any(n.endswith((".mcap", ".db3")) for n in names)
        ours = (METADATA_NAME, ".mcap", ".db3") if is_bag else (MANIFEST_NAME,)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for name in sorted(names):
            if not name.startswith(".") and not name.endswith(ours):
                yield Path(folder, name)
    for error in errors:
        problem = InputError(f"{error.filename}: cannot be listed: {error.strerror}.")
        yield Outcome.of_error(Path(error.filename), problem)
