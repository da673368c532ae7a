"""The street as a mobile mapping scan: two tilted profilers, in UTM, with colour and classes."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from bagbridge.formats.las.gps import unix_seconds
from bagbridge.messages.standard import Transform
from bagbridge.samples import rays, street
from bagbridge.samples.drive import HEIGHT, LATITUDE, LONGITUDE, START_NS, Floats
from bagbridge.samples.street import Kind
from bagbridge.support.geometry import quaternion
from bagbridge.support.units import SECOND

UTM_32_NORTH = CRS.from_epsg(32632)
WORLD = CRS(proj="aeqd", lat_0=LATITUDE, lon_0=LONGITUDE, datum="WGS84")

PULSES_PER_S, TURNS_PER_S, STEPS_PER_S = 100_000, 100.3, 10
SCAN_ANGLE_STEP = np.radians(0.006)
# Their planes cross, so that they see the fronts and the backs of things.
PROFILERS = [
    Transform("", (0, 0.4 * side, 2.4), quaternion(0, np.radians(25), np.radians(40 * side)))
    for side in (1, -1)
]

UNCLASSIFIED, ROAD = 1, 11
CLASSES = {Kind.GROUND: 2, Kind.FOLIAGE: 5, Kind.BUILDING: 6}


def write_las(path: Path, seconds: float) -> None:
    rng = np.random.default_rng(street.SEED)
    to_utm = Transformer.from_crs(WORLD, UTM_32_NORTH, always_xy=True)
    header = _header(to_utm)
    pulses, step = round(seconds * PULSES_PER_S), PULSES_PER_S // STEPS_PER_S
    with path.open("wb") as file, laspy.LasWriter(file, header, do_compress=False) as writer:
        for first in range(0, pulses, step):
            times = np.arange(first, min(first + step, pulses)) / PULSES_PER_S
            scans = [_scan(header, to_utm, n, times, rng) for n in range(len(PROFILERS))]
            points = np.concatenate(scans)
            points = points[np.argsort(points["gps_time"], kind="stable")]
            writer.write_points(laspy.PackedPointRecord(points, header.point_format))


def _header(to_utm: Transformer) -> Any:
    header = laspy.LasHeader(version="1.4", point_format=7)
    header.system_identifier, header.generating_software = "synthetic street", "bagbridge"
    header.creation_date = datetime.fromtimestamp(START_NS // SECOND, timezone.utc).date()
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    header.scales = np.full(3, 0.001)
    header.offsets = np.round([*to_utm.transform(0, 0), 0], -3)
    header.add_crs(UTM_32_NORTH)
    return header


def _scan(
    header: Any, to_utm: Transformer, channel: int, seconds: Floats, rng: np.random.Generator
) -> NDArray[Any]:
    angle = 2 * np.pi * (TURNS_PER_S * seconds % 1 - 0.5)  # from straight down
    directions = np.stack([np.zeros_like(angle), -np.sin(angle), -np.cos(angle)], axis=-1)
    hits = rays.sense(PROFILERS[channel], directions, seconds)
    seen = hits.kind != Kind.SKY
    x, y, z = (hits.world[seen] + rng.normal(0, rays.RANGE_NOISE_M / 2, (seen.sum(), 3))).T
    kind = hits.kind[seen]
    classes = np.array([CLASSES.get(each, UNCLASSIFIED) for each in Kind], np.uint8)[kind]
    classes[(kind == Kind.GROUND) & (np.abs(y) < street.ROAD_HALF_WIDTH_M)] = ROAD

    points = laspy.ScaleAwarePointRecord.zeros(len(x), header=header)
    points.x, points.y = to_utm.transform(x, y)
    points.z = z + HEIGHT
    points.intensity = hits.reflectivity[seen].astype(np.uint16) * 257
    points.red, points.green, points.blue = hits.colour[seen].T.astype(np.uint16) * 257
    points.classification = classes
    points.return_number = points.number_of_returns = np.ones(len(x), np.uint8)
    points.scanner_channel = np.full(len(x), channel, np.uint8)
    points.scan_angle = np.rint(angle[seen] / SCAN_ANGLE_STEP).astype(np.int16)
    points.gps_time = _adjusted_gps_seconds(START_NS // SECOND) + seconds[seen]
    return np.asarray(points.array)


def _adjusted_gps_seconds(unix_s: int) -> int:
    without_leaps = unix_s - unix_seconds(0)
    return without_leaps + unix_s - unix_seconds(without_leaps) - 10**9
