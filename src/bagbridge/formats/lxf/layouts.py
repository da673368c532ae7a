"""The binary layouts of LXF. Everything is little-endian and packed."""

import struct
from typing import NamedTuple

import numpy as np

from bagbridge.formats.lxf import FRAME_RATES

TICKS_PER_SECOND = 720_000
SAMPLE_RATE = 48_000
TICKS_PER_SAMPLE = TICKS_PER_SECOND // SAMPLE_RATE
FRAME_TICKS = dict(
    zip(FRAME_RATES, (30030, 30000, 28800, 24024, 24000, 14400, 12012, 12000), strict=True)
)
PAL, NTSC = "25", "29.97"
AUDIO_PACKET_SAMPLES = {1920: PAL, 8008: NTSC}

# By version: signature, version, header size, type, stream, start, duration, six words, checksum.
# Version 0 counts time in fields, and version 1 in ticks.
HEADERS = {0: struct.Struct("<8s4I2i6II"), 1: struct.Struct("<8s4I2q6II4x")}
VIDEO, AUDIO, SEGMENT = range(3)

CLOSED_I, OPEN_I, P_PICTURE, B_PICTURE = range(4)


class Bits(NamedTuple):
    """A field within a word."""

    shift: int
    width: int

    def of(self, word: int) -> int:
        return word >> self.shift & (1 << self.width) - 1


# A video packet and the segment have the same format word, up to bit 21.
VIDEO_FORMAT, GOP_LENGTH, ANCHOR_DISTANCE = Bits(0, 4), Bits(4, 7), Bits(11, 3)
BIT_RATE, PICTURE_TYPE = Bits(14, 8), Bits(22, 2)
HAS_VBI, ASPECT_RATIO = Bits(22, 1), Bits(23, 1)
SAMPLE_BITS, PRECISION_BITS = Bits(0, 6), Bits(6, 6)
YEAR, MONTH, DAY = Bits(0, 7), Bits(7, 4), Bits(11, 5)
FIRST_YEAR = 1900
HUE_HIGH, AUDIO_TRACKS, FLAGS = Bits(0, 2), Bits(2, 4), Bits(6, 26)

DISK_SEGMENT = np.dtype(
    [
        ("previous_segment", "<i4"),
        ("next_segment", "<i4"),
        ("video_clusters", "<i4"),
        ("audio_clusters", "<i4"),
        ("id", "S8"),
        ("min_frame", "<u4"),
        ("start_frame", "<i4"),
        ("duration_frames", "<u4"),
        ("timecode_offset", "<i4"),
        ("video_word", "<u4"),
        ("alias_base", "<i4"),
        ("alias_previous", "<i4"),
        ("alias_next", "<i4"),
        ("record_date", "<u2"),
        ("kill_date", "<u2"),
        ("timecode_type", "u1"),
        ("status", "u1"),
        ("disk", "u1"),
        ("description", "S26"),
        ("agency", "S16"),
        ("clip_type", "S6"),
        ("video_gain", "i1"),
        ("video_setup", "i1"),
        ("chroma_gain", "i1"),
        ("hue", "u1"),
        ("reserved", "u1"),
        ("flags", "<u4"),
    ]
)
TIMECODE_PAL = 2
TIMECODE_RATES = {0: NTSC, 1: NTSC, TIMECODE_PAL: PAL}

# By position: the name, and the encoding if it is text.
EXTENDED_FIELDS: dict[int, tuple[str, str | None]] = {
    0: ("record_time", None),
    1: ("codec_name", "utf-8"),
    2: ("source_handle", None),
    3: ("umid", None),
    4: ("size_and_rate", None),
    5: ("source_video", None),
    6: ("guid", None),
    7: ("user_name", "utf-16-le"),
    8: ("department", "utf-16-le"),
    11: ("link", None),
    12: ("long_description", "utf-16-le"),
    13: ("long_agency", "utf-16-le"),
    **{13 + number: (f"user_text_{number}", "utf-16-le") for number in (1, 2, 3, 4)},
    18: ("controller_id", None),
    19: ("aspect_ratio_conversion", None),
    20: ("modification_time", None),
    21: ("video_qa_status", None),
    22: ("user_segments", None),
    23: ("audio_track_codings", None),
    24: ("audio_track_languages", None),
}
RECORD_TIME, SIZE_AND_RATE, LONG_DESCRIPTION, TRACK_CODINGS = 0, 4, 12, 23
TRACK_CODING = Bits(4, 3)  # in each track's byte; 0 is PCM
FILETIME_OF_1970, FILETIME_NS = 116_444_736_000_000_000, 100
