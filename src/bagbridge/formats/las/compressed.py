"""Gives the points of a LAZ file in blocks, which are cut just as those of a LAS file are."""

import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las.chunks import Chunk, ChunkFinder
from bagbridge.formats.las.header import Box, Header, stored_xyz
from bagbridge.formats.las.laszip import CORRUPT, TIME_LAYER, XY_LAYER, Z_LAYER, ChunkStream, Codec
from bagbridge.formats.las.plain import Block
from bagbridge.formats.las.plausibility import MAX_TIME_SPREAD_S
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import MIB

MAX_WHOLE_CHUNK_BYTES = 8 * MIB  # of points; a larger chunk is decompressed piece by piece


class Piece(NamedTuple):
    """The part of a chunk that lies in one block."""

    chunk: Chunk
    first: int
    length: int


class CompressedStore:
    """A corrupt chunk costs its own points, and no others."""

    def __init__(self, file: InputFile, header: Header, record: bytes, report: Report) -> None:
        self._file, self._report, self._box = file, report, header.box
        self._codec = Codec(file, record, header.point)
        chunks = ChunkFinder(file, header, self._codec, report).find()
        self.length = sum(chunk.length for chunk in chunks)
        # Arrays are small, and a thousand tiles may be open.
        self._chunks = np.array(chunks, np.int64).reshape(-1, 3)
        self._ends = np.cumsum(self._chunks[:, 2])
        self._unfinished: ChunkStream | None = None
        self._lock = threading.Lock()

    def blocks(self, limit: int) -> Iterator[Block]:
        return (self.block(first, limit) for first in range(0, self.length, limit))

    def block(self, first: int, limit: int) -> Block:
        """Return up to `limit` points, from the one numbered `first`."""
        pieces, position, end = [], first, min(first + limit, self.length)
        while position < end:
            row = int(np.searchsorted(self._ends, position, "right"))
            chunk, chunk_end = Chunk(*self._chunks[row].tolist()), int(self._ends[row])
            length = min(chunk_end, end) - position
            pieces.append(Piece(chunk, position - chunk_end + chunk.length, length))
            position += length
        offset, last = pieces[0].chunk.offset, pieces[-1].chunk
        size = last.offset + last.size - offset
        return Block(offset, size, end - first, partial(self._read, pieces))

    def decompress(self, chunk: Chunk) -> NDArray[Any]:
        """Return all points of a chunk, or raise DamageError."""
        stream = _open(self._file, self._codec, chunk)
        points = stream.read(chunk.length)
        _check_end(self._file, self._codec, chunk, stream)
        for layer in _suspect_layers(points, self._box) if self._codec.layers else ():
            if self._codec.has_spare_bytes(chunk.offset, chunk.offset + chunk.size, layer):
                raise DamageError(CORRUPT)
        return points

    def _read(self, pieces: Sequence[Piece]) -> NDArray[Any]:
        parts, size = [], self._codec.point.itemsize
        for chunk, first, length in pieces:
            try:
                with self._lock:
                    if chunk.length * size <= MAX_WHOLE_CHUNK_BYTES:
                        points = _whole_chunk(self, chunk)[first:][:length]
                    else:
                        points = self._next_part(chunk, first, length)
                parts.append(points.view(np.uint8).data)
            except DamageError as error:
                self._report.lose(chunk.offset, chunk.size, str(error))
        return np.frombuffer(b"".join(parts), self._codec.point)

    def _next_part(self, chunk: Chunk, first: int, length: int) -> NDArray[Any]:
        stream, self._unfinished = self._unfinished, None
        if stream is None or stream.offset != chunk.offset or stream.position > first:
            stream = _open(self._file, self._codec, chunk)
        stream.skip(first - stream.position)
        points = stream.read(length)
        if stream.position < chunk.length:
            self._unfinished = stream
        else:
            _check_end(self._file, self._codec, chunk, stream)
        return points


@lru_cache(maxsize=4)  # for all files together: neighbouring blocks share a chunk
def _whole_chunk(store: CompressedStore, chunk: Chunk) -> NDArray[Any]:
    return store.decompress(chunk)


def _suspect_layers(points: NDArray[Any], box: Box) -> Iterator[int]:
    """Yield the layers that begin well and then stray. Testing one costs a second decompression."""
    stored = stored_xyz(points)
    begins_inside = (stored[:, 0] >= box.low) & (stored[:, 0] <= box.high)
    strays = begins_inside & ((stored.min(axis=1) < box.low) | (stored.max(axis=1) > box.high))
    if strays[:2].any():
        yield XY_LAYER
    if strays[2]:
        yield Z_LAYER
    times = points["gps_time"]
    with np.errstate(all="ignore"):
        if not times.max() - times.min() < MAX_TIME_SPREAD_S:
            yield TIME_LAYER


def _open(file: InputFile, codec: Codec, chunk: Chunk) -> ChunkStream:
    return ChunkStream(file, codec, chunk.offset, min(chunk.offset + chunk.size, file.size))


def _check_end(file: InputFile, codec: Codec, chunk: Chunk, stream: ChunkStream) -> None:
    """There is no checksum, but sound points use every byte. A cut file ends in part of a point."""
    end = chunk.offset + chunk.size
    if end - stream.finish() > (2 * codec.point.itemsize if end == file.size else 0):
        raise DamageError(CORRUPT)
