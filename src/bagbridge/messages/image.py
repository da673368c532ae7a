"""Pictures as Image or CompressedImage, by the `images` option."""

import io
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp, cdr_string
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import DamageError

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"

MAX_IMAGE_PIXELS = 8192 * 8192
JPEG_QUALITY = 92

# By channels and bytes per channel.
ENCODINGS = {(1, 1): "mono8", (1, 2): "mono16", (3, 1): "rgb8", (4, 1): "rgba8"}
SIGNATURES = {b"\xff\xd8\xff": "jpeg", b"\x89PNG": "png"}

Pixels = NDArray[Any]


class ImageEncoder:
    """Encodes one camera's pictures. Files are JPEG or PNG; pixels are rows of grey, RGB or RGBA.

    Attributes:
        file_topic: Where `from_file`'s messages belong.
        pixel_topic: Where `from_pixels`' messages belong.
    """

    def __init__(self, images: str, name: str, frame: str) -> None:
        raw = Topic(name, IMAGE)
        compressed = Topic(f"{name}/compressed", COMPRESSED_IMAGE)
        self.file_topic = raw if images == "raw" else compressed
        self.pixel_topic = compressed if images == "compressed" else raw
        self._frame = frame

    def from_file(self, stamp: Stamp, file: Cdr) -> Cdr:
        if self.file_topic.msgtype == IMAGE:
            return self._image(stamp, decode_picture(file))
        return self._compressed_image(stamp, file)

    def from_pixels(self, stamp: Stamp, pixels: Pixels) -> Cdr:
        if self.pixel_topic.msgtype == IMAGE:
            return self._image(stamp, pixels)
        return self._compressed_image(stamp, encode_picture(pixels))

    def _image(self, stamp: Stamp, pixels: Pixels) -> Cdr:
        height, width, channels = np.atleast_3d(pixels).shape
        name = ENCODINGS[channels, pixels.itemsize].encode() + b"\0"
        # The one-byte is_bigendian follows the encoding without padding.
        encoding = struct.pack("<I", len(name)) + name + b"\0"
        head = b"".join(
            (
                CDR_LITTLE_ENDIAN,
                stamp.cdr_header(self._frame),
                struct.pack("<II", height, width),
                encoding + bytes(-len(encoding) % 4),
                struct.pack("<II", width * channels * pixels.itemsize, pixels.nbytes),
            )
        )
        message = np.empty(len(head) + pixels.nbytes, np.uint8)
        message.data[: len(head)] = head
        # Unlike a join, this copies without the GIL.
        message[len(head) :].view(pixels.dtype.newbyteorder("<")).reshape(pixels.shape)[:] = pixels
        return message.data

    def _compressed_image(self, stamp: Stamp, file: Cdr) -> Cdr:
        return b"".join(
            (
                CDR_LITTLE_ENDIAN,
                stamp.cdr_header(self._frame),
                cdr_string(_file_format(file)),
                struct.pack("<I", len(file)),
                file,
            )
        )


def check_picture_size(width: int, height: int) -> None:
    if not 0 < width * height <= MAX_IMAGE_PIXELS:
        raise DamageError(f"a picture claims {width} x {height} pixels")


def decode_picture(file: Cdr) -> Pixels:
    """Decode a JPEG or PNG, whose size is checked before any pixel is allocated."""
    from PIL import JpegImagePlugin, PngImagePlugin

    opener = (
        JpegImagePlugin.JpegImageFile
        if _file_format(file) == "jpeg"
        else PngImagePlugin.PngImageFile
    )
    try:
        picture = opener(io.BytesIO(file))
        check_picture_size(*picture.size)
        if picture.mode.startswith("I"):
            return np.asarray(picture).astype(np.uint16)
        return np.asarray(
            picture if picture.mode in {"L", "RGB", "RGBA"} else picture.convert("RGB")
        )
    except (OSError, SyntaxError, ValueError, EOFError, IndexError, struct.error) as error:
        raise DamageError(f"a picture cannot be decoded: {error}") from None


def encode_picture(pixels: Pixels) -> bytes:
    """Compress to JPEG, or to PNG where JPEG would lose the depth or the alpha channel."""
    from PIL import Image

    picture, file = Image.fromarray(pixels), io.BytesIO()
    if picture.mode in {"L", "RGB"}:
        picture.save(file, "JPEG", quality=JPEG_QUALITY)
    else:
        picture.save(file, "PNG", compress_level=1)
    return file.getvalue()


def image_pixels(image: Any) -> Pixels:
    """View a deserialised Image of ours as rows of pixels."""
    channels, depth = next(key for key, name in ENCODINGS.items() if name == image.encoding)
    shape = (image.height, image.width, channels)
    return np.frombuffer(image.data, f"<u{depth}").reshape(shape[:2] if channels == 1 else shape)


def _file_format(file: Cdr) -> str:
    for signature, name in SIGNATURES.items():
        if file[: len(signature)] == signature:
            return name
    raise DamageError("a picture is neither JPEG nor PNG")
