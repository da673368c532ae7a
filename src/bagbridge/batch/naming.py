"""Names each input's bag, so that the bags mirror the inputs' tree and no two collide."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import count, takewhile
from pathlib import Path

from bagbridge.bag.metadata import METADATA_NAME
from bagbridge.formats.packed import unpacked_name
from bagbridge.formats.search import MANIFEST_NAME
from bagbridge.pipeline.convert import default_output
from bagbridge.support.text import printable


def bag_paths(
    inputs: Sequence[Path],
    logs: Sequence[Path],
    output: Path,
    source_of: Callable[[Path], str | None] = lambda _bag: None,
) -> list[Path]:
    """Return a bag for each log. Where a.las and a.laz would meet, they get a_las and a_laz.

    A log keeps the bag that it has, whatever has been put beside it since. `source_of` gives the
    name of the log that a bag was made from.
    """
    root = _common_folder(inputs, logs)
    mirrored = [_mirrored(root, _absolute(log), output) for log in logs]
    bags = _existing_bags(mirrored, source_of)
    plain = [path.parent / default_output(path) for path in mirrored]
    taken = {_key(folder) for path in mirrored for folder in path.parents}
    taken |= {_key(output / MANIFEST_NAME), *map(_key, bags.values())}
    uses = Counter(_key(bag) for number, bag in enumerate(plain) if number not in bags)
    contested = {key for key in uses if uses[key] > 1 or key in taken}
    taken |= uses.keys()

    for number, (path, bag) in enumerate(zip(mirrored, plain, strict=True)):
        if number in bags:
            continue
        if _key(bag) in contested or bag.name == METADATA_NAME or source_of(bag):
            spare = (each for each in _spare_names(path) if not source_of(each))
            bags[number] = next(each for each in spare if _key(each) not in taken)
            taken.add(_key(bags[number]))
        else:
            bags[number] = bag
    return [bags[number] for number in range(len(logs))]


def _existing_bags(
    logs: Sequence[Path], source_of: Callable[[Path], str | None]
) -> dict[int, Path]:
    """Match logs with bags by their names, and then a.lvx2.gz with the bag of a.lvx2."""
    bags: dict[int, Path] = {}
    claimed: set[Path] = set()
    for reduced in (Path, unpacked_name):
        for number, log in enumerate(logs):
            wanted = reduced(Path(printable(log.name)))
            for bag in () if number in bags else _former_names(log):
                source = None if bag in claimed else source_of(bag)
                if source and reduced(Path(source)) == wanted:
                    bags[number] = bag
                    claimed.add(bag)
                    break
    return bags


def _former_names(log: Path) -> Iterator[Path]:
    yield log.parent / default_output(log)
    for spelling in dict.fromkeys((log, unpacked_name(log))):
        spare = _spare_names(spelling)
        yield next(spare)  # it may be free because another log had reserved it
        yield from takewhile(os.path.lexists, spare)


def _spare_names(log: Path) -> Iterator[Path]:
    name = log.name.replace(".", "_")
    return (log.with_name(f"{name}_{number}" if number > 1 else name) for number in count(1))


def _common_folder(inputs: Sequence[Path], logs: Sequence[Path]) -> Path:
    """Return the folder, or the archive, that holds all the inputs."""
    holders = {parent for log in logs for parent in log.parents}
    is_log = set(logs).__contains__
    tops = [p if p in holders or (p.is_dir() and not is_log(p)) else p.parent for p in inputs]
    return Path(os.path.commonpath(list(map(_absolute, tops))))


def _mirrored(root: Path, log: Path, output: Path) -> Path:
    """Return the log's place under `output`. An archive logs.zip becomes a folder logs_zip."""
    source, folder = root, output
    *parents, name = log.relative_to(root).parts
    for parent in parents:
        source /= parent
        is_archive = unpacked_name(source) != source and not os.path.isdir(source)  # noqa: PTH112
        folder /= parent.replace(".", "_") if is_archive else parent
        while os.path.lexists(folder / METADATA_NAME) or folder == output / MANIFEST_NAME:
            folder = folder.with_name(f"{folder.name}_folder")  # no bag goes inside another
    return folder / name


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would follow links out of the tree


def _key(path: Path) -> str:
    """Memory cards and many network shares ignore case."""
    return str(path).casefold()
