"""The wheel that pip would build, from the repository or from a source archive, works by itself."""

import shutil
import subprocess
import sys

import pytest

from support import CAN_COMPILE, COMMAND, ROOT, read_bag


@pytest.mark.parametrize(("compiler", "kernel"), [("cc", "compiled"), ("no-such-cc", "numpy")])
def test_a_wheel_works_with_or_without_a_compiler(compiler, kernel, tmp_path, sample, monkeypatch):
    if compiler == "cc" and not CAN_COMPILE:
        pytest.skip("no C compiler for the kernel")
    monkeypatch.setenv("CC", compiler)
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(
        ROOT,
        source,
        symlinks=True,
        ignore=shutil.ignore_patterns(
            ".*", "*.so", "*.egg-info", "build", "install", "log", "demo"
        ),
    )
    subprocess.run([sys.executable, "-m", "build", source], check=True, capture_output=True)
    (wheel,) = (source / "dist").glob("*.whl")
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        target,
        wheel,
    ]
    subprocess.run(pip, check=True, capture_output=True)
    shutil.rmtree(source)

    script = "import sys, bagbridge; print(bagbridge.__file__); bagbridge.convert(*sys.argv[1:])"
    command = [sys.executable, "-c", script, sample("idc", 0.4), tmp_path / "bag"]
    assert subprocess.check_output(command, cwd=target, text=True).startswith(str(target))
    assert read_bag(tmp_path / "bag")["/ibeo/objects"][0].msg.objects
    assert (target / "bin/bagbridge").exists()
    version = subprocess.check_output([*COMMAND, "--version"], cwd=target, text=True)
    assert f"Point kernel: {kernel}" in version


@pytest.mark.parametrize(
    "start",
    [
        "from bagbridge.__main__ import main; main()",
        "import bagbridge.launching",
        "from bagbridge.cli.main import main; main()",
    ],
)
def test_a_missing_dependency_names_the_missing_step(start, sample):
    missing = "click" if "__main__" in start else "numpy"
    script = f"import sys; sys.modules['{missing}'] = None; {start}"
    command = [sys.executable, "-c", script, "info", sample("idc", 0.4)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert "run scripts/install" in result.stderr
    assert "bug in" not in result.stderr
