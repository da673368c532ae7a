"""The checksum and compression libraries, whose homes depend on the install."""

import sys
from collections.abc import Sequence

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

try:
    # It uses the CPU's carry-less multiplication for CRCs, and inflates twice as fast.
    from zlib_ng import zlib_ng as zlib
except ImportError:  # a workspace that was updated without installing requirements.txt again
    import zlib  # type: ignore[no-redef]

__all__ = ["extended_crc", "zlib", "zstd"]


def extended_crc(
    crc: int, parts: Sequence[bytes | memoryview], their_crc: int | None = None
) -> int:
    """Continue a CRC over some parts, without reading them again if their own CRC is known."""
    if their_crc is not None and hasattr(zlib, "crc32_combine"):
        return int(zlib.crc32_combine(crc, their_crc, sum(map(len, parts))))
    for part in parts:
        crc = zlib.crc32(part, crc)
    return crc
