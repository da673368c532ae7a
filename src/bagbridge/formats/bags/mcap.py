"""MCAP files. rosbags reads the summary; one that is missing or damaged is made anew by a scan."""

import struct
from collections.abc import Iterator
from io import BytesIO
from typing import Any

from rosbags.rosbag2.storage_mcap import McapReader, decompress

from bagbridge.bag.libraries import zlib
from bagbridge.formats.bags import MCAP_MAGIC
from bagbridge.formats.bags.storage import Chunk, ChunkedStorage, Lose, reason, unpacked_zstd
from bagbridge.formats.file import InputFile
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import DamageError
from bagbridge.support.units import MIB

FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX = 2, 3, 4, 5, 6, 8
METADATA, METADATA_INDEX, DATA_END = 12, 13, 15

RECORD = struct.Struct("<BQ")
FOOTER_FIELDS = struct.Struct("<QQI8s")  # the summary's offset, its offsets', its CRC, the magic
CHUNK_FIELDS = struct.Struct("<16xQII")  # the unpacked size, its CRC, the compression's length
MESSAGE_FIELDS = struct.Struct("<H4xQ8x")  # the channel, and the log time

# rosbags knows these. A ROS 1 definition is in the same language as a ROS 2 one.
SCHEMA_ENCODINGS = {b"ros2msg": b"ros2msg", b"ros1msg": b"ros2msg", b"ros2idl": b"ros2idl"}
METADATA_KEY = b"serialized_metadata"
MAX_SUMMARY_BYTES = 256 * MIB
RUN_BYTES = 4 * MIB  # messages outside chunks are read this many at a time


class McapStorage(ChunkedStorage):
    """Reads chunked and unchunked files, and those of a recorder that was killed."""

    kind = "mcap"

    def __init__(self, file: InputFile, lose: Lose) -> None:
        super().__init__(file, lose)
        try:
            has_index = self._read_summary()
        except Exception as error:  # noqa: BLE001 - rosbags lets many kinds through
            lose(file.size, 0, f"the MCAP summary is damaged: {reason(error)}")
            has_index = False
        if not has_index:
            self._scan()

    def _read_summary(self) -> bool:
        footer_offset = self.file.size - FOOTER_FIELDS.size
        footer = self.file.read(footer_offset, FOOTER_FIELDS.size)
        start, _, crc, magic = FOOTER_FIELDS.unpack(footer.rjust(FOOTER_FIELDS.size))
        if magic != MCAP_MAGIC or not start:
            return False
        if not 0 < footer_offset - start <= MAX_SUMMARY_BYTES:
            raise DamageError("its offset is impossible")
        summary = self.file.read(start, footer_offset + 16 - start)  # as far as the CRC reaches
        if crc and crc != zlib.crc32(summary):
            raise DamageError("its CRC is wrong")
        records = list(_records(memoryview(summary)[: -16 - RECORD.size]))
        reader = _parsed(records)
        self.connections = reader.connections
        self._chunks = [
            Chunk(
                each.chunk_start_offset,
                each.chunk_length,
                each.message_start_time,
                each.message_end_time,
                frozenset(each.message_index_offsets),
            )
            for each in reader.chunks
        ]
        for opcode, body in records:
            if opcode == METADATA_INDEX:
                offset, size = struct.unpack_from("<QQ", body)
                self._note_metadata(self.file.read(offset, min(size, MAX_SUMMARY_BYTES)))
        return bool(self._chunks and reader.schemas and reader.channels)

    def _scan(self) -> None:
        """Walk through the file, and note its topics and where its messages lie."""
        self._chunks, definitions = [], dict[tuple[int, bytes], bytes]()
        for offset, size in self._stretches():
            times_ns, ids = [], set()
            try:
                for opcode, body in self._unpacked_records(offset, size):
                    if opcode == MESSAGE:
                        number, time_ns = MESSAGE_FIELDS.unpack_from(body)
                        times_ns.append(time_ns)
                        ids.add(number)
                    elif opcode in (SCHEMA, CHANNEL):
                        definitions.setdefault((opcode, bytes(body[:2])), bytes(body))
                    elif opcode == METADATA:
                        self._note_metadata(bytes(body))
            except Exception as error:  # noqa: BLE001 - each decompressor has errors of its own
                self._lose(offset, size, f"a chunk is damaged: {reason(error)}")
            if times_ns:
                span_ns = min(times_ns), max(times_ns)
                self._chunks.append(Chunk(offset, size, *span_ns, frozenset(ids)))
        in_order = sorted(definitions.items())  # schemas before the channels that name them
        self.connections = _parsed([(key[0], body) for key, body in in_order]).connections

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """Yield the offset and size of each chunk, and of each run of other records."""
        start = offset = len(MCAP_MAGIC)
        while True:
            opcode, size = RECORD.unpack(self.file.read(offset, RECORD.size).ljust(RECORD.size))
            end = offset + RECORD.size + size
            is_cut = end > self.file.size or not opcode
            is_over = is_cut or opcode in (DATA_END, FOOTER)
            if offset > start and (is_over or opcode == CHUNK or offset - start > RUN_BYTES):
                yield start, offset - start
                start = offset
            if is_cut:
                self._lose(offset, self.file.size - offset, "the recording was cut short")
            if is_over:
                return
            offset = end
            if opcode == CHUNK:
                yield start, end - start
                start = end

    def _read_chunk(self, chunk: Chunk) -> Iterator[tuple[int, int, Cdr]]:
        for opcode, body in self._unpacked_records(chunk.offset, chunk.size):
            if opcode == MESSAGE:
                number, time_ns = MESSAGE_FIELDS.unpack_from(body)
                yield number, time_ns, body[MESSAGE_FIELDS.size :]

    def _unpacked_records(self, offset: int, size: int) -> Iterator[tuple[int, memoryview]]:
        data = self.file.read(offset, size)
        if len(data) < size or not data:
            raise DamageError("it lies beyond the end of the file")
        for opcode, body in _records(memoryview(data)):
            yield from _records(_unpacked(body)) if opcode == CHUNK else [(opcode, body)]

    def _note_metadata(self, record: bytes) -> None:
        if (found := record.find(METADATA_KEY)) >= 0:
            start = found + len(METADATA_KEY)
            text = record[start + 4 :][: int.from_bytes(record[start : start + 4], "little")]
            self.metadata_text = text.decode(errors="replace")


def _records(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    offset = 0
    while offset < len(data):
        opcode, size = RECORD.unpack_from(data, offset)
        start, offset = offset + RECORD.size, offset + RECORD.size + size
        if offset > len(data) or not opcode:
            raise DamageError("a record's length or kind is impossible")
        yield opcode, data[start:offset]


def _unpacked(chunk: memoryview) -> memoryview:
    size, crc, length = CHUNK_FIELDS.unpack_from(chunk)
    compression = bytes(chunk[CHUNK_FIELDS.size :][:length]).decode()
    (packed_size,) = struct.unpack_from("<Q", chunk, CHUNK_FIELDS.size + length)
    data: Any = chunk[CHUNK_FIELDS.size + length + 8 :][:packed_size]
    if compression == "zstd":  # rosbags would decompress without a limit
        data, compression = unpacked_zstd(data, size), ""
    data = decompress(data, compression, size, 0)  # its own CRC is several times slower
    if crc and crc != zlib.crc32(data):
        raise DamageError("its CRC is wrong")
    return memoryview(data)


def _parsed(records: list[tuple[int, Any]]) -> McapReader:
    """Let rosbags read the records that describe topics and chunks."""
    summary = BytesIO()
    for opcode, body in records:
        if opcode in (SCHEMA, CHANNEL, CHUNK_INDEX):
            usable = _ros_schema(bytes(body)) if opcode == SCHEMA else body
            summary.write(RECORD.pack(opcode, len(usable)) + usable if usable else b"")
    summary.write(bytes([FOOTER]))
    reader = McapReader(None)  # type: ignore[arg-type]
    reader.bio = summary
    reader.read_index()
    return reader


def _ros_schema(body: bytes) -> bytes:
    """Return a schema in an encoding that rosbags knows, or else with its name alone."""
    start = 6 + int.from_bytes(body[2:6], "little")
    end = start + 4 + int.from_bytes(body[start : start + 4], "little")
    if encoding := SCHEMA_ENCODINGS.get(body[start + 4 : end]):
        return body[: start + 4] + encoding + body[end:]
    return body[:start] + bytes(8)
