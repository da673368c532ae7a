"""Fuzzes a parser for one round: `python fuzz/run.py PARSER`. Findings go to .fuzz/.

A finding is any error but our own, a numpy warning, time that goes backwards, a message that
cannot be read back, more than 900 MB of memory, or an input that takes seconds.
"""

import gc
import math
import random
import re
import resource
import struct
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[1]
# atheris leaks the result of each comparison of arrays, so rounds are short.
ROUND_INPUTS, ROUND_SECONDS = 1500, 60
MAX_MEMORY_KIB = 900_000
EXTREMES = [
    struct.pack(order + code, value)
    for order in "<>"
    for code, values in {
        "f": (math.nan, math.inf, -3e38, 1e-45),
        "d": (math.nan, -math.inf, 1e308, 1e18, 5e-324),
        "H": (0, 1, 2**15, 2**16 - 1),
        "I": (0, 1, 2**31 - 1, 2**31, 2**32 - 1),
        "Q": (0, 2**62 - 1, 2**63 - 1, 2**63, 2**64 - 1),
    }.items()
    for value in values
]
EXTREME_WORDS = b'nan -inf 1e999 1e308 1e18 1e-320 -1 0 4294967296 99 null true [] {} ""'.split()
NUMBER = re.compile(rb"-?\d[\d.e]*")


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Half of the time, put absurd numbers in the place of others, so that records stay whole."""
    chance = random.Random(seed)
    if not data or chance.random() < 0.5:
        return atheris.Mutate(data, max_size)
    if data.isascii() and (numbers := list(NUMBER.finditer(data))):
        start, end = chance.choice(numbers).span()
        return (data[:start] + chance.choice(EXTREME_WORDS) + data[end:])[:max_size]
    changed = bytearray(data)
    for value in chance.choices(EXTREMES, k=chance.choice((1, 2, 8))):
        at = chance.randrange(min(len(data), chance.choice((300, len(data)))))
        changed[at : at + len(value)] = value
    return bytes(changed[: len(data)])


def main(name: str) -> None:
    corpus = ROOT / ".fuzz" / name
    corpus.mkdir(parents=True, exist_ok=True)
    sys.path.append(str(ROOT / "test"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        # Parsers are imported when they are first needed, so the seeds are read in here.
        with atheris.instrument_imports(include=["bagbridge"]):
            from seeds import MAX_BYTES, SEEDS
            from targets import exercise

            taken = []
            for number, seed in enumerate(SEEDS[name]()):
                (corpus / f"seed{number}").write_bytes(seed)
                path.write_bytes(seed)
                taken.append(exercise(name, path))
        if 2 * sum(taken) < len(taken):
            raise SystemExit("Most seeds are refused, so the parser would hardly be reached.")
        warnings.simplefilter("error", RuntimeWarning)
        gc.freeze()  # each archive that is closed starts a collection

        def read(data: bytes) -> None:
            path.write_bytes(data)
            exercise(name, path)
            # libFuzzer looks only once a second, and would blame a later input.
            assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < MAX_MEMORY_KIB

        flags = {
            "runs": ROUND_INPUTS,
            "max_total_time": ROUND_SECONDS,
            "max_len": MAX_BYTES,
            "rss_limit_mb": 1000,
            "timeout": 5,
            "artifact_prefix": f"{corpus}_",
            "verbosity": 0,
            "print_final_stats": 1,
        }
        arguments = [f"-{flag}={value}" for flag, value in flags.items()]
        atheris.Setup([sys.argv[0], *arguments, str(corpus)], read, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
