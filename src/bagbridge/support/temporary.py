"""Where large temporary files go."""

import os
from contextlib import suppress
from pathlib import Path
from typing import IO

DISK_FOLDER = "/var/tmp"  # /tmp is often kept in memory
MEMORY_FILE_SYSTEMS = ("tmpfs", "ramfs")
MOUNTS = Path("/proc/self/mountinfo")


def folder() -> str:
    import tempfile

    fallback = DISK_FOLDER if os.access(DISK_FOLDER, os.W_OK) else tempfile.gettempdir()
    return os.environ.get("TMPDIR") or fallback


def is_in_memory(file: IO[bytes]) -> bool:
    device = os.fstat(file.fileno()).st_dev
    with suppress(OSError):  # only Linux tells
        for line in MOUNTS.read_text("latin-1").splitlines():
            if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return line.partition(" - ")[2].startswith(MEMORY_FILE_SYSTEMS)
    return False
