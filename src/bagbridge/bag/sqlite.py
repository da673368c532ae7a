"""Writes a storage file in rosbag2's sqlite3 schema 4, which Humble reads too."""

import errno
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bagbridge.bag.channel import Channel
from bagbridge.bag.metadata import METADATA_VERSION, ROS_DISTRO
from bagbridge.support.outputs import WriteBack
from bagbridge.support.units import MIB

MAX_COPIED_BYTES = 32 * MIB
SCHEMA_VERSION = 4
TEXT, NUMBER = "TEXT NOT NULL", "INTEGER NOT NULL"
KEY = "INTEGER PRIMARY KEY"
TABLES = {
    "schema": {"schema_version": KEY, "ros_distro": TEXT},
    "metadata": {"id": KEY, "metadata_version": NUMBER, "metadata": TEXT},
    "topics": {
        "id": KEY,
        "name": TEXT,
        "type": TEXT,
        "serialization_format": TEXT,
        "offered_qos_profiles": TEXT,
        "type_description_hash": TEXT,
    },
    "message_definitions": {
        "id": KEY,
        "topic_type": TEXT,
        "encoding": TEXT,
        "encoded_message_definition": TEXT,
        "type_description_hash": TEXT,
    },
    "messages": {"id": KEY, "topic_id": NUMBER, "timestamp": NUMBER, "data": "BLOB NOT NULL"},
}


class SqliteWriter:
    """Writes in one transaction without a journal, since an unfinished file is thrown away."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._write_back = WriteBack(self._file.fileno())
        self._types: set[str] = set()
        with _as_os_errors():
            self._database = sqlite3.connect(path.absolute(), check_same_thread=False)
            self._database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            for table, columns in TABLES.items():
                listed = ", ".join(f"{name} {kind}" for name, kind in columns.items())
                self._database.execute(f"CREATE TABLE {table}({listed})")
            self._database.execute("CREATE INDEX timestamp_idx ON messages (timestamp ASC)")
        self._insert("schema", SCHEMA_VERSION, ROS_DISTRO)

    def add(self, channel: Channel) -> None:
        number, name, msgtype, definition, encoding, type_hash, qos = channel
        if msgtype not in self._types:
            self._types.add(msgtype)
            self._insert("message_definitions", None, msgtype, encoding, definition, type_hash)
        self._insert("topics", number, name, msgtype, "cdr", qos, type_hash)

    def write(self, channel_id: int, time_ns: int, data: bytes | memoryview) -> None:
        if sys.version_info >= (3, 11) and len(data) > MAX_COPIED_BYTES:
            # A bound value is copied twice, and a whole map may be one message.
            statement = "INSERT INTO messages VALUES(NULL, ?, ?, zeroblob(?))"
            with _as_os_errors():
                row = self._database.execute(statement, (channel_id, time_ns, len(data))).lastrowid
                with self._database.blobopen("messages", "data", row or 0) as blob:
                    blob.write(data)
        else:
            self._insert("messages", None, channel_id, time_ns, data)
        self._write_back.add(len(data))

    def close(self, metadata: str) -> None:
        """Finish the file, and wait until the disk has it. `metadata` is the bag's, as YAML."""
        self._insert("metadata", None, METADATA_VERSION, metadata)
        with _as_os_errors():
            self._database.commit()
            self._database.close()
        os.fsync(self._file.fileno())
        self._file.close()

    def abort(self) -> None:
        self._database.close()
        self._file.close()

    def _insert(self, table: str, *row: object) -> None:
        with _as_os_errors():
            self._database.execute(f"INSERT INTO {table} VALUES(?{', ?' * (len(row) - 1)})", row)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(errno.ENOSPC if "full" in str(error) else errno.EIO, str(error)) from None
