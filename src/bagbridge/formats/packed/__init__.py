"""Logs that are compressed, or lie in an archive. This module only tells them by their heads."""

import re
from pathlib import Path

TAR_MAGIC, TAR_MAGIC_OFFSET = b"ustar", 257
TAR_HEADER_BYTES = 512
TAR_NAME = re.compile(r"\.(tar(\.\w+)?|tgz|tbz2?|txz|tzst)$", re.IGNORECASE)
SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18",  # pzstd begins with a skippable frame
    "zip": rb"PK\x03\x04",
}
ARCHIVE_SUFFIXES = frozenset({".zip", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tzst"})
PACKED_SUFFIXES = ARCHIVE_SUFFIXES | {".gz", ".bz2", ".xz", ".zst", ".zstd"}


def packing_of(head: bytes) -> str | None:
    """Return gzip, bzip2, xz, zstd, zip, tar or None."""
    if head.startswith(TAR_MAGIC, TAR_MAGIC_OFFSET) and not head.startswith(b"PK\3\4"):
        # A compressed stream may hold a tar's header as it is, but not at this offset.
        return "tar"
    found = (name for name, start in SIGNATURES.items() if re.match(start, head))
    return next(found, "tar" if _has_tar_checksum(head) else None)


def is_headless_tar(path: Path, head: bytes) -> bool:
    """Say whether a tar's first sector has been zeroed, after which only its name tells."""
    is_zeroed = not any(head[:TAR_HEADER_BYTES]) and head.count(0) < len(head)
    return is_zeroed and bool(TAR_NAME.search(path.name))


def _has_tar_checksum(head: bytes) -> bool:
    """The oldest tar headers have no magic. Their sum counts its own field as spaces."""
    stated = re.fullmatch(rb" *([0-7]+)[\0 ]+", head[148:156])
    total = sum(head[:148] + b" " * 8 + head[156:TAR_HEADER_BYTES])
    return bool(stated and int(stated[1], 8) == total)


def unpacked_name(path: Path) -> Path:
    """Return drive.lvx2 for drive.lvx2.gz, and logs for logs.tar.gz."""
    while path.suffix.lower() in PACKED_SUFFIXES and path.stem.strip("."):
        path = path.with_name(path.stem)
    return path
