"""Sorts packets into turns, and finds the time at which each was fired.

A turn depends only on the packets in and next to it. So neither the size of the batches nor the
place where reading began changes it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts
from bagbridge.formats.velodyne.detection import PERIOD_TOLERANCE, Detection
from bagbridge.formats.velodyne.layouts import FULL_TURN, Packets
from bagbridge.support.report import Report
from bagbridge.support.units import HOUR, MICROSECOND, MILLISECOND
from bagbridge.timeline.clock import MAX_DETOUR, MAX_JITTER

CUT_AZIMUTH = 18_000  # straight behind, where the seam is least in the way
MAX_LATE_AZIMUTH = 4_500  # a packet this far behind its predecessor is late, not a turn ahead
MIN_AZIMUTH_STEP = 5  # between packets; with less, the head stands still
FASTEST_TURN_NS, SLOWEST_TURN_NS = 45 * MILLISECOND, 250 * MILLISECOND
MAX_TURN_PACKETS = 5_000  # a VLS-128 with two returns sends 3,750 in its slowest turn

Integers = NDArray[np.int64]

# What is known of a packet beside its bytes.
ARRIVAL = np.dtype([("time_ns", "i8"), ("offset", "i8"), ("angle", "i8")])


class Turn(NamedTuple):
    """One turn's packets, in the order of their firing.

    Attributes:
        packets: As the sensor sent them.
        time_ns: The first firing, on the clock of the arrival times.
        after_ns: Each packet's first firing, from `time_ns`.
        strides: For each packet, one more than the number that are missing before it.
        hour_ns: The first firing on the sensor's clock, past the hour; None if that does not run.
        offset: Where the first packet lies in the input.
    """

    packets: Packets
    time_ns: int
    after_ns: Integers
    strides: Integers
    hour_ns: int | None
    offset: int


class TurnCutter:
    """Holds packets until the head is well into the next turn."""

    def __init__(self, detection: Detection, report: Report) -> None:
        self._model, self._has_clock, self._report = detection.model, detection.has_clock, report
        self._open: dict[int, list[tuple[Packets, NDArray[np.void]]]] = {}
        self._counts: dict[int, int] = {}
        self._last: tuple[int, int, int] | None = None  # angle, arrival and clock reading
        self._front = 0  # the largest angle so far
        self._closed_angle = 0  # of the last packet that has been given out

    def add(self, packets: Packets, arrivals: NDArray[np.void]) -> Iterator[Turn]:
        """Take one or more sound packets, and give the turns that are now complete."""
        arrivals["angle"] = angles = self._angles(packets, arrivals["time_ns"])
        fronts = np.maximum.accumulate(np.maximum(angles, self._front))
        self._front = int(fronts[-1])
        oldest_open = (fronts - MAX_LATE_AZIMUTH) // FULL_TURN
        numbers = np.maximum(angles // FULL_TURN, oldest_open)
        for number in sorted({*np.unique(numbers).tolist(), *self._open}):
            rows = np.flatnonzero(numbers == number)
            while len(rows):
                room = MAX_TURN_PACKETS - self._counts.get(number, 0)
                own, rows = rows[:room], rows[room:]
                self._open.setdefault(number, []).append(
                    (layouts.take(packets, own), arrivals[own])
                )
                self._counts[number] = self._counts.get(number, 0) + len(own)
                if len(own) == room:
                    yield self._close(number)
            if number < oldest_open[-1] and number in self._open:
                yield self._close(number)

    def flush(self) -> list[Turn]:
        return [self._close(number) for number in sorted(self._open)]

    def _angles(self, packets: Packets, arrival_ns: Integers) -> Integers:
        """Return each packet's azimuth from the cut, counted on through the turns."""
        # The middle one of three, so that one damaged azimuth does not end a turn.
        azimuths = np.sort(packets["blocks"]["azimuth"][:, :3], axis=1)[:, 1].astype(np.int64)
        azimuths = (azimuths - CUT_AZIMUTH) % FULL_TURN
        clock = packets["hour_us"]
        angle, time_ns, reading = self._last or (azimuths[0], arrival_ns[0], clock[0])
        steps = (np.diff(azimuths, prepend=angle) + MAX_LATE_AZIMUTH) % FULL_TURN - MAX_LATE_AZIMUTH
        skipped = np.diff(arrival_ns, prepend=time_ns) > MAX_JITTER
        if self._has_clock:
            # A pause that the azimuth does not show hides a whole turn. The host's clock only has
            # a say in a long one, which may as well be a damaged timestamp or a clock being set.
            pause_ns = layouts.clock_steps_ns(np.append(reading, clock))
            turned_ns = steps * SLOWEST_TURN_NS // FULL_TURN
            is_pause = pause_ns > np.maximum(turned_ns, FASTEST_TURN_NS)
            skipped = np.where(np.abs(pause_ns) > MAX_DETOUR, skipped, is_pause)
        angles: Integers = angle + np.cumsum(steps + skipped * FULL_TURN)
        self._last = int(angles[-1]), int(arrival_ns[-1]), int(clock[-1])
        return angles

    def _close(self, number: int) -> Turn:
        pieces, _ = self._open.pop(number), self._counts.pop(number)
        packets, arrivals = self._in_order(
            layouts.join([piece[0] for piece in pieces]),
            np.concatenate([piece[1] for piece in pieces]),
        )
        strides = _strides(np.diff(arrivals["angle"], prepend=self._closed_angle))
        self._closed_angle = int(arrivals["angle"][-1])
        self._report.count("gaps between Velodyne packets", int(np.sum(strides[1:] > 1)))

        period_ns = self._model.period_ns(bool(layouts.are_dual(packets, self._model).mean() > 0.5))
        steps_ns = strides[1:] * period_ns
        read_ns = layouts.clock_steps_ns(packets["hour_us"])
        has_clock = self._has_clock and 2 * np.count_nonzero(read_ns) >= len(read_ns)
        if has_clock:
            credible = np.abs(read_ns - steps_ns) < PERIOD_TOLERANCE * steps_ns
            steps_ns = np.where(credible, read_ns, steps_ns)
        after_ns = np.append(0, np.cumsum(steps_ns))
        # A packet leaves once it is full, and can only be delayed: the least delay tells the time.
        time_ns = _low(arrivals["time_ns"] - after_ns) - period_ns
        hour_ns = _first_firing(packets, after_ns) if has_clock else None
        return Turn(packets, time_ns, after_ns, strides, hour_ns, int(arrivals["offset"].min()))

    def _in_order(
        self, packets: Packets, arrivals: NDArray[np.void]
    ) -> tuple[Packets, NDArray[np.void]]:
        """Undo what a network does: sort the packets, and drop the repeated ones."""
        steps = np.diff(arrivals["angle"])
        if (steps > 0).all():
            return packets, arrivals
        self._report.count("Velodyne packets put back in order", int(np.sum(steps < 0)))
        order = np.argsort(arrivals["angle"], kind="stable")
        raw = packets.view(layouts.RAW_PACKET)[order]
        fresh = np.append(True, raw[1:] != raw[:-1])
        self._report.count("repeated Velodyne packets", int(np.sum(~fresh)))
        return layouts.take(packets, order[fresh]), arrivals[order[fresh]]


def _first_firing(packets: Packets, after_ns: Integers) -> int:
    """Return the start of a turn that most of its packets' timestamps agree on."""
    starts_ns = packets["hour_us"].astype(np.int64) * MICROSECOND - after_ns
    middle_ns = int(np.sort(starts_ns % HOUR)[len(starts_ns) // 2])
    is_near = np.abs(layouts.within_half_an_hour(starts_ns - middle_ns)) < SLOWEST_TURN_NS
    return int(starts_ns[is_near][0]) % HOUR


def _strides(steps: Integers) -> Integers:
    """Turn steps of azimuth into numbers of packets. The first step leads into the turn."""
    within = steps[1:]
    shortest = _low(within) if len(within) else 0
    if shortest < MIN_AZIMUTH_STEP:
        return np.ones_like(steps)
    usual = within[within < 1.75 * shortest].mean()
    return np.asarray(np.maximum(np.rint(steps / usual), 1), np.int64)


def _low(values: Integers) -> int:
    """Return nearly the least value, so that a few wild ones do not count."""
    rank = len(values) // 10
    return int(np.partition(values, rank)[rank])
