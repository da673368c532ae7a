"""What a search finds: logs, and files that are none."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bagbridge.formats.format import Format
from bagbridge.formats.packed import unpacked_name
from bagbridge.formats.table import SECTOR_BYTES, namesake, recognise
from bagbridge.support.errors import InputError, UnknownFormatError

if TYPE_CHECKING:
    from bagbridge.formats.packed.listing import Packed

# A name never decides a format. It only tells a spoilt log from a file that never was one.
LOG_SUFFIXES = frozenset({".lvx2", ".lvx", ".idc", ".las", ".laz", ".lxf", ".pcap", ".pcapng"})
KOBLENZ_SUFFIX = ".log"  # which text files have too
UNREAD_PACKINGS = frozenset({".7z", ".rar", ".lz4", ".lzma", ".lz", ".lzo", ".br", ".z", ".gpg"})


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
        suffix = log_suffix(path)
        is_archive = not suffix and unpacked_name(path) != path
        is_fault = is_archive or suffix in LOG_SUFFIXES
        return cls(path, error, is_fault, is_blank=True)


def log_suffix(path: Path) -> str:
    return unpacked_name(path).suffix.lower()


def judge(path: Path, head: bytes, size: int, packed: "Packed | None" = None) -> Entry | Rejected:
    """Judge a file that is not packed, or no longer, by its first bytes."""
    verdict = recognise(head)
    if isinstance(verdict, Format):
        return Entry(path, verdict, size, packed)
    sector, suffix = head[:SECTOR_BYTES], log_suffix(path)
    is_text = bool(head) and (b"\0" not in sector or sector.startswith((b"\xff\xfe", b"\xfe\xff")))
    is_fault = (
        (suffix in LOG_SUFFIXES and not namesake(head))
        or (suffix == KOBLENZ_SUFFIX and bool(head) and not any(sector))
        or (packed is None and not suffix and unpacked_name(path) != path and not is_text)
        or (suffix in UNREAD_PACKINGS and log_suffix(path.with_suffix("")) in LOG_SUFFIXES)
    )
    error = UnknownFormatError(f"{path}: {verdict}")
    return Rejected(path, error, is_fault, not any(sector), is_text)
