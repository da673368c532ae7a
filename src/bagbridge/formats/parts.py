"""Finds the files that are consecutive parts of one recording, by the clocks in them."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

from bagbridge.support.units import HOUR, MILLISECOND, SECOND
from bagbridge.timeline.clock import (
    MAX_DETOUR,
    MAX_JITTER,
    MAX_LATENCY,
    MAX_PAUSE,
    MAX_READING,
    MIN_INTERVAL,
    is_real_date,
)

EDGE_READINGS = 9  # at each end of a file, so that one wild reading is outvoted
SEAM_STEPS = 8  # a seam may lose a few packets


class Span(NamedTuple):
    """What one clock shows at the two ends of a file.

    Attributes:
        step_ns: The longest time between the first few readings.
        wraps: Whether the clock counts only within the hour.
    """

    first: int
    last: int
    step_ns: int
    wraps: bool = False

    @classmethod
    def of(cls, head: Sequence[int], tail: Sequence[int], *, wraps: bool = False) -> "Span | None":
        """Take the readings near the start and near the end, in file order."""
        head = [each for each in head if 0 <= each < MAX_READING][:EDGE_READINGS]
        tail = [each for each in tail if 0 <= each < MAX_READING][-EDGE_READINGS:]
        if not (head and tail):
            return None
        head, tail = _credible(head), _credible(tail)
        steps = (later - earlier for earlier, later in pairwise(head))
        return cls(min(head), max(tail), max(steps, default=0), wraps)

    def gap_to(self, following: "Span") -> int:
        gap_ns = following.first - self.last
        return (gap_ns + HOUR // 2) % HOUR - HOUR // 2 if self.wraps else gap_ns


class Extent(NamedTuple):
    """What tells a file's place in a recording.

    Attributes:
        sensors: The span of each sensor's clock, under a key that identifies the sensor.
        host: The span of the recording computer's clock, if the file has one.
    """

    sensors: Mapping[Hashable, Span]
    host: Span | None = None

    @property
    def duration_ns(self) -> int | None:
        """The length of the recording, if the clocks tell it beyond doubt."""
        lengths = [span.last - span.first for span in self.sensors.values()]
        is_credible = lengths and 0 < min(lengths) <= max(lengths) <= 24 * HOUR
        return max(lengths) if is_credible else None


def chains(extents: Sequence[Extent | None], dates_ns: Sequence[int]) -> list[list[int]]:
    """Group the files' numbers into recordings, each in order. `dates_ns` are the files' own."""
    seams = sorted(
        (rank, earlier, later)
        for (earlier, one), (later, other) in permutations(enumerate(extents), 2)
        if one and other and (rank := _seam(one, other, dates_ns[later] - dates_ns[earlier]))
    )
    chain_of = {number: [number] for number in range(len(extents))}
    for _, earlier, later in seams:
        front, back = chain_of[earlier], chain_of[later]
        if front is not back and front[-1] == earlier and back[0] == later:
            front += back
            chain_of.update(dict.fromkeys(back, front))
    return list({chain[0]: chain for chain in chain_of.values()}.values())


def _seam(one: Extent, other: Extent, date_gap_ns: int) -> tuple[int, int] | None:
    """Rank the evidence that `other` follows `one`, the best lowest, or give None for none."""
    pairs = [(one.sensors[key], other.sensors[key]) for key in one.sensors.keys() & other.sensors]
    if not pairs:
        return None
    before, after = min(pairs, key=lambda pair: abs(pair[0].gap_to(pair[1])))
    gap_ns = before.gap_to(after)
    # Files that begin together are copies, or two sensors that look alike.
    has_moved_on = before.wraps or (after.first > before.first and after.last > before.last)
    is_in_order = has_moved_on and gap_ns >= (0 if before.wraps else -MAX_JITTER)
    if one.host and other.host:
        is_running = max(before.step_ns, after.step_ns) >= MIN_INTERVAL
        is_seamless = has_moved_on and abs(gap_ns) <= SEAM_STEPS * max(after.step_ns, MILLISECOND)
        is_credible = is_running and (is_seamless or is_in_order)
        return _captured_seam(one.host, other.host, gap_ns if is_credible else None)
    # Across a long gap, uptime may as well be that of another day.
    lengths_ns = max(before.last - before.first, after.last - after.first)
    is_same_day = is_real_date(after.first) or abs(date_gap_ns) <= gap_ns + lengths_ns + 60 * SECOND
    limit_ns = MAX_PAUSE if is_same_day else MAX_DETOUR
    return (0, abs(gap_ns)) if is_in_order and gap_ns <= limit_ns else None


def _captured_seam(one: Span, other: Span, sensor_gap_ns: int | None) -> tuple[int, int] | None:
    """Rank a seam by the recorder's clock, and by the sensor's if that runs on across it."""
    gap_ns = one.gap_to(other)
    agree = sensor_gap_ns is not None and abs(gap_ns - sensor_gap_ns) <= MAX_LATENCY
    if sensor_gap_ns is not None and sensor_gap_ns <= MAX_JITTER:
        return not agree, abs(sensor_gap_ns)
    # A part is missing, or the sensor's clock has restarted or is stuck. The recorder's may show
    # the uptime of another day, so a gap in that needs the sensor's to agree.
    limit_ns = MAX_PAUSE if agree or is_real_date(other.first) else MAX_JITTER
    return (2, gap_ns) if other.first > one.first and 0 <= gap_ns <= limit_ns else None


def _credible(readings: list[int]) -> list[int]:
    middle = sorted(readings)[(len(readings) - 1) // 2]
    return [each for each in readings if abs(each - middle) <= MAX_DETOUR]
