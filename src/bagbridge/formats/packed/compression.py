"""Unpacks compressed streams in bounded memory, and within a limit on their expansion."""

import bz2
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

from bagbridge.bag.libraries import zlib, zstd
from bagbridge.formats.packed.sources import BLOCK_BYTES, Fault, Source
from bagbridge.support.errors import InputError
from bagbridge.support.units import KIB, MIB

# Logs expand by 2 to 20, and a stream of zeros by 1,000 or more.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 256 * MIB

INPUT_BYTES = 32 * KIB  # what a step unpacks is lost if the step meets damage
TRAILER_BYTES = 64
LOOK_BACK_BYTES = 2 * MIB  # covers what is read of a member to tell its format
MAX_WINDOW_BYTES = 160 * MIB


class Decompressor(Protocol):
    """The interface that bz2, lzma and zstd share."""

    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _Inflater:
    """Gives zlib that interface."""

    def __init__(self, window_bits: int) -> None:
        self._zlib = zlib.decompressobj(window_bits)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece: bytes = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(piece) < max_length
        return piece


DECOMPRESSORS: dict[str, Callable[[], Decompressor]] = {
    "gzip": lambda: _Inflater(16 + zlib.MAX_WBITS),
    "deflate": lambda: _Inflater(-zlib.MAX_WBITS),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_WINDOW_BYTES),
    "lzma": lambda: lzma.LZMADecompressor(lzma.FORMAT_ALONE, MAX_WINDOW_BYTES),
    "zstd": zstd.ZstdDecompressor,  # it refuses windows above 128 MiB
}
DECOMPRESSION_ERRORS: tuple[Any, ...] = (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)


class ExpansionError(InputError):
    """A file unpacks to more than any log would."""


class Budget:
    """What all the streams in one file on disk may unpack to, however they are nested."""

    def __init__(self, path: Path, packed_bytes: int) -> None:
        self._path, self._packed_bytes = path, packed_bytes
        self._spent = 0

    def spend(self, size: int) -> None:
        self._spent += size
        self.check(self._spent)

    def check(self, unpacked_bytes: int, packed_bytes: int | None = None) -> None:
        packed_bytes = self._packed_bytes if packed_bytes is None else packed_bytes
        if unpacked_bytes > FREE_EXPANSION_BYTES + MAX_EXPANSION * packed_bytes:
            raise ExpansionError(
                f"{self._path}: expands to more than {MAX_EXPANSION} times its size, which is the "
                "limit. If you trust it, unpack it yourself."
            )


class _StreamError(Exception):
    def __init__(self, reason: str, *, is_cut: bool = False) -> None:
        self.fault = Fault(reason, is_cut)


class Unpacked(Source):
    """What a compressed stream holds. Reading far backwards starts it again."""

    def __init__(self, packed: Source, codec: str, budget: Budget) -> None:
        self._packed, self._codec, self._budget = packed, codec, budget
        self._fault: Fault | None = None
        self._paid_for = 0
        self.rewind()

    def read(self, offset: int, size: int) -> bytes:
        if offset < self._start:
            self.rewind()
        while self._start + len(self._buffer) < offset + size and (piece := self._next_piece()):
            self._buffer += piece
            end = self._start + len(self._buffer)
            self._budget.spend(max(end - self._paid_for, 0))
            self._paid_for = max(end, self._paid_for)
            if (spare := min(offset, end) - LOOK_BACK_BYTES - self._start) > 0:
                del self._buffer[:spare]
                self._start += spare
        with memoryview(self._buffer) as view:
            return bytes(view[offset - self._start : offset - self._start + size])

    def fault(self) -> Fault | None:
        return self._packed.fault() or self._fault

    def rewind(self) -> None:
        self._packed.rewind()
        self._pieces = _pieces(self._packed, self._codec, self._budget)
        self._start, self._buffer = 0, bytearray()

    def _next_piece(self) -> bytes:
        try:
            return next(self._pieces, b"")
        except _StreamError as error:
            self._fault = error.fault
            return b""
        except BaseException:
            self.rewind()  # the generator has ended, which would pass for the end of the stream
            raise


def _pieces(packed: Source, codec: str, budget: Budget) -> Iterator[bytes]:
    """Yield what the stream holds, and the streams that parallel packers put after it."""
    decompressor = DECOMPRESSORS[codec]()
    consumed = produced = 0
    for step in _steps(packed):
        consumed += len(step)
        data = step
        while data or not (decompressor.eof or decompressor.needs_input):
            if decompressor.eof:
                if not (data := data.lstrip(b"\0")):  # padding
                    break
                decompressor = DECOMPRESSORS[codec]()
            piece = _decompress(decompressor, data, codec)
            data = decompressor.unused_data if decompressor.eof else b""
            produced += len(piece)
            budget.check(produced, consumed)
            if piece:
                yield piece
    if not decompressor.eof:
        raise _StreamError(f"the {codec} stream is cut short", is_cut=True)


def _decompress(decompressor: Decompressor, data: bytes, codec: str) -> bytes:
    try:
        return decompressor.decompress(data, BLOCK_BYTES)
    except DECOMPRESSION_ERRORS as error:
        if "memory" in str(error).lower():
            raise _StreamError(
                f"the {codec} stream needs too much memory, so unpack it yourself"
            ) from None
        raise _StreamError(
            f"the {codec} stream is damaged, here or anywhere before ({error})"
        ) from None


def _steps(packed: Source) -> Iterator[bytes]:
    """Yield the packed bytes, the last ones singly so that a wrong checksum costs no data."""
    offset, held = 0, b""
    while block := packed.read(offset, INPUT_BYTES):
        offset += len(block)
        block = held + block
        held = block[-TRAILER_BYTES:]
        yield block[:-TRAILER_BYTES]
    yield from (held[index : index + 1] for index in range(len(held)))
