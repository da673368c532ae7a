"""Camera pictures, their CameraInfo and their frames."""

import io
import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from bagbridge.formats.ibeo import YUV420, YUV422
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.scans import POSE
from bagbridge.messages.image import ImageEncoder, Pixels, check_picture_size
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr, make, serialize
from bagbridge.options.common import IMAGES
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import OPTICAL_ROTATION, ORIGIN
from bagbridge.timeline.events import Item

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
JPEG, MJPEG, GRAY8, FORMAT_YUV420, FORMAT_YUV422, PNG = range(6)
HUFFMAN_TABLES, START_OF_SCAN = 0xC4, 0xDA


def image_items(context: Context, message: Decoded) -> Iterator[Item]:
    image = message.fields
    if image["format"] > PNG:
        raise DamageError(f"has the unknown picture format {image['format']}")
    name = f"camera_{image['device_id']}"
    body, optical = f"ibeo_{name}", f"ibeo_{name}_optical_frame"
    yield from context.mount(context.pose(body, (image[key] for key in POSE)))
    yield from context.mount(Transform(optical, ORIGIN, OPTICAL_ROTATION, body))
    encoder = ImageEncoder(context.options[IMAGES], f"/ibeo/{name}/image_raw", optical)
    if image["format"] in (JPEG, MJPEG, PNG):
        yield message.event(
            encoder.file_topic,
            lambda stamp: encoder.from_file(stamp, with_huffman_tables(bytes(image["data"]))),
            threaded=context.options[IMAGES] == "raw",
        )
    else:
        order = context.options[YUV420 if image["format"] == FORMAT_YUV420 else YUV422]
        _check_size(image)
        yield message.event(
            encoder.pixel_topic, lambda stamp: encoder.from_pixels(stamp, _pixels(image, order))
        )
    topic = Topic(f"/ibeo/{name}/camera_info", CAMERA_INFO)
    yield message.event(topic, partial(_encode_camera_info, image, optical))


def with_huffman_tables(file: bytes) -> bytes:
    """Give a Motion JPEG frame the standard tables that it leaves out. Other files stay as is."""
    segments = list(_jpeg_segments(file))
    kinds = [kind for kind, _, _ in segments]
    if HUFFMAN_TABLES in kinds or START_OF_SCAN not in kinds:
        return file
    scan_at = segments[-1][1]
    return file[:scan_at] + _standard_tables() + file[scan_at:]


def _jpeg_segments(file: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield the kind, start and end of each segment, up to the first scan."""
    at = 2
    while file.startswith(b"\xff\xd8") and at + 4 <= len(file) and file[at] == 0xFF:
        kind, end = file[at + 1], at + 2 + int.from_bytes(file[at + 2 : at + 4], "big")
        yield kind, at, end
        if kind == START_OF_SCAN:
            return
        at = at + 1 if kind == 0xFF else end


@cache
def _standard_tables() -> bytes:
    """Take them from a JPEG that was not optimised, which uses exactly those."""
    from PIL import Image

    stream = io.BytesIO()
    Image.new("RGB", (8, 8)).save(stream, "JPEG", optimize=False)
    file = stream.getvalue()
    return b"".join(file[a:b] for kind, a, b in _jpeg_segments(file) if kind == HUFFMAN_TABLES)


def _check_size(image: Fields) -> None:
    width, height, kind = image["width"], image["height"], image["format"]
    check_picture_size(width, height)
    halves = {GRAY8: 2, FORMAT_YUV420: 3, FORMAT_YUV422: 4}[kind]
    is_odd = (kind != GRAY8 and width % 2) or (kind == FORMAT_YUV420 and height % 2)
    if is_odd or 2 * image["size"] != halves * width * height:
        raise DamageError(f"has {image['size']} bytes for a picture of {width} x {height}")


def _pixels(image: Fields, order: str) -> Pixels:
    width, height = image["width"], image["height"]
    data = np.frombuffer(image["data"], np.uint8)
    luma, chroma = data[: width * height].reshape(height, width), data[width * height :]
    if image["format"] == GRAY8:
        return luma
    if order in ("yuyv", "uyvy"):
        first = int(order == "uyvy")
        luma, chroma = data[first::2].reshape(height, width), data[1 - first :: 2]
    is_planar = order in ("i420", "yv12", "planar")
    u, v = chroma.reshape(2, -1) if is_planar else chroma.reshape(-1, 2).T
    planes = [p.reshape(-1, width // 2) for p in ((v, u) if order in ("yv12", "nv21") else (u, v))]
    full = [plane.repeat(height // len(plane), axis=0).repeat(2, axis=1) for plane in planes]
    from PIL import Image

    bands = [Image.fromarray(np.ascontiguousarray(band)) for band in (luma, *full)]
    return np.asarray(Image.merge("YCbCr", bands).convert("RGB"))


def _encode_camera_info(image: Fields, frame: str, stamp: Stamp) -> Cdr:
    """Describe a pinhole camera. Without opening angles the matrices stay zero: uncalibrated."""
    width, height = image["width"], image["height"]
    angles = image["horizontal_angle"], image["vertical_angle"]
    model = {}
    if all(1e-6 < angle < math.pi for angle in angles):
        fx, fy = width / 2 / math.tan(angles[0] / 2), height / 2 / math.tan(angles[1] / 2)
        k = np.array([[fx, 0, (width - 1) / 2], [0, fy, (height - 1) / 2], [0, 0, 1]])
        p = np.hstack([k, np.zeros((3, 1))])
        model = {"k": k.ravel(), "r": np.eye(3).ravel(), "p": p.ravel(), "d": np.zeros(5)}
    header = stamp.header(frame)
    return serialize(
        make(
            CAMERA_INFO,
            header=header,
            width=width,
            height=height,
            distortion_model="plumb_bob",
            **model,
        )
    )
