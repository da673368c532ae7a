"""Where the vehicle is, and when. The world's x points east along the street, y north and z up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.support.units import SECOND

Floats = NDArray[np.float64]

START_NS = 1_718_445_600 * SECOND  # 2024-06-15T10:00:00Z
LATITUDE, LONGITUDE, HEIGHT = 50.3569, 7.5890, 120.0  # of the world's origin, on WGS 84

CRUISE_M_S = 8.0
SURGE_M_S, SURGE_RAD_S = 0.6, 0.7
LANE_Y = -1.9
WEAVE_M, WEAVE_LENGTH_M = 0.5, 45.0


class Motion(NamedTuple):
    """The state of base_link, on the ground under the rear axle, in SI units."""

    x: Floats
    y: Floats
    yaw: Floats
    speed: Floats
    yaw_rate: Floats
    acceleration: Floats  # forward; the sideways one is speed * yaw_rate


def motion(seconds: ArrayLike) -> Motion:
    """Cruise at a speed that swells and ebbs, and weave gently within the right-hand lane."""
    t = np.asarray(seconds, np.float64)
    phase = SURGE_RAD_S * t
    x = CRUISE_M_S * t + SURGE_M_S / SURGE_RAD_S * (1 - np.cos(phase))
    x_speed, x_acceleration = (
        CRUISE_M_S + SURGE_M_S * np.sin(phase),
        SURGE_M_S * SURGE_RAD_S * np.cos(phase),
    )
    k = 2 * np.pi / WEAVE_LENGTH_M
    slope, bend = WEAVE_M * k * np.sin(k * x), WEAVE_M * k * k * np.cos(k * x)
    stretch = np.hypot(1, slope)
    return Motion(
        x=x,
        y=LANE_Y + WEAVE_M * (1 - np.cos(k * x)),
        yaw=np.arctan(slope),
        speed=x_speed * stretch,
        yaw_rate=bend * x_speed / stretch**2,
        acceleration=x_acceleration * stretch + x_speed**2 * slope * bend / stretch,
    )


def geodetic(x: float, y: float) -> tuple[float, float]:
    """Return the latitude and longitude, in degrees, of a place in the world."""
    from pyproj import Geod

    bearing, distance = np.degrees(np.arctan2(x, y)), np.hypot(x, y)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(LONGITUDE, LATITUDE, bearing, distance)
    return float(latitude), float(longitude)
