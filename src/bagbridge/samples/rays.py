"""Casts rays into the street, for lidars and for cameras."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.messages.standard import Transform
from bagbridge.samples import street
from bagbridge.samples.drive import Floats, motion
from bagbridge.samples.street import Body, Kind
from bagbridge.support.geometry import rotation_matrix

MAX_RANGE_M = 70.0  # less than half a block, so that nothing is seen to wrap around
RANGE_NOISE_M = 0.01
POSES_PER_CAST = 64  # the vehicle's pose is interpolated between them
SUN = np.array([0.35, -0.5, 0.79])
SKY_LOW, SKY_HIGH = np.array([214, 226, 238]), np.array([96, 150, 222])

# Red, green, blue and reflectivity.
ASPHALT, PAINT, PAVEMENT = (72, 74, 80, 14), (235, 235, 230, 170), (160, 158, 152, 38)
GRASS, GLASS = (92, 128, 72, 48), (54, 72, 96, 8)
SURFACES = [ASPHALT, PAINT, PAVEMENT, GRASS, GLASS]


@dataclass
class Hits:
    """What each ray met. Where the kind is SKY, the range is 0."""

    range: Floats
    kind: NDArray[np.uint8]
    world: Floats  # one row of xyz for each ray
    _bodies: list[Body]
    _met: NDArray[np.intp]  # each ray's body, or -1
    _rise: Floats  # the z of each ray's direction

    @cached_property
    def reflectivity(self) -> NDArray[np.uint8]:
        values = np.array([material[3] for material in self._materials()], np.uint8)
        return np.where(self.kind == Kind.SKY, np.uint8(0), values[self._material])

    @cached_property
    def colour(self) -> NDArray[np.uint8]:
        """One row of RGB for each ray."""
        lit = np.array(self._materials(), np.float64)[:, :3].take(self._material, axis=0)
        solid = np.flatnonzero(self.kind > Kind.GROUND)
        centres, sizes = (np.array([b[i] for b in self._bodies])[self._met[solid]] for i in (1, 2))
        normal = 2 * (self.world[solid] - centres) / sizes
        is_flat = self.kind[solid, None] != Kind.FOLIAGE
        normal = np.where(is_flat, np.trunc(normal * 1.0001), normal)
        lit[solid] *= np.clip(0.78 + 0.28 * (normal @ SUN), 0, 1)[:, None]
        # Haze hides the edge of the world.
        haze = np.where(self.kind == Kind.SKY, 1, (self.range / MAX_RANGE_M) ** 4)[:, None]
        sky = SKY_LOW + (SKY_HIGH - SKY_LOW) * np.clip(2 * self._rise, 0, 1)[:, None]
        colour: NDArray[np.uint8] = (lit * (1 - haze) + sky * haze).astype(np.uint8)
        return colour

    def _materials(self) -> list[tuple[int, ...]]:
        return [*SURFACES, *((*body.colour, body.reflectivity) for body in self._bodies)]

    @cached_property
    def _material(self) -> NDArray[np.intp]:
        """Each ray's row in `_materials`."""
        material = np.where(self._met < 0, SURFACES.index(ASPHALT), len(SURFACES) + self._met)
        ground, walls = (np.flatnonzero(self.kind == k) for k in (Kind.GROUND, Kind.BUILDING))
        x, y, _ = self.world.T.take(ground, axis=1)
        side = np.abs(y)
        material[ground[side > street.ROAD_HALF_WIDTH_M]] = SURFACES.index(PAVEMENT)
        material[ground[side > street.PAVEMENT_EDGE_M]] = SURFACES.index(GRASS)
        lines = ((side < 0.08) & (_phase(x, 6) < 3)) | (np.abs(side - 3.9) < 0.07)
        crossing = (np.abs(_phase(x, street.BLOCK_M) - 32) < 1.6) & (side < 3.7)
        material[ground[lines | (crossing & (_phase(y, 1) < 0.5))]] = SURFACES.index(PAINT)
        x, _, z = self.world.T.take(walls, axis=1)
        windows = (_phase(x, 3) > 1.6) & (np.abs(_phase(z, 3) - 1.7) < 0.7)
        material[walls[windows]] = SURFACES.index(GLASS)
        return material


def directions(azimuth: Floats, elevation: Floats) -> Floats:
    """Return rows of unit vectors. The azimuth is in radians from x towards y."""
    level = np.cos(elevation)
    parts = np.broadcast_arrays(level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))
    return np.stack(parts, axis=-1)


def sense(
    mount: Transform, rays: Floats, seconds: Floats | float, rng: np.random.Generator | None = None
) -> Hits:
    """Cast rays, given in the frame of a sensor on the vehicle, each at its own time.

    The times should span no more than a tenth of a second or so. `rng` adds noise to the ranges.
    """
    times = np.atleast_1d(seconds)
    knots = np.linspace(times.min(), times.max(), POSES_PER_CAST)
    state = motion(knots)
    pose = state.x, state.y, np.cos(state.yaw), np.sin(state.yaw)
    east, north, cos, sin = (np.interp(times, knots, each) for each in pose)

    def to_world(x: Any, y: Any, z: Any) -> Floats:
        return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z))

    heading = to_world(*np.einsum("ij,nj->in", np.array(rotation_matrix(mount.rotation)), rays))
    origin = to_world(*mount.translation) + np.stack([east, north, np.zeros_like(east)])
    hits = _cast(np.broadcast_to(origin, heading.shape), heading, float(np.mean(seconds)))
    if rng is not None:
        hits.range[:] += rng.normal(0, RANGE_NOISE_M, len(rays)) * (hits.range > 0)
    return hits


def photograph(
    mount: Transform, seconds: float, width: int, height: int, field_of_view: float
) -> NDArray[np.uint8]:
    """Render RGB rows for a pinhole camera that looks along its frame's x."""
    focal = width / 2 / np.tan(field_of_view / 2)
    left, up = np.meshgrid(width / 2 - 0.5 - np.arange(width), height / 2 - 0.5 - np.arange(height))
    rays = np.stack([np.full(left.size, focal), left.ravel(), up.ravel()], axis=-1)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return sense(mount, rays, seconds).colour.reshape(height, width, 3)


def _cast(origin: Floats, heading: Floats, seconds: float) -> Hits:
    """Take 3 x n arrays. A body is tested only against rays that point its way and get that far."""
    heading, origin = np.where(heading == 0, 1e-12, heading), np.ascontiguousarray(origin)
    nearest = np.where(heading[2] < 0, -origin[2] / heading[2], np.inf)
    met = np.full(nearest.shape, -1)
    azimuth = np.arctan2(*heading[1::-1].astype(np.float32))
    order = np.argsort(azimuth)
    sorted_azimuth, eye = azimuth[order], origin[:2].mean(axis=1)
    margin_m = float(np.abs(origin[:2] - eye[:, None]).max()) + 0.01
    bodies = street.bodies_near(eye[0], seconds)
    x, y = eye.tolist()
    outlines = sorted((_outline(body, x, y, margin_m), n) for n, body in enumerate(bodies))
    for (gap_m, *bounds), number in outlines:
        if gap_m > MAX_RANGE_M:
            break
        low, high = sorted_azimuth.searchsorted(np.array(bounds, np.float32))
        rays = order[low:high] if bounds[0] < bounds[1] else np.append(order[low:], order[:high])
        if len(rays := rays[nearest[rays] > gap_m]):
            distance = _distance(bodies[number], origin.take(rays, 1), heading.take(rays, 1))
            closer = distance < nearest[rays]
            nearest[rays[closer]], met[rays[closer]] = distance[closer], number
    seen = nearest <= MAX_RANGE_M
    world = origin + heading * np.minimum(nearest, MAX_RANGE_M)
    kind = np.array([body.kind for body in bodies] + [Kind.GROUND], np.uint8)[met] * seen
    return Hits(np.where(seen, nearest, 0), kind, world.T, bodies, met, heading[2])


def _outline(body: Body, x: float, y: float, margin_m: float) -> tuple[float, float, float]:
    """Return a body's least distance from a place, and the azimuths at which it begins and ends."""
    dx, dy = body.centre[0] - x, body.centre[1] - y
    half_x, half_y = body.size[0] / 2 + margin_m, body.size[1] / 2 + margin_m
    gap_m = math.hypot(max(abs(dx) - half_x, 0), max(abs(dy) - half_y, 0))
    if not gap_m:
        return 0, -math.inf, math.inf
    corners = [math.atan2(dy + j * half_y, dx + i * half_x) for j in (1, -1) for i in (1, -1)]
    if dx < 0 and abs(dy) <= half_y:  # straight behind, where the azimuth wraps
        return gap_m, min(corners[:2]), max(corners[2:])
    return gap_m, min(corners), max(corners)


def _distance(body: Body, origin: Floats, heading: Floats) -> Floats:
    """Return how far each ray goes to the body, in whose own units it spans -1 to 1."""
    half = np.array(body.size)[:, None] / 2
    start, step = (origin - np.array(body.centre)[:, None]) / half, heading / half
    if body.kind == Kind.FOLIAGE:
        a, b = (step * step).sum(axis=0), (start * step).sum(axis=0)
        square = b * b - a * ((start * start).sum(axis=0) - 1)
        entry, crosses = (-b - np.sqrt(np.abs(square))) / a, square > 0
    else:
        middle, reach = -start / step, 1 / np.abs(step)
        entry = (middle - reach).max(axis=0)
        crosses = entry < (middle + reach).min(axis=0)
    return np.where(crosses & (entry > 0), entry, np.inf)


def _phase(values: Floats, period: float) -> Floats:
    """Like `%`, which numpy does several times slower."""
    return values - period * np.floor(values / period)
