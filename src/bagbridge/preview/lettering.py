"""Draws text in any script, with whichever fonts the computer has."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any
from unicodedata import normalize

from PIL import Image, ImageDraw, ImageFont

# Pillow's own font has little beyond ASCII. It looks for these in the system's font folders.
SYSTEM_FONTS = (
    "DejaVuSans.ttf",
    "NotoSans-Regular.ttf",
    "NotoSansCJK-Regular.ttc",
    "DroidSansFallbackFull.ttf",
    "wqy-microhei.ttc",
    "Arial Unicode.ttf",
    "msyh.ttc",
)
NO_CHARACTER = "\U0010fffd"


def draw_text(
    picture: Image.Image, place: tuple[int, int], text: str, colour: Any, size: int
) -> None:
    (x, y), draw = place, ImageDraw.Draw(picture)
    for font, run in spelt(text, size):
        draw.text((x, y + _ascent(_built_in(size)) - _ascent(font)), run, colour, font)
        x += round(draw.textlength(run, font))


def spelt(text: str, size: int) -> Iterator[tuple[Any, str]]:
    """Yield runs of text with a font for each. What no font has is spelt as an escape."""
    for font, chars in groupby(normalize("NFC", text), lambda char: _font_with(char, size)):
        run = "".join(chars)
        yield (font, run) if font else (_built_in(size), run.encode("unicode_escape").decode())


@cache
def _built_in(size: int) -> Any:
    try:
        return ImageFont.load_default(size)
    except (TypeError, ImportError):  # before Pillow 10.1, or without FreeType, there is one size
        return ImageFont.load_default()


@cache
def _system_font(name: str, size: int) -> Any:
    with suppress(OSError, ImportError):
        return ImageFont.truetype(name, size)
    return None


@cache
def _font_with(char: str, size: int) -> Any:
    if char.isascii():
        return _built_in(size)
    for font in filter(None, (_system_font(name, size) for name in SYSTEM_FONTS)):
        # A font draws the same box for every character that it lacks.
        if bytes(font.getmask(char)) != bytes(font.getmask(NO_CHARACTER)):
            return font
    return None


def _ascent(font: Any) -> int:
    return int(font.getmetrics()[0]) if hasattr(font, "getmetrics") else 9
