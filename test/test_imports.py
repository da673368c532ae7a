import ast
import subprocess
import sys

import pytest

from support import ROOT

PACKAGE = ROOT / "src/bagbridge"

# A part may import the parts in earlier rows, and no other in its own row.
LAYERS = [
    {"support", "version"},
    {"options", "messages"},
    {"timeline", "bag"},
    {"clouds"},
    {"formats"},
    {"pipeline", "samples"},
    {"exporting", "check"},
    {"batch", "preview", "live", "playback"},
    {"api"},
    {"nodes", "launching"},
    {"cli"},
    {"__init__", "__main__"},
]
RANKS = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(PACKAGE.rglob("*.py"))
HEAVY = {"av", "distributed", "laspy", "PIL", "pyproj", "rclpy", "velodyne_decoder"}


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    """Yield the dotted parts of every name that a module imports, within functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    upward = [
        (str(path.relative_to(PACKAGE)), name[1])
        for path in MODULES
        for name in imports(path)
        if name[0] == "bagbridge"
        and name[1] != part_of(path)
        and RANKS[name[1]] >= RANKS[part_of(path)]
    ]
    assert upward == []


@pytest.mark.parametrize(("library", "home"), [("rclpy", "nodes"), ("socket", "live")])
def test_only_one_part_knows_a_transport(library, home):
    users = {part_of(path) for path in MODULES if any(n[0] == library for n in imports(path))}
    assert users <= {home}


def loaded_by(*arguments):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from bagbridge.__main__ import main; main()"
    )
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_help_loads_no_library_for_data():
    assert loaded_by("convert", "--help") & {*HEAVY, "click", "numpy", "rosbags"} == {"click"}


def test_a_format_loads_no_library_of_another(sample):
    assert loaded_by("info", sample("lvx2", 0.2)) & {*HEAVY, "numpy"} == {"numpy"}


def test_a_small_conversion_loads_no_type_store(sample, tmp_path):
    loaded = loaded_by("convert", sample("lvx2", 0.2), "-o", tmp_path / "bag")
    assert loaded & {"numpy", "numpy.ma", "rosbags", "ruamel.yaml"} == {"numpy"}
