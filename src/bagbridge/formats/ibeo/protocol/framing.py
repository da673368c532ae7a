"""Cuts a stream of bytes into ibeo messages, however it is split and whatever junk it holds."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from bagbridge.support.units import MIB

MAGIC = b"\xaf\xfe\xc0\xc2"
HEADER = struct.Struct(">4sIIxBHQ")  # magic, previous size, size, device, data type, NTP time
MAX_PAYLOAD_BYTES = 64 * MIB
DATA_TYPES = range(0x1000, 0xB000)  # every type that ibeo has defined


class Frame(NamedTuple):
    """One message, and the offset of its header in the stream."""

    data_type: int
    device_id: int
    ntp: int
    payload: bytes | memoryview
    offset: int = 0

    @property
    def size(self) -> int:
        return HEADER.size + len(self.payload)

    def packed(self, previous_size: int = 0) -> bytes:
        fields = (previous_size, len(self.payload), self.device_id, self.data_type, self.ntp)
        return HEADER.pack(MAGIC, *fields) + self.payload


def holds_messages(head: bytes) -> bool:
    """Judge the start of a file. A capture may begin in the middle of a message."""
    start = _next_header(head, 0, len(head))
    while start is not None and start > 0:
        end = start + HEADER.size + HEADER.unpack_from(head, start)[2]
        if end == len(head) or head.startswith(MAGIC, end):
            return True
        start = _next_header(head, start + 1, len(head))
    return start == 0 or head.startswith(MAGIC)


class Framer:
    """Takes bytes as they come, and gives whole messages.

    A size is believed if another header follows the message. If none does, a header inside the
    payload shows that the message was cut short, and only that message is lost.
    """

    def __init__(
        self, lose: Callable[[int, int, str], None], *, offset: int = 0, eager: bool = False
    ) -> None:
        """Start at `offset` in the stream.

        An `eager` framer, for a live sensor, does not wait to see what follows a message.
        """
        self._lose = lose
        self._lookahead = 0 if eager else HEADER.size
        self._parts: list[bytes] = []
        self._offset = offset  # of the first held byte
        self._missing = 0  # until then, there is no point in looking again

    def feed(self, data: bytes) -> list[Frame]:
        frames, seam = [], max(self._missing, 0) + HEADER.size
        if self._lookahead and len(data) > 2 * seam:
            # Only the message across the seam is copied. The others stay views of `data`.
            self._parts.append(data[:seam])
            frames = self._cut(b"".join(self._parts))
            if (held := len(self._parts[0])) <= seam:
                return frames + self._cut(data, seam - held)
            data = data[seam:]
        self._parts.append(data)
        self._missing -= len(data)
        return frames + self._cut(b"".join(self._parts)) if self._missing <= 0 else frames

    def finish(self) -> list[Frame]:
        """End the stream, or the part of it before a gap."""
        return self._cut(b"".join(self._parts), final=True)

    def _cut(self, data: bytes, at: int = 0, *, final: bool = False) -> list[Frame]:
        """Take the messages out of `data`, whose byte `at` is the first held one."""
        frames, view = [], memoryview(data)
        self._offset, self._missing = self._offset - at, 0
        while len(data) - at >= HEADER.size:
            magic, _, size, device_id, data_type, ntp = HEADER.unpack_from(data, at)
            if magic != MAGIC or size > MAX_PAYLOAD_BYTES:
                found = data.find(MAGIC, at + 1)
                last_chance = len(data) if final else len(data) - len(MAGIC) + 1
                at = self._skip(at, found if found >= 0 else last_chance, "bytes of no message")
                continue
            end = at + HEADER.size + size
            if not data.startswith(MAGIC, end):
                waits = not final and end + self._lookahead > len(data)
                inner = None if waits and self._lookahead else _next_header(data, at + 1, end)
                if inner is not None:
                    at = self._skip(at, inner, "a message is cut short")
                    continue
                if waits:
                    # A live stream is searched as it grows, so that a false size cannot stall it.
                    growth = end if self._lookahead else (len(data) - at) // 8
                    self._missing = min(end - len(data), growth)
                if waits or end > len(data):
                    break
            payload = view[at + HEADER.size : end]
            frames.append(Frame(data_type, device_id, ntp, payload, self._offset + at))
            at = end
        if final and at < len(data):
            is_message = MAGIC.startswith(data[at : at + len(MAGIC)])
            reason = "a message is cut short" if is_message else "bytes of no message"
            at = self._skip(at, len(data), reason)
        self._parts, self._offset = [data[at:]], self._offset + at
        return frames

    def _skip(self, start: int, end: int, reason: str) -> int:
        self._lose(self._offset + start, end - start, reason)
        return end


def swallowed_by(frame: Frame, lose: Callable[[int, int, str], None]) -> list[Frame]:
    """Return the messages within one whose false size happens to end at a later header."""
    payload = bytes(frame.payload)
    start = _next_header(payload, 0, len(payload))
    if start is None:
        return []
    framer = Framer(lose, offset=frame.offset + HEADER.size + start)
    return framer.feed(payload[start:]) + framer.finish()


def _next_header(data: bytes, start: int, end: int) -> int | None:
    """Find a credible header that begins before `end`. Four bytes alone may be chance."""
    end = min(end - 1, len(data) - HEADER.size) + len(MAGIC)
    while (start := data.find(MAGIC, start, max(end, 0))) >= 0:
        _, _, size, _, data_type, _ = HEADER.unpack_from(data, start)
        if size <= MAX_PAYLOAD_BYTES and data_type in DATA_TYPES:
            return start
        start += 1
    return None
