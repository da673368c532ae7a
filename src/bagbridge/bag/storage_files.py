"""Tells from a few bytes whether a bag's storage files are all there, to their ends."""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bagbridge.bag.mcap import MAGIC as MCAP_MAGIC
from bagbridge.bag.metadata import listed_files

SQLITE_MAGIC = b"SQLite format 3\0"
SQLITE_HEADER = struct.Struct(">16sH10xI")  # the magic, a page's size, the number of pages


def file_sizes(bag: Path, metadata: Mapping[str, Any]) -> dict[str, int]:
    paths = {name: bag / name for name in listed_files(metadata)}
    return {name: path.stat().st_size for name, path in paths.items() if path.is_file()}


def first_flaw(bag: Path, metadata: Mapping[str, Any], sizes: Mapping[str, int]) -> str | None:
    """Say which file is missing, cut short, or no longer of the size in `sizes`."""
    now = file_sizes(bag, metadata)
    for name in listed_files(metadata):
        if name not in now:
            return f"its file {name} is missing"
        if now[name] != sizes.get(name, now[name]):
            return f"its file {name} has {now[name]:,} bytes, and had {sizes[name]:,}"
        try:
            if not is_whole(bag / name):
                return f"its file {name} is cut short or damaged"
        except OSError as error:
            return f"its file {name} cannot be read ({error.strerror})"
    return None if now else "it lists no files"


def is_whole(path: Path) -> bool:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(SQLITE_HEADER.size)
        if len(head) < SQLITE_HEADER.size:
            return False
        if head.startswith(SQLITE_MAGIC):
            _, page_bytes, pages = SQLITE_HEADER.unpack(head)
            return bool(size >= pages * (2**16 if page_bytes == 1 else page_bytes))
        file.seek(size - len(MCAP_MAGIC))
        return head.startswith(MCAP_MAGIC) and file.read() == MCAP_MAGIC
