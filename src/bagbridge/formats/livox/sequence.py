"""Finds lost, late and repeated Livox datagrams by their UDP counter."""

from enum import Enum, auto

from bagbridge.formats.livox import wire
from bagbridge.support.report import Report

REMEMBERED_PACKETS = 512
IDENTIFYING_BYTES = wire.DATA.size + 24  # with a stuck clock, only the data may differ
LOST, REPEATED = "lost Livox packets", "repeated Livox packets"


class Arrival(Enum):
    """How a packet stands to those before it."""

    IN_ORDER = auto()
    LATE = auto()
    REPEATED = auto()


class SequenceChecker:
    """Counts the gaps in one sensor's packets that no late packet fills."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._seen: dict[bytes, None] = {}
        self._counter: int | None = None
        self._missing: set[int] = set()

    def check(self, packet: bytes) -> Arrival:
        head = packet[:IDENTIFYING_BYTES]
        if head in self._seen:
            self._report.count(REPEATED)
            return Arrival.REPEATED
        self._seen[head] = None
        if len(self._seen) > 2 * REMEMBERED_PACKETS:
            self._seen = dict.fromkeys(list(self._seen)[REMEMBERED_PACKETS:])
        if packet[10] == wire.IMU_TYPE:
            return Arrival.IN_ORDER
        counter = packet[7] | packet[8] << 8
        if counter in self._missing:
            self._missing.remove(counter)
            self._report.count(LOST, -1)
            return Arrival.LATE
        gap = 0 if self._counter is None else (counter - self._counter - 1) % 2**16
        if not counter:  # a counter that starts again leaves no gap, and fills none
            self._missing = {n for n in self._missing if n >= 2**16 - REMEMBERED_PACKETS}
        elif 0 < gap < 2**15:
            self._report.count(LOST, gap)
            self._missing.update(
                (counter - n) % 2**16 for n in range(1, min(gap, REMEMBERED_PACKETS) + 1)
            )
        if len(self._missing) > REMEMBERED_PACKETS:
            self._missing = {
                n for n in self._missing if (counter - n) % 2**16 <= REMEMBERED_PACKETS // 2
            }
        self._counter = counter
        return Arrival.IN_ORDER
