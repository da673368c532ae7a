"""A field of view that is limited on the sensor, which then sends nothing for the rest of a turn.

A VLP-16 leaves out whole packets. A VLP-32C leaves out blocks, so one packet holds both edges of
the gap. Such a packet is taken as several pieces, each with its own azimuths and time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts
from bagbridge.formats.velodyne.layouts import FULL_TURN, Packets
from bagbridge.formats.velodyne.models import VLS_128, Model
from bagbridge.support.report import Report

MAX_BLOCK_STEP = 200  # of azimuth; the fastest head turns by 80 between two blocks
AZIMUTH_NOISE = 10
WHOLE = -1  # in place of a piece's number
STEADY_TURNS = 3  # with the same single gap; then it is the view's
MIN_CUT_PACKETS = 2  # clouds are cut between packets, so a narrower gap cannot take the cut
LOST = "gaps between Velodyne packets"

Integers = NDArray[np.int64]


class Pieces(NamedTuple):
    """How one packet falls apart.

    Attributes:
        numbers: The piece that each block belongs to.
        azimuths: For each piece, those that its twelve blocks would have without any gap.
        delays: For each piece, how many packets' time later than the first it is fired.
    """

    numbers: Integers
    azimuths: Integers
    delays: NDArray[np.float64]


def block_steps(azimuths: NDArray[Any]) -> Integers:
    """Return how far the head turns from block to block. One that stands may tremble."""
    signed: Integers = azimuths.astype(np.int64)
    steps = (signed[..., 1:] - signed[..., :-1]) % FULL_TURN
    return np.where(steps > FULL_TURN - AZIMUTH_NOISE, 0, steps)


def rows_with_jumps(packets: Packets, model: Model) -> Integers:
    steps = block_steps(packets["blocks"]["azimuth"])
    largest, others = steps.max(axis=1), np.count_nonzero(steps, axis=1) - 1
    usual = (steps.sum(axis=1) - largest) / np.maximum(others, 1)
    has_jump = (largest > MAX_BLOCK_STEP) | ((others > 0) & (largest > 2 * usual + AZIMUTH_NOISE))
    if model == VLS_128:  # with two returns, a packet is a single firing
        has_jump &= ~layouts.are_dual(packets, model)
    return np.flatnonzero(has_jump)


def is_damaged(azimuths: Integers) -> bool:
    """Say whether one azimuth strays from a steady run. Take the neighbouring blocks' too."""
    is_far, over = (
        block_steps(azimuths) > MAX_BLOCK_STEP,
        (azimuths[2:] - azimuths[:-2]) % FULL_TURN,
    )
    return bool(((is_far[:-1] | is_far[1:]) & (over <= MAX_BLOCK_STEP)).any())


def pieces_of(azimuths: NDArray[Any]) -> Pieces:
    steps = block_steps(azimuths)
    moves = np.sort(steps[(steps > 0) & (steps <= MAX_BLOCK_STEP)])
    middle = moves[(len(moves) - 1) // 2] if len(moves) else 0
    is_jump = steps > min(2 * middle + AZIMUTH_NOISE, MAX_BLOCK_STEP)
    usual = max(steps[(steps > 0) & ~is_jump].mean() if len(moves) else 1, 1)
    closed = np.append(0, np.cumsum(np.where(is_jump, round(usual), steps)))
    shifts = np.append(0, np.cumsum(steps[is_jump] - round(usual)))
    return Pieces(
        np.append(0, np.cumsum(is_jump)),
        (int(azimuths[0]) + shifts[:, None] + closed) % FULL_TURN,
        shifts / (usual * (np.count_nonzero(steps) + 1)),
    )


def keep_pieces(packets: Packets, pieces: Integers) -> int:
    """Empty the blocks that belong to other pieces, in place, and return how many those are."""
    emptied = 0
    for row in np.flatnonzero(pieces != WHOLE).tolist():
        blocks = packets["blocks"][row]
        numbers, azimuths, _ = pieces_of(blocks["azimuth"])
        blocks["azimuth"] = azimuths[pieces[row]]
        blocks["returns"]["distance"][numbers != pieces[row]] = 0
        emptied += int(np.count_nonzero(numbers != pieces[row]))
    return emptied


class GapCounter:
    """Tells lost packets from the gap in the view, which is at the same place in every turn.

    Attributes:
        view_gap: The angle in the middle of that gap, once it has been seen within the turns.
    """

    def __init__(self, report: Report) -> None:
        self.view_gap: int | None = None
        self._report = report
        self._edges = np.empty((0, 2), np.int64)  # of the previous turn's gaps
        self._is_new = np.empty(0, np.bool_)
        self._steady_turns = 0
        self._is_likely_the_view = False

    def add(self, edges: Integers, is_in_packet: NDArray[np.bool_], packet_step: float) -> None:
        """Take the angles at which one turn's gaps begin and end. One in a packet is no loss."""
        if self._is_likely_the_view and not len(edges):  # this time it lies between two turns
            return
        widths, edges = edges[:, 1] - edges[:, 0], edges % FULL_TURN
        is_same = np.zeros((len(edges), len(self._edges)), np.bool_)
        if len(edges) <= STEADY_TURNS >= len(self._edges):  # among many, some would match by chance
            is_same = np.abs(edges[:, None] - self._edges).max(axis=2) <= 1.5 * packet_step
        self._report.count(LOST, np.count_nonzero(self._is_new & ~is_same.any(axis=0)))
        self._edges, self._is_new = edges, np.asarray(~is_same.any(axis=1) & ~is_in_packet)
        self._steady_turns = self._steady_turns + 1 if is_same.tolist() == [[True]] else 1
        self._is_likely_the_view = len(edges) == 1 and bool(
            is_in_packet[0] or widths[0] > FULL_TURN // 2 or self._steady_turns >= STEADY_TURNS
        )
        if self._steady_turns == STEADY_TURNS and widths[0] > MIN_CUT_PACKETS * packet_step:
            self.view_gap = round(edges.mean() + packet_step / 2)

    def flush(self) -> None:
        self._report.count(LOST, np.count_nonzero(self._is_new))
        self._is_new[:] = False
