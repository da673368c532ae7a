"""Writes a sensor's raw stream as it comes."""

import os
import re
import threading
from contextlib import suppress
from io import FileIO
from pathlib import Path

from bagbridge.support.errors import OutputError

SYNC_EVERY_S = 2.0


class Recording:
    """A killed process loses only what it had not yet received, and a power cut some seconds.

    A failure ends the recording after its last whole write, and is never raised.

    Attributes:
        path: The file that is written.
        size: The bytes of data so far.
        error: What has ended the recording, if anything has.
    """

    def __init__(self, path: Path, head: bytes, *, numbered: bool = False) -> None:
        """With `numbered`, a name that is taken gives way to NAME_002, NAME_003 and so on."""
        self.path, self.size = path, 0
        self.error: OutputError | None = None
        self._head = head
        self._file: FileIO | None = None
        self._closing = threading.Event()
        # A slow card can take seconds to sync, and reception must not wait for it.
        self._syncer = threading.Thread(target=self._keep_syncing, name="syncer", daemon=True)
        try:
            self._file = self._create(numbered)
        except OSError as error:
            self._fail(error)
        self._syncer.start()

    def write(self, data: bytes) -> None:
        if self.error or not self._file or self._file.closed:
            return
        rest = memoryview(data if self.size else self._head + data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
            self.size += len(data)
        except OSError as error:
            self._fail(error)
            with suppress(OSError):
                self._file.truncate(len(self._head) + self.size)

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        if self._file:
            with suppress(OSError):
                self._file.close()
                if not self.size:
                    self.path.unlink()

    def _create(self, numbered: bool) -> FileIO | None:
        wanted = self.path
        wanted.parent.mkdir(parents=True, exist_ok=True)
        if numbered and not wanted.is_dir() and _last_number(wanted):
            self.path = wanted.with_stem(f"{wanted.stem}_{_last_number(wanted) + 1:03}")
        try:
            return FileIO(self.path, "x")
        except FileExistsError:
            self.error = OutputError(f"{self.path}: exists already. Record to another name.")
            return None

    def _keep_syncing(self) -> None:
        if not self._file:
            return
        with suppress(OSError):  # not every file system can sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        is_last = False
        while not is_last:
            is_last = self._closing.wait(SYNC_EVERY_S)
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._fail(error)
                return

    def _fail(self, error: OSError) -> None:
        self.error = self.error or OutputError(
            f"{self.path}: cannot be written: {error.strerror}. The recording has ended. "
            "Free some space, or record elsewhere."
        )


def _last_number(path: Path) -> int:
    """The plain name counts as 1. Gaps are not filled, so that the numbers follow the dates."""
    pattern = re.compile(rf"{re.escape(path.stem)}(?:_(\d{{3,5}}))?{re.escape(path.suffix)}")
    found = (pattern.fullmatch(each.name) for each in path.parent.iterdir())
    return max((int(match[1] or 1) for match in found if match), default=0)
