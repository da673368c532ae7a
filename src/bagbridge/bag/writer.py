"""Writes a bag into a folder, split into files if asked."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from bagbridge.bag.channel import Channel, channel_of
from bagbridge.bag.mcap import McapWriter
from bagbridge.bag.metadata import METADATA_KEY, METADATA_NAME, FileContents, describe
from bagbridge.bag.yaml_text import yaml_text
from bagbridge.messages.topic import Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import COMPRESS, SPLIT_DURATION, SPLIT_SIZE, STORAGE
from bagbridge.support.outputs import sync

MAX_STEM_LENGTH = 100


class Storage(Protocol):
    """The writer of one storage file."""

    def add(self, channel: Channel) -> None: ...

    def write(self, channel_id: int, time_ns: int, data: bytes | memoryview) -> None: ...

    def close(self, metadata: str) -> None: ...

    def abort(self) -> None: ...


class BagWriter:
    """Takes messages in time order. Each file repeats the latched ones, and so can stand alone."""

    def __init__(self, folder: Path, name: str, options: Options) -> None:
        # The files' names go into YAML, and readers put them into sqlite3 URIs.
        self._stem = re.sub(r"[^A-Za-z0-9._-]", "_", name)[:MAX_STEM_LENGTH]
        self._folder, self._options = folder, options
        self._max_bytes, self._max_ns = options[SPLIT_SIZE], options[SPLIT_DURATION]
        self._files: list[FileContents] = []
        self._storage: Storage | None = None
        self._file_bytes = 0
        self._latched: dict[Topic, Message] = {}

    def write(self, message: Message) -> None:
        if self._storage and self._is_full(message):
            self._end_file({})
        if self._storage is None:
            self._latched.pop(message.topic, None)
            self._begin_file(message.time_ns)
        self._store(message)
        if message.topic.latch is Latch.LAST:
            self._latched[message.topic] = message
        else:
            self._file_bytes += len(message.data)

    def close(self, custom_data: Mapping[str, str]) -> None:
        """Finish a bag that has at least one message, and wait until the disk has it."""
        self._end_file(custom_data)
        metadata = describe(self._files, self._options[STORAGE], custom_data)
        path = self._folder / METADATA_NAME
        path.write_text(yaml_text({METADATA_KEY: metadata}), "utf-8")
        sync(path)
        sync(self._folder)

    def abort(self) -> None:
        if self._storage:
            self._storage.abort()

    def _is_full(self, message: Message) -> bool:
        """Say whether the message starts a new file. No file holds only latched messages."""
        too_large = self._max_bytes and self._file_bytes + len(message.data) > self._max_bytes
        too_long = self._max_ns and message.time_ns - self._files[-1].start_ns >= self._max_ns
        return bool(self._file_bytes and (too_large or too_long))

    def _begin_file(self, time_ns: int) -> None:
        name = f"{self._stem}_{len(self._files)}"
        if self._options[STORAGE] == "mcap":
            name += ".mcap"
            self._storage = McapWriter(self._folder / name, self._options[COMPRESS] == "zstd")
        else:
            from bagbridge.bag.sqlite import SqliteWriter

            name += ".db3"
            self._storage = SqliteWriter(self._folder / name)
        self._files.append(FileContents(name, time_ns, time_ns))
        self._file_bytes = 0
        for latched in self._latched.values():
            self._store(latched._replace(time_ns=time_ns))

    def _store(self, message: Message) -> None:
        assert self._storage is not None
        (topic, time_ns, data), file = message, self._files[-1]
        channel = file.channels.get((topic.name, topic.msgtype))
        if channel is None:
            channel = channel_of(topic, len(file.channels) + 1)
            file.channels[topic.name, topic.msgtype] = channel
            self._storage.add(channel)
        self._storage.write(channel.id, time_ns, data)
        file.counts[channel.id] += 1
        file.end_ns = time_ns

    def _end_file(self, custom_data: Mapping[str, str]) -> None:
        assert self._storage is not None
        metadata = describe(self._files[-1:], self._options[STORAGE], custom_data)
        self._storage.close(yaml_text(metadata).strip())
        self._storage = None
