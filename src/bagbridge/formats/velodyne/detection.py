"""Tells the model from a few packets, without trusting their product byte."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts, view
from bagbridge.formats.velodyne.layouts import FULL_TURN, Packets
from bagbridge.formats.velodyne.models import (
    FASTEST_TURN_NS,
    HDL_64E_S1,
    MODELS,
    SLOWEST_TURN_NS,
    VLP_32B,
    Model,
)
from bagbridge.support.errors import UsageError
from bagbridge.support.units import SECOND

PACKETS_TO_DETECT = 32
MAX_SPARSE_STEP_NS = 3 * SECOND
PERIOD_TOLERANCE = 0.08  # the periods of any two models differ by 20 % or more, or not at all


class Detection(NamedTuple):
    """A sensor's model, whether its packets carry a running clock, and what is in doubt."""

    model: Model
    has_clock: bool
    doubt: str | None = None


def detect(packets: Packets, arrival_ns: NDArray[np.int64], chosen: str) -> Detection:
    """Go by the blocks' marks, then by the rate of packets, and last by the product byte."""
    candidates = _models_with_these_blocks(packets)
    steps_ns = layouts.clock_steps_ns(packets["hour_us"])
    timed = [model for model in candidates if _keeps_time(model, packets, steps_ns)]
    # In a view that is narrower than a packet, each one comes some turns after the last.
    is_sparse = (steps_ns > FASTEST_TURN_NS) & (steps_ns < MAX_SPARSE_STEP_NS)
    has_clock = bool(timed or 2 * np.count_nonzero(is_sparse) > len(steps_ns))
    if has_clock and not timed:
        timed = [model for model in candidates if _turns_in_time(model, packets, steps_ns)]
    if chosen != "auto":
        return Detection(MODELS[chosen], has_clock, _doubt_of(MODELS[chosen], candidates, timed))

    product = int(np.bincount(packets["product"]).argmax())
    likely = timed or candidates
    if named := [model for model in likely if model.product in (product, None)]:
        doubt = "The packets fit a VLP-32A and a VLP-32B alike. For the former, give --model."
        return Detection(named[0], has_clock, doubt if named[0] is VLP_32B else None)
    step_ns = np.ptp(arrival_ns) / max(len(packets) - 1, 1)
    model = min(likely, key=lambda each: abs(_period_ns(each, packets) - step_ns))
    doubt = (
        f"The Velodyne packets come at the rate of a {model.name} and are read as such, although "
        f"their product byte is {product:#04x}. If that is wrong, give --model."
    )
    return Detection(model, has_clock, doubt)


def _doubt_of(model: Model, candidates: list[Model], timed: list[Model]) -> str | None:
    likely = (timed or candidates)[0]
    if max(model.lasers, 32) != max(likely.lasers, 32):
        raise UsageError(
            f"The packets cannot come from a {model.name}; they look like a {likely.name}'s. "
            "Change --model, or leave it out."
        )
    doubt = f"The packets come at the rate of a {likely.name}, but --model says {model.name}."
    return doubt if timed and model not in timed else None


def _models_with_these_blocks(packets: Packets) -> list[Model]:
    first, second, third, _ = (
        float(np.mean(packets["blocks"]["bank"] == bank)) for bank in layouts.BANKS
    )
    lasers = 128 if third > 0.1 else 64 if second > 0.1 else 32
    if lasers == 64 and first > 2 * second:  # three upper blocks for each lower one
        return [HDL_64E_S1]
    return [m for m in MODELS.values() if max(m.lasers, 32) == lasers and m is not HDL_64E_S1]


def _keeps_time(model: Model, packets: Packets, steps_ns: NDArray[np.int64]) -> bool:
    """Say whether the clock often steps by this model's period, and seldom by less."""
    periods = steps_ns[steps_ns > 0] / _period_ns(model, packets)
    on_time = np.count_nonzero(np.abs(periods - 1) < PERIOD_TOLERANCE)
    early = np.count_nonzero(periods <= 1 - PERIOD_TOLERANCE)
    return bool(on_time > len(steps_ns) / 8 and on_time > 2 * early)


def _turns_in_time(model: Model, packets: Packets, steps_ns: NDArray[np.int64]) -> bool:
    """Say whether whole turns lie between the packets, if blocks come at this model's rate."""
    azimuths = packets["blocks"]["azimuth"].astype(np.int64)
    moves = view.block_steps(azimuths)
    if not len(plain := moves[(moves > 0) & (moves <= view.MAX_BLOCK_STEP)]):
        return False
    packet_angle = plain.mean() * (np.median(np.count_nonzero(moves, axis=1)) + 1)
    turn_ns = _period_ns(model, packets) * FULL_TURN / packet_angle
    turns = steps_ns / turn_ns - np.diff(azimuths[:, 0]) / FULL_TURN
    is_whole = np.median(np.abs(turns - np.rint(turns))) < PERIOD_TOLERANCE
    return bool(is_whole and FASTEST_TURN_NS < turn_ns < SLOWEST_TURN_NS)


def _period_ns(model: Model, packets: Packets) -> int:
    return model.period_ns(dual=bool(layouts.are_dual(packets, model).mean() > 0.5))
