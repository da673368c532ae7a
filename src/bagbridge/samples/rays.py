"""Casts rays into the street, for lidars and for cameras."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.messages.standard import Transform
from bagbridge.samples import street
from bagbridge.samples.drive import Floats, motion
from bagbridge.samples.street import Body, Kind
from bagbridge.support.geometry import rotation_matrix

MAX_RANGE_M = 70.0  # less than half a block, so that nothing is seen to wrap around
RANGE_NOISE_M = 0.01
SUN = np.array([0.35, -0.5, 0.79])
SKY_LOW, SKY_HIGH = np.array([214, 226, 238]), np.array([96, 150, 222])

# Red, green, blue and reflectivity.
ASPHALT, PAINT, PAVEMENT = (72, 74, 80, 14), (235, 235, 230, 170), (160, 158, 152, 38)
GRASS, GLASS = (92, 128, 72, 48), (54, 72, 96, 8)


class Hits(NamedTuple):
    """What each ray met. Where the kind is SKY, the range is 0."""

    range: Floats
    kind: NDArray[np.uint8]
    reflectivity: NDArray[np.uint8]
    colour: NDArray[np.uint8]  # one row of RGB for each ray
    world: Floats  # one row of xyz for each ray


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
    state = motion(np.atleast_1d(seconds))
    cos, sin = np.cos(state.yaw), np.sin(state.yaw)

    def to_world(x: Any, y: Any, z: Any) -> Floats:
        return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z))

    heading = to_world(*np.einsum("ij,nj->in", np.array(rotation_matrix(mount.rotation)), rays))
    origin = to_world(*mount.translation) + np.stack([state.x, state.y, np.zeros_like(state.x)])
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
    """Take 3 x n arrays. Each body is tested only against the rays within its span of azimuth."""
    heading = np.where(heading == 0, 1e-12, heading)
    nearest = np.where(heading[2] < 0, -origin[2] / heading[2], np.inf)
    met = np.full(nearest.shape, -1)
    azimuth = np.arctan2(heading[1], heading[0]).astype(np.float32)
    order = np.argsort(azimuth)
    sorted_azimuth, eye = azimuth[order], origin.mean(axis=1)
    travel = float(np.abs(origin[:2] - eye[:2, None]).max())
    bodies = street.bodies_near(eye[0], seconds)
    for number, body in enumerate(bodies):
        rays = _rays_towards(body, eye, travel, sorted_azimuth, order)
        distance = _distance(body, origin[:, rays], heading[:, rays])
        closer = distance < nearest[rays]
        nearest[rays[closer]], met[rays[closer]] = distance[closer], number

    seen = nearest <= MAX_RANGE_M
    world = origin + heading * np.minimum(nearest, MAX_RANGE_M)
    kind = np.array([body.kind for body in bodies] + [Kind.GROUND], np.uint8)[met] * seen
    surface = _surface(bodies, met, kind, world)
    # Haze hides the edge of the world.
    haze = (np.minimum(nearest, MAX_RANGE_M) / MAX_RANGE_M)[:, None] ** 4
    sky = SKY_LOW + (SKY_HIGH - SKY_LOW) * np.clip(2 * heading[2], 0, 1)[:, None]
    colour = (surface[:, :3] * (1 - haze) + sky * haze).astype(np.uint8)
    reflectivity = (surface[:, 3] * seen).astype(np.uint8)
    return Hits(np.where(seen, nearest, 0), kind, reflectivity, colour, world.T)


def _rays_towards(
    body: Body, eye: Floats, travel: float, sorted_azimuth: NDArray[np.float32], order: NDArray[Any]
) -> NDArray[Any]:
    dx, dy = body.centre[0] - eye[0], body.centre[1] - eye[1]
    half_x, half_y = body.size[0] / 2 + travel + 0.01, body.size[1] / 2 + travel + 0.01
    if abs(dx) <= half_x and abs(dy) <= half_y:
        return order
    corners = np.arctan2(
        dy + half_y * np.array([1, 1, -1, -1]), dx + half_x * np.array([1, -1, 1, -1])
    )
    wraps = dx < 0 and abs(dy) <= half_y
    bounds = (corners[:2].min(), corners[2:].max()) if wraps else (corners.min(), corners.max())
    low, high = np.searchsorted(sorted_azimuth, np.array(bounds, np.float32))
    return np.concatenate([order[low:], order[:high]]) if wraps else order[low:high]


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


def _surface(bodies: list[Body], met: NDArray[Any], kind: NDArray[Any], world: Floats) -> Floats:
    """Return a row of lit red, green and blue, and reflectivity, for each hit."""
    x, y, z = world
    side = np.abs(y)
    materials = [(*body.colour, body.reflectivity) for body in bodies] + [ASPHALT]
    surface: Floats = np.array(materials, np.float64)[met]
    ground = kind == Kind.GROUND
    surface[ground & (side > street.ROAD_HALF_WIDTH_M)] = PAVEMENT
    surface[ground & (side > street.PAVEMENT_EDGE_M)] = GRASS
    lines = ((side < 0.08) & (x % 6 < 3)) | (np.abs(side - 3.9) < 0.07)
    crossing = (np.abs(x % street.BLOCK_M - 32) < 1.6) & (side < 3.7) & (y % 1 < 0.5)
    surface[ground & (lines | crossing)] = PAINT
    surface[(kind == Kind.BUILDING) & (x % 3 > 1.6) & (np.abs(z % 3 - 1.7) < 0.7)] = GLASS

    solid = np.flatnonzero(kind > Kind.GROUND)
    centres, sizes = (np.array([body[i] for body in bodies])[met[solid]] for i in (1, 2))
    normal = 2 * (world[:, solid].T - centres) / sizes
    flat = kind[solid] != Kind.FOLIAGE
    normal[flat] = np.trunc(normal[flat] * 1.0001)
    surface[solid, :3] *= np.clip(0.78 + 0.28 * (normal * SUN).sum(axis=1), 0, 1)[:, None]
    return surface
