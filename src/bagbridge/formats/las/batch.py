"""The origin and the GPS week of tiles that are converted each to a bag of its own."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from bagbridge.formats.file import InputFile
from bagbridge.formats.las.options import COMMON, GRID, ORIGIN
from bagbridge.options import Options
from bagbridge.support.errors import InputError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND

OWN_ORIGINS = (
    "Each LAS tile gets its own origin for the frame 'map', so their bags do not line up. "
    "Add --origin common to give all the same one, or --merge for one bag."
)


def plan_origins(
    files: Sequence[InputFile], options: Options, stored: Iterable[Mapping[str, str]]
) -> tuple[dict[Path, str], str | None]:
    """Return each tile's --origin if they are to share one, and a warning if they do not.

    `stored` is the `custom_data` of the tiles' bags that exist. Their origin stays, so that
    tiles can be added later.
    """
    if options[ORIGIN] != COMMON:
        return {}, OWN_ORIGINS if options[ORIGIN] is None and len(files) > 1 else None
    from bagbridge.formats.las import origin  # PROJ is slow to load
    from bagbridge.formats.las.georeference import Georeference
    from bagbridge.formats.las.header import read_header
    from bagbridge.formats.las.tile import Tile

    tiles = []
    for file in files:
        with suppress(InputError):  # its own conversion tells why
            tiles.append(Tile(file, read_header(file), options, Report(), {}))
    tiles = [tile for tile in tiles if not tile.is_empty]
    if not tiles:
        return {}, None
    own_references = [tile.reference for tile in tiles]
    reference = origin.common_reference(tiles)
    earlier = (Georeference.from_custom_data(data) for data in stored if _had_origin(data))
    frame = next(
        (each for each in earlier if each and each.reference.matches(reference)), None
    ) or Georeference(reference, origin.amid(reference, tiles), GRID)
    origins = {}
    for tile, own in zip(tiles, own_references, strict=True):
        x, y, z = (frame.metric / own.units).round(9).tolist()
        is_alike = (own.units == frame.reference.units).all()
        origins[tile.file.path] = frame.text() if is_alike else f"{x!r},{y!r},{z!r}"
    warnings = (each for tile in tiles for each in tile.report.warnings if "vertical datum" in each)
    return origins, next(warnings, None)


def week_warning(starts: Iterable[tuple[Path, str, int]]) -> str | None:
    """Warn if a folder's tiles seem to be of one flight, but have been dated weeks apart.

    For each tile, `starts` has its path, the source of its date, and that date.
    """
    from bagbridge.formats.las.gps import ONE_FLIGHT_S, WEEK_BY_HEADER, WEEK_S

    guessed = [(path, ns // SECOND) for path, source, ns in starts if source == WEEK_BY_HEADER]
    guessed.sort(key=lambda tile: (tile[0].parent, tile[1] % WEEK_S))
    for (one, one_s), (other, other_s) in pairwise(guessed):
        is_close_in_week = (other_s - one_s) % WEEK_S < ONE_FLIGHT_S
        if one.parent == other.parent and is_close_in_week and abs(other_s - one_s) > ONE_FLIGHT_S:
            return (
                f"{one} and {other} seem to be of one flight, but their headers' dates put them "
                "into different GPS weeks. --merge gives all tiles the same week."
            )
    return None


def _had_origin(data: Mapping[str, str]) -> bool:
    with suppress(ValueError, TypeError):
        return ORIGIN.name in json.loads(data.get("options", "{}"))
    return False
