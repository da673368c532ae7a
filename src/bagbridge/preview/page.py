"""Lays out whichever panels a log has under one heading."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

from bagbridge.preview import panels
from bagbridge.preview.canvas import BACKGROUND, FAINT, MARGIN, Size, write
from bagbridge.preview.moment import Moment
from bagbridge.support.errors import InputError

WIDTH, HEIGHT = 1440, 680
HEADING, GAP, SIDE_WIDTH = 58, 8, 470


def draw(moment: Moment) -> Image.Image:
    painters: list[Callable[[Size], Image.Image]] = []
    if len(moment.points) or moment.objects:
        painters.append(partial(panels.from_above, moment))
    if moment.picture:
        painters.append(partial(panels.camera, *moment.picture))
    if moment.track:
        painters.append(partial(panels.track, moment.track))
    if not painters:
        raise InputError(
            f"{moment.inputs[0]}: has no points, objects, pictures or positions to draw. "
            "See what it holds with bagbridge info."
        )
    page, (main, *sides) = Image.new("RGB", (WIDTH, HEIGHT), BACKGROUND), painters
    height, main_width = HEIGHT - HEADING, WIDTH - 2 * GAP - (SIDE_WIDTH + GAP) * bool(sides)
    page.paste(main((main_width, height - GAP)), (GAP, HEADING))
    for number, painter in enumerate(sides):
        share = height // len(sides)
        page.paste(
            painter((SIDE_WIDTH, share - GAP)), (2 * GAP + main_width, HEADING + number * share)
        )
    write(page, (GAP + MARGIN, 8), ", ".join(Path(name).name for name in moment.inputs), size=20)
    write(page, (GAP + MARGIN, 34), "   ".join(moment.facts), FAINT)
    return page
