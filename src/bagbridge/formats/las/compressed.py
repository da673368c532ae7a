"""Gives the points of a LAZ file in blocks."""

import threading
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las.chunks import Chunk, ChunkFinder
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.laszip import CORRUPT, ChunkStream, Codec
from bagbridge.formats.las.plain import Block
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report


class Piece(NamedTuple):
    """Some of a chunk's points: all, unless the chunk is larger than a block."""

    chunk: Chunk
    first: int
    length: int


class CompressedStore:
    """A corrupt chunk costs its own points, and no others."""

    def __init__(self, file: InputFile, header: Header, record: bytes, report: Report) -> None:
        self._file, self._report = file, report
        self._codec = Codec(file, record, header.point)
        chunks = ChunkFinder(file, header, self._codec, report).find()
        self.length = sum(chunk.length for chunk in chunks)
        self._chunks = np.array(chunks, np.int64)  # small, since a thousand tiles may be open
        self._unfinished: ChunkStream | None = None
        self._lock = threading.Lock()

    def blocks(self, limit: int) -> Iterator[Block]:
        pieces: list[Piece] = []
        length = 0
        for row in self._chunks:
            chunk = Chunk(*row.tolist())
            for first in range(0, chunk.length, limit):
                piece = Piece(chunk, first, min(limit, chunk.length - first))
                if length + piece.length > limit:
                    yield self._block(pieces)
                    pieces, length = [], 0
                pieces.append(piece)
                length += piece.length
        if pieces:
            yield self._block(pieces)

    def glimpses(self, number: int, length: int) -> Iterator[Block]:
        """Yield short blocks from all over the file."""
        for row in self._chunks[:: max(len(self._chunks) // number, 1)]:
            chunk = Chunk(*row.tolist())
            yield self._block([Piece(chunk, 0, min(length, chunk.length))])
            self._unfinished = None

    def _block(self, pieces: Sequence[Piece]) -> Block:
        first, last = pieces[0].chunk, pieces[-1].chunk
        size, length = last.offset + last.size - first.offset, sum(each.length for each in pieces)
        return Block(first.offset, size, length, partial(self._read, pieces))

    def _read(self, pieces: Sequence[Piece]) -> NDArray[Any]:
        parts = []
        for piece in pieces:
            try:
                with self._lock:
                    parts.append(self._decompress(piece).data)
            except DamageError as error:
                self._report.lose(piece.chunk.offset, piece.chunk.size, str(error))
        return np.frombuffer(b"".join(parts), self._codec.point)

    def _decompress(self, piece: Piece) -> NDArray[np.uint8]:
        chunk, end = piece.chunk, piece.chunk.offset + piece.chunk.size
        stream, self._unfinished = self._unfinished, None
        if stream is None or (stream.offset, stream.position) != (chunk.offset, piece.first):
            stream = ChunkStream(self._file, self._codec, chunk.offset, min(end, self._file.size))
            stream.skip(piece.first)
        points = stream.read(piece.length)
        if stream.position < chunk.length:
            self._unfinished = stream
        elif end - stream.finish() > self._slack(chunk):
            raise DamageError(CORRUPT)  # there is no checksum, but sound points use every byte
        return points.view(np.uint8)

    def _slack(self, chunk: Chunk) -> int:
        """Return how many bytes a chunk may leave unused: a cut-off one ends in part of a point."""
        is_cut = chunk.offset + chunk.size == self._file.size
        return 2 * self._codec.point.itemsize if is_cut else 0
