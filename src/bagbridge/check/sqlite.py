"""Reads a sqlite3 storage file without changing it, after SQLite's own check of it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from bagbridge.bag.storage_files import is_whole
from bagbridge.check.contents import Contents
from bagbridge.check.verdict import Verdict


def check_sqlite(path: Path, name: str, contents: Contents, verdict: Verdict) -> None:
    verdict.checksums = False
    # An immutable database gets no lock and no companion files, but its journal would be ignored.
    journal = Path(f"{path}-wal")
    mode = "mode=ro" if journal.is_file() and journal.stat().st_size else "immutable=1"
    uri = f"file:{quote(os.fsencode(path.absolute()))}?{mode}"
    if not is_whole(path):
        verdict.fault(f"{name}: it is cut short")
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda raw: raw.decode(errors="replace")
            # This lets SQLite read the pages that a cut file still has.
            database.execute("PRAGMA writable_schema = ON")
            _read_messages(database, name, contents, verdict)
            (finding,) = database.execute("PRAGMA integrity_check(1)").fetchone()
            if finding != "ok":
                verdict.fault(f"{name}: SQLite finds it damaged: {finding.splitlines()[-1]}")
            if not database.execute("PRAGMA index_list(messages)").fetchone():
                verdict.warnings.append(f"{name} has no index, so it is slow to play.")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        verdict.fault(f"{name}: SQLite cannot read it: {error}")


def _read_messages(
    database: sqlite3.Connection, name: str, contents: Contents, verdict: Verdict
) -> None:
    definitions = {}
    if database.execute("PRAGMA table_info(message_definitions)").fetchone():
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    topics = {
        number: contents.topic(str(topic), str(kind), str(definitions.get(kind, "")), encoding)
        for number, topic, kind, encoding in database.execute(
            "SELECT id, name, type, serialization_format FROM topics"
        )
    }
    rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
    for number, time_ns, data in rows:
        if number in topics and isinstance(time_ns, int):
            contents.add(topics[number], time_ns, data)
        else:
            verdict.fault(f"{name}: a message has no topic, or no time")
