"""Writes a sensor's raw stream as it comes."""

from contextlib import suppress
from pathlib import Path

from bagbridge.support.errors import OutputError


class Recording:
    """Nothing is buffered here, so a killed process loses only what it had not yet received.

    Attributes:
        size: The bytes of data so far.
        error: What has ended the recording, if anything has.
    """

    def __init__(self, path: Path, head: bytes) -> None:
        self.path, self.size = path, 0
        self.error: OutputError | None = None
        self._head = head
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise OutputError(f"{path}: exists already. Record to another name.") from None
        except OSError as error:
            raise self._failure(error) from None

    def write(self, data: bytes) -> None:
        if self.error or self._file.closed:
            return
        rest = memoryview(data if self.size else self._head + data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
            self.size += len(data)
        except OSError as error:
            self.error = self._failure(error)

    def close(self) -> None:
        self._file.close()
        if not self.size:
            with suppress(OSError):
                self.path.unlink()

    def _failure(self, error: OSError) -> OutputError:
        return OutputError(f"{self.path}: cannot be written: {error.strerror}. Record elsewhere.")
