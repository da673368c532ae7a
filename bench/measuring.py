"""Times whole processes."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

BAGBRIDGE = (sys.executable, "-m", "bagbridge")
FIRST_RELEASE = "f0094fa9a5f4e9db33fd3750a89c2d7b9c20f20a"


class Cost(NamedTuple):
    """Of one process, from its start to its end."""

    seconds: float
    megabytes: float


def cost_of(*command: object, variables: Mapping[str, str] | None = None) -> Cost:
    """A child inherits its parent's peak memory, so the caller must stay small."""
    os.sync()  # so that the writing of an earlier run is not counted
    began = time.perf_counter()
    environment = {**os.environ, **(variables or {})}
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} ended with {process.returncode}")
    return Cost(time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6)


def first_release(folder: Path) -> dict[str, str] | None:
    """Unpack 0.1.0 from git, and return the variables that make Python run it."""
    command = ["git", "archive", FIRST_RELEASE, "src"]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, check=False
    )
    if archive.returncode:
        print("This clone does not have release 0.1.0, so nothing is compared with it.")
        return None
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "src"], check=True)
    paths = filter(None, (str(folder / "src"), os.environ.get("PYTHONPATH")))
    return {"PYTHONPATH": os.pathsep.join(paths)}


def generate(module: str, path: Path, arguments: str) -> None:
    """Make an input in a process of its own."""
    script = f"from pathlib import Path; from inputs.{module} import generate; "
    script += f"generate(Path({str(path)!r}), {arguments})"
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
