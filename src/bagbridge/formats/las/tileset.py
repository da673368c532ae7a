"""What the tiles of one bag share: an origin, and a clock."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bagbridge.formats.las.flight import Flight
from bagbridge.formats.las.mapping import MAP_PERIOD_NS, ORIGIN_TOPIC
from bagbridge.formats.las.origin import Origin
from bagbridge.formats.las.spill import Spill
from bagbridge.formats.las.tile import Tile
from bagbridge.support.geometry import Vector
from bagbridge.timeline.events import DateReference


class Schedule(NamedTuple):
    """When one tile's clouds come."""

    start_ns: int
    reference: DateReference
    flight: Flight | None = None


def start_date_ns(schedule: Schedule) -> int:
    return schedule.reference.unix_ns + schedule.start_ns - schedule.reference.log_ns


def common_origin(tiles: Sequence[Tile], position: Vector | None) -> Origin:
    """Check that the tiles are in one system, and place the origin in it."""
    lead = next((tile for tile in tiles if tile.reference.stated), tiles[0])
    reference = lead.reference
    for tile in tiles:
        own = tile.reference
        if reference.stated and not own.stated and not own.own_projection:
            tile.reference = reference
            tile.report.warn(
                f"The file names no coordinate system, so that of {lead.file.path} was taken."
            )
        elif not own.matches(reference):
            raise tile.file.error(
                f"is in {own.name}, and {lead.file.path} in another system ({reference.name}). "
                "Reproject the tiles to one, or convert them without --merge."
            )
    if position:
        return Origin(reference, position)
    return Origin.amid(reference, [tile.reference.metric(tile.middle) for tile in tiles])


def note_origin(tile: Tile, origin: Origin) -> None:
    report, reference = tile.report, tile.reference
    report.details.update(crs=reference.name, unit=reference.unit_names(), origin=origin.text())
    report.custom_data.update(
        las_origin=origin.text(), las_unit=origin.reference.unit_names(), las_crs=origin.crs_text
    )
    missing = f"so there is no {ORIGIN_TOPIC.name}."
    if origin.on_earth:
        report.details["origin_wgs84"] = list(origin.on_earth)
        report.custom_data["las_origin_wgs84"] = ",".join(map(repr, origin.on_earth))
    elif reference.crs:
        report.warn(f"The origin lies outside {reference.name}, {missing}")
    else:
        assumed = "" if reference.stated else " Metres were assumed; see --las-unit."
        report.warn(f"The file is in {reference.name}, {missing}{assumed}")


def map_schedules(tiles: Sequence[Tile]) -> Iterator[Schedule]:
    """Let the tiles follow one another, from the earliest date that any of them has."""
    dated = [tile for tile in tiles if tile.clock.date_reference(0)] or tiles
    start_ns, reference, _ = min(
        (_alone(tile, tile.clock.first_ns or 0) for tile in dated), key=start_date_ns
    )
    for tile in tiles:
        yield Schedule(start_ns, reference)
        start_ns += MAP_PERIOD_NS * sum(1 for _ in tile.points.blocks(tile.message_points))


def flight_schedules(tiles: Sequence[Tile]) -> Iterator[Schedule]:
    """Give tiles whose times count from one moment one date, so that intervals survive."""
    spill = Spill()
    flights = {tile: Flight(tile, spill) for tile in tiles}
    anchors: dict[object, DateReference] = {}
    for tile in sorted(tiles, key=lambda tile: flights[tile].start_ns):
        anchors.setdefault(tile.clock.kind, _alone(tile, flights[tile].start_ns).reference)
    for tile, flight in flights.items():
        yield Schedule(flight.start_ns, anchors[tile.clock.kind], flight)


def _alone(tile: Tile, start_ns: int) -> Schedule:
    modified = DateReference(start_ns, tile.file.modified_ns, "file modification time")
    return Schedule(start_ns, tile.clock.date_reference(start_ns) or modified)
