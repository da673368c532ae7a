"""Gives a bag its final name only when it is complete, and replaces nothing but a bag."""

import fcntl
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from bagbridge.bag.metadata import METADATA_KEY, METADATA_NAME
from bagbridge.support.errors import OutputError

BAG_FILE_ENDINGS = (".mcap", ".db3", ".db3-shm", ".db3-wal", ".zstd", METADATA_NAME)


def read_metadata(folder: Path) -> dict[str, Any] | None:
    """Return a bag's metadata, or None if the folder is no bag."""
    try:
        metadata = YAML(typ="safe").load(folder / METADATA_NAME)[METADATA_KEY]
    except (OSError, YAMLError, ValueError, KeyError, TypeError):
        return None
    return metadata if isinstance(metadata, dict) else None


class Staging:
    """A hidden folder beside the bag, on the same file system, in which the bag is built.

    Attributes:
        folder: Where to write the bag.
    """

    def __init__(self, output: Path, overwrite: bool) -> None:
        self._output, self._overwrite = output, overwrite
        self._target = Path(os.path.realpath(output))
        name = self._target.name
        self._root = self._target.parent / f".{name[:40]}.{zlib.crc32(os.fsencode(name)):x}.writing"
        self._replaced = self._root / "replaced"
        self.folder = self._root / "new"

    @contextmanager
    def held(self) -> Iterator["Staging"]:
        """Own the staging folder, clearing whatever a killed run left in it."""
        self._root.mkdir(parents=True, exist_ok=True)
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
            self._check_target()
            self.folder.mkdir()
            yield self
        finally:
            self._clear()
            os.close(lock)
            shutil.rmtree(self._root, ignore_errors=True)

    def publish(self) -> Path:
        self._check_target()
        if self._target.exists():
            self._target.rename(self._replaced)
        self.folder.rename(self._target)
        return self._output

    def publish_partial(self) -> Path:
        names = (f"{self._target.name}.partial{f'-{n}' if n > 1 else ''}" for n in count(1))
        free = next(p for p in map(self._target.with_name, names) if not os.path.lexists(p))
        return self.folder.rename(free)

    def _clear(self) -> None:
        # A run that died between the two renames of `publish` left the old bag in here.
        if self._replaced.exists() and not self._target.exists():
            self._replaced.rename(self._target)
        for leftover in (self.folder, self._replaced):
            shutil.rmtree(leftover, ignore_errors=True)

    def _check_target(self) -> None:
        target, output = self._target, self._output
        if not target.exists() or (target.is_dir() and not any(target.iterdir())):
            return
        if read_metadata(target) is None:
            raise OutputError(f"{output}: exists and is not a bag. Choose another name with -o.")
        if not self._overwrite:
            raise OutputError(
                f"{output}: exists. Pass --overwrite, or choose another name with -o."
            )
        for entry in target.iterdir():
            if entry.is_dir() or not entry.name.endswith(BAG_FILE_ENDINGS):
                raise OutputError(
                    f"{output}: holds '{entry.name}', which is no part of a bag and would be lost. "
                    "Move it away, or choose another name with -o."
                )
