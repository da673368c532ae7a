"""Settings for a process that is all ours. The Python API leaves its host's alone."""

import ctypes
import gc
import os
from contextlib import suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
KEPT_BYTES = 2**27
LARGEST_REUSED_BYTES = 2**25  # the most that glibc allows
OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    """Call this before numpy is imported."""
    # No large matrices are multiplied here, and idle BLAS threads spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Messages make many short-lived objects, and next to no cycles.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # By default glibc returns each large buffer to the system, and every page of the next faults.
    with suppress(AttributeError, OSError):  # other C libraries have no mallopt
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED_BYTES)
        mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
