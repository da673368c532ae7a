"""Writes a single file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bagbridge.support.errors import OutputError


@contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success."""
    temporary = path.parent / f".{os.getpid()}.writing{path.suffix}"
    try:
        if path.exists() and not path.is_file():
            raise OutputError(f"{path}: exists and is not a file. Choose another name.")
        if path.exists() and not overwrite:
            raise OutputError(f"{path}: exists. Pass --overwrite, or choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
