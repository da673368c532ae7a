"""A flat east-north-up frame for what an IDC file places by latitude and longitude."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.messages.standard import NAV_SAT_FIX, Fix, Transform, encode_fix, encode_transforms
from bagbridge.messages.topic import TF, Latch, Topic
from bagbridge.support.geometry import inverse, quaternion
from bagbridge.timeline.events import Item

FRAME = "ibeo_map"
ORIGIN_TOPIC = Topic("/ibeo/map_origin", NAV_SAT_FIX, Latch.LAST)
WGS84_RADIUS_M, WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
MAX_ALTITUDE_M = 1e6


class Place(NamedTuple):
    """Degrees, and metres. The altitude may be NaN."""

    latitude: float
    longitude: float
    altitude: float


def place_of(latitude: float, longitude: float, altitude: float) -> Place | None:
    """Take radians. Return None for what is no place on earth."""
    if not (abs(latitude) <= math.pi / 2 and abs(longitude) <= 2 * math.pi):
        return None
    altitude = altitude if abs(altitude) < MAX_ALTITUDE_M else math.nan
    return Place(math.degrees(latitude), math.degrees(longitude), altitude)


def yaw_from_east(from_north: float) -> float:
    """Both count anticlockwise: to ibeo, a quarter turn is west."""
    is_known = math.isfinite(from_north)
    return math.remainder(from_north + math.pi / 2, math.tau) if is_known else math.nan


class LocalMap:
    """The first place that is drawn becomes the origin. GPS then puts the vehicle on the map."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._origin: Place | None = None
        self._vehicle: tuple[Place, float] | None = None

    def use(self, message: Decoded, place: Place) -> Iterator[Item]:
        """Yield what makes the frame usable at this message's time."""
        if self._origin is None:
            self._origin = place
            yield from self._context.mount(Transform(FRAME), moving=True)
            encode = partial(encode_fix, frame=FRAME, fix=Fix.PLAIN, position=place)
            yield message.event(ORIGIN_TOPIC, encode)
        if self._vehicle is None:
            self._context.report.warn(f"{FRAME} lies at base_link until GPS gives a position.")
        yield self._transform(message)

    def move_vehicle(self, message: Decoded, place: Place, yaw: float) -> Iterator[Item]:
        self._vehicle = place, yaw
        if self._origin:
            yield self._transform(message)

    def position(
        self, latitude: ArrayLike, longitude: ArrayLike, altitude: float = math.nan
    ) -> Any:
        """Return metres east, north and up, in the last axis. An unknown altitude gives 0."""
        origin = self._origin or Place(0.0, 0.0, 0.0)
        x, y, z = _earth_centred(latitude, np.subtract(longitude, origin.longitude))
        x0, _, z0 = _earth_centred(origin.latitude, 0.0)
        tilt = math.radians(origin.latitude)
        north = (z - z0) * math.cos(tilt) - (x - x0) * math.sin(tilt)
        up = np.nan_to_num(altitude - origin.altitude)
        return np.stack(np.broadcast_arrays(y, north, up), axis=-1)

    def _transform(self, message: Decoded) -> Item:
        transform = Transform(FRAME)
        if self._vehicle:
            place, yaw = self._vehicle
            x, y, z = self.position(*place).tolist()
            transform = Transform(FRAME, *inverse((x, y, z), quaternion(0, 0, yaw)))
        return message.event(TF, partial(encode_transforms, transforms=[transform]))


def _earth_centred(latitude: ArrayLike, longitude: ArrayLike) -> tuple[NDArray[Any], ...]:
    phi, lam = np.radians(latitude), np.radians(longitude)
    radius = WGS84_RADIUS_M / np.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    level = radius * np.cos(phi)
    z = radius * (1 - WGS84_ECCENTRICITY_SQUARED) * np.sin(phi)
    return level * np.cos(lam), level * np.sin(lam), z
