"""A picture to show from an image message, in the encodings that cameras and depth sensors use."""

import re
from typing import Any

import numpy as np

from bagbridge.messages.image import SIGNATURES, Pixels, check_picture_size, decode_picture
from bagbridge.support.errors import DamageError

RGB, BGR = slice(0, 3), slice(2, None, -1)
# The type of a value, how many a pixel has, and which of them to show. YUV shows its luma.
ENCODINGS: dict[str, tuple[str, int, Any]] = {
    r"(mono|bayer_[rgb]{4})8|8UC1": ("u1", 1, 0),
    r"(mono|bayer_[rgb]{4})16|16UC1": ("u2", 1, 0),
    "32FC1": ("f4", 1, 0),
    "rgb8": ("u1", 3, RGB),
    "rgba8": ("u1", 4, RGB),
    "bgr8|8UC3": ("u1", 3, BGR),
    "bgra8|8UC4": ("u1", 4, BGR),
    "rgb16": ("u2", 3, RGB),
    "bgr16": ("u2", 3, BGR),
    "yuv422|uyvy": ("u1", 2, 1),
    "yuv422_yuy2|yuyv": ("u1", 2, 0),
}


def picture_of(message: Any) -> Pixels | None:
    """Return rows of 8-bit grey or colour, or None if the encoding is unknown."""
    if not hasattr(message, "encoding"):
        file = message.data.tobytes()
        return _eight_bits(decode_picture(file)) if file.startswith(tuple(SIGNATURES)) else None
    known = (each for names, each in ENCODINGS.items() if re.fullmatch(names, message.encoding))
    if (encoding := next(known, None)) is None:
        return None
    kind, channels, shown = encoding
    check_picture_size(message.width, message.height)
    value = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = message.width * channels * value.itemsize
    if row_bytes > message.step or message.step * message.height > len(message.data):
        raise DamageError("a picture has fewer bytes than pixels")
    shape = message.height, message.width, channels
    strides = message.step, channels * value.itemsize, value.itemsize
    return _eight_bits(np.ndarray(shape, value, message.data, strides=strides)[..., shown])


def _eight_bits(pixels: Pixels) -> Pixels:
    """Deep pictures seldom use their whole range, so the brightest pixel becomes white."""
    if pixels.itemsize == 1:
        return np.ascontiguousarray(pixels)
    with np.errstate(invalid="ignore"):
        values = np.maximum(np.nan_to_num(pixels.astype(np.float64), posinf=0), 0)
    return np.asarray(values * (255 / (values.max() or 1)), np.uint8)
