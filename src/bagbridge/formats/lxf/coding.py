"""What the first bytes of a picture tell, without a decoder."""

import re
from typing import NamedTuple

from bagbridge.formats.lxf import FRAME_RATES, layouts
from bagbridge.formats.lxf.layouts import B_PICTURE, CLOSED_I, OPEN_I, P_PICTURE
from bagbridge.support.units import KIB

HEAD_BYTES = 16 * KIB  # AVC-Intra puts nearly 10 KiB before its first slice

# The names of FFmpeg's decoders, and of the two uncompressed formats.
JPEG, MPEG1, MPEG2, DV, VC3, H264 = "mjpeg", "mpeg1video", "mpeg2video", "dvvideo", "dnxhd", "h264"
KRGB8, KEY16 = "krgb8", "key16"

CODECS = dict(enumerate((JPEG, MPEG1, MPEG2, MPEG2, DV, DV, DV, KRGB8, KEY16, MPEG2, *[H264] * 4)))
PREDICTIVE = (MPEG1, MPEG2, H264)
PIXEL_BYTES = {KRGB8: 4, KEY16: 2}
SIGNATURES = {
    JPEG: re.compile(b"\xff\xd8\xff"),
    DV: re.compile(b"\x1f\x07\x00"),
    VC3: re.compile(b"\0\0\2\x80\1"),
    MPEG2: re.compile(b"\0\0\1\xb3"),
    H264: re.compile(b"\0?\0\0\1[\x09\x27\x47\x67]"),  # a delimiter, or sequence parameters
}

MPEG_SEQUENCE = re.compile(b"\0\0\1\xb3(...)(.)", re.DOTALL)  # the size, and the rate
MPEG_SEQUENCE_EXTENSION = re.compile(b"\0\0\1\xb5([\x10-\x1f].)", re.DOTALL)  # profile and chroma
MPEG_GROUP = re.compile(b"\0\0\1\xb8...(.)", re.DOTALL)
MPEG_PICTURE = re.compile(b"\0\0\1\0(..)", re.DOTALL)
MPEG_CLOSED_GROUP = 0x40
MPEG_KINDS = {1: OPEN_I, 2: P_PICTURE, 3: B_PICTURE}

H264_UNIT = re.compile(b"\0\0\1(?=(.)(.))", re.DOTALL)
H264_SLICE_START = re.compile(b"\0\0\1[\x21\x41\x61\x25\x45\x65]")
H264_SLICE, H264_IDR, H264_SEQUENCE = 1, 5, 7
H264_B, H264_I = 1, 2


class Coding(NamedTuple):
    """How one picture is coded.

    Attributes:
        codec: One of the names above.
        kind: The picture type, as a packet header would give it.
        sequence: Not empty if a decoder can start here. It changes if a decoder has to.
        order: MPEG's display position within the group of pictures.
        opens_group: Whether `order` counts anew from here.
    """

    codec: str
    kind: int = CLOSED_I
    sequence: bytes = b""
    order: int | None = None
    opens_group: bool = False


def recognise(code: int, head: bytes) -> str | None:
    """Return the codec that the bytes show, since one format code may stand for several."""
    stated = CODECS.get(code)
    if stated in PIXEL_BYTES:
        return stated
    found = next((name for name, pattern in SIGNATURES.items() if pattern.match(head)), None)
    return MPEG1 if (found, stated) == (MPEG2, MPEG1) else found


def inspect(codec: str, stated_kind: int, head: bytes) -> Coding:
    """Describe a picture. The packet header's picture type serves if the bytes show none."""
    if codec not in PREDICTIVE:
        return Coding(codec)
    return (_h264(head) if codec == H264 else _mpeg(codec, head)) or Coding(codec, stated_kind)


def frame_rate(head: bytes) -> str | None:
    """Return the rate that an MPEG or DV picture states."""
    if SIGNATURES[DV].match(head) and len(head) > 3:
        return layouts.PAL if head[3] & 0x80 else layouts.NTSC
    sequence = MPEG_SEQUENCE.match(head)
    code = sequence[2][0] & 0xF if sequence else 0
    return FRAME_RATES[code - 1] if 0 < code <= len(FRAME_RATES) else None


def sequence_header(codec: str, picture: bytes) -> bytes:
    """Return what stands before a key picture's own data."""
    start = (H264_SLICE_START if codec == H264 else MPEG_PICTURE).search(picture)
    return picture[: start.start()] if start else b""


def _mpeg(codec: str, head: bytes) -> Coding | None:
    picture = MPEG_PICTURE.search(head)
    word = int.from_bytes(picture[1], "big") if picture else 0
    kind = MPEG_KINDS.get(word >> 3 & 7)
    if picture is None or kind is None:
        return None
    patterns = MPEG_SEQUENCE, MPEG_SEQUENCE_EXTENSION, MPEG_GROUP
    *headers, group = (each.search(head, 0, picture.start()) for each in patterns)
    sequence = b"".join(each[1] for each in headers if each) if headers[0] else b""
    if kind == OPEN_I and group and group[1][0] & MPEG_CLOSED_GROUP:
        kind = CLOSED_I
    return Coding(codec, kind, sequence, word >> 6, bool(group))


def _h264(head: bytes) -> Coding | None:
    sequence = b""
    for unit in H264_UNIT.finditer(head):
        unit_type, first_byte = unit[1][0] & 0x1F, unit[2][0]
        if unit_type == H264_SEQUENCE:
            sequence = unit[2]  # the profile
        elif unit_type == H264_IDR:
            return Coding(H264, CLOSED_I, sequence)
        elif unit_type == H264_SLICE:
            # One bit says "from macroblock 0", and the slice type follows as an Exp-Golomb code.
            code = first_byte & 0x7F
            zeros = 7 - code.bit_length()
            if not first_byte & 0x80 or zeros > 3:
                return None
            slice_type = ((code >> 6 - 2 * zeros) - 1) % 5
            # Later pictures may refer past an I picture that is not meant to be started from.
            if slice_type == H264_I and sequence:
                return Coding(H264, OPEN_I, sequence)
            return Coding(H264, B_PICTURE if slice_type == H264_B else P_PICTURE)
    return None
