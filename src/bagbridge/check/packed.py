"""Unpacks the bags in a compressed file, an archive or a pipe, one folder at a time."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from bagbridge.bag.metadata import STORAGE_SUFFIXES
from bagbridge.check.verdict import Verdict
from bagbridge.formats.entries import Entry, Rejected
from bagbridge.formats.packed import unpacked_name
from bagbridge.formats.packed.sources import blocks
from bagbridge.formats.search import list_named_file
from bagbridge.support import temporary
from bagbridge.support.errors import InputError

CheckFiles = Callable[[Path, list[str]], Iterator[Verdict]]


def check_packed(named: Path, check_files: CheckFiles) -> Iterator[Verdict]:
    """Yield nothing for an archive without bags. `check_files` gets a folder and names in it."""
    found = list_named_file(named)
    folders: dict[Path, list[Entry]] = defaultdict(list)
    for each in found:
        if isinstance(each, Entry) and each.format.is_bag:
            folders[each.path.parent].append(each)
    for folder, entries in folders.items():
        try:
            yield from _check_copies(folder, entries, check_files)
        except InputError as error:
            yield Verdict.of_error(named, error)
        except OSError as error:
            problem = f"it cannot be unpacked: {error.strerror}. Set TMPDIR to a folder with room"
            yield Verdict(str(named), problems=[problem])
    for each in (each for each in found if isinstance(each, Rejected)):
        is_storage = unpacked_name(each.path).name.endswith(STORAGE_SUFFIXES)
        if is_storage or (each.is_fault and named.is_relative_to(each.path)):
            yield Verdict.of_error(each.path, each.error)


def _check_copies(folder: Path, entries: list[Entry], check_files: CheckFiles) -> list[Verdict]:
    with tempfile.TemporaryDirectory(dir=temporary.folder()) as name:
        copies, faults = Path(name), {}
        for entry in entries:
            assert entry.packed
            with (copies / entry.path.name).open("wb") as copy:
                copy.writelines(blocks(entry.packed.source))
            faults[entry.path] = entry.packed.source.fault()
            entry.packed.source.rewind()
        verdicts = list(check_files(copies, [entry.path.name for entry in entries]))
    for verdict in verdicts:
        place = folder / Path(verdict.input).relative_to(copies)
        verdict.input = str(place)
        for path, fault in faults.items():
            if fault and path.is_relative_to(place):
                verdict.fault(f"{path.name}: {fault.reason}")
    return verdicts
