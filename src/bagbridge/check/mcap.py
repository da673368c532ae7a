"""Reads an MCAP file from end to end, and compares it with its own CRCs, indexes and counts."""

import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

from bagbridge.bag.libraries import zlib, zstd
from bagbridge.bag.mcap import MAGIC, RECORD_HEAD, Opcode
from bagbridge.check.contents import MAX_RECORD_BYTES, Contents, TopicState
from bagbridge.check.verdict import Verdict
from bagbridge.support.errors import DamageError

DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
}
FOOTER_CRC_OFFSET = 16


class _Chunk(NamedTuple):
    """What a chunk's entry in the summary has to say."""

    start_ns: int
    end_ns: int
    length: int
    index_offsets: dict[int, int]


class _Fields:
    """A record's body, read from its start on."""

    def __init__(self, body: memoryview) -> None:
        self.rest = body

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(f"<{layout}", self.take(struct.calcsize(f"<{layout}")))

    def take(self, size: int) -> memoryview:
        if size > len(self.rest):
            raise DamageError("a record is shorter than its fields")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def text(self) -> str:
        return bytes(self.take(*self.numbers("I"))).decode(errors="replace")

    def table(self, layout: str) -> list[Any]:
        return list(struct.iter_unpack(f"<{layout}", self.take(*self.numbers("I"))))


def check_mcap(path: Path, name: str, contents: Contents, verdict: Verdict) -> None:
    with path.open("rb") as file:
        _FileCheck(file, path.stat().st_size, name, contents, verdict).run()


class _FileCheck:
    def __init__(
        self, file: BinaryIO, size: int, name: str, contents: Contents, verdict: Verdict
    ) -> None:
        self._file, self._size, self._name = file, size, name
        self._contents, self._verdict = contents, verdict
        self._offset = self._crc = 0  # the latest record's start, and the CRC of its section so far
        self._summary_offset = 0
        self._is_sound = self._has_crcs = True
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, TopicState] = {}
        self._counts: Counter[int] = Counter()
        self._chunks: dict[int, _Chunk] = {}
        self._listed_chunks: set[int] = set()
        self._unindexed: dict[int, list[tuple[int, int]]] | None = None  # of the latest chunk
        self._latest_chunk = _Chunk(0, 0, 0, {})

    def run(self) -> None:
        handlers: dict[int, Callable[[_Fields], object]] = {
            Opcode.SCHEMA: self._schema,
            Opcode.CHANNEL: self._channel,
            Opcode.MESSAGE: self._loose_message,
            Opcode.CHUNK: self._chunk,
            Opcode.MESSAGE_INDEX: self._message_index,
            Opcode.DATA_END: self._data_end,
            Opcode.CHUNK_INDEX: self._chunk_index,
            Opcode.STATISTICS: self._statistics,
            Opcode.FOOTER: self._footer,
        }
        for opcode, body in self._records():
            try:
                if opcode in handlers:
                    handlers[opcode](_Fields(body))
            except (DamageError, struct.error) as error:
                self._fault(str(error))
        self._verdict.checksums &= self._has_crcs

    def _records(self) -> Iterator[tuple[int, memoryview]]:
        if self._file.read(len(MAGIC)) != MAGIC:
            self._fault("it does not begin as an MCAP file does")
            return
        self._crc, opcode = zlib.crc32(MAGIC), 0
        while opcode != Opcode.FOOTER:
            self._offset = self._file.tell()
            head = self._file.read(RECORD_HEAD.size)
            opcode, size = RECORD_HEAD.unpack(head) if len(head) == RECORD_HEAD.size else (0, 0)
            if not opcode or size > min(self._size - self._file.tell(), MAX_RECORD_BYTES):
                rest = self._size - self._offset
                self._fault(
                    f"it is cut short or damaged, and its last {rest:,} bytes are unreadable"
                )
                return
            body = self._file.read(size)
            yield opcode, memoryview(body)
            is_boundary = opcode == Opcode.DATA_END
            self._crc = 0 if is_boundary else zlib.crc32(body, zlib.crc32(head, self._crc))
        if self._file.read(len(MAGIC) + 1) != MAGIC:
            self._fault("it does not end as an MCAP file does")

    def _fault(self, problem: str) -> None:
        self._is_sound = False
        self._verdict.fault(f"{self._name}, at offset {self._offset}: {problem}")

    def _schema(self, fields: _Fields) -> None:
        (number,), msgtype, _encoding = fields.numbers("H"), fields.text(), fields.text()
        schema = msgtype, fields.text()
        if self._schemas.setdefault(number, schema) != schema:
            raise DamageError(f"two schemas have the id {number}")

    def _channel(self, fields: _Fields) -> None:
        (number, schema), name, encoding = fields.numbers("HH"), fields.text(), fields.text()
        if schema and schema not in self._schemas and self._is_sound:
            raise DamageError(f"the schema of {name} is missing")
        topic = self._contents.topic(name, *self._schemas.get(schema, ("", "")), encoding)
        if self._channels.setdefault(number, topic) is not topic:
            raise DamageError(f"two channels have the id {number}")

    def _message(self, fields: _Fields) -> tuple[int, int]:
        channel, _sequence, time_ns, _publish_ns = fields.numbers("HIQQ")
        if channel in self._channels:
            self._counts[channel] += 1
            self._contents.add(self._channels[channel], time_ns, fields.rest)
        elif self._is_sound:
            raise DamageError("a message belongs to no channel")
        else:  # the channel was declared in a damaged chunk
            self._verdict.messages += 1
        return channel, time_ns

    def _loose_message(self, fields: _Fields) -> None:
        self._has_crcs = False
        self._message(fields)

    def _chunk(self, fields: _Fields) -> None:
        self._end_index()
        length = RECORD_HEAD.size + len(fields.rest)
        start_ns, end_ns, size, crc = fields.numbers("QQQI")
        self._latest_chunk = self._chunks[self._offset] = _Chunk(start_ns, end_ns, length, {})
        records = _unpacked(fields.text(), fields.take(*fields.numbers("Q")), size)
        if crc and crc != zlib.crc32(records):
            raise DamageError(f"the CRC of a chunk of {length:,} bytes is wrong")
        self._has_crcs &= bool(crc)
        inner, entries = _Fields(records), defaultdict(list)
        while inner.rest:
            offset = size - len(inner.rest)
            opcode, body_size = inner.numbers("BQ")
            body = _Fields(inner.take(body_size))
            if opcode == Opcode.MESSAGE:
                channel, time_ns = self._message(body)
                entries[channel].append((time_ns, offset))
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                (self._schema if opcode == Opcode.SCHEMA else self._channel)(body)
        self._unindexed = entries
        if any(not start_ns <= time_ns <= end_ns for own in entries.values() for time_ns, _ in own):
            raise DamageError("a chunk holds messages outside its time span")

    def _message_index(self, fields: _Fields) -> None:
        (channel,) = fields.numbers("H")
        self._latest_chunk.index_offsets[channel] = self._offset
        listed = sorted(fields.table("QQ"))
        if self._unindexed is not None and listed != sorted(self._unindexed.pop(channel, [])):
            raise DamageError("a message index does not match its chunk")

    def _end_index(self) -> None:
        if self._unindexed and self._latest_chunk.index_offsets:
            self._fault("the chunk before has messages that its index lacks")
        self._unindexed = None

    def _data_end(self, fields: _Fields) -> None:
        self._end_index()
        self._summary_offset = self._file.tell()
        (crc,) = fields.numbers("I")
        self._has_crcs |= bool(crc)
        if crc and crc != self._crc and self._is_sound:
            raise DamageError("the CRC of all the data before is wrong")

    def _chunk_index(self, fields: _Fields) -> None:
        start_ns, end_ns, offset, length = fields.numbers("QQQQ")
        self._listed_chunks.add(offset)
        if self._chunks.get(offset) != (start_ns, end_ns, length, dict(fields.table("HQ"))):
            raise DamageError(f"the index does not match the chunk at offset {offset}")

    def _statistics(self, fields: _Fields) -> None:
        total, *_ = fields.numbers("QHIIIIQQ")
        counts = +Counter(dict(fields.table("HQ")))
        if self._is_sound and (total != self._counts.total() or counts not in ({}, self._counts)):
            raise DamageError(f"its statistics, of {total:,} messages, do not match what it holds")

    def _footer(self, fields: _Fields) -> None:
        covered = RECORD_HEAD.pack(Opcode.FOOTER, len(fields.rest))
        covered += fields.rest[:FOOTER_CRC_OFFSET]
        summary_offset, _, crc = fields.numbers("QQI")
        if summary_offset not in (0, self._summary_offset):
            raise DamageError("the footer does not point to the summary")
        if crc and crc != zlib.crc32(covered, self._crc):
            raise DamageError("the CRC of the summary is wrong")
        if self._listed_chunks and (missing := self._chunks.keys() - self._listed_chunks):
            raise DamageError(f"the index lacks the chunk at offset {min(missing)}")
        has_index = self._listed_chunks and any(c.index_offsets for c in self._chunks.values())
        if self._counts and not has_index:
            self._verdict.warnings.append(
                f"{self._name} has no index, so it cannot be played from the middle. "
                "mcap recover adds one."
            )


def _unpacked(compression: str, stored: memoryview, size: int) -> memoryview:
    if compression:
        if compression not in DECOMPRESSORS or size > MAX_RECORD_BYTES:
            raise DamageError(f"a chunk of {size:,} bytes in '{compression[:20]}' cannot be read")
        try:
            stored = memoryview(DECOMPRESSORS[compression]().decompress(bytes(stored), size + 1))
        except (zstd.ZstdError, RuntimeError):
            raise DamageError("a chunk cannot be decompressed") from None
    if len(stored) != size:
        raise DamageError("a chunk is not of the size that it states")
    return stored
