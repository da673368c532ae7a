import os
import subprocess
import sys
from collections import Counter
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

import bagbridge
from bagbridge.samples import write_sample
from support import ROOT, read_bag

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1500)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    if reasons:
        counts = (f"{count} since {reason}" for reason, count in reasons.most_common())
        terminalreporter.write_line(f"Skipped: {'; '.join(counts)}.")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run a test marked `private_network` again, in a namespace that has only loopback."""
    if not pyfuncitem.get_closest_marker("private_network") or os.environ.get("PRIVATE_NETWORK"):
        return None
    if subprocess.run(["unshare", "-rn", "true"], check=False).returncode:
        pytest.skip("this user may not make a network namespace")
    command = [sys.executable, ROOT / "test/support/private_network.py", sys.executable]
    result = subprocess.run(
        ["unshare", "-rn", *command, "-m", "pytest", "-q", pyfuncitem.nodeid],
        cwd=ROOT,
        env={**os.environ, "PRIVATE_NETWORK": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    if "1 skipped" in result.stdout:
        pytest.skip(result.stdout.partition(" since ")[2].partition(".\n")[0])
    return True


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """Return a function that gives a sample's path. Tests share the files: do not change them."""
    folder = tmp_path_factory.mktemp("samples")

    def path_of(name, seconds=1.0):
        path = folder / f"{name}_{round(seconds * 1000)}ms.{name}"
        if not path.exists():
            write_sample(name, path, seconds)
        return path

    return path_of


@pytest.fixture
def saved(tmp_path):
    """Return a function that puts bytes into a new file."""
    numbers = count()

    def save(data, name=None):
        path = tmp_path / (name or f"input{next(numbers)}.bin")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        return path

    return save


@pytest.fixture
def converted(tmp_path, saved):
    """Return a function from bytes, a path or paths to (the bag's topics, the first summary)."""
    numbers = count()

    def convert(source, **options):
        bag = tmp_path / f"bag{next(numbers)}"
        source = saved(source) if isinstance(source, bytes | bytearray) else source
        summaries = bagbridge.convert(source, bag, **options)
        return read_bag(bag), summaries[0]

    return convert
