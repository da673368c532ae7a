"""Converts each format beside the floor and a rival, in memory and on a synced disk."""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from measuring import BAGBRIDGE, cost_of, first_release, generate, remove, row

BASELINES = (sys.executable, Path(__file__).parent / "baselines.py")
RELEASE = "0.1.0"
TINY_PAIRS = 21


class Case(NamedTuple):
    """`amount` is for the generator. The rival is a baseline's name, or RELEASE."""

    module: str
    amount: int
    rival: str
    extra: str = ""


CASES = {
    "LVX2": Case("livox", 280, RELEASE),
    "LAS": Case("las", 30_000_000, RELEASE),
    "IDC scans": Case("ibeo", 220, RELEASE, ", scans_only=True"),
    "IDC with 60 objects": Case("ibeo", 210, RELEASE),
    "Koblenz": Case("koblenz", 60, "bare_velodyne_decoder"),
    "LXF": Case("lxf", 100, "bare_pyav"),
}
TINY_CASES = {
    "LVX2": ("livox", 0.2),
    "IDC": ("ibeo", 0.2),
    "LAS": ("las", 1000),
    "Koblenz": ("koblenz", 1.3),
    "LXF": ("lxf", 0.2),
}


class Pair(NamedTuple):
    """A conversion, and the floor straight after it."""

    seconds: float
    floor_s: float
    megabytes: float
    bag_bytes: int


def pair(log: Path, out: Path) -> Pair:
    ours = cost_of(*BAGBRIDGE, "convert", log, "-o", out)
    bag_bytes = sum(each.stat().st_size for each in out.iterdir())
    remove(out)
    floor = cost_of(*BASELINES, "floor", log, bag_bytes, out)
    remove(out)
    return Pair(ours.seconds, floor.seconds, ours.megabytes, bag_bytes)


def rival_seconds(case: Case, log: Path, out: Path, release: dict[str, str] | None) -> float:
    if case.rival != RELEASE:
        return cost_of(*BASELINES, case.rival, log).seconds
    if release is None:
        return float("nan")
    seconds = cost_of(*BAGBRIDGE, "convert", log, "-o", out, variables=release).seconds
    remove(out)
    return seconds


def against_floor(pairs: list[Pair]) -> tuple[str, str]:
    ratio = median(each.seconds / each.floor_s for each in pairs)
    ours_s, floor_s = median(each.seconds for each in pairs), median(each.floor_s for each in pairs)
    return f"{ours_s:.2f}", f"{floor_s:.2f} ({ratio:.2f})"


def measure(
    name: str, memory: Path, disk: Path, pairs: int, release: dict[str, str] | None
) -> None:
    case, log = CASES[name], memory / "log"
    generate(case.module, log, f"{case.amount // 10}{case.extra}")
    small = pair(log, memory / "out")
    generate(case.module, log, f"{case.amount}{case.extra}")
    in_memory, rivals_s = [], []
    for _ in range(pairs):
        in_memory.append(pair(log, memory / "out"))
        rivals_s.append(rival_seconds(case, log, memory / "out", release))
    on_disk = [pair(log, disk / "out") for _ in range(min(pairs, 3))]
    # PyAV writes nothing, while our decoded pictures are sixty times the file.
    allowed_s = [
        seconds + each.floor_s * (case.rival == "bare_pyav")
        for seconds, each in zip(rivals_s, in_memory, strict=True)
    ]
    ratio = median(each.seconds / s for each, s in zip(in_memory, allowed_s, strict=True))
    row(
        (
            *(name, f"{log.stat().st_size / 1e6:.0f}", f"{in_memory[0].bag_bytes / 1e6:.0f}"),
            *(*against_floor(in_memory), *against_floor(on_disk)),
            f"{case.rival} {median(allowed_s):.2f} ({ratio:.2f})",
            f"{small.megabytes:.0f}, {max(each.megabytes for each in in_memory + on_disk):.0f}",
        )
    )


def measure_start(memory: Path) -> None:
    print()
    for name, (module, amount) in TINY_CASES.items():
        generate(module, memory / "log", str(amount))
        times_s = []
        for _ in range(TINY_PAIRS):
            ours = cost_of(*BAGBRIDGE, "convert", memory / "log", "-o", memory / "out")
            times_s.append((ours.seconds, cost_of(sys.executable, "-c", "import numpy").seconds))
            remove(memory / "out")
        ours_s, numpy_s = map(median, zip(*times_s, strict=True))
        ratio = median(ours / numpy for ours, numpy in times_s)
        print(f"A tiny {name}: {ours_s:.2f} s; import numpy: {numpy_s:.2f} s ({ratio:.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "tiny"])
    parser.add_argument("--pairs", type=int, default=5, help="the median of this many counts")
    parser.add_argument("--memory", default="/dev/shm", help="memory-backed; needs 5 GB")
    parser.add_argument("--disk", default="/var/tmp", help="needs 5 GB")
    given = parser.parse_args()
    heads = ("Input", "MB in", "MB out", "Memory: s", "Floor s", "Disk: s", "Floor s", "Rival s")
    row((*heads, "Peak MB at a tenth, and at this size"))
    row(["---"] * (len(heads) + 1))
    with (
        tempfile.TemporaryDirectory(dir=given.memory) as memory,
        tempfile.TemporaryDirectory(dir=given.disk) as disk,
    ):
        release = first_release(Path(disk))
        for name in given.cases:
            if name == "tiny":
                measure_start(Path(memory))
            else:
                measure(name, Path(memory), Path(disk), given.pairs, release)


if __name__ == "__main__":
    main()
