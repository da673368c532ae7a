"""Keeps unpacked and piped bytes in a temporary file, since readers seek."""

import os
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from bagbridge.formats.packed.sources import Fault, Source, blocks
from bagbridge.support import temporary
from bagbridge.support.errors import OutputError
from bagbridge.support.text import byte_size


class Spool:
    """One file for many inputs. It has no name, so not even a kill leaves it behind."""

    def __init__(self, first: Path) -> None:
        self.folder = temporary.folder()
        self._size = 0
        try:
            self._file = tempfile.TemporaryFile(dir=self.folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._error(first, error) from None
        weakref.finalize(self, self._file.close)

    def is_in_memory(self) -> bool:
        return temporary.is_in_memory(self._file)

    def keep(self, path: Path, blocks: Iterable[bytes]) -> "Spooled":
        start = self._size
        for block in blocks:
            rest = memoryview(block)
            while rest:
                try:
                    written = os.pwrite(self._file.fileno(), rest, self._size)
                except OSError as error:
                    raise self._error(path, error) from None
                rest, self._size = rest[written:], self._size + written
        return Spooled(self, start, self._size - start)

    def keep_source(self, path: Path, source: Source) -> "Spooled":
        spooled = self.keep(path, blocks(source))
        spooled.damage = source.fault()
        source.rewind()
        return spooled

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def _error(self, path: Path, error: OSError) -> OutputError:
        return OutputError(
            f"{path}: cannot be unpacked into {self.folder}: {error.strerror}, after "
            f"{byte_size(self._size)}. Set TMPDIR to a folder with more room."
        )


class Spooled(Source):
    """One input's part of the spool."""

    size: int

    def __init__(self, spool: Spool, start: int, size: int) -> None:
        self.spool, self._start, self.size = spool, start, size
        self.damage: Fault | None = None

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self.size - offset)
        return self.spool.read(self._start + offset, size) if size > 0 else b""

    def fault(self) -> Fault | None:
        return self.damage
