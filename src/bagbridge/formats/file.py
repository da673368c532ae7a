"""Bounded reads from an input file."""

import os
import stat
from collections.abc import Sequence
from pathlib import Path

from bagbridge.support.errors import InputError
from bagbridge.support.units import MIB

SEARCH_BYTES = MIB


class InputFile:
    """Reads by offset, from any thread. No read allocates more than the file holds.

    It keeps no descriptor, so a thousand tiles can be merged, and there is nothing to close.

    Attributes:
        position: Where the latest read ended, for the progress bar.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            status = path.stat()
        except OSError as error:
            raise self.error(f"{error.strerror}. Check the path.") from None
        if not stat.S_ISREG(status.st_mode):
            raise self.error("is not a regular file. Name a log that is saved on disk.")
        self.size = status.st_size
        self.modified_ns = status.st_mtime_ns
        self.position = 0

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or as many as there are."""
        size = min(size, self.size - offset)
        if size <= 0 or offset < 0:
            return b""
        try:
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                data = os.pread(descriptor, size, offset)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}.") from None
        if len(data) < size:
            raise self.error("shrank while it was being read. Try again when nothing writes to it.")
        self.position = offset + size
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

    def error(self, problem: str) -> InputError:
        """Build the one line for a file that is of no use: give the cause, then the cure."""
        return InputError(f"{self.path}: {problem}")


def open_inputs(paths: Sequence[Path]) -> list[InputFile]:
    """Open the logs that these paths stand for. One path may give several."""
    return [InputFile(path) for path in paths]
