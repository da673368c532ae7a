"""Gives a bag its final name only when it is complete, and replaces nothing but a bag's files."""

import errno
import fcntl
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bagbridge.bag.metadata import (
    METADATA_NAME,
    STORAGE_SUFFIXES,
    custom_data_of,
    listed_files,
    read_metadata,
)
from bagbridge.support.errors import OutputError
from bagbridge.support.outputs import sync

SQLITE_COMPANIONS = ("-wal", "-shm")  # SQLite's own parts of an open database


def own_files(bag: Path) -> set[str]:
    """Return the names in a bag's folder that its metadata accounts for."""
    metadata = read_metadata(bag)
    if metadata is None:
        return set()
    listed = [name for name in listed_files(metadata) if name.endswith(STORAGE_SUFFIXES)]
    companions = [n + end for n in listed if n.endswith(".db3") for end in SQLITE_COMPANIONS]
    names = {METADATA_NAME, *listed, *companions}
    return {entry.name for entry in bag.iterdir() if entry.name in names and not entry.is_dir()}


def holds_other_files(folder: Path) -> bool:
    """Say whether a folder is neither empty nor a bag."""
    return read_metadata(folder) is None and bool(_foreign_names(folder))


def check_place(output: Path) -> None:
    """Raise an error unless there is nothing at `output`, an empty folder, or a bag."""
    if not output.exists() or read_metadata(output) is not None:
        return
    if not output.is_dir():
        raise OutputError(f"{output}: exists and is not a bag. Choose another name with -o.")
    if (output / METADATA_NAME).exists():
        raise OutputError(
            f"{output}: exists, and its {METADATA_NAME} is not a bag's, or is damaged. "
            "Remove the folder if you no longer need it, or choose another name with -o."
        )
    if holds_other_files(output):
        raise OutputError(
            f"{output}: exists and is not a bag. A bag needs a folder of its own, "
            f"such as -o {output / 'NAME'}."
        )


def check_replaceable(output: Path) -> None:
    """Raise an error if the bag at `output` shares its folder with files of the user's."""
    if foreign := _foreign_names(output):
        raise OutputError(
            f"{output}: holds '{foreign[0]}', which is no part of the bag. "
            "Move it away, or choose another name with -o."
        )


class Staging:
    """A hidden folder in which the bag is built, on the file system that is to hold it.

    It lies beside the bag, or within the bag's folder if that is a mount point or has a parent
    that cannot be written. A folder that exists is never replaced, only its files.

    Attributes:
        folder: Where to write the bag.
    """

    def __init__(self, output: Path) -> None:
        self._output = output
        self._target = Path(os.path.realpath(output))
        name = self._target.name
        self._home = self._target if _stands_alone(self._target) else self._target.parent
        self._root = self._home / f".{name[:40]}.{zlib.crc32(os.fsencode(name)):x}.writing"
        self._replaced = self._root / "replaced"
        self.folder = self._root / "new"

    @contextmanager
    def held(self) -> Iterator["Staging"]:
        """Own the staging folder, clearing whatever a killed run left in it."""
        _make_folders(self._root.parent)
        self._root.mkdir(exist_ok=True)
        lock = os.open(self._root / "lock", os.O_CREAT | os.O_WRONLY, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise OutputError(
                f"{self._output}: another conversion is writing it. Wait, or choose another -o."
            ) from None
        try:
            self._clear()
            self.folder.mkdir()
            yield self
        finally:
            try:
                self._clear()
                shutil.rmtree(self._root, ignore_errors=True)
            finally:
                os.close(lock)

    def publish(self) -> Path:
        """Give the bag its name, in place of the bag that may be there."""
        if not self._target.exists():
            self.folder.rename(self._target)
            sync(self._target.parent)
            return self._output
        old, new = own_files(self._target), own_files(self.folder)
        for name in new - old:
            if os.path.lexists(self._target / name):
                raise OutputError(f"{self._output}: now holds '{name}'. Choose another -o.")
        # A folder is a bag while it has its metadata, so that goes first and comes last.
        self._replaced.mkdir()
        for name in sorted(old, key=METADATA_NAME.__ne__):
            (self._target / name).rename(self._replaced / name)
        for name in sorted(new, key=METADATA_NAME.__eq__):
            (self.folder / name).rename(self._target / name)
        sync(self._target)
        return self._output

    def publish_partial(self) -> Path:
        names = (f"{self._target.name}.partial{f'-{n}' if n > 1 else ''}" for n in count(1))
        free = next(path for name in names if not os.path.lexists(path := self._home / name))
        self.folder.rename(free)
        sync(self._home)
        return free

    def partial_bags(self) -> list[Path]:
        """Return what interrupted runs for this output left, and nobody has added to."""
        named = re.compile(re.escape(self._target.name) + r"\.partial(-\d+)?")
        with suppress(OSError):
            paths = [path for path in self._home.iterdir() if named.fullmatch(path.name)]
            return [p for p in paths if _is_partial(p) and len(own_files(p)) == _count(p)]
        return []

    def _clear(self) -> None:
        if self._replaced.exists() and not (self._target / METADATA_NAME).exists():
            self._undo_publish()
        for leftover in (self._replaced, self.folder):
            shutil.rmtree(leftover, ignore_errors=True)

    def _undo_publish(self) -> None:
        """Bring back the old bag, after a run that died amid the renames of `publish`."""
        self._target.mkdir(exist_ok=True)
        for name in listed_files(read_metadata(self.folder) or {}):
            if not (self.folder / name).exists() and (self._target / name).exists():
                (self._target / name).rename(self.folder / name)
        for old in sorted(self._replaced.iterdir(), key=lambda path: path.name == METADATA_NAME):
            old.rename(self._target / old.name)


def _foreign_names(folder: Path) -> list[str]:
    """Return what is in a folder beside a bag, hidden files and the file system's own."""
    own = {*own_files(folder), "lost+found"}
    return sorted(
        entry.name
        for entry in folder.iterdir()
        if not (entry.name in own or entry.name.startswith(".") or _is_partial(entry))
    )


def _is_partial(path: Path) -> bool:
    if ".partial" not in path.name or path.is_symlink():
        return False
    stored = custom_data_of(read_metadata(path))
    return stored.get("interrupted") == "true" and "bagbridge_version" in stored


def _count(folder: Path) -> int:
    return sum(1 for _ in folder.iterdir())


def _stands_alone(target: Path) -> bool:
    """Say whether `target` is a folder into which nothing can be moved from beside it."""
    if not target.is_dir():
        return False
    if os.path.ismount(target) or not os.access(target.parent, os.W_OK):
        return True
    # A bind mount has its parent's device. Linux refuses to cross one before it looks for the file.
    absent = f".{os.urandom(8).hex()}"
    try:
        (target.parent / absent).rename(target / absent)
    except OSError as error:
        return error.errno == errno.EXDEV
    return False


def _make_folders(folder: Path) -> None:
    """Make a folder and its parents, so that they too outlast a power cut."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        sync(path.parent)
