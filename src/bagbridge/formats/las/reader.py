"""Reads LAS and LAZ files, alone or as the tiles of one map."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

from bagbridge.clouds.options import SINGLE_MAP
from bagbridge.formats.file import InputFile
from bagbridge.formats.las import mapping, origin, tileset
from bagbridge.formats.las.georeference import Georeference
from bagbridge.formats.las.header import read_header
from bagbridge.formats.las.options import MODE
from bagbridge.formats.las.tile import Tile
from bagbridge.formats.las.tileset import Schedule
from bagbridge.formats.reader import Reader
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.timeline.events import DateReference, Item, Request


class Plan(NamedTuple):
    """A tile's part in its bag."""

    frame: Georeference
    schedule: Schedule
    is_first: bool


class LasReader(Reader):
    """Opens its tile, settles origin and times with the others, and yields lazy clouds.

    Attributes:
        plan: Set by `agree`, if the tile has points that are wanted.
    """

    format = "las"
    disorder_ns = 0

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self.is_timeless = options[MODE] == "map"
        self._header = read_header(file)
        self.version = f"1.{self._header.minor}"
        self.plan: Plan | None = None
        self._anchor: DateReference | None = None
        self._progress = 0.0

    @cached_property
    def tile(self) -> Tile:
        """Opened by `agree`, when the index of earlier passes is there."""
        return Tile(self.file, self._header, self.options, self.report, self.index)

    @classmethod
    def agree(cls, readers: Sequence["LasReader"]) -> None:
        filled = [reader for reader in readers if not reader.tile.is_empty]
        if not filled:
            raise readers[0].tile.no_points()
        tiles, options = [reader.tile for reader in filled], filled[0].options
        frame = origin.place_map(tiles, options)  # by all points, so that no filter moves it
        tileset.describe(tiles, frame)
        tileset.share_clock(tiles)
        wanted = [reader for reader in filled if reader.tile.has_wanted_points]
        if not wanted:
            raise tiles[0].no_points()
        dates = {reader.tile: reader.file_date for reader in wanted}
        if options[MODE] == "flight":
            schedules = list(tileset.flight_schedules(dates))
        else:
            schedules = list(tileset.map_schedules(dates, _map_period_ns(options)))
        first = min(schedules, key=tileset.start_date_ns)
        for reader, schedule in zip(wanted, schedules, strict=True):
            reader.plan = Plan(frame, schedule, schedule is first)

    def events(self, request: Request) -> Iterator[Item]:
        tile = self.tile
        if self.plan is None:
            left = "" if tile.is_empty else f" after {tile.selection.flags}"
            self.report.warn(f"The file holds no points{left}.")
            return
        (frame, schedule, is_first), self.plan = self.plan, None
        flight, self._anchor = schedule.flight, schedule.reference
        if flight:
            clouds = flight.clouds(request, wanted=request.wants(mapping.POINTS_TOPIC))
        else:
            times = count(schedule.start_ns, _map_period_ns(self.options))
            blocks = tile.points.blocks(tile.message_points, count_unwanted=True)
            clouds = zip(times, blocks, strict=False)
        mapper = mapping.LasMapper(self.options[LAYOUT], tile, frame, is_flight=bool(flight))
        yield mapping.MOUNT
        if is_first and frame.on_earth:
            yield mapping.origin_event(schedule.start_ns, frame.on_earth)
        for time_ns, block in clouds:
            self._progress += block.length / tile.points.length
            yield mapper.event(time_ns, block)

    def date_reference(self) -> DateReference | None:
        return self._anchor

    def progress(self) -> float:
        return min(self._progress, 1)


def _map_period_ns(options: Options) -> int:
    """Pieces that are joined into one message need no time between them."""
    return 0 if options[SINGLE_MAP] else mapping.MAP_PERIOD_NS
