"""What a real network and a real crystal do to a sensor's packets, the same on every run."""

import random
from collections.abc import Iterable, Iterator
from typing import TypeVar

from bagbridge.support.units import MICROSECOND, MILLISECOND, SECOND

T = TypeVar("T")

DRIFT = 60e-6  # of an ordinary crystal
JITTER_NS = 200 * MICROSECOND
FLAWLESS_NS = 1500 * MILLISECOND  # so that a short sample holds every packet
LOSS_RATE, REORDERING_RATE = 1 / 1000, 1 / 500
STALL_NS, STALL_EVERY_NS, FIRST_STALL_NS = 120 * MILLISECOND, 7 * SECOND, 2250 * MILLISECOND


def drifted(true_ns: int) -> int:
    """Return what a free-running clock has counted in this time."""
    return true_ns + round(true_ns * DRIFT)


def received(
    sent: Iterable[tuple[int, T]], seed: int, *, is_reliable: bool = False
) -> Iterator[tuple[int | None, T]]:
    """Turn times since the start into arrival times, in order, with None for a lost packet.

    Packets are delayed a little, and in bursts. Unless the link `is_reliable`, as TCP is, a few
    are lost, and a few are overtaken by the next.
    """
    rng, arrival_ns = random.Random(seed), 0
    overtaken: list[T] = []
    for time_ns, packet in sent:
        into_stall_ns = (time_ns - FIRST_STALL_NS) % STALL_EVERY_NS
        delay_ns = max(STALL_NS - into_stall_ns, round(rng.random() * JITTER_NS))
        arrival_ns = max(arrival_ns + MICROSECOND, time_ns + delay_ns)
        luck = 1 if is_reliable or time_ns < FLAWLESS_NS or overtaken else rng.random()
        if luck < LOSS_RATE:
            yield None, packet
        elif luck < LOSS_RATE + REORDERING_RATE:
            overtaken.append(packet)
        else:
            yield from ((arrival_ns, each) for each in (packet, *overtaken))
            overtaken.clear()
    yield from ((arrival_ns, each) for each in overtaken)
