"""Bounded reads from an input file."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bagbridge.support.errors import InputError
from bagbridge.support.report import Loss
from bagbridge.support.units import MIB

SEARCH_BYTES = MIB
MAX_SIDECAR_BYTES = MIB


class InputFile:
    """Reads by offset, from any thread. No read allocates more than the file holds.

    It keeps no descriptor, so a thousand tiles can be merged, and there is nothing to close.

    Attributes:
        is_plain: Whether the file at `path` holds these very bytes, and not a packed form.
        is_dated: Whether `modified_ns` is the file's own, and not just the time of reading.
        position: Where the latest read ended, for the progress bar.
        losses: Damage that was found on opening, as in a compressed stream that is cut short.
        warnings: What else the user should know about the opening.
    """

    is_plain = True
    is_dated = True

    def __init__(self, path: Path) -> None:
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the path.") from None
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a regular file. Name a log that is saved on disk.")
        self._describe(path, status.st_size, status.st_mtime_ns)

    def _describe(self, path: Path, size: int, modified_ns: int) -> None:
        self.path, self.size, self.modified_ns = path, size, modified_ns
        self.position = 0
        self.losses: list[Loss] = []
        self.warnings: list[str] = []

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or as many as there are."""
        size = min(size, self.size - offset)
        if size <= 0 or offset < 0:
            return b""
        try:
            data = self._read(offset, size)
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}.") from None
        self.position = offset + size
        return data

    def _read(self, offset: int, size: int) -> bytes:
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            data = os.pread(descriptor, size, offset)
        finally:
            os.close(descriptor)
        if len(data) < size:
            raise self.error("shrank while it was being read. Try again when nothing writes to it.")
        return data

    def find(self, pattern: bytes, start: int) -> int | None:
        """Return the next offset of `pattern`, from `start` on."""
        # Small at first: after damage the next record is usually near.
        span = 4096
        while start < self.size:
            found = self.read(start, span + len(pattern) - 1).find(pattern)
            if found >= 0:
                return start + found
            start, span = start + span, min(2 * span, SEARCH_BYTES)
        return None

    def sidecar(self, suffix: str) -> bytes | None:
        """Return the file beside this one that has its stem and this suffix, such as `.prj`."""
        path = sidecar_path(self.path, suffix)
        return InputFile(path).read(0, MAX_SIDECAR_BYTES) if path else None

    def error(self, problem: str) -> InputError:
        """Build the one line for a file that is of no use: give the cause, then the cure."""
        return InputError(f"{self.path}: {problem}")


def sidecar_path(log: Path, suffix: str) -> Path | None:
    for spelling in (suffix.lower(), suffix.upper(), suffix.title()):
        with suppress(OSError, ValueError):
            if log.with_suffix(spelling).is_file():
                return log.with_suffix(spelling)
    return None


def open_inputs(paths: Sequence[Path]) -> list[InputFile]:
    """Open the logs that these paths stand for. A folder or an archive may give several."""
    from bagbridge.formats import inputs  # it needs the table of formats, and that needs us

    return inputs.open_inputs(paths)
