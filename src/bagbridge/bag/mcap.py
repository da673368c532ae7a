"""Writes an MCAP file straight from the messages' buffers: chunked, indexed and with CRCs.

The libraries for MCAP copy each message several times, which halves a conversion's speed.
"""

import os
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from enum import IntEnum
from itertools import groupby
from pathlib import Path

from bagbridge.bag.channel import Channel
from bagbridge.bag.libraries import extended_crc, zlib, zstd
from bagbridge.support.outputs import WriteBack
from bagbridge.support.units import KIB, MIB
from bagbridge.version import VERSION

MAGIC = b"\x89MCAP0\r\n"
CHUNK_BYTES = 4 * MIB
SMALL_BUFFER_BYTES = 128 * KIB

RECORD_HEAD = struct.Struct("<BQ")  # opcode, size
MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # the same, then channel, sequence, log and publish time

Buffer = bytes | memoryview


class Opcode(IntEnum):
    """The kinds of record."""

    HEADER = 0x01
    FOOTER = 0x02
    SCHEMA = 0x03
    CHANNEL = 0x04
    MESSAGE = 0x05
    CHUNK = 0x06
    MESSAGE_INDEX = 0x07
    CHUNK_INDEX = 0x08
    ATTACHMENT = 0x09
    STATISTICS = 0x0B
    METADATA = 0x0C
    METADATA_INDEX = 0x0D
    SUMMARY_OFFSET = 0x0E
    DATA_END = 0x0F


class McapWriter:
    """Takes messages in time order."""

    def __init__(self, path: Path, compress: bool) -> None:
        self._file = path.open("xb", buffering=0)
        self._write_back = WriteBack(self._file.fileno())
        self._compression = "zstd" if compress else ""
        self._size = 0
        self._schema_ids: dict[str, int] = {}
        self._summary: dict[Opcode, list[bytes]] = {
            opcode: [] for opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.CHUNK_INDEX)
        }
        self._counts: Counter[int] = Counter()
        self._span_ns: list[int] = []
        self._begin_chunk()
        header = _string("ros2") + _string(f"bagbridge {VERSION}")
        start = MAGIC + _record(Opcode.HEADER, header)
        self._crc = zlib.crc32(start)  # of the whole data section
        self._write([start])

    def add(self, channel: Channel) -> None:
        if channel.msgtype not in self._schema_ids:
            number = self._schema_ids[channel.msgtype] = len(self._schema_ids) + 1
            texts = map(_string, (channel.msgtype, channel.encoding, channel.definition))
            self._declare(Opcode.SCHEMA, struct.pack("<H", number) + b"".join(texts))
        metadata = {"offered_qos_profiles": channel.qos, "topic_type_hash": channel.type_hash}
        ids = struct.pack("<HH", channel.id, self._schema_ids[channel.msgtype])
        self._declare(Opcode.CHANNEL, ids + _string(channel.name) + _string("cdr") + _map(metadata))

    def write(self, channel_id: int, time_ns: int, data: Buffer) -> None:
        size = MESSAGE_HEAD.size + len(data)
        head = MESSAGE_HEAD.pack(
            Opcode.MESSAGE, size - RECORD_HEAD.size, channel_id, 0, time_ns, time_ns
        )
        self._index[channel_id] += time_ns, self._chunk_bytes
        self._chunk += head, data
        self._chunk_bytes += size
        if self._chunk_bytes >= CHUNK_BYTES:
            self._end_chunk()

    def close(self, metadata: str) -> None:
        """Finish the file, and wait until the disk has it. `metadata` is the bag's, as YAML."""
        if self._chunk:
            self._end_chunk()
        name = _string("rosbag2")
        stored = _record(Opcode.METADATA, name + _map({"serialized_metadata": metadata}))
        where = struct.pack("<QQ", self._size, len(stored)) + name
        self._summary[Opcode.METADATA_INDEX] = [_record(Opcode.METADATA_INDEX, where)]
        self._summary[Opcode.STATISTICS] = [self._statistics()]
        data_crc = struct.pack("<I", zlib.crc32(stored, self._crc))
        self._write([stored, _record(Opcode.DATA_END, data_crc)])
        self._write([self._summary_and_footer(), MAGIC])
        os.fsync(self._file.fileno())
        self._file.close()

    def abort(self) -> None:
        self._file.close()

    def _declare(self, opcode: Opcode, body: bytes) -> None:
        record = _record(opcode, body)
        self._summary[opcode].append(record)
        self._chunk.append(record)
        self._chunk_bytes += len(record)

    def _begin_chunk(self) -> None:
        self._chunk: list[Buffer] = []
        self._chunk_bytes = 0
        self._index: dict[int, list[int]] = defaultdict(list)  # time, offset, time, offset, ...

    def _end_chunk(self) -> None:
        parts = list(_coalesced(self._chunk))
        crc = extended_crc(0, parts)
        if self._compression:
            compressor = zstd.ZstdCompressor()
            compressor.set_pledged_input_size(self._chunk_bytes)  # some readers need it stated
            parts = [*map(compressor.compress, parts), compressor.flush()]
        stored_bytes = sum(map(len, parts))
        first_ns = min(own[0] for own in self._index.values())
        last_ns = max(own[-2] for own in self._index.values())
        self._span_ns = [self._span_ns[0] if self._span_ns else first_ns, last_ns]

        span, compression = struct.pack("<QQ", first_ns, last_ns), _string(self._compression)
        head = span + struct.pack("<QI", self._chunk_bytes, crc) + compression
        head += struct.pack("<Q", stored_bytes)
        head = RECORD_HEAD.pack(Opcode.CHUNK, len(head) + stored_bytes) + head
        start, length = self._size, len(head) + stored_bytes
        indexes, index_offsets = b"", b""
        for channel_id, own in self._index.items():
            self._counts[channel_id] += len(own) // 2
            index_offsets += struct.pack("<HQ", channel_id, start + length + len(indexes))
            table = _sized(struct.pack(f"<{len(own)}Q", *own))
            indexes += _record(Opcode.MESSAGE_INDEX, struct.pack("<H", channel_id) + table)
        self._write([head, *parts, indexes])
        stored_crc = None if self._compression else crc
        self._crc = zlib.crc32(
            indexes, extended_crc(zlib.crc32(head, self._crc), parts, stored_crc)
        )

        entry = span + struct.pack("<QQ", start, length) + _sized(index_offsets)
        entry += struct.pack("<Q", len(indexes)) + compression
        entry += struct.pack("<QQ", stored_bytes, self._chunk_bytes)
        self._summary[Opcode.CHUNK_INDEX].append(_record(Opcode.CHUNK_INDEX, entry))
        self._begin_chunk()

    def _statistics(self) -> bytes:
        channels, chunks = (len(self._summary[op]) for op in (Opcode.CHANNEL, Opcode.CHUNK_INDEX))
        attachments, metadata = 0, 1
        totals = (
            self._counts.total(),
            len(self._schema_ids),
            channels,
            attachments,
            metadata,
            chunks,
        )
        counts = b"".join(struct.pack("<HQ", *pair) for pair in sorted(self._counts.items()))
        body = struct.pack("<QHIIIIQQ", *totals, *self._span_ns) + _sized(counts)
        return _record(Opcode.STATISTICS, body)

    def _summary_and_footer(self) -> bytes:
        groups, offsets = b"", b""
        for opcode, records in self._summary.items():
            group = b"".join(records)
            where = struct.pack("<BQQ", opcode, self._size + len(groups), len(group))
            offsets += _record(Opcode.SUMMARY_OFFSET, where)
            groups += group
        starts = struct.pack("<QQ", self._size, self._size + len(groups))
        covered = groups + offsets + RECORD_HEAD.pack(Opcode.FOOTER, len(starts) + 4) + starts
        return covered + struct.pack("<I", zlib.crc32(covered))

    def _write(self, parts: list[Buffer]) -> None:
        size = sum(map(len, parts))
        written = os.writev(self._file.fileno(), parts)
        while written < size:  # the disk is full, most likely; the next write raises the reason
            written += self._file.write(b"".join(parts)[written:])
        self._size += size
        self._write_back.add(size)


def _coalesced(parts: list[Buffer]) -> Iterator[Buffer]:
    """Join small buffers: after each CRC call, this thread has to wait for the GIL."""
    for is_small, run in groupby(parts, lambda part: len(part) < SMALL_BUFFER_BYTES):
        buffers = list(run)
        yield from [b"".join(buffers)] if is_small else buffers


def _record(opcode: Opcode, body: bytes) -> bytes:
    return RECORD_HEAD.pack(opcode, len(body)) + body


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _string(text: str) -> bytes:
    return _sized(text.encode())


def _map(texts: Mapping[str, str]) -> bytes:
    return _sized(b"".join(_string(key) + _string(value) for key, value in texts.items()))
