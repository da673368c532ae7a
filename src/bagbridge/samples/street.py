"""What stands and moves in the street. One seeded block repeats without end."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from bagbridge.support.geometry import Vector

SEED = 2024
BLOCK_M = 150.0
ROAD_HALF_WIDTH_M = 6.2
PAVEMENT_EDGE_M = 10.0

Colour = tuple[int, int, int]

WALLS = [(196, 170, 140), (170, 96, 76), (214, 206, 190), (130, 140, 152), (200, 160, 96)]
PAINTS = [(190, 40, 40), (40, 80, 170), (230, 230, 235), (50, 52, 58), (225, 180, 40)]


class Kind(IntEnum):
    """What a ray can meet."""

    SKY = 0
    GROUND = 1
    BUILDING = 2
    FOLIAGE = 3  # the ellipsoid within its box
    POLE = 4
    CAR = 5
    TRUCK = 6
    PEDESTRIAN = 7


class Body(NamedTuple):
    """A box along the world's axes. The parts of one road user share a `track` above zero."""

    kind: Kind
    centre: Vector
    size: Vector
    colour: Colour
    reflectivity: int
    speed: float = 0.0  # along x
    track: int = 0


def bodies_near(x: float, seconds: float) -> list[Body]:
    """Return each body at that time, in the copy of the block that is nearest to `x`."""
    placed = []
    for body in _block():
        ahead = (body.centre[0] + body.speed * seconds - x + BLOCK_M / 2) % BLOCK_M - BLOCK_M / 2
        placed.append(body._replace(centre=(x + ahead, *body.centre[1:])))
    return placed


def road_users(x: float, seconds: float) -> list[Body]:
    """Return the main box of each car, truck and pedestrian, parked or moving."""
    return list({b.track: b for b in reversed(bodies_near(x, seconds)) if b.track}.values())[::-1]


@cache
def _block() -> tuple[Body, ...]:
    rng = np.random.default_rng(SEED)
    bodies = [body for side in (-1, 1) for body in (*_houses(rng, side), *_kerbside(rng, side))]
    parked = [
        (Kind.CAR, x + rng.uniform(-2, 2), side * 5.1, 0.0)
        for side in (-1, 1)
        for x in np.arange(0, BLOCK_M, 10.0)
        if rng.random() < 0.45
    ]
    moving = [
        (Kind.CAR, 16.0, -1.8, 8.0),
        (Kind.CAR, 45.0, 1.9, -9.0),
        (Kind.TRUCK, 85.0, 1.9, -9.0),
        (Kind.CAR, 125.0, 1.9, -9.0),
        *(
            (Kind.PEDESTRIAN, 12.0 + 23 * n, 8.6 * (-1) ** n, 1.3 * (-1) ** (n // 2))
            for n in range(6)
        ),
    ]
    for track, (kind, x, y, speed) in enumerate(moving + parked, start=1):
        bodies += _road_user(kind, x, y, speed, track)
    return tuple(bodies)


def _houses(rng: np.random.Generator, side: int) -> Iterator[Body]:
    x = 0.0
    while x < BLOCK_M - 12:
        width, height = min(rng.uniform(9, 18), BLOCK_M - x), rng.uniform(6, 15)
        centre = (x + width / 2, side * (PAVEMENT_EDGE_M + 5 + rng.uniform(0, 3)), height / 2)
        colour = WALLS[rng.integers(len(WALLS))]
        yield Body(Kind.BUILDING, centre, (width, 10, height), colour, int(rng.integers(45, 90)))
        x += width + rng.choice([0.0, 3.0, 7.0])


def _kerbside(rng: np.random.Generator, side: int) -> Iterator[Body]:
    y = side * 7.2
    for x in np.arange(6.0 + 4 * side, BLOCK_M, 25.0).tolist():
        crown = rng.uniform(3.2, 4.6)
        yield Body(Kind.POLE, (x, y, 1.6), (0.35, 0.35, 3.2), (96, 70, 48), 30)
        yield Body(Kind.FOLIAGE, (x, y, 2.6 + crown / 2), (crown,) * 3, (70, 130, 60), 55)
        yield Body(Kind.POLE, (x + 12, y, 3), (0.16, 0.16, 6), (110, 114, 120), 120)
        yield Body(Kind.POLE, (x + 12, y - side * 0.8, 6), (0.3, 1.8, 0.15), (110, 114, 120), 120)


def _road_user(kind: Kind, x: float, y: float, speed: float, track: int) -> list[Body]:
    paint = PAINTS[track % len(PAINTS)]
    parts = {
        Kind.CAR: [(0.65, (4.4, 1.8, 0.8), paint), (1.3, (2.3, 1.6, 0.5), (60, 74, 90))],
        Kind.TRUCK: [(1.85, (8.0, 2.4, 3.0), paint)],
        Kind.PEDESTRIAN: [(0.75, (0.35, 0.55, 1.5), paint), (1.63, (0.22,) * 3, (224, 180, 150))],
    }[kind]
    return [Body(kind, (x, y, z), size, colour, 100, speed, track) for z, size, colour in parts]
