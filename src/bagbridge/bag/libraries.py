"""The checksum and compression libraries, whose homes depend on the install."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

try:
    # It uses the CPU's carry-less multiplication for CRCs, and inflates twice as fast.
    from zlib_ng import zlib_ng as zlib
except ImportError:  # a workspace that was updated without installing requirements.txt again
    import zlib  # type: ignore[no-redef]

__all__ = ["zlib", "zstd"]
