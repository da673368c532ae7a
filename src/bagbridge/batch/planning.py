"""What concerns a batch as a whole: the origin and week of LAS tiles, and room on the disk."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from bagbridge.bag.metadata import custom_data_of, read_metadata
from bagbridge.batch.task import Task
from bagbridge.formats import las
from bagbridge.formats.entries import Entry
from bagbridge.formats.file import InputFile
from bagbridge.formats.inputs import open_entries
from bagbridge.formats.las.batch import plan_origins, week_warning
from bagbridge.formats.las.options import MODE
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline import estimate
from bagbridge.pipeline.summary import Summary
from bagbridge.support.units import MIB

MAX_UNPACKED_SAMPLE_BYTES = 256 * MIB  # of a packed log that is unpacked only for an estimate


def origins_of_tiles(
    logs: Mapping[Path, Entry], options: Options, warn: Callable[[str], None]
) -> dict[Path, dict[str, object]]:
    """Return the option that gives each LAS tile's bag the common origin, if one is asked for."""
    tiles = {bag: log for bag, log in logs.items() if log.format is las.FORMAT}
    if not tiles:
        return {}
    stored = (custom_data_of(read_metadata(bag)) for bag in tiles)
    origins, warning = plan_origins(_OpenedLate(list(tiles.values())), options, stored)
    if warning:
        warn(warning)
    return {bag: {"origin": origins[log.path]} for bag, log in tiles.items() if log.path in origins}


def flight_warning(summaries: Sequence[Summary], options: Options) -> str | None:
    starts = ((Path(each.input), each.time_source, each.start_ns) for each in summaries)
    return week_warning(starts) if options[MODE] == "flight" else None


class _OpenedLate(Sequence[InputFile]):
    """Logs that are unpacked only if somebody looks at them."""

    def __init__(self, logs: Sequence[Entry]) -> None:
        self._logs = logs
        self._files = cache(lambda: open_entries(logs))

    def __len__(self) -> int:
        return len(self._logs)

    def __getitem__(self, index: Any) -> Any:
        return self._files()[index]


def room_warning(due: Sequence[tuple[Entry, Task]], output: Path, options: Options) -> str | None:
    """Estimate one log of each kind, and warn if the bags of all will not fit."""
    free = estimate.free_bytes(output)
    if len(due) < 2 or free > estimate.MAX_GROWTH * sum(task.size for _, task in due):
        return None  # a single conversion gives its own warning
    kinds: dict[object, list[tuple[Entry, Task]]] = defaultdict(list)
    for entry, task in due:
        kinds[entry.format.name, entry.path.suffix.lower()].append((entry, task))
    needed, types = 0.0, set[str]()
    for pairs in kinds.values():
        entry, task = sorted(pairs, key=lambda pair: pair[1].size)[len(pairs) // 2]
        if entry.packed and entry.size > MAX_UNPACKED_SAMPLE_BYTES:
            continue
        with suppress(Exception):  # a bad file costs that file only, when its turn comes
            size, own = estimate.quick_estimate(
                [task.input], Options(CONVERT_OPTIONS, task.options)
            )
            needed += size / task.size * sum(each.size for _, each in pairs)
            types |= own
    return estimate.space_warning(round(needed), free, options, types) if needed > free else None
