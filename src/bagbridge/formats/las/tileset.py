"""What the tiles of one bag share: a clock, and the record of how they were stored."""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bagbridge.formats.las import gps, origin
from bagbridge.formats.las.flight import Flight
from bagbridge.formats.las.georeference import Georeference
from bagbridge.formats.las.spill import Spill
from bagbridge.formats.las.tile import Tile
from bagbridge.timeline.events import DateReference

# Each tile, and how its reader dates a file that holds no date.
FileDates = Mapping[Tile, Callable[[int], DateReference]]


class Schedule(NamedTuple):
    """When one tile's clouds come."""

    start_ns: int
    reference: DateReference
    flight: Flight | None = None


def start_date_ns(schedule: Schedule) -> int:
    return schedule.reference.unix_ns + schedule.start_ns - schedule.reference.log_ns


def share_clock(tiles: Sequence[Tile]) -> None:
    gps.share_week([tile.clock for tile in tiles])
    for tile in tiles:
        if tile.clock.caveat:
            tile.report.warn(tile.clock.caveat)


def describe(tiles: Sequence[Tile], frame: Georeference) -> None:
    """Note what a viewer needs to fit the map, and a writer to store it as it was."""
    bounds = origin.map_bounds(tiles, frame)
    ranges = np.array([tile.intensities for tile in tiles])
    intensities = [float(ranges.min()), float(ranges.max())]
    # Scales and offsets count in a file's own units, so those of other units are of no use.
    alike = [t for t in tiles if np.array_equal(t.reference.units, frame.reference.units)]
    axes = [1, 0, 2] if alike[0].reference.north_first else [0, 1, 2]
    richest = max(tiles, key=lambda tile: tile.fields.dtype.itemsize)
    clocks = {tile.clock.name for tile in tiles}
    stored = {
        "las_map_bounds": _listed([*bounds[0], *bounds[1]]),
        "las_intensity_range": _listed(intensities),
        "las_scales": _listed(np.abs([t.header.raw["scales"] for t in alike]).min(axis=0)[axes]),
        "las_offsets": _listed(alike[0].header.raw["offsets"][axes]),
        "las_version": f"1.{richest.header.minor}",
        "las_point_format": str(richest.header.point_format),
        "las_gps_time": clocks.pop() if len(clocks) == 1 else "other",
    }
    if richest.fields.extra_descriptors:
        stored["las_extra_bytes"] = base64.b64encode(richest.fields.extra_descriptors).decode()
    for tile in tiles:
        tile.report.details.update(map_bounds=bounds, intensity_range=intensities)
        tile.report.custom_data.update(stored)


def map_schedules(tiles: FileDates, period_ns: int) -> Iterator[Schedule]:
    """Let the tiles follow one another, from the earliest date that any of them has."""
    dated = [tile for tile in tiles if tile.clock.date_reference(0)] or list(tiles)
    start_ns, reference, _ = min(
        (_alone(tile, tiles, tile.clock.first_ns or 0) for tile in dated), key=start_date_ns
    )
    for tile in tiles:
        yield Schedule(start_ns, reference)
        start_ns += period_ns * sum(1 for _ in tile.points.blocks(tile.message_points))


def flight_schedules(tiles: FileDates) -> Iterator[Schedule]:
    """Give tiles whose times count from one moment one date, so that intervals survive."""
    spill = Spill()
    flights = {tile: Flight(tile, spill) for tile in tiles}
    anchors: dict[object, DateReference] = {}
    for tile in sorted(tiles, key=lambda tile: flights[tile].start_ns):
        anchors.setdefault(tile.clock.kind, _alone(tile, tiles, flights[tile].start_ns).reference)
    for tile, flight in flights.items():
        yield Schedule(flight.start_ns, anchors[tile.clock.kind], flight)


def _alone(tile: Tile, dates: FileDates, start_ns: int) -> Schedule:
    return Schedule(start_ns, tile.clock.date_reference(start_ns) or dates[tile](start_ns))


def _listed(numbers: Iterable[float]) -> str:
    return ",".join(repr(float(number)) for number in numbers)
