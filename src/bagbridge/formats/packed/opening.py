"""Unpacks logs and drains pipes, and keeps the results while they may be opened again.

The player opens its inputs anew at each seek, and a pipe can be read only once.
"""

import gc
import os
import stat
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO

from bagbridge.formats.entries import Entry, Rejected, judge
from bagbridge.formats.file import InputFile
from bagbridge.formats.packed.listing import Packed, list_packed
from bagbridge.formats.packed.sources import BLOCK_BYTES, Source, Stored
from bagbridge.formats.packed.spool import Spool, Spooled
from bagbridge.formats.table import HEAD_BYTES, is_packed
from bagbridge.support.errors import InputError
from bagbridge.support.report import Loss
from bagbridge.support.units import MIB

HARMLESS_BYTES = 256 * MIB  # of a temporary file in memory

_lock = threading.RLock()
_files: dict[Path, tuple[object, list[Entry | Rejected]]] = {}
_pipes: dict[Path, list[Entry | Rejected]] = {}
_held: list[Spooled] = []


class _Temporary(InputFile):
    """Bytes that are read from a temporary file, or from their place in a plain tar archive."""

    is_plain = False

    def __init__(self, path: Path, source: Source, modified_ns: int, *, is_dated: bool) -> None:
        assert source.size is not None
        self._describe(path, source.size, modified_ns)
        self._source, self.is_dated = source, is_dated

    def _read(self, offset: int, size: int) -> bytes:
        return self._source.read(offset, size)


class _UnpackedLog(_Temporary):
    def __init__(self, path: Path, packed: Packed, source: Source) -> None:
        container = packed.container
        is_dated = container.is_dated or packed.modified_ns != container.modified_ns
        super().__init__(path, source, packed.modified_ns, is_dated=is_dated)
        self._packed = packed
        if fault := source.fault():
            self.losses.append(Loss(self.size, 0, fault.reason))
        is_large = self.size > HARMLESS_BYTES
        if is_large and isinstance(source, Spooled) and source.spool.is_in_memory():
            self.warnings.append(
                f"It is unpacked into {source.spool.folder}, which takes up memory. "
                "Set TMPDIR to a folder on a disk."
            )

    def sidecar(self, suffix: str) -> bytes | None:
        return self._packed.sidecar(self.path, suffix)


def list_file(file: InputFile) -> list[Entry | Rejected]:
    status = file.path.stat()
    identity = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    with _lock:
        if file.path not in _files or _files[file.path][0] != identity:
            _files[file.path] = identity, list_packed(file, Stored(file))
        return _files[file.path][1]


def list_pipe(path: Path) -> list[Entry | Rejected]:
    with _lock:
        if path not in _pipes:
            try:
                with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as pipe:
                    _pipes[path] = _drain(path, pipe)
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        return _pipes[path]


def unpack(entries: Sequence[Entry]) -> dict[Path, InputFile]:
    """Open the packed ones among these logs, and let go of those that were opened before."""
    wanted = {entry.path: entry.packed for entry in entries if entry.packed}
    spool: Spool | None = None
    files: dict[Path, InputFile] = {}
    with _lock:
        # An archive's listing stays, and with it the place that its stream has reached.
        for path in _files.keys() - {packed.container.path for packed in wanted.values()}:
            del _files[path]
        _hold([spooled for packed in wanted.values() if (spooled := packed.spooled())])
        for path, packed in wanted.items():
            source = packed.spooled() or packed.source
            if source.size is None:
                spool = spool or Spool(path)
                source = spool.keep_source(path, source)
                packed.spooled = weakref.ref(source)
                _held.append(source)
            files[path] = _UnpackedLog(path, packed, source)
    return files


def release(paths: Sequence[Path]) -> None:
    with _lock:
        for path in paths:
            _pipes.pop(path, None)
            _files.pop(path, None)
        _hold([])


def _hold(spooled: list[Spooled]) -> None:
    is_dropping = bool(set(_held) - set(spooled))
    _held[:] = spooled
    if is_dropping:
        gc.collect()  # finished readers refer to themselves, and would hold on to the disk space


def _drain(path: Path, pipe: IO[bytes]) -> list[Entry | Rejected]:
    if pipe.isatty():
        raise InputError(f"{path}: is a terminal. Pipe a log into it, or name a file.")
    head = pipe.read(HEAD_BYTES)
    if not is_packed(head) and isinstance(verdict := judge(path, head, len(head)), Rejected):
        return [verdict]  # without waiting for an end that may never come
    spooled = Spool(path).keep(path, _blocks(head, pipe))
    status = os.fstat(pipe.fileno())
    is_dated = stat.S_ISREG(status.st_mode)  # as with `< drive.lvx2`
    modified_ns = status.st_mtime_ns if is_dated else time.time_ns()
    return list_packed(_Temporary(path, spooled, modified_ns, is_dated=is_dated), spooled)


def _blocks(head: bytes, pipe: IO[bytes]) -> Iterator[bytes]:
    yield head
    while block := pipe.read(BLOCK_BYTES):
        yield block
