"""Leitch and Harris Nexio LXF video."""

import re

from bagbridge.formats.format import Format
from bagbridge.options import Option, parsers

SIGNATURE = b"LEITCH\0\0"
FRAME_RATES = ("23.976", "24", "25", "29.97", "30", "50", "59.94", "60")
MAX_PICTURE_PIXELS = 4096 * 2304


def _picture_size(given: object) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,5})x(\d{1,5})", str(given).strip().lower())
    if not match or not 0 < int(match[1]) * int(match[2]) <= MAX_PICTURE_PIXELS:
        raise ValueError("give a width and a height, such as 720x576, up to 4096x2304.")
    return int(match[1]), int(match[2])


def _recognises(head: bytes) -> bool:
    """Every packet has the signature and a version, so the first one may be damaged."""
    return head.startswith(SIGNATURE) or bool(re.search(SIGNATURE + b"[\0\1]\0\0\0", head))


PICTURE_SIZE = Option(
    "picture_size",
    parsers.optional(_picture_size),
    None,
    "LXF: the size of uncompressed pictures, which the file does not state.",
    "WIDTHxHEIGHT",
)
SWAP_PIXEL_BYTES = Option(
    "swap_pixel_bytes",
    parsers.boolean,
    False,
    "LXF: read uncompressed pixels backwards: as blue, green, red, key, or as big-endian.",
)
FRAME_RATE = Option(
    "frame_rate",
    parsers.optional(parsers.choice(*FRAME_RATES)),
    None,
    "LXF: the frame rate of a version 0 file, such as 25 or 29.97, if the one detected is wrong.",
    "HZ",
)
FIELD_ORDER = Option(
    "field_order",
    parsers.choice("auto", "top", "bottom"),
    "auto",
    "LXF: which field comes first, where a packet holds two JPEG fields.",
    "auto|top|bottom",
)
CONCEAL = Option(
    "conceal",
    parsers.boolean,
    False,
    "LXF: keep damaged pictures, and those built on them, with the gaps filled in.",
)

FORMAT = Format(
    "Nexio LXF",
    _recognises,
    "bagbridge.formats.lxf.reader:LxfReader",
    (PICTURE_SIZE, SWAP_PIXEL_BYTES, FRAME_RATE, FIELD_ORDER, CONCEAL),
)
