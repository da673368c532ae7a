"""Reads LAS and LAZ files, alone or as the tiles of one map."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import mapping, tileset
from bagbridge.formats.las.options import MODE, ORIGIN
from bagbridge.formats.las.origin import Origin, Placement
from bagbridge.formats.las.tile import Tile
from bagbridge.formats.las.tileset import Schedule
from bagbridge.formats.reader import Reader
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.timeline.events import DateReference, Item, Request


class Plan(NamedTuple):
    """A tile's part in its bag."""

    origin: Origin
    schedule: Schedule
    is_first: bool


class LasReader(Reader):
    """Opens its tile, settles origin and times with the others, and yields lazy clouds.

    Attributes:
        plan: Set by `agree`, if the tile has points.
    """

    format = "las"
    disorder_ns = 0

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self.tile = Tile(file, options, self.report)
        self.version = f"1.{self.tile.header.minor}"
        self.plan: Plan | None = None
        self._anchor: DateReference | None = None
        self._progress = 0.0

    @classmethod
    def agree(cls, readers: Sequence["LasReader"]) -> None:
        filled = [reader for reader in readers if not reader.tile.is_empty]
        if not filled:
            raise readers[0].tile.no_points()
        tiles, options = [reader.tile for reader in filled], filled[0].options
        origin = tileset.common_origin(tiles, options[ORIGIN])
        plan = tileset.flight_schedules if options[MODE] == "flight" else tileset.map_schedules
        schedules = list(plan(tiles))
        first = min(schedules, key=tileset.start_date_ns)
        for reader, schedule in zip(filled, schedules, strict=True):
            reader.plan = Plan(origin, schedule, schedule is first)
            tileset.note_origin(reader.tile, origin)

    def events(self, request: Request) -> Iterator[Item]:
        if self.plan is None:
            self.report.warn("The file holds no points.")
            return
        # From here on only events hold a flight's temporary file, so it goes with the last of them.
        (origin, schedule, is_first), self.plan = self.plan, None
        tile, flight, self._anchor = self.tile, schedule.flight, schedule.reference
        if flight:
            clouds = flight.clouds(wanted=request.wants(mapping.POINTS_TOPIC))
        else:
            times = count(schedule.start_ns, mapping.MAP_PERIOD_NS)
            clouds = zip(times, tile.points.blocks(tile.message_points), strict=False)
        placement = Placement(tile.header, tile.reference, origin)
        clock = tile.clock if flight else None
        mapper = mapping.LasMapper(self.options[LAYOUT], tile.fields, placement, clock, self.report)
        yield mapping.MOUNT
        if is_first and origin.on_earth:
            yield mapping.origin_event(schedule.start_ns, origin.on_earth)
        for time_ns, block in clouds:
            self._progress += block.length / tile.points.length
            yield mapper.event(time_ns, block)

    def date_reference(self) -> DateReference | None:
        return self._anchor

    def progress(self) -> float:
        return min(self._progress, 1)
