"""Writes MCAP chunks straight from the messages' buffers. The rest of the file is rosbags' work.

rosbags copies each message four times on its way to the disk, which halves a conversion's speed.
"""

import os
import struct
from collections import defaultdict
from io import BytesIO
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import CompressionMode
from rosbags.rosbag2.storage_mcap import McapWriter, PendingChunk

from bagbridge.support.units import MIB

CHUNK_BYTES = 4 * MIB
MAX_BUFFERS = 1024  # that one writev takes
MESSAGE, CHUNK, MESSAGE_INDEX = 0x05, 0x06, 0x07
MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # opcode, size, channel, sequence, log and publish time
RECORD_HEAD_BYTES = 9

Buffer = bytes | memoryview


class _Buffers:
    """Stands in for the BytesIO of a chunk, and keeps the messages as references."""

    def __init__(self) -> None:
        self.parts: list[Buffer] = []
        self.size = 0

    def write(self, data: Buffer) -> None:
        self.parts.append(bytes(data))  # rosbags passes views of buffers that it is about to close
        self.size += len(data)

    def tell(self) -> int:
        return self.size


class GatheringMcapWriter(McapWriter):
    """Takes messages in time order."""

    def __init__(self, path: Path, compression: CompressionMode) -> None:
        super().__init__(path, compression)
        self._begin_chunk()

    def write(self, connection: Connection, timestamp: int, data: Buffer) -> None:
        records, size = self._records, MESSAGE_HEAD.size + len(data)
        self.channel_stats[connection.id] += 1
        self.chunk.msgs[connection.id].append((timestamp, records.size))
        head = MESSAGE_HEAD.pack(
            MESSAGE, size - RECORD_HEAD_BYTES, connection.id, 0, timestamp, timestamp
        )
        records.parts += head, data
        records.size += size
        if records.size >= CHUNK_BYTES:
            self.close_chunk()

    def close_chunk(self) -> None:
        entries, parts, size = self.chunk.msgs, self._records.parts, self._records.size
        first_ns = min(own[0][0] for own in entries.values())
        last_ns = max(own[-1][0] for own in entries.values())
        self.message_start_time = min(self.message_start_time, first_ns)
        self.message_end_time = last_ns
        stored_size = size
        if self.compression:
            parts = [self.compressor(b"".join(parts))]
            stored_size = len(parts[0])
        span = struct.pack("<QQ", first_ns, last_ns)
        compression = struct.pack("<I", len(self.compression)) + self.compression.encode()
        head = span + struct.pack("<QI", size, 0) + compression + struct.pack("<Q", stored_size)
        head = struct.pack("<BQ", CHUNK, len(head) + stored_size) + head

        start = self.bio.tell()
        end = start + len(head) + stored_size
        indexes, index_offsets = b"", b""
        for channel, own in entries.items():
            table = struct.pack(f"<{2 * len(own)}Q", *(number for pair in own for number in pair))
            index_offsets += struct.pack("<HQ", channel, end + len(indexes))
            indexes += struct.pack("<BQHI", MESSAGE_INDEX, 6 + len(table), channel, len(table))
            indexes += table
        self._write_all([head, *parts, indexes])

        summary = BytesIO()
        summary.write(span + struct.pack("<QQI", start, end - start, len(index_offsets)))
        summary.write(index_offsets + struct.pack("<Q", len(indexes)))
        summary.write(compression + struct.pack("<QQ", stored_size, size))
        self.chunks.append(summary)
        self._begin_chunk()

    def _begin_chunk(self) -> None:
        self._records = _Buffers()
        records: Any = self._records
        self.chunk = PendingChunk(0, 0, records, defaultdict(list))

    def _write_all(self, parts: list[Buffer]) -> None:
        """Use few calls: after each, this thread has to wait for the GIL."""
        self.bio.flush()
        for start in range(0, len(parts), MAX_BUFFERS):
            batch = parts[start : start + MAX_BUFFERS]
            rest = sum(map(len, batch)) - os.writev(self.bio.fileno(), batch)
            if rest:  # the disk is full, most likely; a plain write raises the reason
                self.bio.seek(0, os.SEEK_END)
                self.bio.write(b"".join(batch)[-rest:])
                self.bio.flush()
        self.bio.seek(0, os.SEEK_END)
