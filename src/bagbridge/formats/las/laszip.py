"""Decompresses one LAZ chunk with lazrs, which believes whatever sizes it is given."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from typing import Any

import lazrs
import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import layouts
from bagbridge.formats.las.header import COPY_AGAIN
from bagbridge.support.arrays import DType
from bagbridge.support.errors import DamageError
from bagbridge.support.units import KIB, MIB

MAX_LAYERED_CHUNK_BYTES = 64 * MIB  # lazrs holds all of one in memory
READ_BYTES = 256 * KIB

CORRUPT = "a compressed chunk is corrupt"
TABLE_HEAD = struct.Struct("<II")  # version 0, and the number of chunks
IMPOSSIBLE_CODE_START = b"\xff" * 4
XY_LAYER, Z_LAYER, TIME_LAYER = 0, 1, 8
SPARE_BYTES = 8  # more than any encoder pads a layer with


def _check_code_start(data: bytes) -> None:
    """No arithmetic code begins so. lazrs would panic, which Rust prints even if it is caught."""
    if data.startswith(IMPOSSIBLE_CODE_START):
        raise DamageError(CORRUPT)


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if isinstance(error, lazrs.LazrsError) or type(error).__name__ == "PanicException":
            raise DamageError(CORRUPT) from None
        raise


class Codec:
    """How a file is compressed.

    Attributes:
        chunked: Whether there are chunks and a table of them, or only one stream.
        chunk_points: The points in each chunk but the last; None if that varies.
        layers: The number of layers in a chunk. Point formats 0 to 5 have none.
    """

    def __init__(self, file: InputFile, record: bytes, point: DType) -> None:
        self._file, self._record, self.point = file, record, point
        listed = record[layouts.LASZIP_HEADER.itemsize :]
        if not listed or len(listed) % layouts.LASZIP_ITEM.itemsize:
            raise file.error(f"is compressed, but has no whole LASzip record. {COPY_AGAIN}")
        head = np.frombuffer(record, layouts.LASZIP_HEADER, 1)[0]
        items = np.frombuffer(listed, layouts.LASZIP_ITEM).tolist()
        self.chunked = bool(head["compressor"] != layouts.UNCHUNKED)
        fixed = self.chunked and 0 < head["chunk_points"] < layouts.VARIABLE_CHUNKS
        self.chunk_points = int(head["chunk_points"]) if fixed else None
        # A chunk on its own is an endless unchunked stream, for which lazrs looks for no table.
        unchunked = np.frombuffer(bytearray(record), layouts.LASZIP_HEADER, 1)
        unchunked["compressor"] = layouts.UNCHUNKED
        unchunked["chunk_points"] = layouts.VARIABLE_CHUNKS - 1
        self._unchunked_record = unchunked.tobytes() + listed
        self.layers = sum(
            size if kind == layouts.LAYERED_EXTRA_BYTES else layouts.LASZIP_LAYERS.get(kind, 0)
            for kind, size, _ in items
        )
        if (
            head["item_count"] != len(items)
            or sum(size for _, size, _ in items) != point.itemsize
            or any(layouts.LASZIP_ITEM_SIZES.get(kind, size) != size for kind, size, _ in items)
        ):
            raise file.error(f"has a LASzip record that does not fit its points. {COPY_AGAIN}")
        try:
            self.decompressor(io.BytesIO())
        except DamageError:
            raise file.error(
                "is compressed in a way that lazrs does not know. Decompress it with laszip."
            ) from None

    def decompressor(self, chunk: io.BufferedIOBase) -> Any:
        with _guarded():
            return lazrs.LasZipDecompressor(chunk, self._unchunked_record)

    def table(self, data: bytes) -> list[tuple[int, int]]:
        """Return each chunk's points and bytes, once the caller has checked how many there are."""
        _check_code_start(data[TABLE_HEAD.size :])
        with _guarded():
            return list(lazrs.read_chunk_table_only(io.BytesIO(data), lazrs.LazVlr(self._record)))

    def layered_extent(self, offset: int, end: int) -> tuple[int, int]:
        """Return the points and the bytes that a layered chunk says it has."""
        length, bounds = self._layer_bounds(offset, end)
        return length, bounds[-1] - offset

    def check_chunk(self, offset: int, end: int) -> None:
        """Raise DamageError for a chunk that lazrs must not be given."""
        bounds = [offset + self.point.itemsize, end]
        if self.layers:
            _, bounds = self._layer_bounds(offset, end)
        for start, stop in pairwise(bounds):
            _check_code_start(self._file.read(start, min(stop - start, len(IMPOSSIBLE_CODE_START))))

    def has_spare_bytes(self, offset: int, end: int, layer: int) -> bool:
        """Say whether a chunk can do without the end of a layer, as only a corrupt one can."""
        length, bounds = self._layer_bounds(offset, end)
        size, stop = bounds[layer + 1] - bounds[layer], bounds[layer + 1] - offset
        if size < 2 * SPARE_BYTES:
            return False
        chunk = bytearray(self._file.read(offset, bounds[-1] - offset))
        struct.pack_into("<I", chunk, self.point.itemsize + 4 * (1 + layer), size - SPARE_BYTES)
        del chunk[stop - SPARE_BYTES : stop]
        with suppress(DamageError), _guarded():
            points = bytearray(length * self.point.itemsize)
            self.decompressor(io.BytesIO(chunk)).decompress_many(points)
            return True
        return False

    def _layer_bounds(self, offset: int, end: int) -> tuple[int, list[int]]:
        numbers = struct.Struct(f"<{1 + self.layers}I")
        start = offset + self.point.itemsize + numbers.size
        if start > end:
            raise DamageError(CORRUPT)
        length, *sizes = numbers.unpack(self._file.read(start - numbers.size, numbers.size))
        bounds = list(accumulate(sizes, initial=start))
        if bounds[-1] > end or not length:
            raise DamageError(CORRUPT)
        if bounds[-1] - offset > MAX_LAYERED_CHUNK_BYTES:
            raise DamageError(f"a compressed chunk exceeds {MAX_LAYERED_CHUNK_BYTES // MIB} MiB")
        return length, bounds


class _Window(io.RawIOBase):
    """A stretch of the input, as a stream."""

    def __init__(self, file: InputFile, start: int, end: int) -> None:
        self._file, self._position, self._end = file, start, end

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(self._position, min(len(buffer), self._end - self._position))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class ChunkStream:
    """The points of one chunk, in order.

    Attributes:
        offset: Where the chunk starts.
        position: The number of points given so far.
    """

    def __init__(self, file: InputFile, codec: Codec, offset: int, end: int) -> None:
        codec.check_chunk(offset, end)
        self.offset, self.position, self._point = offset, 0, codec.point
        self._source = io.BufferedReader(_Window(file, offset, end), READ_BYTES)
        self._decompressor = codec.decompressor(self._source)

    def read(self, length: int) -> NDArray[Any]:
        data = bytearray(length * self._point.itemsize)
        with _guarded():
            self._decompressor.decompress_many(data)
        self.position += length
        return np.frombuffer(data, self._point)

    def skip(self, length: int) -> None:
        step = READ_BYTES // self._point.itemsize
        for done in range(0, length, step):
            self.read(min(step, length - done))

    def finish(self) -> int:
        """Return where the points so far end in the file."""
        end, byte = self._source.tell(), bytearray(1)
        self._source.close()
        with suppress(Exception):  # what lazrs can still give is what it had read ahead
            while True:
                self._decompressor.read_raw_bytes_into(byte)
                end -= 1
        return end
