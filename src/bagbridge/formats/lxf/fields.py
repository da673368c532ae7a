"""Motion JPEG stores an interlaced frame as two JPEG files, one for each field."""

import re

import numpy as np

from bagbridge.messages.image import Pixels
from bagbridge.support.errors import DamageError

TOP, BOTTOM = "top", "bottom"
START_OF_IMAGE, START_OF_SCAN, FILL = b"\xff\xd8\xff", 0xDA, 0xFF
AVI1_POLARITY = re.compile(b"\xff\xd8\xff\xe0..AVI1(.)", re.DOTALL)
POLARITIES = {b"\1": TOP, b"\2": BOTTOM}
NTSC_HEIGHTS = range(480, 513)  # with and without the vertical blanking


def split_fields(data: bytes) -> list[bytes]:
    """Return the one or two JPEG files of a packet. A thumbnail in a header is no field."""
    at = 2
    while at + 4 <= len(data) and data[at + 1] != START_OF_SCAN:
        at += 1 if data[at + 1] == FILL else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    second = data.find(START_OF_IMAGE, at)
    return [data] if second < 0 else [data[:second], data[second:]]


def stated_first_field(data: bytes) -> str | None:
    marker = AVI1_POLARITY.match(data)
    return POLARITIES.get(marker[1]) if marker else None


def usual_first_field(height: int) -> str:
    return BOTTOM if height in NTSC_HEIGHTS else TOP


def woven(first: Pixels, second: Pixels, first_field: str) -> Pixels:
    if first.shape != second.shape:
        raise DamageError("the two fields of a picture differ in size")
    pair = (first, second) if first_field == TOP else (second, first)
    return np.stack(pair, axis=1).reshape(-1, *first.shape[1:])
