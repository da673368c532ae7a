"""Writes Koblenz logs, for samples and tests."""

from typing import BinaryIO

from bagbridge.formats.koblenz import SIGNATURE, layouts
from bagbridge.support.units import MILLISECOND, SECOND


class KoblenzWriter:
    """Leaves room for the index as it is made, and fills it in on `finish`."""

    def __init__(self, file: BinaryIO, index_entries: int) -> None:
        self._file, self._entries = file, index_entries
        self._index: list[int] = []
        self._next_second_ns = 0
        file.write(layouts.FILE_HEADER.pack(SIGNATURE, 1, 1, index_entries))
        file.write(bytes(index_entries * layouts.INDEX_ENTRY.size))

    def write(self, time_ns: int, kind: int, payload: bytes) -> None:
        """Add a message. `time_ns` counts from the program's start."""
        if not self._index:
            self._next_second_ns = time_ns
        while time_ns >= self._next_second_ns:
            self._index.append(self._file.tell())
            self._next_second_ns += SECOND
        size, marker = layouts.HEADER_SHARES[0] + len(payload), layouts.MARKERS[0]
        header = layouts.HEADER.pack(size, marker, kind, layouts.VERSION, time_ns / MILLISECOND)
        self._file.write(header + payload)

    def finish(self) -> None:
        self._file.write(layouts.END_MARK)
        self._file.seek(layouts.FILE_HEADER.size)
        self._file.write(b"".join(map(layouts.INDEX_ENTRY.pack, self._index[: self._entries])))
