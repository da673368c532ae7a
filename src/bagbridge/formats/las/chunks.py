"""Finds the chunks of a LAZ file: by its table, or else one after another."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.laszip import TABLE_HEAD, ChunkStream, Codec
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report

MAX_CHUNKS = 250_000
MAX_POINTS_PER_BYTE = 1000  # far more than identical points compress to
MAX_TABLE_ENTRY_BYTES = 16
STEP = 2000  # points, while their number is being found out

POINTER = struct.Struct("<q")


class Chunk(NamedTuple):
    """Points that are compressed together."""

    offset: int
    size: int
    length: int


class ChunkFinder:
    """Trusts neither the header's count nor the table until they fit the bytes."""

    def __init__(self, file: InputFile, header: Header, codec: Codec, report: Report) -> None:
        self._file, self._header, self._codec, self._report = file, header, codec, report
        self._start = header.start + POINTER.size * codec.chunked

    def find(self) -> list[Chunk]:
        header = self._header
        for table in self._table_offsets():
            with suppress(DamageError):
                chunks = self._listed(table)
                break
        else:
            chunks = list(self._walk())
            if self._codec.chunked and 0 < header.length <= sum(each.length for each in chunks):
                end = chunks[-1].offset + chunks[-1].size
                self._report.lose(end, header.end - end, "the chunk table is missing or corrupt")
        found = sum(chunk.length for chunk in chunks)
        if found < header.length:
            end = chunks[-1].offset + chunks[-1].size if chunks else min(self._start, header.end)
            reason = f"the header counts {header.length:,} points, and the file holds {found:,}"
            self._report.lose(end, header.end - end, reason)
        elif found > header.length:
            self._report.warn(
                f"The header counts {header.length:,} points; all {found:,} were read."
            )
        return chunks

    def _table_offsets(self) -> Iterator[int]:
        file, header, per_chunk = self._file, self._header, self._codec.chunk_points
        if not self._codec.chunked or self._start > header.end:
            return
        # A writer that cannot seek puts the pointer at the file's end.
        for place in (header.start, file.size - POINTER.size):
            yield POINTER.unpack(file.read(place, POINTER.size))[0]
        # Inserted bytes move the table away from its pointer.
        if per_chunk and (number := -(-header.length // per_chunk)) <= MAX_CHUNKS:
            tail = max(self._start, header.end - (number + 2) * MAX_TABLE_ENTRY_BYTES)
            found = file.read(tail, header.end - tail).rfind(TABLE_HEAD.pack(0, number))
            if found >= 0:
                yield tail + found

    def _listed(self, table: int) -> list[Chunk]:
        unusable = DamageError("no chunk table")
        if not self._start <= table <= self._file.size - TABLE_HEAD.size:
            raise unusable
        version, number = TABLE_HEAD.unpack(self._file.read(table, TABLE_HEAD.size))
        room = table - self._start
        if version or not 0 < number <= min(MAX_CHUNKS, room // self._header.point.itemsize + 1):
            raise unusable
        entries = self._codec.table(self._file.read(table, (number + 2) * MAX_TABLE_ENTRY_BYTES))
        offsets = list(accumulate((size for _, size in entries), initial=self._start))
        pointer = POINTER.unpack(self._file.read(self._header.start, POINTER.size))[0]
        if offsets[-1] not in (table, pointer):
            raise unusable
        shift = table - offsets[-1]
        chunks = [
            Chunk(self._shifted(offset, shift), size, self._codec.chunk_points or length)
            for offset, (length, size) in zip(offsets, entries, strict=False)
            if size
        ]
        if chunks and self._codec.chunk_points:
            chunks[-1] = self._recounted(chunks[-1], sum(chunk.length for chunk in chunks[:-1]))
        if any(
            chunk.length > chunk.size * MAX_POINTS_PER_BYTE or chunk.size > self._file.size
            for chunk in chunks
        ):
            raise unusable
        return [chunk for chunk in chunks if chunk.length]

    def _shifted(self, offset: int, shift: int) -> int:
        """Return where a chunk is now. Its first point is not compressed, and gives it away."""
        if not shift:
            return offset
        point = self._header.point
        data = self._file.read(offset, point.itemsize).ljust(point.itemsize, b"\0")
        stayed = self._header.box.holds(np.frombuffer(data, point))[0]
        return offset if stayed else max(offset + shift, self._start)

    def _recounted(self, last: Chunk, before: int) -> Chunk:
        """Find the last chunk's length, which a table of equal chunks leaves to the header."""
        end, full = last.offset + last.size, last.length
        claimed = last._replace(length=min(max(self._header.length - before, 1), full))
        if self._codec.layers:
            with suppress(DamageError):
                stated, _ = self._codec.layered_extent(last.offset, min(end, self._file.size))
                return last._replace(length=min(stated, full))
        elif self._measure(last.offset, end, claimed.length)[0] != claimed:
            measured, in_bounds = self._measure(last.offset, end, full)
            if in_bounds:  # so it is the count that is wrong, and not the chunk
                return measured
        return claimed

    def _walk(self) -> Iterator[Chunk]:
        header, codec = self._header, self._codec
        offset, remaining = self._start, header.length or header.end * MAX_POINTS_PER_BYTE
        bounds_hold = False
        for _ in range(MAX_CHUNKS):
            if codec.layers:
                try:
                    length, size = codec.layered_extent(offset, header.end)
                except DamageError:
                    return
                chunk = Chunk(offset, size, min(length, size * MAX_POINTS_PER_BYTE))
            elif codec.chunk_points or not codec.chunked:
                wanted = min(codec.chunk_points or remaining, remaining)
                chunk, in_bounds = self._measure(offset, header.end, wanted)
                if not chunk.length or (bounds_hold and not in_bounds):
                    return
                bounds_hold = in_bounds
            else:
                return
            yield chunk
            offset, remaining = offset + chunk.size, remaining - chunk.length
            if remaining <= 0:
                return

    def _measure(self, offset: int, end: int, limit: int) -> tuple[Chunk, bool]:
        """Decompress as many whole points as there are, and say if all are within the bounds."""
        length, in_bounds = 0, True
        for step in (STEP, 1):  # a step that fails spoils the stream, so the last is taken again
            with suppress(DamageError):
                stream = ChunkStream(self._file, self._codec, offset, end)
                stream.skip(length)
                while length < limit:
                    points = stream.read(min(step, limit - length))
                    in_bounds &= bool(self._header.box.holds(points).all())
                    length = stream.position
                return Chunk(offset, stream.finish() - offset, length), in_bounds
        return Chunk(offset, end - offset, length), in_bounds
