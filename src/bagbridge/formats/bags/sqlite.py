"""rosbag2's SQLite files, through rosbags."""

import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from bagbridge.formats.bags.storage import (
    END_OF_TIME,
    Lose,
    Storage,
    Stored,
    reason,
    temporary_file,
)
from bagbridge.formats.file import InputFile
from bagbridge.support.units import MIB

COPY_BYTES = 4 * MIB


class SqliteStorage(Storage):
    """Never writes to the database, nor beside it."""

    kind = "sqlite3"

    def __init__(self, file: InputFile, lose: Lose) -> None:
        super().__init__(file, lose)
        self._time_ns = 0
        with ExitStack() as stack:
            path = file.path if file.is_plain else _copied(file, stack)
            # rosbags opens it by URI, in which '?', '#' and '%' mean other things.
            self._reader = Sqlite3Reader(Path(quote(bytes(path.absolute()))))
            self._reader.open()
            stack.callback(self._reader.close)
            self.connections = list(self._reader.connections)
            self.metadata_text = _embedded_metadata(self._reader.dbconn)
            self._closing = stack.pop_all()
        with suppress(OSError):
            if size := os.path.getsize(f"{file.path}-wal"):  # noqa: PTH202
                problem = "the last messages are still in the -wal file beside it"
                lose(file.size, size, f"{problem}; add them with sqlite3's PRAGMA wal_checkpoint")

    def messages(
        self, connections: Collection[Connection], start_ns: int = 0, end_ns: int = END_OF_TIME
    ) -> Iterator[Stored]:
        filled = [connection for connection in connections if connection.msgcount]
        if not filled or start_ns >= min(end_ns, self._reader.metadata.end_time):
            return
        try:
            for connection, time_ns, data in self._reader.messages(filled, start_ns, end_ns):
                if not isinstance(data, bytes) or not isinstance(time_ns, int):
                    self._lose(0, 0, "a row of the database holds no message")
                    continue
                self._time_ns = time_ns
                yield Stored(connection, time_ns, data, 0)
        except Exception as error:  # noqa: BLE001 - those of rosbags' SQLite binding
            done = int(self.progress() * self.file.size)
            self._lose(done, self.file.size - done, f"the database is damaged: {reason(error)}")

    def progress(self) -> float:
        metadata = self._reader.metadata
        return min(max((self._time_ns - metadata.start_time) / max(metadata.duration, 1), 0), 1)

    def close(self) -> None:
        self._closing.close()


def _copied(file: InputFile, stack: ExitStack) -> Path:
    """Give an unpacked file a path, which SQLite needs."""
    try:
        copy = stack.enter_context(temporary_file())
        for offset in range(0, file.size, COPY_BYTES):
            copy.write(file.read(offset, COPY_BYTES))
        copy.flush()
    except OSError as error:
        raise file.error(f"cannot be unpacked: {error.strerror}. Set TMPDIR.") from None
    return Path(copy.name)


def _embedded_metadata(database: Any) -> str:
    if not database.execute("PRAGMA table_info(metadata)").fetchall():
        return ""
    rows = database.execute("SELECT metadata FROM metadata ORDER BY id DESC LIMIT 1").fetchall()
    return str(rows[0][0]) if rows else ""
