"""Puts one direction of a TCP connection back together, and cuts it into ibeo messages."""

from bagbridge.formats.ibeo.protocol.framing import Frame, Framer
from bagbridge.support.report import Report
from bagbridge.support.units import MIB, SECOND

# After either, a missing segment will not be sent again: the capture missed it.
MAX_WAITING_BYTES = 8 * MIB
MAX_WAITING_SEGMENTS = 4096
MAX_WAIT = SECOND


class Flow:
    """Takes segments in any order, repeated or overlapping. Offsets are those of the packets."""

    def __init__(self, sequence: int, report: Report) -> None:
        self._report = report
        self._framer = Framer(self._lose, eager=True)
        self._first_sequence, self._position = sequence, 0
        self._waiting: dict[int, bytes] = {}
        self._waiting_bytes = self._waiting_since_ns = self._offset = 0

    def add(self, sequence: int, payload: bytes, time_ns: int, offset: int) -> list[Frame]:
        ahead = (sequence - self._first_sequence - self._position + 2**31) % 2**32 - 2**31
        start, self._offset = self._position + ahead, offset
        if not self._waiting:
            self._waiting_since_ns, self._waiting_bytes = time_ns, 0
        if len(payload) > len(self._waiting.get(start, b"")):
            self._waiting[start] = payload
            self._waiting_bytes += len(payload)
        is_hopeless = (
            self._waiting_bytes > MAX_WAITING_BYTES
            or len(self._waiting) > MAX_WAITING_SEGMENTS
            or time_ns - self._waiting_since_ns > MAX_WAIT
        )
        return self._drain(is_hopeless) if ahead <= 0 or is_hopeless else []

    def finish(self) -> list[Frame]:
        return self._drain(skip_gaps=True) + self._framer.finish()

    def _drain(self, skip_gaps: bool) -> list[Frame]:
        frames: list[Frame] = []
        for start in sorted(self._waiting):
            if start > self._position:
                if not skip_gaps:
                    break
                self._lose(0, start - self._position, "the capture lacks part of a TCP stream")
                frames += self._framer.finish()
                self._position = start
            fresh = self._waiting.pop(start)[self._position - start :]
            frames += self._framer.feed(fresh)
            self._position += len(fresh)
        return [frame._replace(offset=self._offset) for frame in frames]

    def _lose(self, _stream_offset: int, size: int, reason: str) -> None:
        self._report.lose(self._offset, size, reason)
