"""Lists a zip archive by its directory, or member by member if it has lost that."""

import struct
import time
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from bagbridge.formats.packed.compression import Budget, Unpacked
from bagbridge.formats.packed.sources import (
    BLOCK_BYTES,
    Checked,
    Fault,
    Member,
    Slice,
    Source,
    SourceIO,
)
from bagbridge.support.units import SECOND

LOCAL_MAGIC, DIRECTORY_MAGIC, DESCRIPTOR_MAGIC = b"PK\3\4", b"PK\1\2", b"PK\7\x08"
LOCAL_HEADER = struct.Struct("<4s2xHHHHIIIHH")
ENCRYPTED, HAS_DESCRIPTOR, UTF8_NAME = 0x1, 0x8, 0x800
ZIP64_FIELD, UNIX_TIME_FIELD = 0x0001, 0x5455
STORED = 0
CODECS = {8: "deflate", 12: "bzip2", 14: "lzma", 93: "zstd", 95: "xz"}
UNKNOWN_SIZE = 2**62


class _Header(NamedTuple):
    name: str
    flags: int
    method: int
    modified_ns: int
    data_offset: int
    crc: int
    packed_size: int
    size: int


def zip_members(archive: Source, budget: Budget) -> Iterator[Member | Fault]:
    """List an archive whose size is known."""
    directory = _directory(archive)
    if directory is not None:
        budget.check(sum(info.file_size for info in directory))
    for header in _walk(archive) if directory is None else _listed(archive, directory):
        if isinstance(header, Fault):
            yield header
        elif not header.name.endswith(("/", "\\")):
            content = _content(archive, header, budget)
            yield Member(header.name, header.modified_ns, header.size, content)


def _directory(archive: Source) -> list[zipfile.ZipInfo] | None:
    try:
        with zipfile.ZipFile(SourceIO(archive)) as file:
            infos = sorted(file.infolist(), key=lambda info: info.header_offset)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError, OSError):
        return None
    # In a cut archive, the directory that is found may be that of a zip file inside it.
    is_ours = infos and infos[0].header_offset == 0
    overlaps = sum(info.compress_size for info in infos) > (archive.size or 0)
    return infos if is_ours and not overlaps else None


def _listed(archive: Source, directory: list[zipfile.ZipInfo]) -> Iterator[_Header | Fault]:
    for info in directory:
        if header := _local_header(archive, info.header_offset):
            yield header._replace(
                name=info.filename,
                crc=info.CRC,
                packed_size=info.compress_size,
                size=info.file_size,
            )
        else:
            yield Fault(f"has lost the header of its member {info.filename}")


def _walk(archive: Source) -> Iterator[_Header | Fault]:
    offset = 0
    while header := _local_header(archive, offset):
        offset = header.data_offset + header.packed_size
        if header.flags & HAS_DESCRIPTOR:
            header, offset = _with_descriptor(archive, header)
        yield header
    if archive.read(offset, len(DIRECTORY_MAGIC)) != DIRECTORY_MAGIC:
        yield Fault("is cut short, so any later members are missing", is_cut=True)


def _local_header(archive: Source, offset: int) -> _Header | None:
    raw = archive.read(offset, LOCAL_HEADER.size)
    if len(raw) < LOCAL_HEADER.size or not raw.startswith(LOCAL_MAGIC):
        return None
    _, flags, method, clock, day, crc, packed, size, *lengths = LOCAL_HEADER.unpack(raw)
    tail = archive.read(offset + LOCAL_HEADER.size, sum(lengths))
    name = tail[: lengths[0]].decode("utf-8" if flags & UTF8_NAME else "cp437", "replace")
    fields = dict(_extra_fields(tail[lengths[0] :]))
    if len(fields.get(ZIP64_FIELD, b"")) >= 16:
        size, packed = struct.unpack_from("<QQ", fields[ZIP64_FIELD])
    if len(fields.get(UNIX_TIME_FIELD, b"")) >= 5:
        seconds = int.from_bytes(fields[UNIX_TIME_FIELD][1:5], "little")
    else:  # MS-DOS time, which has no zone. Like unzip, we take it for ours.
        date = 1980 + (day >> 9), day >> 5 & 15, day & 31
        seconds = int(time.mktime((*date, clock >> 11, clock >> 5 & 63, clock % 32 * 2, 0, 0, -1)))
    data_offset = offset + LOCAL_HEADER.size + sum(lengths)
    return _Header(name, flags, method, seconds * SECOND, data_offset, crc, packed, size)


def _extra_fields(extra: bytes) -> Iterator[tuple[int, bytes]]:
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        yield kind, extra[4 : 4 + length]
        extra = extra[4 + length :]


def _with_descriptor(archive: Source, header: _Header) -> tuple[_Header, int]:
    """Find the sizes that follow a streamed member. Also return where the next member starts."""
    offset = header.data_offset
    while block := archive.read(offset, BLOCK_BYTES + 32):
        at = -1
        while 0 <= (at := block.find(DESCRIPTOR_MAGIC, at + 1)) <= len(block) - 16:
            crc, low_bits = struct.unpack_from("<II", block, at + 4)
            packed = offset + at - header.data_offset
            if low_bits == packed % 2**32:
                end = offset + at + 16
                end += 0 if archive.read(end, 2) in (b"PK", b"") else 8  # ZIP64's wider sizes
                return header._replace(crc=crc, packed_size=packed, size=packed), end
        offset += BLOCK_BYTES
    return header._replace(packed_size=UNKNOWN_SIZE, size=offset - header.data_offset), offset


def _content(archive: Source, header: _Header, budget: Budget) -> Source | str:
    if header.flags & ENCRYPTED:
        return "is encrypted. Unpack the archive yourself."
    content: Source = Slice(archive, header.data_offset, header.packed_size)
    if header.method != STORED:
        if header.method not in CODECS:
            return f"is packed by zip's method {header.method}. Unpack the archive yourself."
        if CODECS[header.method] == "lzma":
            content = _LzmaAlone(content)
        content = Unpacked(content, CODECS[header.method], budget)
    return Checked(content, header.crc)


class _LzmaAlone(Source):
    """Zip's form of LZMA, with the header that liblzma knows: the properties, and no size."""

    ZIP_HEADER_BYTES = 9

    def __init__(self, member: Source) -> None:
        self._member = member
        self._header = member.read(4, 5) + b"\xff" * 8

    def read(self, offset: int, size: int) -> bytes:
        head = self._header[offset : offset + size]
        start = max(offset - len(self._header), 0) + self.ZIP_HEADER_BYTES
        return head + self._member.read(start, size - len(head))

    def fault(self) -> Fault | None:
        return self._member.fault()
