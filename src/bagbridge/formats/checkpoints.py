"""Saves a decoder's state now and then, so that a seek need not read the file from its start.

The states lie in a temporary file that has no name, and that only this process can reach.
"""

import io
import os
import pickle
import struct
import tempfile
import threading
import time
import weakref
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from bagbridge.formats.decoder import Decoder
from bagbridge.formats.file import InputFile
from bagbridge.messages.topic import Latch
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.events import Item, Mount

CHECKPOINTS = "checkpoints"  # their key in `Reader.index`
INTERVAL_S = 0.08  # of decoding, which is what a seek has to do again at most
UNCHANGING = (InputFile, Options, struct.Struct)


@dataclass
class Position:
    """How far a pass has come.

    Attributes:
        newest_ns: The latest log time among the events so far.
        state: The mounts and the latched events, which a seek must not skip.
    """

    blocks: int = 0
    newest_ns: int = -(2**63)
    state: dict[Hashable, Item] = field(default_factory=dict)
    unsaved_s: float = 0

    def advance(self, decoder: Decoder) -> list[Item] | None:
        began_s = time.thread_time()
        items = decoder.read()
        self.blocks += 1
        self.unsaved_s += time.thread_time() - began_s
        return items

    def note(self, items: list[Item]) -> None:
        for item in items:
            if isinstance(item, Mount):
                self.state[item.transform.child, item.moving] = item
                continue
            self.newest_ns = max(self.newest_ns, item.time_ns)
            if item.topic.latch is Latch.LAST:
                self.state[item.topic] = item


class _Saved(NamedTuple):
    position: Position
    offset: int
    size: int


class Checkpoints:
    """Those of one recording. Several passes may use them at once."""

    def __init__(self) -> None:
        self._saved: list[_Saved] = []
        self._shared: dict[int, object] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def consider(self, decoder: Decoder, position: Position, items: list[Item]) -> None:
        """Take note of a block's items, and save the state after them if that is due."""
        position.note(items)
        if position.unsaved_s < INTERVAL_S:
            return
        position.unsaved_s = 0
        with self._lock:
            if self._saved and self._saved[-1].position.blocks >= position.blocks:
                return
            buffer = io.BytesIO()
            _Pickler(buffer, self._shared, decoder).dump(decoder)
            try:
                offset = self._append(buffer.getbuffer())
            except OSError:  # without room for it, a seek is only slower
                return
            copy = Position(position.blocks, position.newest_ns, dict(position.state))
            self._saved.append(_Saved(copy, offset, buffer.tell()))

    def before(
        self, log_ns: int, present: Position, report: Report
    ) -> tuple[Decoder, Position] | None:
        """Resume from the last state before this log time, if that is ahead of the present one."""
        with self._lock:
            earlier = [each for each in self._saved if each.position.newest_ns < log_ns]
        if self._file is None or not earlier or earlier[-1].position.blocks <= present.blocks:
            return None
        position, offset, size = earlier[-1]
        data = os.pread(self._file.fileno(), size, offset)
        decoder = _Unpickler(io.BytesIO(data), self._shared, report).load()
        return decoder, Position(position.blocks, position.newest_ns, dict(position.state))

    def _append(self, data: memoryview) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="bagbridge_")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(data)
        self._file.flush()
        return offset


class _Pickler(pickle.Pickler):
    """Leaves out the report, what never changes, and what can be read from the log again."""

    def __init__(self, file: IO[bytes], shared: dict[int, object], decoder: Decoder) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._shared = shared
        self._blocks = {id(data): (part, at, len(data)) for data, part, at in decoder.held_blocks()}

    def persistent_id(self, obj: Any) -> tuple[Any, ...] | None:
        if isinstance(obj, Report):
            return "report", obj.base
        if isinstance(obj, UNCHANGING):
            self._shared[id(obj)] = obj
            return "shared", id(obj)
        if block := self._blocks.get(id(obj)):
            self._shared[id(block[0])] = block[0]
            return "block", id(block[0]), *block[1:]
        return None

    def reducer_override(self, obj: Any) -> Any:
        return (memoryview, (bytes(obj),)) if isinstance(obj, memoryview) else NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], shared: dict[int, Any], report: Report) -> None:
        super().__init__(file)
        self._shared, self._report = shared, report
        self._blocks: dict[tuple[Any, ...], bytes] = {}

    def persistent_load(self, pid: tuple[Any, ...]) -> object:
        kind, key, *place = pid
        if kind == "report":
            return self._report.at(key)
        if kind == "shared":
            return self._shared[key]
        if pid not in self._blocks:
            self._blocks[pid] = self._shared[key].read(*place)
        return self._blocks[pid]
