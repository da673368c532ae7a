"""The street as an ibeo fusion system sees it: four LUX, tracked objects, a camera and GPS.

As on a real ECU, each stream has its own rate and latency, some messages come late, a scan is lost
now and then, and the clock drifts.
"""

import heapq
import math
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.topics.object_rows import KINDS
from bagbridge.formats.ibeo.topics.points import GROUND, LAYER_STEP
from bagbridge.formats.ibeo.writer import IdcWriter, packed, records
from bagbridge.messages.image import encode_picture
from bagbridge.messages.standard import Transform
from bagbridge.samples import drive, rays, street
from bagbridge.samples.drive import START_NS, Motion, motion
from bagbridge.samples.street import Body, Kind
from bagbridge.support.geometry import quaternion
from bagbridge.support.units import MICROSECOND, MILLISECOND, SECOND

FRAME_NS, SWEEP_NS = 40 * MILLISECOND, 12 * MILLISECOND
FUSED_SCAN = 0x2205
LOST_SCAN, LOST_EVERY = 57, 1500  # at 2.28 s, and then once a minute
LATE_EVERY, LATE_BY_NS = 11, 90 * MILLISECOND
JITTER_NS = 4 * MILLISECOND
CLOCK_DRIFT = 40e-6
SCANNERS = [(3.6, 0.7, 35), (3.6, -0.7, -35), (-0.9, 0.7, 140), (-0.9, -0.7, -140)]  # x, y, yaw°
SCANNER_HEIGHT_M = 0.7
AZIMUTHS = np.radians(np.arange(50, -60, -0.25))
SCANNING = 0x0B  # motor on, laser on, frequency reached
CAMERA_XYZ, PICTURE_SIZE, FIELD_OF_VIEW = (1.8, 0.0, 1.5), (480, 270), math.radians(70)
TRACKING_RANGE_M = 55
CLASSES = {
    Kind.CAR: KINDS.CLASS_CAR,
    Kind.TRUCK: KINDS.CLASS_TRUCK,
    Kind.PEDESTRIAN: KINDS.CLASS_PEDESTRIAN,
}


class Stream(NamedTuple):
    """One data type. `payload` takes the message's number, its NTP time and the true seconds."""

    data_type: int
    period_ms: int
    phase_ms: int
    latency_ms: int
    payload: Callable[[int, int, float], bytes]


def write_idc(path: Path, seconds: float) -> None:
    frame_ms = FRAME_NS // MILLISECOND
    streams = (
        Stream(FUSED_SCAN, frame_ms, 0, 16, lambda number, time, _: fused_scan(number, time)),
        Stream(0x2280, frame_ms, 0, 31, _tracked_objects),
        Stream(0x2807, 33, 15, 2, lambda _, time, at: vehicle_state(time, _motion_at(at))),
        Stream(0x2403, 190, 7, 55, lambda _, time, at: _picture(time, at)),
        Stream(0x2604, 200, 63, 20, lambda _, time, at: _position(time, _motion_at(at))),
    )
    with path.open("wb") as file:
        writer = IdcWriter(file)
        for sent_ns, data_type, payload in heapq.merge(*(_sent(s, seconds) for s in streams)):
            writer.write(data_type, _ecu_clock(sent_ns), payload)
        writer.finish()


def _sent(stream: Stream, seconds: float) -> Iterator[tuple[int, int, bytes]]:
    """Yield a stream's messages in order: those behind a late one queue up, as over TCP."""
    rng, sent_ns = random.Random(stream.data_type), 0
    times_ms = range(stream.phase_ms, max(round(seconds * 1000), 1), stream.period_ms)
    for number, time_ms in enumerate(times_ms):
        if stream.data_type == FUSED_SCAN and number % LOST_EVERY == LOST_SCAN:
            continue
        delay_ns = stream.latency_ms * MILLISECOND + round(rng.random() * JITTER_NS)
        delay_ns += LATE_BY_NS * (rng.random() < 1 / LATE_EVERY)
        sent_ns = max(time_ms * MILLISECOND + delay_ns, sent_ns + MILLISECOND)
        time = ntp.from_unix(_ecu_clock(time_ms * MILLISECOND))
        yield sent_ns, stream.data_type, stream.payload(number, time, time_ms / 1000)


def _ecu_clock(true_ns: int) -> int:
    return START_NS + round(true_ns * (1 + CLOCK_DRIFT))


def _motion_at(seconds: float) -> Motion:
    return Motion(*map(float, motion(seconds)))  # type: ignore[arg-type]


def _tracked_objects(frame: int, time: int, seconds: float) -> bytes:
    state = _motion_at(seconds)
    users = street.road_users(float(state.x), seconds)
    near = [body for body in users if abs(body.centre[0] - state.x) < TRACKING_RANGE_M]
    return object_list(frame, time, state, near)


def fused_scan(frame: int, time: int) -> bytes:
    end_time = time + (SWEEP_NS << 32) // SECOND
    x, y, yaw_deg = np.array(SCANNERS).T
    scanners = records(
        layouts.SCANNER,
        len(SCANNERS),
        device_id=1 + np.arange(len(SCANNERS)),
        scanner_type=6,
        scan_number=frame % 2**16,
        status=SCANNING,
        start_angle=AZIMUTHS[0],
        end_angle=AZIMUTHS[-1],
        start_time=time,
        end_time=end_time,
        frequency=SECOND / FRAME_NS,
        flags=GROUND,
        resolutions=[AZIMUTHS[0], AZIMUTHS[0] - AZIMUTHS[1]] + [0] * 14,
        yaw=np.radians(yaw_deg),
        x=x,
        y=y,
        z=SCANNER_HEIGHT_M,
    )
    points = b"".join(
        _points(frame, number).view(np.uint8).tobytes() for number in range(len(SCANNERS))
    )
    head = packed(
        layouts.ECU_SCAN,
        time=time,
        duration_us=SWEEP_NS // MICROSECOND,
        flags=GROUND | layouts.FUSED | layouts.VEHICLE_FRAME,
        scan_number=frame % 2**16,
        count=len(points) // layouts.ECU_POINT.itemsize,
        scanner_count=len(SCANNERS),
    )
    return head + scanners.view(np.uint8).tobytes() + points


def _points(frame: int, number: int) -> NDArray[Any]:
    x, y, yaw_deg = SCANNERS[number]
    steps, layers = np.divmod(np.arange(4 * len(AZIMUTHS)), 4)
    directions = rays.directions(
        AZIMUTHS[steps] + math.radians(yaw_deg), (layers - 1.5) * LAYER_STEP
    )
    offsets_ns = steps * SWEEP_NS // len(AZIMUTHS)
    origin, rng = (x, y, SCANNER_HEIGHT_M), np.random.default_rng([street.SEED, frame, number])
    hits = rays.sense(
        Transform("lux", origin), directions, (frame * FRAME_NS + offsets_ns) / SECOND, rng
    )
    seen = hits.range > 0
    position = (origin + directions * hits.range[:, None])[seen]
    return records(
        layouts.ECU_POINT,
        len(position),
        **dict(zip("xyz", position.T, strict=True)),
        echo_width=0.4 + hits.reflectivity[seen] / 100,
        device=1 + number,
        layer=layers[seen],
        time_us=offsets_ns[seen] // MICROSECOND,
        flags=GROUND * (hits.kind[seen] == Kind.GROUND),
    )


def object_list(frame: int, time: int, state: Motion, bodies: list[Body]) -> bytes:
    payload = packed(layouts.ECU_OBJECT_LIST, time=time, count=len(bodies))
    to_vehicle = np.exp(-1j * state.yaw)  # positions in the plane are complex numbers here
    for body in bodies:
        centre = (complex(*body.centre[:2]) - complex(state.x, state.y)) * to_vehicle
        half = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])
        corners = (
            centre + (half.real * body.size[0] + 1j * half.imag * body.size[1]) / 2 * to_vehicle
        )
        contour = np.roll(corners, 1 - np.abs(corners).argmin())[:3]
        velocity = body.speed * to_vehicle
        payload += packed(
            layouts.ECU_OBJECT,
            id=body.track,
            flags=KINDS.FLAG_VALIDATED
            | (KINDS.FLAG_MOBILITY_DETECTED if body.speed else KINDS.FLAG_STATIC_MODEL),
            age=frame + 1,
            time=time,
            classification=CLASSES[body.kind],
            class_certainty=90,
            box_center=_pair(centre),
            box_size=body.size[:2],
            yaw=math.remainder(math.pi * (body.speed < 0) - state.yaw, math.tau),
            relative_velocity=_pair(velocity - state.speed),
            absolute_velocity=_pair(velocity),
            contour_count=len(contour),
            closest_index=1,
            reference_point_location=KINDS.LOCATION_BOX_CENTER,
            reference_point=_pair(centre),
        )
        payload += contour.astype(">c8").tobytes()
    return payload


def _pair(point: Any) -> tuple[float, float]:
    return point.real, point.imag


def vehicle_state(time: int, state: Motion) -> bytes:
    return packed(
        layouts.ECU_STATE,
        time=time,
        x_steps=np.rint(state.x * 1e4),
        y_steps=np.rint(state.y * 1e4),
        course=state.yaw,
        speed=state.speed,
        yaw_rate=state.yaw_rate,
        longitudinal_acceleration=state.acceleration,
        lateral_acceleration=state.speed * state.yaw_rate,
        width=1.8,
        front_overhang=0.9,
        wheel_base=2.7,
        rear_overhang=0.9,
    )


def _picture(time: int, seconds: float) -> bytes:
    width, height = PICTURE_SIZE
    mount = Transform("camera", CAMERA_XYZ, quaternion(0, 0, 0))
    jpeg = encode_picture(rays.photograph(mount, seconds, width, height, FIELD_OF_VIEW))
    head = packed(
        layouts.IMAGE,
        time=time,
        device_id=5,
        **dict(zip("xyz", CAMERA_XYZ, strict=True)),
        horizontal_angle=FIELD_OF_VIEW,
        vertical_angle=2 * math.atan(math.tan(FIELD_OF_VIEW / 2) * height / width),
        width=width,
        height=height,
        size=len(jpeg),
    )
    return head + jpeg


def _position(time: int, state: Motion) -> bytes:
    latitude, longitude = drive.geodetic(float(state.x), float(state.y))
    from_north = (state.yaw - math.pi / 2) % math.tau
    return packed(
        layouts.GPS,
        time=time,
        device_id=6,
        latitude=math.radians(latitude),
        longitude=math.radians(longitude),
        altitude=drive.HEIGHT,
        latitude_sigma=0.5,
        longitude_sigma=0.5,
        altitude_sigma=1.0,
        course=from_north,
        yaw=from_north,
        source=3,
    )
