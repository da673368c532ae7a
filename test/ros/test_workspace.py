"""scripts/install and real colcon, in a larger workspace."""

import shutil
import subprocess

import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")
pytest.importorskip("colcon_core")

from support import ROOT


def test_one_command_lets_plain_colcon_find_both_packages_and_the_dependencies(tmp_path):
    clone = tmp_path / "src/bagbridge"
    unwanted = shutil.ignore_patterns(
        ".*", "*.egg-info", "build", "install", "log", "demo", "test_*"
    )
    shutil.copytree(ROOT, clone, symlinks=True, ignore=unwanted)
    shutil.copy2(ROOT / "scripts/install", clone / "scripts")
    for name in ("requirements.txt", "test/ros/requirements.txt"):
        (clone / name).write_text("")  # to save their download

    def run(command):
        return subprocess.check_output(["bash", "-c", command], cwd=tmp_path, text=True)

    run("PIP_DRY_RUN=1 src/bagbridge/scripts/install --no-rosdep")
    assert run("colcon list --names-only").split() == ["bagbridge", "bagbridge_msgs"]
    (packages,) = clone.glob(".ros/dependencies/lib/python3*/site-packages")
    (packages / "a_dependency.py").write_text("print('found')")
    run("colcon build --packages-ignore bagbridge_msgs")
    assert run("source install/local_setup.bash; python3 -c 'import a_dependency'") == "found\n"
    version = "source install/local_setup.bash; python3 -m bagbridge --version"
    assert "compiled" in run(f"unset PYTHONPATH; {version}")
    assert (tmp_path / "install/bagbridge/share/bagbridge/config/fastdds.xml").exists()

    (clone / "test/conftest.py").unlink()
    (clone / "test/ros/test_it.py").write_text("def test_it():\n    import a_dependency\n")
    run("colcon test --packages-ignore bagbridge_msgs")
    assert "1 test, 0 errors, 0 failures" in run("colcon test-result")
