"""The street as the Koblenz car sees it: an HDL-64E S2, three cameras, GPS, an IMU and OBD.

As on a real car, each sensor has its own beat, the lidar's clock counts from power-on and drifts,
its packets are delayed or lost now and then, and some pictures are written late.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timezone
from functools import cache
from itertools import tee
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import velodyne_decoder
from numpy.typing import NDArray
from PIL import Image

from bagbridge.formats import bad_link
from bagbridge.formats.koblenz import layouts
from bagbridge.formats.koblenz.gps import KM_H
from bagbridge.formats.koblenz.writer import KoblenzWriter
from bagbridge.formats.velodyne.calibration import Calibration, read_calibration
from bagbridge.formats.velodyne.layouts import FULL_TURN, RAW_PACKET, RETURN, STATUS_UNITS
from bagbridge.formats.velodyne.models import HDL_64E_S2
from bagbridge.formats.velodyne.turns import CUT_AZIMUTH
from bagbridge.formats.velodyne.writer import FIRING_NS, LASER_IDS, hdl_64e_packets, status_cycle
from bagbridge.messages.image import encode_picture
from bagbridge.messages.standard import Transform
from bagbridge.samples import drive, rays, street
from bagbridge.samples.drive import START_NS, motion
from bagbridge.support.geometry import Vector, quaternion
from bagbridge.support.units import HOUR, MICROSECOND, MILLISECOND, SECOND, STANDARD_GRAVITY

TURN_NS = 100 * MILLISECOND
PACKET_NS = HDL_64E_S2.packet_ns
UPTIME_NS = 2500 * MILLISECOND  # of the recording program, when the drive begins
LIDAR_UPTIME_NS = 754_321 * MILLISECOND
IMU_PERIOD_NS, IMU_PHASE_NS = 10 * MILLISECOND, 3_700_000
CAMERA_PHASES_NS = (0, 11 * MILLISECOND, 23 * MILLISECOND)
OBD_PHASE_NS = 37 * MILLISECOND
PICTURE_DELAY_NS, LATE_PICTURE_DELAY_NS, LATE_EVERY_TURNS = 20 * MILLISECOND, 600 * MILLISECOND, 17
GEOID_HEIGHT_M = 48.0

LIDAR_XYZ = (1.2, 0.0, 1.8)
CAMERAS = [
    Transform(f"camera_{number}", (1.8, y, 1.5), quaternion(0, 0, math.radians(yaw_deg)))
    for number, (y, yaw_deg) in enumerate([(0.0, 0), (0.4, 55), (-0.4, -55)])
]
PICTURE_SIZE, RENDERED_SIZE = (640, 480), (160, 120)
BICUBIC = 3  # Pillow has moved its name between the versions that we support
FIELD_OF_VIEW = math.radians(70)
FRAMES_PER_TURN = 3  # they show the same picture

GEOMETRY_KEYS = (
    "laser_id",
    "rot_correction",
    "vert_correction",
    "dist_correction",
    "vert_offset_correction",
    "horiz_offset_correction",
)

Entry = tuple[int, int, bytes]  # time into the drive, message type, payload


class View(NamedTuple):
    """What is rendered for one turn: the lidar's returns, and a JPEG for each camera."""

    returns: NDArray[Any]
    pictures: list[bytes]


def write_koblenz(path: Path, seconds: float) -> None:
    write_views(path, seconds, render)


def write_views(path: Path, seconds: float, view_of: Callable[[int], View]) -> None:
    turns = range(max(round(seconds * SECOND / TURN_NS), 1))
    for_lidar, for_cameras = tee(map(view_of, turns))
    arrivals = bad_link.received(lidar_packets(view.returns for view in for_lidar), street.SEED)
    count = layouts.VELODYNE.pack(1)
    lidar = ((ns, (ns, layouts.VELODYNE_TYPE, count + p)) for ns, p in arrivals if ns is not None)
    with path.open("wb") as file:
        writer = KoblenzWriter(file, math.ceil(seconds))
        for _, (time_ns, kind, payload) in heapq.merge(
            lidar, _others(for_cameras), key=itemgetter(0)
        ):
            writer.write(UPTIME_NS + time_ns, kind, payload)
        writer.finish()


def _others(views: Iterable[View]) -> Iterator[tuple[int, Entry]]:
    """Yield all messages but the lidar's, with the time at which each is written, in that order."""
    queue: list[tuple[int, Entry]] = []
    for turn, view in enumerate(views):
        start_ns = turn * TURN_NS
        is_late = turn % LATE_EVERY_TURNS == LATE_EVERY_TURNS - 1
        delay_ns = LATE_PICTURE_DELAY_NS if is_late else PICTURE_DELAY_NS
        prompt = [*_imu(start_ns), *(_gps_and_obd(start_ns) if start_ns % SECOND == 0 else ())]
        queue += [(entry[0], entry) for entry in prompt]
        queue += [(entry[0] + delay_ns, entry) for entry in _cameras(start_ns, view.pictures)]
        queue.sort(key=itemgetter(0))
        while queue and queue[0][0] < start_ns + TURN_NS:
            yield queue.pop(0)
    yield from queue


@cache
def _calibration() -> Calibration:
    """Take the stand-in's geometry, so that a log too short to carry it still looks right."""
    folder = Path(velodyne_decoder.__file__).parent / "calibrations"
    lasers = read_calibration(folder / str(HDL_64E_S2.stand_in)).lasers
    units = {key: STATUS_UNITS[key] for key in GEOMETRY_KEYS}
    return Calibration([{k: round(each[k] / u) * u for k, u in units.items()} for each in lasers])


def _packet_numbers(turn: int) -> NDArray[np.int64]:
    """Return the packets that begin within a turn."""
    first, end = (-(-number * TURN_NS // PACKET_NS) for number in (turn, turn + 1))
    return np.arange(first, end)


def _azimuths(times_ns: NDArray[np.int64]) -> NDArray[np.float64]:
    return (CUT_AZIMUTH + times_ns % TURN_NS * (FULL_TURN / TURN_NS)) % FULL_TURN


def render(turn: int) -> View:
    seconds = turn * TURN_NS / SECOND
    small = (rays.photograph(each, seconds, *RENDERED_SIZE, FIELD_OF_VIEW) for each in CAMERAS)
    large = (Image.fromarray(each).resize(PICTURE_SIZE, BICUBIC) for each in small)
    return View(lidar_returns(turn), [encode_picture(np.asarray(each)) for each in large])


def lidar_returns(turn: int) -> NDArray[Any]:
    """Cast each laser's ray from where its calibration puts it, at the time when it fires."""
    times_ns = _packet_numbers(turn)[:, None, None] * PACKET_NS + FIRING_NS
    ids = np.broadcast_to(LASER_IDS, times_ns.shape).ravel()
    lasers, resolution_m = _calibration()
    _, twist, elevation, extra_m, up_m, left_m = (
        np.array([laser[key] for laser in lasers])[ids] for key in GEOMETRY_KEYS
    )
    yaw = twist - _azimuths(times_ns).ravel() * (2 * np.pi / FULL_TURN)
    x, y, z = LIDAR_XYZ
    origins = cast("Vector", (x - left_m * np.sin(yaw), y + left_m * np.cos(yaw), z + up_m))
    rng = np.random.default_rng([street.SEED, turn])
    directions = rays.directions(yaw, elevation)
    hits = rays.sense(Transform("velodyne", origins), directions, times_ns.ravel() / SECOND, rng)
    returns = np.zeros(len(ids), RETURN)
    returns["distance"] = np.rint(np.maximum(hits.range - extra_m, 0) / resolution_m)
    returns["intensity"] = hits.reflectivity
    return returns.reshape(times_ns.shape)


def lidar_packets(turns: Iterable[NDArray[Any]]) -> Iterator[tuple[int, bytes]]:
    """Yield the packets that hold each turn's returns, with the time at which each is full."""
    status = status_cycle(_calibration())
    for turn, returns in enumerate(turns):
        numbers = _packet_numbers(turn)
        azimuths = np.rint(_azimuths(numbers[:, None] * PACKET_NS + FIRING_NS[:, 0])) % FULL_TURN
        packets = hdl_64e_packets(numbers, azimuths, returns, status)
        uptime_ns = LIDAR_UPTIME_NS + numbers * PACKET_NS * (1 + bad_link.DRIFT)
        packets["hour_us"] = uptime_ns % HOUR // MICROSECOND
        full_ns = (numbers + 1) * PACKET_NS
        yield from zip(full_ns.tolist(), packets.view(RAW_PACKET).tolist(), strict=True)


def _cameras(start_ns: int, pictures: list[bytes]) -> Iterator[Entry]:
    for frame in range(FRAMES_PER_TURN):
        for camera, jpeg in enumerate(pictures):
            payload = layouts.IMAGE.pack(camera, True, *PICTURE_SIZE, len(jpeg)) + jpeg
            yield (
                start_ns + frame * TURN_NS // FRAMES_PER_TURN + CAMERA_PHASES_NS[camera],
                layouts.IMAGE_TYPE,
                payload,
            )


def _imu(start_ns: int) -> Iterator[Entry]:
    times_ns = np.arange(start_ns + IMU_PHASE_NS, start_ns + TURN_NS, IMU_PERIOD_NS)
    state = motion(times_ns / SECOND)
    rows = zip(times_ns, state.yaw, state.acceleration, state.speed * state.yaw_rate, strict=True)
    for time_ns, yaw, forward, sideways in rows:
        x, y, z, w = quaternion(0, 0, yaw)
        payload = layouts.POSE.pack(w, x, y, z, forward, sideways, STANDARD_GRAVITY)
        yield int(time_ns), layouts.POSE_TYPE, payload


def _gps_and_obd(time_ns: int) -> Iterator[Entry]:
    x, y, yaw, speed, _, acceleration = map(float, motion(time_ns / SECOND))
    utc = datetime.fromtimestamp((START_NS + time_ns) // SECOND, timezone.utc)
    latitude, longitude = drive.geodetic(x, y)
    fix = layouts.Gps(
        hour=utc.hour,
        minute=utc.minute,
        second=utc.second,
        warning=0,
        latitude=latitude,
        longitude=longitude,
        speed_km_h=speed / KM_H,
        course_deg=(90 - math.degrees(yaw)) % 360,
        day=utc.day,
        month=utc.month,
        year=utc.year,
        quality=1,
        satellites=9,
        hdop=0.9,
        height_m=drive.HEIGHT - GEOID_HEIGHT_M,
        geoid_height_m=GEOID_HEIGHT_M,
        vdop=1.2,
        pdop=1.5,
    )
    yield time_ns, layouts.GPS_TYPE, layouts.GPS.pack(*fix)
    rpm, throttle = round(800 + 160 * speed), 15 + 10 * acceleration
    yield (
        time_ns + OBD_PHASE_NS,
        layouts.OBD_TYPE,
        layouts.OBD.pack(round(speed / KM_H), rpm, throttle),
    )
