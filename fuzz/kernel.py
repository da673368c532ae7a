"""Calls the kernel with sizes at and around its limits, under AddressSanitizer and UBSan.

`python fuzz/kernel.py SECONDS` compiles it into .fuzz/, and needs gcc.
"""

import os
import random
import subprocess
import sys
import sysconfig
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from bagbridge.clouds import kernel

FOLDER = Path(".fuzz").resolve()
FAR = (-(2**31), -1, 0, 2**31 - 1)


def near(number: int) -> int:
    """Usually the right number, so that most calls get past the checks."""
    slips = (number - 1, number + 1, random.randrange(64), random.choice(FAR))
    return random.choice(slips) if random.random() < 0.06 else number


def buffer(size: int) -> Any:
    """Unlike bytes, an array has nothing after its end, where an overrun could hide."""
    return np.frombuffer(random.randbytes(near(max(size, 0)) % 2**17), np.uint8).copy()


def livox_points() -> tuple[Any, ...]:
    packets, returns, layout = random.randrange(5), random.randrange(20), random.randrange(4)
    return_bytes, room = random.choice((8, 13, 14)), random.randrange(3)
    starts = [
        near(random.choice((0, room))) * random.choice((1,) * 99 + (2**32,)) for _ in range(packets)
    ]
    times = np.zeros(packets, np.int64) if random.random() < 0.8 else buffer(8 * packets)
    delays = np.zeros(returns, np.int64) if random.random() < 0.8 else buffer(8 * returns)
    return (
        *(buffer(packets * returns * (16, 22, 26, 20)[layout]), near(layout)),
        *(buffer(returns * return_bytes + room), np.array(starts, np.int64), times, delays),
        *(buffer(returns), near(return_bytes), near(1000), near(10**8), random.getrandbits(63)),
    )


def ibeo_points() -> tuple[Any, ...]:
    size = 28 * random.randrange(20)
    return buffer(size), buffer(size), near(0), random.random() < 0.2


def repack() -> tuple[Any, ...]:
    count, point, record = random.randrange(300), random.randint(6, 60), random.randint(6, 60)
    steps = b""
    for operation in random.choices(list(kernel.Operation), k=random.randrange(4)):
        argument = random.randint(1, min(point, record))
        read, written = ((argument, argument), (1, 1), (4, 4), (2, 4), (6, 4))[operation]
        source, target = random.choice((0, record - read)), random.choice((0, point - written))
        numbers = map(near, (operation, source, target, argument))
        steps += kernel.step(*numbers, random.choice((1e-3, 1e300, float("nan"))))
    return buffer(count * point), near(point), buffer(count * record), near(record), steps


def extremes() -> tuple[Any, ...]:
    record = random.randint(14, 40)
    return buffer(record * random.randrange(20)), near(record)


def move_points() -> tuple[Any, ...]:
    count, steps = random.randrange(20), random.randint(1, 9)
    seconds = buffer(8 * count * (random.random() < 0.8))
    return buffer(24 * count), buffer(24 * count), seconds, buffer(8 * steps), buffer(192 * steps)


def fuzz(seconds: float) -> None:
    import _kernel

    outcomes, end = Counter(), time.monotonic() + seconds
    while time.monotonic() < end:
        for arguments in (livox_points, ibeo_points, repack, extremes, move_points):
            try:
                getattr(_kernel, arguments.__name__)(*arguments())
                outcomes[arguments.__name__, "ran"] += 1
            except ValueError:
                outcomes[arguments.__name__, "refused"] += 1
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name}: {count:,} calls {outcome}")


def run_sanitised() -> int:
    FOLDER.mkdir(exist_ok=True)
    checks = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g", "-O1")
    source, headers = Path(kernel.__file__).with_name("_kernel.c"), sysconfig.get_path("include")
    command = [
        "gcc",
        "-shared",
        "-fPIC",
        *checks,
        "-I",
        headers,
        source,
        "-o",
        FOLDER / "_kernel.so",
    ]
    subprocess.run(command, check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    settings = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    environment = {**os.environ, **settings, "PYTHONPATH": str(FOLDER)}
    return subprocess.run(
        [sys.executable, *sys.argv, "sanitised"], env=environment, check=False
    ).returncode


if __name__ == "__main__":
    sys.exit(fuzz(float(sys.argv[1])) if sys.argv[2:] else run_sanitised())
