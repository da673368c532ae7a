"""The temporary file in which flight mode sorts points."""

import os
import tempfile
import weakref
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.support import temporary
from bagbridge.support.errors import OutputError
from bagbridge.support.report import Report
from bagbridge.support.text import byte_size


class Spill:
    """One file for all tiles of a run. It has no name, so not even a kill leaves it behind."""

    def __init__(self) -> None:
        self._folder = temporary.folder()
        self._file: IO[bytes] | None = None
        self._size = 0

    def reserve(self, size: int, report: Report) -> int:
        """Return the offset of `size` fresh bytes."""
        offset, self._size = self._size, self._size + size
        if self._file is None:
            try:
                self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            except OSError as error:
                raise self._error(error) from None
            weakref.finalize(self, self._file.close)
            if temporary.is_in_memory(self._file):
                report.warn(
                    f"Points are sorted in {self._folder}, which takes up memory. "
                    "Set TMPDIR to a folder on a disk."
                )
        return offset

    def write(self, offset: int, points: NDArray[Any]) -> None:
        assert self._file
        data = points.view(np.uint8)
        try:
            while len(data):
                written = os.pwrite(self._file.fileno(), data.data, offset)
                data, offset = data[written:], offset + written
        except OSError as error:
            raise self._error(error) from None

    def read(self, offset: int, size: int) -> bytes:
        assert self._file
        return os.pread(self._file.fileno(), size, offset)

    def _error(self, error: OSError) -> OutputError:
        return OutputError(
            f"{self._folder}: cannot hold {byte_size(self._size)} of points to sort: "
            f"{error.strerror}. Set TMPDIR to another folder."
        )
