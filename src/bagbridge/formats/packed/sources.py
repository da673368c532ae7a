"""Bytes that are read by offset, in layers: a file, a member of it, that member unpacked."""

import io
from collections.abc import Iterator
from typing import NamedTuple

from bagbridge.bag.libraries import zlib
from bagbridge.formats.file import InputFile
from bagbridge.support.units import MIB

BLOCK_BYTES = MIB
MAX_INDEX_BYTES = 128 * MIB  # of an archive's directory, or of one member's header


class Fault(NamedTuple):
    """Damage to a source. A cut spoils nothing before it; any other fault may lie anywhere."""

    reason: str
    is_cut: bool = False


class Source:
    """One layer.

    Attributes:
        size: Known only if any offset can be read cheaply. Otherwise reading should go forward.
    """

    size: int | None = None

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or as many as there are."""
        raise NotImplementedError

    def fault(self) -> Fault | None:
        """Return the damage that reading has met so far."""
        return None

    def rewind(self) -> None:
        """Free the memory that reading has taken."""


def blocks(source: Source) -> Iterator[bytes]:
    offset = 0
    while block := source.read(offset, BLOCK_BYTES):
        offset += len(block)
        yield block


class Stored(Source):
    """A file as it is."""

    def __init__(self, file: InputFile) -> None:
        self._file, self.size = file, file.size

    def read(self, offset: int, size: int) -> bytes:
        return self._file.read(offset, size)


class Slice(Source):
    """A member's bytes within its archive."""

    def __init__(self, archive: Source, start: int, length: int) -> None:
        self._archive, self._start, self._length = archive, start, length
        self._is_cut = archive.size is not None and start + length > archive.size
        if archive.size is not None:
            self.size = max(min(length, archive.size - start), 0)

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self._length - offset)
        data = self._archive.read(self._start + offset, size) if size > 0 else b""
        self._is_cut |= len(data) < size
        return data

    def fault(self) -> Fault | None:
        if (outer := self._archive.fault()) and not outer.is_cut:
            return outer
        return Fault("the archive is cut short", is_cut=True) if self._is_cut else None


class Checked(Source):
    """A zip member, compared with its CRC as it is read."""

    def __init__(self, inner: Source, crc: int) -> None:
        self._inner, self._expected_crc = inner, crc
        self._checked = self._crc = 0
        self._has_ended = False

    def read(self, offset: int, size: int) -> bytes:
        while self._checked < offset and not self._has_ended:
            self.read(self._checked, min(offset - self._checked, BLOCK_BYTES))
        data = self._inner.read(offset, size)
        if fresh := memoryview(data)[max(self._checked - offset, 0) :]:
            self._crc, self._checked = zlib.crc32(fresh, self._crc), offset + len(data)
        self._has_ended |= len(data) < size
        return data

    def fault(self) -> Fault | None:
        is_wrong = self._has_ended and self._crc != self._expected_crc
        wrong = Fault("the zip archive's checksum is wrong, so any of the data may be")
        return self._inner.fault() or (wrong if is_wrong else None)

    def rewind(self) -> None:
        self._inner.rewind()


class Member(NamedTuple):
    """A file in an archive. If it cannot be read, `content` says why."""

    name: str
    modified_ns: int
    size: int
    content: Source | str


class SourceIO(io.RawIOBase):
    """A source as the file object that zipfile and tarfile want."""

    def __init__(self, source: Source, position: int = 0) -> None:
        self._source, self._position = source, position

    def read(self, size: int = -1) -> bytes:
        size = size if size >= 0 else (self._source.size or 0) - self._position
        if size > MAX_INDEX_BYTES:
            raise ValueError("a header is larger than any real one")
        data = self._source.read(self._position, size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._source.size or 0)[whence]
        if position < 0:
            raise OSError("a seek goes before the start")
        self._position = position
        return position
