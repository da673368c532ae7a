"""Opens whatever the user named as a list of files that readers can seek in."""

import sys
from collections.abc import Sequence
from pathlib import Path

from bagbridge.formats.entries import Entry, Rejected
from bagbridge.formats.file import InputFile
from bagbridge.formats.search import BagFolder, find_in, no_logs
from bagbridge.support.report import Loss


def open_inputs(paths: Sequence[Path]) -> list[InputFile]:
    """Open the logs that these paths stand for. One among them that is spoilt becomes a loss."""
    entries: list[Entry] = []
    losses: dict[int, list[Loss]] = {}
    for path in paths:
        found = find_in(path)
        own = [each for each in found if isinstance(each, Entry)]
        faults = [each.error for each in found if isinstance(each, Rejected) and each.is_fault]
        if not own:
            raise faults[0] if faults else no_logs([path])
        losses[len(entries)] = [Loss(0, 0, str(error).rstrip(".")) for error in faults]
        entries += own
    files = open_entries(entries)
    for number, more in losses.items():
        files[number].losses += more
    return files


def open_entries(entries: Sequence[Entry]) -> list[InputFile]:
    """Open these logs, unpacking those that need it."""
    unpacked: dict[Path, InputFile] = {}
    if any(entry.packed for entry in entries):
        from bagbridge.formats.packed.opening import unpack

        unpacked = unpack(entries)
    return [unpacked[entry.path] if entry.packed else _plain(entry.path) for entry in entries]


def release_inputs(pipes: Sequence[Path] = ()) -> None:
    """Free the temporary files that were kept for opening again, and those of these pipes."""
    if opening := sys.modules.get("bagbridge.formats.packed.opening"):
        opening.release(pipes)


def _plain(path: Path) -> InputFile:
    return BagFolder(path) if path.is_dir() else InputFile(path)
