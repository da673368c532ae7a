"""Turns one coded or uncompressed picture into rows of pixels."""

import logging
import threading
from typing import Any, cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame
from av.video.reformatter import VideoReformatter

from bagbridge.formats.lxf import MAX_PICTURE_PIXELS
from bagbridge.formats.lxf.coding import H264, KEY16, PIXEL_BYTES
from bagbridge.messages.image import Pixels
from bagbridge.support.errors import DamageError

# With and without the lines of the vertical blanking. No two have the same number of pixels.
RASTERS = (
    *((720, height) for height in (480, 486, 512, 576, 608)),
    (1280, 720),
    (1440, 1080),
    (1920, 1080),
    (3840, 2160),
)

AV_VERSION = int(av.__version__.split(".")[0])
# Pictures are already converted in parallel. Before version 17, PyAV uses one thread anyway.
ONE_THREAD: dict[str, Any] = {"threads": 1} if AV_VERSION >= 17 else {}

_per_thread = threading.local()
logging.getLogger("libav").addHandler(logging.NullHandler())  # PyAV 12 would print FFmpeg's errors


def open_decoder(codec: str) -> VideoCodecContext:
    context = cast("VideoCodecContext", av.CodecContext.create(codec, "r"))
    # With several threads FFmpeg does not always mark the pictures that it had to patch up.
    context.thread_count = 1
    context.options = {"max_pixels": str(MAX_PICTURE_PIXELS)}
    if codec == H264:
        # Otherwise it learns how far pictures are reordered by dropping the first that is late.
        context.options["strict"] = "strict"
        if AV_VERSION < 14:  # these drop the last pictures after a start at an open key frame
            context.options["flags2"] = "+showall"
    return context


def decode(context: VideoCodecContext, data: bytes | None, tag: int = 0) -> list[VideoFrame]:
    """Feed a picture, or None for the end. Its frame has `tag` as pts; a bad one never comes."""
    packet = None
    if data is not None:
        # Decoders read a little past the end, and only a packet made by size has room for that.
        packet = av.Packet(len(data))
        packet.update(data)
        packet.pts = tag
    try:
        return context.decode(packet)
    except av.FFmpegError:
        return []


def decode_alone(codec: str, data: bytes) -> VideoFrame | None:
    """Decode a picture that needs no other, with a decoder that remembers none."""
    frames = decode(open_decoder(codec), data)
    return frames[0] if frames else None


def rgb(frame: VideoFrame) -> Pixels:
    # In some versions of PyAV, a reformatter keeps the colour range of an earlier frame.
    colours = frame.format.name, frame.colorspace, frame.color_range
    if getattr(_per_thread, "colours", None) != colours:
        _per_thread.colours, _per_thread.reformatter = colours, VideoReformatter()
    try:
        converted: VideoFrame = _per_thread.reformatter.reformat(
            frame, format="rgb24", **ONE_THREAD
        )
    except av.FFmpegError as error:
        raise DamageError(f"a picture cannot be turned into RGB: {error.strerror}") from None
    return converted.to_ndarray()


def raw_size(codec: str, size: int, chosen: tuple[int, int] | None) -> tuple[int, int] | None:
    """Return the width and height of an uncompressed picture of so many bytes, if any fit."""
    candidates = [chosen] if chosen else RASTERS
    return next(((w, h) for w, h in candidates if w * h * PIXEL_BYTES[codec] == size), None)


def raw_pixels(codec: str, data: bytes, size: tuple[int, int], swapped: bool) -> Pixels:
    """Return 16-bit grey, or RGBA with the key as alpha."""
    width, height = size
    if codec == KEY16:
        grey = np.frombuffer(data, ">u2" if swapped else "<u2")
        return grey.astype("<u2", copy=False).reshape(height, width)
    krgb = np.frombuffer(data, ">u4" if swapped else "<u4")
    rgba: Pixels = (krgb >> 8 | krgb << 24).astype("<u4", copy=False)
    return rgba.view(np.uint8).reshape(height, width, 4)
