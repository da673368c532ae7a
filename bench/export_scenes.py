"""The inputs of export.py, and the distance of its results from the true scenes."""

import json
import sys
from pathlib import Path

import laspy
import numpy as np
from pyproj import Transformer

from bagbridge.preview.cloud_file import read_cloud_file
from bagbridge.samples import drive, street

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from exporting import room

STAND_S, PULL_AWAY_S = 2.0, 4.0
SAMPLED_POINTS = 200_000


def write_room(path: str) -> None:
    """One whole circle, with poses on /tf at 20 Hz."""
    room.write_bag(Path(path), room.messages(room.Drive(8.0, 0.6), 10.5, points=32_000))


def off_room(path: str) -> None:
    points = read_cloud_file(Path(path), sys.maxsize).points
    print(room.off_the_room(np.column_stack([points[axis] for axis in "xyz"])).max())


def write_rolling(path: str, seconds: str) -> None:
    from bagbridge.samples.koblenz import write_koblenz

    write_koblenz(Path(path), float(seconds))


def write_standing(path: str, seconds: str) -> None:
    """The same street and route, but the car stands at first, and then gathers speed evenly."""
    rolling = drive.motion

    def standing(times: np.ndarray) -> drive.Motion:
        moving = np.maximum(np.asarray(times, float) - STAND_S, 0)
        pace = np.minimum(moving / PULL_AWAY_S, 1)
        state = rolling(moving - PULL_AWAY_S * (pace - pace**2 / 2))
        return state._replace(speed=state.speed * pace, yaw_rate=state.yaw_rate * pace)

    drive.motion = standing  # before the modules that render the street import it
    write_rolling(path, seconds)


def write_true_path(path: str, seconds: str) -> None:
    times = np.arange(-10, 100 * float(seconds) + 20) / 100
    x, y, yaw, *_ = drive.motion(times)
    columns = times + drive.START_NS / 1e9, x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)
    np.savetxt(path, np.column_stack(np.broadcast_arrays(*columns)), "%.9f")


def off_street(path: str) -> None:
    """Print the median distance from all that stands still, the same above 0.5 m, and the 90 %.

    Nothing is aligned first, and points on moving cars count as errors.
    """
    with laspy.open(path) as file:
        crs, stride = file.header.parse_crs(), file.header.point_count // SAMPLED_POINTS | 1
        parts = (chunk[::stride] for chunk in file.chunk_iterator(1_000_000))
        xyz = np.concatenate([np.column_stack([part.x, part.y, part.z]) for part in parts])
    world = f"+proj=aeqd +lat_0={drive.LATITUDE} +lon_0={drive.LONGITUDE} +datum=WGS84"
    xyz[:, :2] = np.transpose(
        Transformer.from_crs(crs, world, always_xy=True).transform(*xyz.T[:2])
    )
    xyz[:, 2] -= drive.HEIGHT
    distances = np.abs(xyz[:, 2])
    for body in street.bodies_near(0, 0):
        if not body.speed:
            distances = np.minimum(distances, np.abs(_signed_distance(xyz, body)))
    above = distances[xyz[:, 2] > 0.5]
    print(json.dumps([np.median(distances), np.median(above), np.quantile(distances, 0.9)]))


def _signed_distance(xyz: np.ndarray, body: street.Body) -> np.ndarray:
    offsets, half = xyz - body.centre, np.array(body.size) / 2
    offsets[:, 0] -= street.BLOCK_M * np.rint(offsets[:, 0] / street.BLOCK_M)
    if body.kind is street.Kind.FOLIAGE:
        return np.linalg.norm(offsets, axis=1) - half[0]
    outside = np.abs(offsets) - half
    return np.linalg.norm(np.maximum(outside, 0), axis=1) + np.minimum(outside.max(axis=1), 0)


STEPS = {
    "room": write_room,
    "off-room": off_room,
    "rolling": write_rolling,
    "standing": write_standing,
    "true-path": write_true_path,
    "off-street": off_street,
}

if __name__ == "__main__":
    STEPS[sys.argv[1]](*sys.argv[2:])
