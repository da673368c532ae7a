"""The street as an ibeo fusion system sees it: four LUX, tracked objects, a camera and GPS."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.topics import scans
from bagbridge.formats.ibeo.topics.object_rows import KINDS
from bagbridge.formats.ibeo.writer import IdcWriter, packed, records
from bagbridge.messages.image import encode_picture
from bagbridge.messages.standard import Transform
from bagbridge.samples import drive, rays, street
from bagbridge.samples.drive import START_NS, Motion, motion
from bagbridge.samples.street import Body, Kind
from bagbridge.support.geometry import quaternion
from bagbridge.support.units import MICROSECOND, MILLISECOND, SECOND

FRAME_NS, SWEEP_NS = 40 * MILLISECOND, 12 * MILLISECOND
FRAMES_PER_PICTURE = 5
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


def write_idc(path: Path, seconds: float) -> None:
    with path.open("wb") as file:
        writer = IdcWriter(file)
        for frame in range(max(round(seconds * SECOND / FRAME_NS), 1)):
            for data_type, payload in _messages(frame):
                writer.write(data_type, START_NS + frame * FRAME_NS + SWEEP_NS, payload)
        writer.finish()


def _messages(frame: int) -> Iterator[tuple[int, bytes]]:
    seconds, time = frame * FRAME_NS / SECOND, ntp.from_unix(START_NS + frame * FRAME_NS)
    state = Motion(*map(float, motion(seconds)))  # type: ignore[arg-type]
    users = street.road_users(float(state.x), seconds)
    near = [body for body in users if abs(body.centre[0] - state.x) < TRACKING_RANGE_M]
    yield 0x2807, vehicle_state(time, state)
    yield 0x2205, fused_scan(frame, time)
    yield 0x2280, object_list(frame, time, state, near)
    if frame % FRAMES_PER_PICTURE == 0:
        yield 0x2403, _picture(time, seconds)
        yield 0x2604, _position(time, state)


def fused_scan(frame: int, time: int) -> bytes:
    x, y, yaw_deg = np.array(SCANNERS).T
    scanners = records(
        layouts.SCANNER,
        len(SCANNERS),
        device_id=1 + np.arange(len(SCANNERS)),
        scanner_type=6,
        status=SCANNING,
        start_angle=AZIMUTHS[0],
        end_angle=AZIMUTHS[-1],
        frequency=SECOND / FRAME_NS,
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
        flags=scans.FUSED | scans.VEHICLE_FRAME,
        scan_number=frame % 2**16,
        count=len(points) // layouts.ECU_POINT.itemsize,
        scanner_count=len(SCANNERS),
    )
    return head + scanners.view(np.uint8).tobytes() + points


def _points(frame: int, number: int) -> NDArray[Any]:
    x, y, yaw_deg = SCANNERS[number]
    steps, layers = np.divmod(np.arange(4 * len(AZIMUTHS)), 4)
    directions = rays.directions(
        AZIMUTHS[steps] + math.radians(yaw_deg), (layers - 1.5) * scans.LAYER_STEP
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
        flags=scans.GROUND * (hits.kind[seen] == Kind.GROUND),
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
