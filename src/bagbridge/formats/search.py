"""Finds the logs in the files, folders, archives and pipes that the user named."""

import os
import stat
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bagbridge.bag.metadata import METADATA_NAME, STORAGE_SUFFIXES
from bagbridge.formats.entries import KOBLENZ_SUFFIX, Entry, Rejected, judge, log_suffix
from bagbridge.formats.file import InputFile
from bagbridge.formats.packed import is_headless_tar
from bagbridge.formats.table import HEAD_BYTES, is_packed
from bagbridge.support.errors import InputError, OutputError, UnknownFormatError

STDIN = Path("-")
MANIFEST_NAME = "manifest.jsonl"
BAG_FILE_ENDINGS = (METADATA_NAME, *STORAGE_SUFFIXES, ".db3-shm", ".db3-wal")
SYSTEM_FOLDERS = ("lost+found", "System Volume Information")

Found = Entry | Rejected


class BagFolder(InputFile):
    """A rosbag2 folder as one input. Reading gives its metadata, and its size is that of all."""

    def __init__(self, path: Path) -> None:
        self._metadata = InputFile(path / METADATA_NAME)
        files = [each for each in path.iterdir() if each.name.endswith(BAG_FILE_ENDINGS)]
        size = sum(each.stat().st_size for each in files if each.is_file())
        self._describe(path, size, self._metadata.modified_ns)

    def _read(self, offset: int, size: int) -> bytes:
        return self._metadata.read(offset, size)


def find_logs(inputs: Sequence[Path]) -> list[Found]:
    """Return each file once. One that is no log is a fault if it was named itself."""
    found: dict[Path | str, Found] = {}
    for named in inputs:
        for each in find_in(named):
            key = os.path.realpath(each.path) if isinstance(each, Entry) else each.path
            if key not in found or each.path == named:
                found[key] = each
    return list(found.values())


def find_in(named: Path) -> list[Found]:
    """Return what one path stands for."""
    is_folder = named != STDIN and os.path.isdir(named)  # noqa: PTH112 - Path.is_dir may raise
    found = list(_walk(named)) if is_folder else list_named_file(named)
    entries = [each for each in found if isinstance(each, Entry)]
    if any(not each.format.is_bag for each in entries):
        found = [kept for each in found for kept in _unless_bag(each)]
    elif is_folder and entries and entries[0].path == named:
        return [entries[0]]
    suffixes = {log_suffix(each.path) for each in entries} - {""}
    return [_compared(each, suffixes) if isinstance(each, Rejected) else each for each in found]


def no_logs(inputs: Sequence[Path]) -> InputError:
    return InputError(f"{', '.join(map(str, inputs))}: holds no logs. Is it the right folder?")


def walk_folders(root: Path) -> Iterator[tuple[Path, list[str]] | Rejected]:
    """Yield each folder once, with its files' names in order. Links are followed last."""
    seen: set[str] = set()
    tops, errors = deque([root]), list[OSError]()
    while tops:
        top = tops.popleft()
        if top != root and (skipped := _pointless_link(top, seen)):
            yield skipped
            continue
        for folder, subfolders, names in os.walk(top, onerror=errors.append):
            seen.add(os.path.realpath(folder))
            yield Path(folder), sorted(names)
            paths = [Path(folder, name) for name in sorted(subfolders)]
            subfolders.clear()
            for path in paths:
                if path.name.startswith(".") or path.name in SYSTEM_FOLDERS:
                    if not path.name.endswith(".writing"):  # a bag that is being built
                        yield _skipped(path, "is a hidden or system folder. Name it to search it.")
                elif path.is_symlink():
                    tops.append(path)
                elif os.path.realpath(path) not in seen:
                    subfolders.append(path.name)
    for error in errors:
        problem = InputError(f"{error.filename}: cannot be listed: {error.strerror}.")
        yield Rejected(Path(error.filename), problem, is_fault=True)


def _pointless_link(link: Path, seen: set[str]) -> Rejected | None:
    target = os.path.realpath(link)
    if target in seen:
        return _skipped(link, f"leads to {target}, which has been searched.")
    if Path(os.path.realpath(link.parent)).is_relative_to(target):
        return _skipped(link, f"leads back up to {target}. Name that to search it.")
    return None


def _walk(root: Path) -> Iterator[Found]:
    seen: set[str] = set()
    for step in walk_folders(root):
        if isinstance(step, Rejected):
            yield step
            continue
        folder, names = step
        is_bag = METADATA_NAME in names and any(name.endswith(STORAGE_SUFFIXES) for name in names)
        if is_bag:
            with suppress(InputError, OSError):
                bag = BagFolder(folder)
                if isinstance(entry := judge(folder, bag.read(0, HEAD_BYTES), bag.size), Entry):
                    yield entry
        for name in names:
            path = folder / name
            is_ours = name.endswith(BAG_FILE_ENDINGS) if is_bag else name == MANIFEST_NAME
            if not is_ours and (real := os.path.realpath(path)) not in seen:
                if name.startswith("."):
                    yield from _if_hidden_log(path)
                else:
                    seen.add(real)
                    yield from _in_file(path)


def _if_hidden_log(path: Path) -> Iterator[Rejected]:
    if any(isinstance(each, Entry) for each in _in_file(path)):
        yield _skipped(path, "is hidden. Name it to convert it.")


def list_named_file(named: Path) -> list[Found]:
    """Look into a file, a pipe, or the part of an archive that the path leads to."""
    container = next(
        (p for p in (named, *named.parents) if p == STDIN or os.path.lexists(p)), named
    )
    if container != STDIN and os.path.isdir(container):  # noqa: PTH112
        container = named
    found = _in_file(container, may_be_pipe=True)
    if container != named:
        below = f"{named}/"  # as text, since a batch does this for each of many members
        found = [each for each in found if f"{each.path}/".startswith(below)] or [
            Rejected(named, InputError(f"{named}: is not in {container}. Check the path."))
        ]
    is_alone = len(found) == 1 and found[0].path == named
    if is_alone and isinstance(found[0], Rejected):
        return [found[0]._replace(is_fault=True)]
    return found


def _in_file(path: Path, *, may_be_pipe: bool = False) -> list[Found]:
    try:
        mode = stat.S_IFIFO if path == STDIN and may_be_pipe else path.stat().st_mode
    except OSError:
        mode = stat.S_IFREG  # opening it gives the reason
    try:
        if stat.S_ISFIFO(mode) and may_be_pipe:
            from bagbridge.formats.packed.opening import list_pipe

            return list_pipe(path)
        file = InputFile(path)
        head = file.read(0, HEAD_BYTES)
        if not (is_packed(head) or is_headless_tar(path, head)):
            return [judge(path, head, file.size)]
        from bagbridge.formats.packed.opening import list_file

        return list_file(file)
    except (InputError, OutputError) as error:
        problem = InputError(str(error))
        return [Rejected(path, problem, stat.S_ISREG(mode))]


def _unless_bag(found: Found) -> Iterator[Found]:
    """Leave out the bags among logs. Folders go without a word, as most are our own results."""
    if not isinstance(found, Entry) or not found.format.is_bag:
        yield found
    elif not os.path.isdir(found.path):  # noqa: PTH112
        yield _skipped(found.path, "is a bag already. Name it to convert it.")


def _compared(rejected: Rejected, suffixes: set[str]) -> Rejected:
    """Take a file for a spoilt log if it is named like the logs around it, and is blank."""
    suffix = log_suffix(rejected.path)
    is_spoilt = rejected.is_blank or (suffix == KOBLENZ_SUFFIX and not rejected.is_text)
    return rejected._replace(is_fault=True) if suffix in suffixes and is_spoilt else rejected


def _skipped(path: Path, reason: str) -> Rejected:
    return Rejected(path, UnknownFormatError(f"{path}: {reason}"))
