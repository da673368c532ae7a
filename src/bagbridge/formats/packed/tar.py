"""Lists a tar archive in one forward pass, and finds the next member after damage."""

import tarfile
from collections.abc import Iterator
from contextlib import suppress

from bagbridge.formats.packed import TAR_MAGIC, TAR_MAGIC_OFFSET
from bagbridge.formats.packed.sources import BLOCK_BYTES, Fault, Member, Slice, Source, SourceIO
from bagbridge.support.units import SECOND

SECTOR_BYTES = tarfile.BLOCKSIZE


def tar_members(archive: Source) -> Iterator[Member | Fault]:
    offset = 0
    while True:
        # tarfile stops without a word at a damaged header, so what follows is looked at below.
        with (
            suppress(tarfile.TarError, ValueError, OverflowError, RecursionError, OSError),
            tarfile.TarFile(fileobj=SourceIO(archive, offset)) as tar,
        ):
            while (info := tar.next()) and info.size >= 0 and tar.offset > offset:
                offset = tar.offset
                if not info.isdir():
                    yield _member(archive, info)
        end, is_blank, is_header = _skip(archive, offset)
        if not is_header and end < offset + SECTOR_BYTES:
            yield Fault("is cut short, so any later members are missing", is_cut=True)
        elif not is_blank:
            yield Fault(f"has {end - offset:,} bytes at offset {offset} that belong to no member")
        if not is_header:
            return
        offset = end


def _member(archive: Source, info: tarfile.TarInfo) -> Member:
    content: Source | str = Slice(archive, info.offset_data, info.size)
    if info.issparse():
        content = "is stored as a sparse file. Unpack the archive yourself."
    elif not info.isreg():
        content = "is a link or a device, not a file."
    return Member(info.name, round(info.mtime * SECOND), info.size if info.isreg() else 0, content)


def _skip(archive: Source, start: int) -> tuple[int, bool, bool]:
    """Go to the next header or the end. Say if all on the way was zero, and if it is a header."""
    offset, is_blank = start, True
    while block := archive.read(offset, BLOCK_BYTES):
        if block.count(0) < len(block):
            for at in range(0, len(block), SECTOR_BYTES):
                if offset + at > start and block.startswith(TAR_MAGIC, at + TAR_MAGIC_OFFSET):
                    return offset + at, is_blank and block.count(0, 0, at) == at, True
            is_blank = False
        offset += len(block)
    return offset, is_blank, False
