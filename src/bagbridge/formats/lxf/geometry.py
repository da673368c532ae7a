"""A clip's size, pixel aspect and field order, for which an Image has no place."""

import re

from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame

from bagbridge.formats.lxf import coding, pictures
from bagbridge.formats.lxf.fields import BOTTOM, TOP

NOT_STATED = "not stated"
# The picture coding extension, from the byte with the picture structure on.
MPEG_PICTURE_EXTENSION = re.compile(b"\0\0\1\xb5[\x80-\x8f].(.)(.)", re.DOTALL)
MPEG_FIELD_PICTURES = {1: TOP, 2: BOTTOM}
MPEG_TOP_FIELD_FIRST = 0x80
FFMPEG_FIELD_ORDERS = {2: TOP, 3: BOTTOM, 4: TOP, 5: BOTTOM}
MAX_SD_HEIGHT = 608


def describe(codec: str, data: bytes) -> dict[str, str]:
    """Decode a key frame, and return what it states. A damaged one states nothing."""
    context = pictures.open_decoder(codec)
    frames = pictures.decode(context, data) or pictures.decode(context, None)
    if not frames:
        return {}
    frame, aspect = frames[0], context.sample_aspect_ratio
    order = "progressive" if codec != coding.JPEG else NOT_STATED
    if frame.interlaced_frame:
        first = _first_field(codec, data, frame, context)
        order = f"{first} field first" if first else "interlaced"
    return {
        "size": f"{frame.width}x{frame.height}",
        "pixel_aspect": f"{aspect.numerator}:{aspect.denominator}" if aspect else NOT_STATED,
        "field_order": order,
    }


def _first_field(
    codec: str, data: bytes, frame: VideoFrame, context: VideoCodecContext
) -> str | None:
    if codec == coding.MPEG2 and (extension := MPEG_PICTURE_EXTENSION.search(data)):
        in_frame = TOP if extension[2][0] & MPEG_TOP_FIELD_FIRST else BOTTOM
        return MPEG_FIELD_PICTURES.get(extension[1][0] & 3, in_frame)
    if codec in (coding.DV, coding.VC3):  # their standards fix it
        return BOTTOM if frame.height <= MAX_SD_HEIGHT else TOP
    return FFMPEG_FIELD_ORDERS.get(getattr(context, "field_order", 0))  # only in recent PyAV
