"""Makes one reader for each recording among the inputs, with the user's settings for it."""

import os
from collections.abc import Hashable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from bagbridge.formats.checkpoints import CHECKPOINTS, Checkpoints
from bagbridge.formats.dates import date_in_name
from bagbridge.formats.file import InputFile
from bagbridge.formats.format import Format
from bagbridge.formats.parts import chains
from bagbridge.formats.reader import Reader
from bagbridge.options import Option, Options
from bagbridge.options.common import INPUT_NAMESPACE, TIME_OFFSET
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion

T = TypeVar("T")

# What passes over the same inputs with the same options find out for each other.
SeekIndex = dict[Hashable, Any]


def open_readers(
    files: Sequence[InputFile], formats: Sequence[Format], options: Options, index: SeekIndex | None
) -> list[Reader]:
    singles = [kind.load_reader()(file, options) for kind, file in zip(formats, files, strict=True)]
    namespaces = _by_input(INPUT_NAMESPACE, options, files, "")
    offsets_ns = _by_input(TIME_OFFSET, options, files, 0)
    for reader, namespace, offset_ns in zip(singles, namespaces, offsets_ns, strict=True):
        reader.namespace, reader.time_offset_ns = namespace, offset_ns
    known = {} if index is None else index
    if "recordings" not in known:
        known["recordings"] = _recordings(singles)
    readers = []
    for first, *others in known["recordings"]:
        reader = singles[first]
        reader.parts += [singles[number].file for number in others]
        if index is not None:
            reader.index = index.setdefault(first, {CHECKPOINTS: Checkpoints()})
        readers.append(reader)
    for kind in dict.fromkeys(type(reader) for reader in readers):
        kind.agree([reader for reader in readers if type(reader) is kind])
    return readers


def _recordings(readers: Sequence[Reader]) -> list[list[int]]:
    """Return the numbers of each recording's parts, in the order in which they are to be read."""
    alike: dict[Hashable, list[int]] = {}
    for number, reader in enumerate(readers):
        key = type(reader), reader.namespace, reader.time_offset_ns
        alike.setdefault(key, []).append(number)
    recordings = []
    for numbers in alike.values():
        extents = [readers[number].extent() if numbers[1:] else None for number in numbers]
        dates_ns = [_file_date_ns(readers[number].file) for number in numbers]
        recordings += [[numbers[place] for place in each] for each in chains(extents, dates_ns)]
    return sorted(recordings, key=min)


def _file_date_ns(file: InputFile) -> int:
    named_ns, has_time = date_in_name(file.path.name) or (0, False)
    return named_ns if has_time else file.modified_ns


def _by_input(
    option: Option[dict[str, T]], options: Options, files: Sequence[InputFile], default: T
) -> list[T]:
    """Return each file's value. One for a name outranks one for all."""
    given: Mapping[str, T] = options[option]
    values = [given.get("*", default)] * len(files)
    for pattern, value in given.items():
        named = [number for number, file in enumerate(files) if _matches(file, pattern)]
        # Alone, a file may be one of a batch, and the name that of another.
        if not named and (files[1:] or not ("*" in pattern or os.path.lexists(pattern))):
            names = [file.path.name for file in files]
            raise UsageError(
                f"{option.flag}: no input is called '{pattern}'. {suggestion(pattern, names)}"
            )
        for number in named if pattern != "*" else ():
            values[number] = value
    return values


def _matches(file: InputFile, pattern: str) -> bool:
    """Match a file by its name or path, with or without wildcards, or by a folder above it."""
    path, named = os.path.realpath(file.path), os.path.realpath(os.path.expanduser(pattern))  # noqa: PTH111
    spellings = (file.path.name, file.path.stem, str(file.path))
    is_spelt = any(each == pattern or fnmatchcase(each, pattern) for each in spellings)
    return is_spelt or path == named or path.startswith(named + os.sep)
