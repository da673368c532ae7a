"""Times the player's seeks in a 4 GB log of each format, and checks the messages that they give."""

import argparse
import subprocess
import sys
import tempfile
import time
import zlib
from itertools import islice
from pathlib import Path

from measuring import BAGBRIDGE, generate, remove, row

from bagbridge.support.tuning import tune_process

# The generator, and what gives 1 GB.
LOGS = {
    "LVX2": ("livox", 350),
    "IDC": ("ibeo", 205),
    "LAS flight": ("las", 29_500_000),
    "Koblenz": ("koblenz", 146),
    "LXF": ("lxf", 2000),
    "pcap": ("pcap", 228),
    "MCAP bag": ("livox", 292),
}
PLACES = (0.9, 0.2, 0.97, 0.55, 0.56, 0.35)  # as shares of the log, in the order of the seeks
COMPARED = 20


def seek_about(log: Path, options: dict[str, str]) -> None:
    """Play through the log once, and then time each seek up to its first message."""
    from bagbridge.formats.table import READ_OPTIONS
    from bagbridge.messages.topic import Latch
    from bagbridge.options import Options
    from bagbridge.pipeline.run import Run
    from bagbridge.timeline.merge import StampedEvent

    def run() -> Run:
        return Run([log], Options(READ_OPTIONS, options), index=index)

    def is_data(stamped: StampedEvent) -> bool:
        return stamped.topic.latch is Latch.NONE

    def print_of(stamped: StampedEvent) -> tuple[str, int, int]:
        return stamped.topic.name, stamped.time_ns, zlib.crc32(stamped.encode().data)

    index, began = {}, time.perf_counter()
    start_ns = next(filter(is_data, run().stamped())).time_ns
    opening_s = time.perf_counter() - began
    surveyed = Run([log], Options(READ_OPTIONS, options), encoding=False)
    end_ns = max(each.time_ns for each in surveyed.stamped())
    expected = {round(start_ns + share * (end_ns - start_ns)): [] for share in PLACES}
    for stamped in filter(is_data, run().stamped()):
        for target, prints in expected.items():
            if stamped.time_ns >= target and len(prints) < COMPARED:
                prints.append(print_of(stamped))
    found, seeks_s = {}, []
    for target in expected:
        began = time.perf_counter()
        prints = map(print_of, filter(is_data, run().stamped(target)))
        found[target] = [next(prints)]
        seeks_s.append(time.perf_counter() - began)
        found[target] += islice(prints, COMPARED - 1)
    print(f"{opening_s:.2f} | {max(seeks_s):.2f} | {'yes' if found == expected else 'NO'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", default=list(LOGS))
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--folder", default="/var/tmp")
    given = parser.parse_args()
    row(("Log", "GB", "First message s", "Slowest seek s", "Same messages"))
    row(["---"] * 5)
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        for name in given.logs:
            log, (module, amount) = Path(folder) / "log", LOGS[name]
            generate(module, log, str(round(amount * given.gigabytes)))
            if name == "MCAP bag":
                convert = [*BAGBRIDGE, "convert", log, "-o", Path(folder) / "bag"]
                subprocess.run(convert, check=True, stdout=subprocess.DEVNULL)
                remove(log)
                log = next(Path(folder).glob("bag/*.mcap"))
            cells = subprocess.check_output([sys.executable, __file__, "--log", log, module])
            row((name, f"{log.stat().st_size / 1e9:.1f}", cells.decode().strip()))
            remove(log)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--log"]:
        tune_process()
        seek_about(Path(sys.argv[2]), {"las_mode": "flight"} if sys.argv[3] == "las" else {})
    else:
        main()
