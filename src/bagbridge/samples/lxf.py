"""The street from behind the windscreen, as a PAL clip in MPEG-2 with sound and VBI."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.lxf import coding, layouts
from bagbridge.formats.lxf.writer import LxfWriter, date_word, packed
from bagbridge.messages.standard import Transform
from bagbridge.samples import rays
from bagbridge.samples.drive import START_NS, motion
from bagbridge.support.units import SECOND

CAMERA = Transform("camera", (1.9, 0, 1.4))
FIELD_OF_VIEW = math.radians(70)
PAL_SIZE, RENDERED_SIZE = (720, 576), (240, 192)
RATE, GOP_LENGTH, ANCHOR_DISTANCE = 25, 12, 3
FRAME_SAMPLES = layouts.SAMPLE_RATE // RATE
ALLOCATED = 0x80
VBI_LINE = 9

FORMAT_WORD = packed(
    {
        layouts.VIDEO_FORMAT: 2,
        layouts.GOP_LENGTH: GOP_LENGTH,
        layouts.ANCHOR_DISTANCE: ANCHOR_DISTANCE,
        layouts.BIT_RATE: 8,
    }
)


def write_lxf(path: Path, seconds: float) -> None:
    frames = round(seconds * RATE)
    write_clip(path, frames, coded_pictures(frames))


def write_clip(path: Path, frames: int, pictures: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        writer = LxfWriter(file, layouts.FRAME_TICKS[layouts.PAL])
        _write_segment(writer, frames)
        for number, picture in enumerate(pictures):
            kind = coding.inspect(coding.MPEG2, layouts.CLOSED_I, picture).kind
            # One line is allocated and used, and it is blank.
            vbi = bytes([1, 1, VBI_LINE]) + bytes(PAL_SIZE[0])
            writer.write_video(FORMAT_WORD | packed({layouts.PICTURE_TYPE: kind}), picture, vbi)
            writer.write_audio(_engine(number))


def _write_segment(writer: LxfWriter, frames: int) -> None:
    start = datetime.fromtimestamp(START_NS // SECOND, timezone.utc)
    filetime = START_NS // layouts.FILETIME_NS + layouts.FILETIME_OF_1970
    fields: dict[str, int | bytes] = {
        "id": b"STREET01",
        "description": b"A drive down the street",
        "agency": b"bagbridge",
        "clip_type": b"DEMO",
        "record_date": date_word(start),
        "kill_date": date_word(start.replace(year=start.year + 1)),
        "start_frame": start.hour * 3600 * RATE,
        "timecode_type": layouts.TIMECODE_PAL,
        "video_word": FORMAT_WORD | packed({layouts.HAS_VBI: 1}),
        "flags": ALLOCATED | packed({layouts.HUE_HIGH: 2, layouts.AUDIO_TRACKS: 2}),
    }
    extended = {
        layouts.RECORD_TIME: filetime.to_bytes(8, "little"),
        layouts.LONG_DESCRIPTION: "A synthetic street, seen from a car".encode("utf-16-le"),
    }
    writer.write_segment(frames, fields, extended)


def coded_pictures(frames: int) -> Iterator[bytes]:
    encoder = av.CodecContext.create("mpeg2video", "w")
    encoder.width, encoder.height = PAL_SIZE
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, RATE)
    encoder.framerate, encoder.thread_count = Fraction(RATE), 1
    encoder.options = {"g": str(GOP_LENGTH), "bf": str(ANCHOR_DISTANCE - 1), "b": "8M"}
    for number in range(frames):
        pixels = rays.photograph(CAMERA, number / RATE, *RENDERED_SIZE, FIELD_OF_VIEW)
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24").reformat(*PAL_SIZE, "yuv420p")
        frame.pts = number
        yield from map(bytes, encoder.encode(frame))
    yield from map(bytes, encoder.encode(None))


def _engine(frame: int) -> NDArray[np.int16]:
    """Return one frame of a stereo hum, whose pitch rises with the speed."""
    seconds = (frame * FRAME_SAMPLES + np.arange(FRAME_SAMPLES)) / layouts.SAMPLE_RATE
    turns = 50 * seconds + 8 * motion(seconds).x
    return (4000 * np.sin(2 * np.pi * np.outer([1, 2], turns))).astype(np.int16)
