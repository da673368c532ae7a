"""The messages beside the Velodyne's become /gps, /imu/data, /obd and the cameras' topics."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bagbridge.formats.koblenz import gps, layouts
from bagbridge.formats.koblenz.batches import Record
from bagbridge.formats.koblenz.survey import Conventions
from bagbridge.formats.velodyne.position_mapping import GPS_FRAME
from bagbridge.messages.image import SIGNATURES, ImageEncoder, check_picture_size
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, IMU, Transform, encode_imu
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.options import Options
from bagbridge.options.common import IMAGES
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import OPTICAL_ROTATION
from bagbridge.support.report import Report
from bagbridge.support.units import STANDARD_GRAVITY
from bagbridge.timeline.events import Event, Item, Mount

IMU_FRAME = "imu"
IMU_DATA = Topic("/imu/data", IMU)
OBD = Topic("/obd", "bagbridge_msgs/msg/KoblenzObd")

MAX_CAMERAS = 32


class KoblenzMapper:
    """Turns records into events. The log holds no poses, so every sensor sits at base_link."""

    def __init__(self, conventions: Conventions, options: Options, report: Report) -> None:
        self._conventions, self._images, self._report = conventions, options[IMAGES], report
        self._mounted: set[str] = set()
        self._cameras: dict[int, ImageEncoder] = {}

    def items(self, record: Record) -> Iterator[Item]:
        kind, time_ns, offset, payload = record
        size = layouts.HEADER.size + len(payload)
        if kind == layouts.POSE_TYPE:
            yield from self._mount(IMU_FRAME, "IMU")
            yield Event(IMU_DATA, time_ns, partial(self._encode_pose, payload), offset, size)
        elif kind == layouts.IMAGE_TYPE:
            try:
                yield from self._picture(record, size)
            except DamageError as error:
                self._report.lose(offset, size, str(error))
        elif kind == layouts.GPS_TYPE:
            yield from self._mount(GPS_FRAME, "GPS receiver")
            fix, unit = gps.read_gps(payload), self._conventions.gps_unit
            if gps.has_fix(fix) and gps.position(fix, unit) is None:
                self._report.count("GPS fixes with an impossible position")
            for event in gps.gps_events(fix, unit, time_ns):
                yield event._replace(offset=offset, size=size)
        else:
            yield Event(OBD, time_ns, partial(_encode_obd, payload), offset, size)

    def _mount(self, frame: str, model: str) -> Iterator[Mount]:
        if frame not in self._mounted:
            self._mounted.add(frame)
            self._report.devices.append({"model": model, "frame": frame})
            yield Mount(Transform(frame))

    def _picture(self, record: Record, size: int) -> Iterator[Item]:
        camera, is_compressed, width, height, _ = layouts.IMAGE.unpack_from(record.payload)
        data = record.payload[layouts.IMAGE.size :]
        is_file = data.startswith(tuple(SIGNATURES))
        if not is_file:
            if is_compressed or width <= 0 or len(data) not in (width * height, 3 * width * height):
                raise DamageError("a picture is neither JPEG nor rows of grey or RGB")
            check_picture_size(width, height)
        if camera not in self._cameras:
            yield from self._add_camera(camera)
        encoder = self._cameras[camera]
        if is_file:
            topic, encode = encoder.file_topic, partial(encoder.from_file, file=data)
        else:
            pixels = np.frombuffer(data, np.uint8).reshape(height, width, -1)
            rows = pixels[..., 0] if pixels.shape[2] == 1 else pixels
            topic, encode = encoder.pixel_topic, partial(encoder.from_pixels, pixels=rows)
        threaded = self._images == "raw"
        yield Event(topic, record.time_ns, encode, record.offset, size, threaded=threaded)

    def _add_camera(self, camera: int) -> Iterator[Mount]:
        if len(self._cameras) == MAX_CAMERAS:
            raise DamageError(f"a picture comes from one camera more than {MAX_CAMERAS}")
        frame = f"camera_{camera}".replace("-", "minus_")  # a ROS name has no minus sign
        optical = f"{frame}_optical"
        self._cameras[camera] = ImageEncoder(self._images, f"/{frame}/image_raw", optical)
        yield from self._mount(frame, "camera")
        yield Mount(Transform(optical, rotation=OPTICAL_ROTATION, parent=frame))

    def _encode_pose(self, payload: bytes, stamp: Stamp) -> Cdr:
        a, b, c, d, x, y, z = layouts.POSE.unpack(payload)
        rotation = (b, c, d, a) if self._conventions.quaternion_order == "wxyz" else (a, b, c, d)
        scale = STANDARD_GRAVITY if self._conventions.acceleration_unit == "g" else 1
        is_rotation, is_finite = 0.9 < math.hypot(*rotation) < 1.1, math.isfinite(x + y + z)
        self._report.count("IMU values marked unavailable", (not is_rotation) + (not is_finite))
        return encode_imu(
            stamp,
            IMU_FRAME,
            rotation=rotation if is_rotation else None,
            acceleration=(x * scale, y * scale, z * scale) if is_finite else None,
        )


def _encode_obd(payload: bytes, stamp: Stamp) -> Cdr:
    speed_km_h, engine_rpm, throttle = layouts.OBD.unpack(payload)
    header, speed = stamp.header(BASE_LINK), speed_km_h * gps.KM_H
    return serialize(
        make(OBD.msgtype, header=header, speed=speed, engine_rpm=engine_rpm, throttle=throttle)
    )
