"""A panel that shows the ground plane at one scale."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from bagbridge.preview.lettering import draw_text
from bagbridge.support.text import printable

BACKGROUND, PANEL = (13, 16, 22), (22, 27, 36)
TEXT, FAINT = (226, 230, 238), (140, 150, 168)
MARGIN = 14

Size = tuple[int, int]


def write(picture: Image.Image, place: Size, text: str, colour: Any = TEXT, size: int = 15) -> None:
    draw_text(picture, place, printable(text), colour, size)


class Plan:
    """Maps metres, as complex numbers, to pixels: x to the right and y upwards."""

    def __init__(self, size: Size, low: complex, high: complex) -> None:
        self.size, self._centre = size, (low + high) / 2
        span = high - low
        self._scale = 0.9 * min(size[0] / max(span.real, 2), size[1] / max(span.imag, 2))
        self.picture = Image.new("RGB", size, PANEL)

    def pixels(self, places: Any) -> Any:
        shifted = (np.asarray(places) - self._centre) * self._scale
        columns, rows = self.size[0] / 2 + shifted.real, self.size[1] / 2 - shifted.imag
        return np.clip(np.stack([columns, rows], axis=-1), -1e5, 1e5)

    def dots(self, places: NDArray[Any], colours: NDArray[np.uint8], width: int) -> None:
        """Draw the later dots over the earlier ones."""
        pixels = self.pixels(places).astype(int)
        inside = ((pixels >= 0) & (pixels <= np.subtract(self.size, width))).all(axis=1)
        (columns, rows), canvas = pixels[inside].T, np.array(self.picture)
        for down, across in np.ndindex(width, width):
            canvas[rows + down, columns + across] = colours[inside]
        self.picture = Image.fromarray(canvas)

    def line(self, places: Any, colour: Any, width: int = 2) -> None:
        ImageDraw.Draw(self.picture).line(self.pixels(places).ravel().tolist(), colour, width)

    def spot(self, place: complex, colour: Any, radius: int = 5) -> None:
        x, y = self.pixels(place).tolist()
        ImageDraw.Draw(self.picture).ellipse(
            (x - radius, y - radius, x + radius, y + radius), colour
        )

    def finished(self, title: str) -> Image.Image:
        """Add the title, and a scale bar of a round length."""
        longest = self.size[0] / 5 / self._scale
        decade = 10.0 ** math.floor(math.log10(longest))
        metres = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= longest)
        right, y = MARGIN + round(metres * self._scale), self.size[1] - MARGIN
        bar = [(MARGIN, y - 6), (MARGIN, y), (right, y), (right, y - 6)]
        ImageDraw.Draw(self.picture).line(bar, TEXT, 2)
        length = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        write(self.picture, (right + 8, y - 14), length)
        write(self.picture, (MARGIN, MARGIN - 4), title, FAINT)
        return self.picture
