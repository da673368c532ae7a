"""Sorts packets into turns, and finds the time at which each was fired.

A turn depends only on the packets in and next to it. So neither the size of the batches nor the
place where reading began changes it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts, view
from bagbridge.formats.velodyne.detection import PERIOD_TOLERANCE, Detection
from bagbridge.formats.velodyne.layouts import FULL_TURN, PACKET, Packets
from bagbridge.formats.velodyne.models import FASTEST_TURN_NS, SLOWEST_TURN_NS
from bagbridge.formats.velodyne.splitter import ARRIVAL, PacketSplitter
from bagbridge.support.report import Report
from bagbridge.support.units import HOUR, MICROSECOND, MILLISECOND
from bagbridge.timeline.clock import MAX_DETOUR, MAX_JITTER

CUT_AZIMUTH = 18_000  # straight behind, where the seam is least in the way
MAX_LATE_AZIMUTH = 4_500  # a packet this far behind its predecessor is late, not a turn ahead
MIN_AZIMUTH_STEP = 5  # between packets; with less, the head stands still
MAX_LATENESS_NS = 30 * MILLISECOND  # a step back in azimuth that takes longer is one forward
MIN_STEPS_TO_AVERAGE = 8
MAX_TURN_PACKETS = 5_000  # a VLS-128 with two returns sends 3,750 in its slowest turn

Integers = NDArray[np.int64]


class Turn(NamedTuple):
    """One turn's packets, in the order of their firing.

    Attributes:
        packets: As the sensor sent them.
        time_ns: The first firing, on the clock of the arrival times.
        after_ns: Each packet's first firing, from `time_ns`.
        strides: For each packet, one more than the number that are missing before it.
        hour_ns: The first firing on the sensor's clock, past the hour; None if that does not run.
        offset: Where the first packet lies in the input.
        pieces: For each packet, the part of it that belongs here (see `view`), if that is known.
    """

    packets: Packets
    time_ns: int
    after_ns: Integers
    strides: Integers
    hour_ns: int | None
    offset: int
    pieces: Integers | None = None


class TurnCutter:
    """Holds packets until the head is well into the next turn."""

    def __init__(self, detection: Detection, report: Report, cut_azimuth: int) -> None:
        self._cut_azimuth, self._gaps = cut_azimuth, view.GapCounter(report)
        self._splitter = PacketSplitter(detection.model)
        self._model, self._has_clock, self._report = detection.model, detection.has_clock, report
        self._open: dict[int, list[tuple[Packets, NDArray[np.void]]]] = {}
        self._counts: dict[int, int] = {}
        self._last: tuple[int, int, int] | None = None  # angle, arrival and clock reading
        self._front = 0  # the largest angle so far
        self._closed_angle = 0  # of the last packet that has been given out

    @property
    def view_gap(self) -> int | None:
        """The azimuth in the gap of a limited view, if the cut is not there."""
        gap = self._gaps.view_gap
        return None if gap is None else (gap + self._cut_azimuth) % FULL_TURN

    def angle_to(self, azimuth: int) -> int | None:
        """Return how far the head turns up to this azimuth, or None if that completes a turn."""
        angle = (azimuth - self._cut_azimuth - self._front) % FULL_TURN
        return angle if angle < (MAX_LATE_AZIMUTH - self._front) % FULL_TURN else None

    def add(self, packets: Packets, arrivals: NDArray[np.void]) -> Iterator[Turn]:
        """Take one or more sound packets, and give the turns that are now complete."""
        return self._sort(*self._splitter.split(packets, arrivals))

    def flush(self) -> list[Turn]:
        held = self._splitter.split(np.empty(0, PACKET), np.empty(0, ARRIVAL), is_final=True)
        turns = [*self._sort(*held)]
        turns += [self._close(number) for number in sorted(self._open)]
        self._gaps.flush()
        return turns

    def _sort(self, packets: Packets, arrivals: NDArray[np.void]) -> Iterator[Turn]:
        if not len(packets):
            return
        arrivals["angle"] = angles = self._angles(arrivals)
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

    def _angles(self, arrivals: NDArray[np.void]) -> Integers:
        """Return each packet's azimuth from the cut, counted on through the turns."""
        azimuths = (arrivals["angle"] - self._cut_azimuth) % FULL_TURN
        clock, arrival_ns = arrivals["hour_us"], arrivals["time_ns"]
        angle, time_ns, reading = self._last or (azimuths[0], arrival_ns[0], clock[0])
        steps = (np.diff(azimuths, prepend=angle) + MAX_LATE_AZIMUTH) % FULL_TURN - MAX_LATE_AZIMUTH
        waited_ns = np.diff(arrival_ns, prepend=time_ns)
        skipped = waited_ns > np.where(steps < 0, MAX_LATENESS_NS, MAX_JITTER)
        if self._has_clock:
            # A pause that the azimuth does not show hides a whole turn. The host's clock only has
            # a say in a long one, which may as well be a damaged timestamp or a clock being set.
            pause_ns = layouts.clock_steps_ns(np.append(reading, clock))
            turned_ns = steps * SLOWEST_TURN_NS // FULL_TURN
            is_pause = pause_ns > np.where(
                steps < 0, MAX_LATENESS_NS, np.maximum(turned_ns, FASTEST_TURN_NS)
            )
            skipped = np.where(np.abs(pause_ns) > MAX_DETOUR, skipped, is_pause)
        angles: Integers = angle + np.cumsum(steps + skipped * FULL_TURN)
        self._last = int(angles[-1]), int(arrival_ns[-1]), int(clock[-1])
        return angles

    def _close(self, number: int) -> Turn:
        batches, _ = self._open.pop(number), self._counts.pop(number)
        packets, arrivals = self._in_order(
            layouts.join([batch[0] for batch in batches]),
            np.concatenate([batch[1] for batch in batches]),
        )
        angles, pieces, hour_us = arrivals["angle"], arrivals["piece"], arrivals["hour_us"]
        steps = np.diff(angles, prepend=self._closed_angle)
        usual = _usual_step(steps[1:], packets)
        strides = np.maximum(np.rint(steps / (usual or np.inf)), 1).astype(np.int64)
        self._closed_angle = int(angles[-1])
        after_gaps = np.flatnonzero((strides[1:] > 1) | (pieces[1:] > 0)) + 1
        edges = np.stack([angles[after_gaps - 1], angles[after_gaps]], axis=1)
        self._gaps.add(edges, pieces[after_gaps] > 0, usual)

        period_ns = self._model.period_ns(bool(layouts.are_dual(packets, self._model).mean() > 0.5))
        steps_ns = strides[1:] * period_ns
        # A later piece's time is an estimate, and the packet right after it knows better.
        timed = np.flatnonzero((pieces[:-1] > 0) & (pieces[1:] <= 0) & (strides[1:] == 1))
        hour_us[timed] = hour_us[timed + 1] - round(period_ns / MICROSECOND)
        read_ns = layouts.clock_steps_ns(hour_us)
        has_clock = self._has_clock and 2 * np.count_nonzero(read_ns) >= len(read_ns)
        if has_clock:
            margin_ns = np.where(pieces[1:] > 0, period_ns, 0) + PERIOD_TOLERANCE * steps_ns
            steps_ns = np.where(np.abs(read_ns - steps_ns) < margin_ns, read_ns, steps_ns)
        after_ns = np.append(0, np.cumsum(steps_ns))
        # A packet leaves once it is full, and can only be delayed: the least delay tells the time.
        time_ns = _low(arrivals["time_ns"] - after_ns) - period_ns
        hour_ns = _first_firing(hour_us, after_ns) if has_clock else None
        strides[pieces > 0] = 0
        offset = int(arrivals["offset"].min())
        return Turn(packets, time_ns, after_ns, strides, hour_ns, offset, pieces.copy())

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
        fresh = np.append(True, (raw[1:] != raw[:-1]) | (np.diff(arrivals["piece"][order]) != 0))
        self._report.count("repeated Velodyne packets", int(np.sum(~fresh)))
        return layouts.take(packets, order[fresh]), arrivals[order[fresh]]


def _first_firing(hour_us: Integers, after_ns: Integers) -> int:
    """Return the start of a turn that most of its packets' timestamps agree on."""
    starts_ns = hour_us * MICROSECOND - after_ns
    middle_ns = int(np.sort(starts_ns % HOUR)[len(starts_ns) // 2])
    is_near = np.abs(layouts.within_half_an_hour(starts_ns - middle_ns)) < SLOWEST_TURN_NS
    return int(starts_ns[is_near][0]) % HOUR


def _usual_step(steps: Integers, packets: Packets) -> float:
    """Return the azimuth from one packet to the next, or 0 if the head stands still."""
    if len(steps) < MIN_STEPS_TO_AVERAGE:  # a narrow view, so go by the blocks of a packet
        moves = view.block_steps(packets["blocks"]["azimuth"][0])
        if len(plain := moves[(moves > 0) & (moves <= view.MAX_BLOCK_STEP)]):
            return float(np.median(plain) * (np.count_nonzero(moves) + 1))
    shortest = _low(steps) if len(steps) else 0
    return float(steps[steps < 1.75 * shortest].mean()) if shortest >= MIN_AZIMUTH_STEP else 0


def _low(values: Integers) -> int:
    """Return nearly the least value, so that a few wild ones do not count."""
    rank = len(values) // 10
    return int(np.partition(values, rank)[rank])
