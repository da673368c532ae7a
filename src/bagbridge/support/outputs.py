"""Writes files so that they appear whole or not at all, even after a power cut."""

import errno
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bagbridge.support.errors import OutputError
from bagbridge.support.units import MIB

WRITE_BACK_BYTES = 16 * MIB


def sync(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, are on the disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # a drop folder, which may be written but not read
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network shares cannot
            raise
    finally:
        os.close(descriptor)


class WriteBack:
    """Sends a growing file to the disk as it is written, so that the final sync is short."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._sent = self._pending = 0

    def add(self, size: int) -> None:
        self._pending += size
        if self._pending >= WRITE_BACK_BYTES:
            with suppress(AttributeError, OSError):
                # On Linux this starts writing the dirty pages, and does not wait for them.
                os.posix_fadvise(self._descriptor, self._sent, 0, os.POSIX_FADV_DONTNEED)
            self._sent, self._pending = self._sent + self._pending, 0


@contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success."""
    temporary = path.parent / f".{threading.get_native_id()}.writing{path.suffix}"
    try:
        _check_free(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        with _termination_as_interrupt():
            yield temporary
            sync(temporary)
        _check_free(path, overwrite)
        temporary.replace(path)
        sync(path.parent)
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack, where they would end the process on the spot."""
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    for number in fatal if is_main else ():
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal if is_main else ():
            signal.signal(number, signal.SIG_DFL)


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise OutputError(f"{path}: exists and is not a file. Choose another name.")
    if path.exists() and not overwrite:
        raise OutputError(f"{path}: exists. Pass --overwrite, or choose another name.")
