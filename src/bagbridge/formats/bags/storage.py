"""What the three kinds of storage file have in common."""

import heapq
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from operator import itemgetter
from typing import IO, NamedTuple

from rosbags.interfaces import Connection

from bagbridge.bag.libraries import zstd
from bagbridge.formats.file import InputFile
from bagbridge.messages.types import Cdr
from bagbridge.support import temporary
from bagbridge.support.errors import BagbridgeError, DamageError

MAX_UNPACKED_BYTES = 2**30  # of one chunk or message
END_OF_TIME = 2**63 - 1

Lose = Callable[[int, int, str], None]


class Stored(NamedTuple):
    """One message as the file has it. `offset` is that of its chunk, or 0 in a database."""

    connection: Connection
    time_ns: int
    data: Cdr
    offset: int


class Storage(ABC):
    """One open storage file. It reports damage through `lose`, and reads on.

    Attributes:
        kind: For the summary.
        connections: The topics, as rosbags describes them.
        metadata_text: The copy of metadata.yaml's content that the file holds, if any.
    """

    kind: str

    def __init__(self, file: InputFile, lose: Lose) -> None:
        self.file, self._lose = file, lose
        self.connections: list[Connection] = []
        self.metadata_text = ""

    @abstractmethod
    def messages(
        self, connections: Collection[Connection], start_ns: int = 0, end_ns: int = END_OF_TIME
    ) -> Iterator[Stored]:
        """Yield these topics' messages in time order, reading only what the index points to."""

    def filled_connections(self) -> list[Connection]:
        """Return the connections that have messages."""
        return [connection for connection in self.connections if connection.msgcount]

    def progress(self) -> float:
        return self.file.position / self.file.size

    def close(self) -> None:  # noqa: B027 - most hold no descriptor
        """Release what is open."""


class Chunk(NamedTuple):
    """A stretch of a file, the times of its first and last message, and its connections' ids."""

    offset: int
    size: int
    start_ns: int
    end_ns: int
    ids: frozenset[int]  # empty if they are unknown


class ChunkedStorage(Storage):
    """Holds only the chunks that overlap in time, and loses only those that are damaged."""

    def __init__(self, file: InputFile, lose: Lose) -> None:
        super().__init__(file, lose)
        self._chunks: list[Chunk] = []

    @abstractmethod
    def _read_chunk(self, chunk: Chunk) -> Iterator[tuple[int, int, Cdr]]:
        """Yield each message's connection id, time and bytes."""

    def messages(
        self, connections: Collection[Connection], start_ns: int = 0, end_ns: int = END_OF_TIME
    ) -> Iterator[Stored]:
        wanted = {connection.id: connection for connection in connections}
        sources = [
            self._in_order(chunk, wanted, range(start_ns, end_ns))
            for chunk in sorted(self._chunks)
            if start_ns <= chunk.end_ns and chunk.start_ns < end_ns
            if wanted and not (chunk.ids and chunk.ids.isdisjoint(wanted))
        ]
        return filter(None, map(itemgetter(1), heapq.merge(*sources, key=itemgetter(0))))

    def filled_connections(self) -> list[Connection]:
        if not all(chunk.ids for chunk in self._chunks):
            return self.connections
        ids = frozenset[int]().union(*(chunk.ids for chunk in self._chunks))
        return [connection for connection in self.connections if connection.id in ids]

    def _in_order(
        self, chunk: Chunk, wanted: dict[int, Connection], span_ns: range
    ) -> Iterator[tuple[int, Stored | None]]:
        yield chunk.start_ns, None  # so the merge reads the chunk only once it is due
        found, known = [], {connection.id for connection in self.connections}
        try:
            for number, time_ns, data in self._read_chunk(chunk):
                if number not in known:
                    self._lose(chunk.offset, chunk.size, "some messages belong to no topic")
                elif number in wanted and time_ns in span_ns:
                    found.append((time_ns, Stored(wanted[number], time_ns, data, chunk.offset)))
        except Exception as error:  # noqa: BLE001 - each decompressor has errors of its own
            self._lose(chunk.offset, chunk.size, f"a chunk is damaged: {reason(error)}")
        yield from sorted(found, key=itemgetter(0))


def reason(error: Exception) -> str:
    """Word a library's complaint about a file. Raise again what is no such complaint."""
    if isinstance(error, BagbridgeError | MemoryError):
        raise error
    return (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")[:200]


def temporary_file() -> IO[bytes]:
    """Open a file that has a path until it is closed."""
    return tempfile.NamedTemporaryFile(prefix="bagbridge-", dir=temporary.folder())


def unpacked_zstd(data: Cdr, limit: int = MAX_UNPACKED_BYTES) -> bytes:
    """Decompress, or raise DamageError before the result grows beyond the limit."""
    frames, room = [], min(limit, MAX_UNPACKED_BYTES)
    while data:
        decompressor = zstd.ZstdDecompressor()
        try:
            frames.append(decompressor.decompress(data, room + 1))
        except zstd.ZstdError:
            raise DamageError("its zstd data cannot be decompressed") from None
        data, room = decompressor.unused_data, room - len(frames[-1])
        if not decompressor.eof or room < 0:
            raise DamageError("its zstd data is cut short, or larger than it may be")
        data = data if room else b""  # some writers pad a chunk
    return b"".join(frames)
