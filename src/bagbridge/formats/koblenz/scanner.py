"""Finds the messages in a Koblenz log, a block of many at a time."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from bagbridge.formats.file import SEARCH_BYTES, InputFile
from bagbridge.formats.koblenz import layouts
from bagbridge.formats.koblenz.layouts import HEADER, HEADER_SHARES, MARKERS, PAYLOADS
from bagbridge.support.report import Report
from bagbridge.support.units import KIB, MIB

BLOCK_BYTES = 2 * MIB
MAX_BLOCK_MESSAGES = 4096
MAX_MESSAGE_BYTES = 32 * MIB
PROOF_BYTES = HEADER.size + layouts.IMAGE.size  # hold all that says how long a message is

FOREIGN = "messages of an unknown type or version"

MARKER_AT = 4
FROM_MARKER_TO_VERSION = re.compile(
    b"[%s](?:%s)%s"
    % (
        bytes(MARKERS),
        b"|".join(re.escape(struct.pack("<i", kind)) for kind in PAYLOADS),
        re.escape(struct.pack("<i", layouts.VERSION)),
    )
)
# Two Velodyne messages that agree in their header and their count are equally long.
SHAPE = struct.Struct("13s8x4s")


class Block(NamedTuple):
    """Bytes from `offset` in the file, and where each sound message in them starts."""

    data: bytes
    offset: int
    starts: list[int]


def proven_length(data: bytes, at: int = 0) -> int | None:
    """Return a message's length if it is of a known kind, and its size and its content agree."""
    if at + HEADER.size > len(data):
        return None
    size, marker, kind, version, _ = HEADER.unpack_from(data, at)
    if marker not in MARKERS or kind not in PAYLOADS or version != layouts.VERSION:
        return None
    fixed, each = PAYLOADS[kind]
    end = at + HEADER.size + fixed
    payload = fixed + each * int.from_bytes(data[end - 4 : end], "little")
    agree = size - payload in HEADER_SHARES and payload <= MAX_MESSAGE_BYTES
    return HEADER.size + payload if agree else None


class Scanner:
    """Walks from message to message, and resynchronises after damage.

    Attributes:
        offset: Where the next block starts. It may be set to that of any message.
    """

    def __init__(self, file: InputFile, report: Report) -> None:
        self._file, self._report = file, report
        self._lengths: dict[tuple[bytes, ...], int] = {}
        self._share = HEADER_SHARES[0]
        self._previous: int | None = None
        self.offset = self._first_offset()

    def blocks(self) -> Iterator[Block]:
        while self.offset < self._file.size:
            head = self._file.read(self.offset, PROOF_BYTES)
            length = proven_length(head)
            if length is None or self.offset + length > self._file.size:
                self.offset = self._pass_over(self.offset, head)
                continue
            self._note_dialect(head, length)
            block = self._walk(length)
            if block.starts:
                yield block

    def milliseconds_at(self, offset: int) -> float | None:
        """Return the time of the sound message at this offset, if there is one."""
        head = self._file.read(offset, PROOF_BYTES)
        return HEADER.unpack_from(head)[-1] if proven_length(head) else None

    def _first_offset(self) -> int:
        """Find the first message, whatever the index says."""
        header = self._file.read(0, layouts.FILE_HEADER.size + layouts.INDEX_ENTRY.size)
        entries: int = layouts.FILE_HEADER.unpack_from(header)[-1]
        stated = layouts.FILE_HEADER.size + entries * layouts.INDEX_ENTRY.size
        found = self._find(layouts.FILE_HEADER.size - 4, self._file.size)
        if found is None:
            return min(stated, self._file.size)
        first_entry_agrees = header.endswith(layouts.INDEX_ENTRY.pack(found))
        if found < stated or (found > stated and first_entry_agrees):
            self._report.warn("The index is not as long as it says. Every message is read anyway.")
            return found
        return stated

    def _note_dialect(self, head: bytes, length: int) -> None:
        size, marker, *_ = HEADER.unpack_from(head)
        self._share = size - (length - HEADER.size)
        self._report.details.setdefault("marker", f"{marker:#x}")
        self._report.details.setdefault("header_bytes_in_size", self._share)

    def _walk(self, first_length: int) -> Block:
        """Take the run of sound messages that starts at `offset`."""
        # After damage more is likely, and most of a large block would be read in vain.
        wanted = BLOCK_BYTES if self._previous is not None else 64 * KIB
        data = self._file.read(self.offset, max(wanted, first_length))
        starts, at, end = [], 0, len(data)
        shape_at, known_length = SHAPE.unpack_from, self._lengths.get
        for _ in range(MAX_BLOCK_MESSAGES):
            if at + SHAPE.size > end:
                break
            length = known_length(shape_at(data, at)) or self._learn_length(data, at)
            if length is None or at + length > end:
                break
            starts.append(at)
            at += length
        block = Block(data, self.offset, starts)
        self._previous, self.offset = self.offset + starts[-1], self.offset + at
        if self.milliseconds_at(self.offset) is None:
            # If bytes were removed, the next message starts inside the last, which is then broken.
            inner = self._find(self._previous + 1, self.offset)
            if inner is not None:
                starts.pop()
                self._report.lose(self._previous, inner - self._previous, "a message is incomplete")
                self._previous, self.offset = None, inner
        return block

    def _learn_length(self, data: bytes, at: int) -> int | None:
        length = proven_length(data, at)
        if length and HEADER.unpack_from(data, at)[2] == layouts.VELODYNE_TYPE:
            self._lengths[SHAPE.unpack_from(data, at)] = length
        return length

    def _pass_over(self, offset: int, head: bytes) -> int:
        """Account for what is no sound message, and return where to go on."""
        if head.startswith(layouts.END_MARK):
            self._note_rest(offset + len(layouts.END_MARK))
            return self._file.size
        if (end := self._skip_foreign(offset, head)) is not None:
            return end
        self._previous, size = None, self._file.size
        found = self._find(offset + 1, size)
        cut = found is None and (len(head) < PROOF_BYTES or proven_length(head))
        reason = "the file is cut short" if cut else "no readable message"
        self._report.lose(offset, (found or size) - offset, reason)
        return found or size

    def _note_rest(self, start: int) -> None:
        if start < self._file.size:
            found = self._find(start, self._file.size)
            self._report.warn(
                f"The {self._file.size - start} bytes after the end mark are not read."
                + (
                    f" They hold messages from offset {found} on, perhaps of an older log."
                    if found
                    else ""
                )
            )

    def _skip_foreign(self, offset: int, head: bytes) -> int | None:
        """Count a whole message that is of an unknown kind or marked invalid, and give its end."""
        if len(head) < HEADER.size:
            return None
        size, marker, kind, version, _ = HEADER.unpack_from(head)
        is_known = kind in PAYLOADS and version == layouts.VERSION
        if is_known == (marker in MARKERS):
            return None
        for share in sorted(HEADER_SHARES, key=lambda each: each != self._share):
            end: int = offset + HEADER.size + size - share
            if size >= share and self._may_start_message(end):
                self._report.count("messages marked invalid" if is_known else FOREIGN)
                if kind in PAYLOADS and not is_known:
                    self._report.warn(
                        f"{layouts.TYPE_NAMES[kind]} messages of version {version} are left out, "
                        f"since only version {layouts.VERSION} is documented. Keep the log."
                    )
                return end
        return None

    def _may_start_message(self, offset: int) -> bool:
        head = self._file.read(offset, HEADER.size)
        if len(head) < HEADER.size or head.startswith(layouts.END_MARK):
            return offset <= self._file.size
        size, marker, kind, _, _ = HEADER.unpack(head)
        return kind in PAYLOADS or (marker in MARKERS and 0 < size <= MAX_MESSAGE_BYTES)

    def _find(self, start: int, end: int) -> int | None:
        """Return the offset of the first sound message that starts within this stretch."""
        span = 4 * KIB
        while start < end:
            span = min(span, end - start)
            data = self._file.read(start, span + PROOF_BYTES)
            for match in FROM_MARKER_TO_VERSION.finditer(data, MARKER_AT):
                at = match.start() - MARKER_AT
                if at < span and proven_length(data, at):
                    return start + at
            start, span = start + span, min(2 * span, SEARCH_BYTES)
        return None
