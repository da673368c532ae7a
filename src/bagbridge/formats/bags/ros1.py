"""ROS 1 bags, through rosbags' reader but a chunk at a time, so that no index is held."""

import bz2
import io
from collections.abc import Iterator
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag1.reader import Header, Reader, RecordType, read_bytes, read_uint32

from bagbridge.formats.bags.storage import MAX_UNPACKED_BYTES, Chunk, ChunkedStorage, Lose, reason
from bagbridge.formats.file import InputFile
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import DamageError

VERSION_LINE = b"#ROSBAG V2.0\n"


class _FileStream:
    """An InputFile as a stream. A length that lies reads no more than the file holds."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._offset = file, 0

    def read(self, size: int) -> bytes:
        data = self._file.read(self._offset, size)
        self._offset += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._offset = offset + (self._offset if whence == io.SEEK_CUR else 0)
        return self._offset

    def tell(self) -> int:
        return self._offset


class _RecordReader(Reader):
    """rosbags' parsers of single records, over any stream."""

    def __init__(self, stream: Any) -> None:
        self.bio = stream


class Ros1Storage(ChunkedStorage):
    """Also reads a bag without an index, as a recorder that was killed leaves it."""

    kind = "ROS 1"

    def __init__(self, file: InputFile, lose: Lose) -> None:
        super().__init__(file, lose)
        if file.read(0, len(VERSION_LINE)) != VERSION_LINE:
            raise file.error("is a ROS 1 bag of another version than 2.0. Run rosbag fix on it.")
        stream: Any = _FileStream(file)
        stream.seek(len(VERSION_LINE))
        header = Header.read(stream, RecordType.BAGHEADER)
        if header.get("encryptor"):
            raise file.error("is encrypted. Run rosbag decrypt on it.")
        first_offset = stream.seek(read_uint32(stream), io.SEEK_CUR)
        try:
            self._read_index(stream, header)
        except Exception as error:  # noqa: BLE001 - rosbags lets many kinds through
            lose(file.size, 0, f"the bag's index is unusable: {reason(error)}")
            self._scan(stream, first_offset)

    def _read_index(self, stream: Any, header: Header) -> None:
        if not (index_offset := header.get_uint64("index_pos")):
            raise DamageError("the recording was cut short")
        stream.seek(index_offset)
        reader = _RecordReader(stream)
        self.connections = [
            reader.read_connection() for _ in range(header.get_uint32("conn_count"))
        ]
        infos = sorted(reader.read_chunk_info() for _ in range(header.get_uint32("chunk_count")))
        ends = [*(info.pos for info in infos[1:]), index_offset]
        self._chunks = [
            Chunk(offset, end - offset, start_ns, end_ns, frozenset(counts))
            for (offset, start_ns, end_ns, counts), end in zip(infos, ends, strict=False)
            if counts
        ]

    def _scan(self, stream: Any, offset: int) -> None:
        connections: dict[int, Connection] = {}
        self._chunks = []
        while offset < self.file.size:
            stream.seek(offset)
            try:
                kind = Header.read(stream).get_uint8("op")
                size = read_uint32(stream)
            except Exception as error:  # noqa: BLE001 - rosbags lets many kinds through
                self._lose(offset, self.file.size - offset, f"a record is cut: {reason(error)}")
                break
            end = stream.seek(size, io.SEEK_CUR)
            if kind == RecordType.CHUNK:
                # The chunk that was being written still has the length zero.
                end = end if size else self.file.size
                self._scan_chunk(offset, min(end, self.file.size) - offset, connections)
            offset = end
        self.connections = list(connections.values())

    def _scan_chunk(self, offset: int, size: int, connections: dict[int, Connection]) -> None:
        times_ns, ids = [], set()
        try:
            for number, time_ns, _ in self._records(offset, size, connections):
                times_ns.append(time_ns)
                ids.add(number)
        except Exception as error:  # noqa: BLE001 - each decompressor has errors of its own
            self._lose(offset, size, f"a chunk is damaged: {reason(error)}")
        if times_ns:
            self._chunks.append(Chunk(offset, size, min(times_ns), max(times_ns), frozenset(ids)))

    def _read_chunk(self, chunk: Chunk) -> Iterator[tuple[int, int, Cdr]]:
        return self._records(chunk.offset, chunk.size, {})

    def _records(
        self, offset: int, size: int, connections: dict[int, Connection]
    ) -> Iterator[tuple[int, int, Cdr]]:
        """Yield a chunk's messages, and add the connections that it defines."""
        packed = self.file.read(offset, size)
        chunk = _RecordReader(io.BytesIO(packed)).read_chunk()
        data = packed[chunk.datapos :][: chunk.datasize or None]
        data = (
            _unpacked_bz2(data)
            if chunk.decompressor is bz2.decompress
            else chunk.decompressor(data)
        )
        stream = io.BytesIO(data)
        while (start := stream.tell()) < len(data):
            header = Header.read(stream)
            if header.get_uint8("op") == RecordType.CONNECTION:
                stream.seek(start)
                connection = _RecordReader(stream).read_connection()
                connections.setdefault(connection.id, connection)
            else:
                body = read_bytes(stream, read_uint32(stream))
                yield header.get_uint32("conn"), header.get_time("time"), body


def _unpacked_bz2(data: bytes) -> bytes:
    """A few hundred bytes of bz2 can hold gigabytes, and rosbags sets no limit."""
    decompressor = bz2.BZ2Decompressor()
    unpacked = decompressor.decompress(data, MAX_UNPACKED_BYTES)
    if not decompressor.eof:
        raise DamageError("its bz2 data is cut short, or larger than it may be")
    return unpacked
