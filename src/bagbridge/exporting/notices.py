"""Sorts out the LAS reader's warnings that concern only a bag, and not an export or a picture."""

from collections.abc import Iterable

from bagbridge.clouds.options import FILTER_OPTIONS, VOXEL
from bagbridge.options import Options

ABOUT_TOPIC = ("there is no /las/origin",)
ABOUT_MAP_FRAME = ("is the origin of 'map'", "--las-axes grid keeps", "--las-axes enu gives")


def relevant(lines: Iterable[str], options: Options, *, is_in_map: bool = False) -> list[str]:
    """Where `map` lies matters only if the result is in that frame, or a filter measures in it."""
    has_filter = any(options[option] for option in FILTER_OPTIONS if option is not VOXEL)
    idle = ABOUT_TOPIC if is_in_map or has_filter else ABOUT_TOPIC + ABOUT_MAP_FRAME
    return [line for line in dict.fromkeys(lines) if not any(words in line for words in idle)]
