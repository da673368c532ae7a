"""What a search finds: logs, and files that are none."""

import re
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bagbridge.formats.format import Format
from bagbridge.formats.packed import ARCHIVE_SUFFIXES, PACKED_SUFFIXES, unpacked_name
from bagbridge.formats.table import SECTOR_BYTES, UNREAD_ARCHIVES, namesake, recognise
from bagbridge.support.errors import InputError, UnknownFormatError

if TYPE_CHECKING:
    from bagbridge.formats.packed.listing import Packed

# A name never decides a format. It only tells a spoilt log from a file that never was one.
LOG_SUFFIXES = frozenset({".lvx2", ".lvx", ".idc", ".las", ".laz", ".lxf", ".pcap", ".pcapng"})
KOBLENZ_SUFFIX = ".log"  # which text files have too
ALL_ARCHIVE_SUFFIXES = ARCHIVE_SUFFIXES | {".7z", ".rar"}
UNREAD_STREAM_SUFFIXES = frozenset({".lz4", ".lzma", ".lz", ".lzo", ".br", ".z", ".gpg"})
ALL_PACKED_SUFFIXES = PACKED_SUFFIXES | ALL_ARCHIVE_SUFFIXES | UNREAD_STREAM_SUFFIXES


class Entry(NamedTuple):
    """A log.

    Attributes:
        path: For a member, that of its archive and then its own: logs.zip/day1/a.lvx2.
        size: For a compressed stream, which does not tell what it holds, the packed size.
        packed: None for a plain file, or a bag's folder.
    """

    path: Path
    format: Format
    size: int
    packed: "Packed | None" = None


class Rejected(NamedTuple):
    """A file that is no log, or no longer one.

    Attributes:
        is_fault: It was meant to be a log, so data is missing from the result.
        is_blank: It is empty, or begins with a sector of zeros.
        is_text: It begins with text.
    """

    path: Path
    error: InputError
    is_fault: bool = False
    is_blank: bool = False
    is_text: bool = False

    @classmethod
    def by_name(cls, path: Path, error: InputError) -> "Rejected":
        """Reject a file whose content cannot be looked at."""
        is_fault = log_suffix(path) in LOG_SUFFIXES or _may_hold_logs(path)
        return cls(path, error, is_fault, is_blank=True)


def log_suffix(path: Path) -> str:
    """Leave out the number that tcpdump appends to each further file of a capture."""
    return re.sub(r"(?<=\.pcap)\d+$", "", unpacked_name(path).suffix.lower())


def is_named_archive(path: Path) -> bool:
    return not ALL_ARCHIVE_SUFFIXES.isdisjoint(_packing_suffixes(path))


def judge(path: Path, head: bytes, size: int, packed: "Packed | None" = None) -> Entry | Rejected:
    """Judge a file that is not packed, or no longer, by its first bytes."""
    verdict = recognise(head)
    if isinstance(verdict, Format):
        return Entry(path, verdict, size, packed)
    sector, suffix = head[:SECTOR_BYTES], log_suffix(path)
    is_text = bool(head) and (b"\0" not in sector or sector.startswith((b"\xff\xfe", b"\xfe\xff")))
    is_still_packed = packed is None or not UNREAD_STREAM_SUFFIXES.isdisjoint(path.suffixes)
    is_fault = (
        (suffix in LOG_SUFFIXES and not namesake(head))
        or (suffix == KOBLENZ_SUFFIX and bool(head) and not any(sector))
        or is_named_archive(path)
        or head.startswith(tuple(UNREAD_ARCHIVES))
        or (is_still_packed and not is_text and _may_hold_logs(path))
    )
    error = UnknownFormatError(f"{path}: {verdict}")
    return Rejected(path, error, is_fault, not any(sector), is_text)


def _packing_suffixes(path: Path) -> list[str]:
    return list(takewhile(ALL_PACKED_SUFFIXES.__contains__, map(str.lower, path.suffixes[::-1])))


def _may_hold_logs(path: Path) -> bool:
    """Say whether a name is that of a packed file, unless it names other content: notes.txt.gz."""
    packing = "".join(_packing_suffixes(path))
    inner = Path(path.name[: -len(packing)]).suffix.lower()
    is_other = inner[1:].isalpha() and inner not in {*LOG_SUFFIXES, KOBLENZ_SUFFIX}
    return is_named_archive(path) or bool(packing and not is_other)
