"""Measures `bagbridge export`: its speed with given poses, and its accuracy with and without.

Name any of walls, speed and odometry to run only those.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import BAGBRIDGE, cost_of, generate, remove, row

SECONDS, SPEED_SECONDS = 30, 60
MAX_WALL_ERROR_M, MAX_MEDIAN_M = 0.005, 0.10
MIN_POINTS_PER_SECOND, MAX_MEGABYTES = 10e6, 300
MEMORY = "/dev/shm"  # needs 3 GB
MOUNT = "velodyne: {xyz: [1.2, 0, 1.8]}"


def scene(*arguments: object) -> str:
    """Run a step of export_scenes.py. This process must stay small to measure others' memory."""
    command = [sys.executable, Path(__file__).with_name("export_scenes.py"), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def export(*arguments: object) -> dict:
    command = [*BAGBRIDGE, "export", *map(str, arguments), "--overwrite", "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def walls(folder: Path) -> list[str]:
    """To PCD, since LAS would round the error away."""
    scene("room", folder / "room")
    points = export(folder / "room", "-o", folder / "room.pcd")["points"]
    error = float(scene("off-room", folder / "room.pcd"))
    print(f"At 8 m/s and 0.6 rad/s, the worst of {points:,} points is {error * 1e3:.2f} mm off.\n")
    return ["the walls"] * (error > MAX_WALL_ERROR_M)


def speed(folder: Path) -> list[str]:
    """To memory-backed storage, so that the disk is not what is measured."""
    with tempfile.TemporaryDirectory(dir=MEMORY) as memory:
        return speed_to(Path(memory, "map.las"), folder)


def speed_to(cloud: Path, folder: Path) -> list[str]:
    bag, misses = folder / "bag", []
    generate("koblenz", log := folder / "long.log", str(SPEED_SECONDS))
    scene("true-path", folder / "true.tum", SPEED_SECONDS)
    cost_of(*BAGBRIDGE, "convert", log, "-o", bag, "--frames", folder / "car.yaml")
    row(
        [
            "Input, with a TUM file and GPS",
            "Million points",
            "Seconds",
            "Million points/s",
            "Peak MB",
        ]
    )
    row(["---"] * 5)
    for name, source in (
        ("Koblenz log", [log, "--frames", folder / "car.yaml"]),
        ("Its bag", [bag]),
    ):
        arguments = [*source, "-o", cloud, "--poses", folder / "true.tum"]
        points, costs = export(*arguments)["points"], []
        for _ in range(3):
            remove(cloud)
            costs.append(cost_of(*BAGBRIDGE, "export", *arguments))
        seconds, megabytes = min(costs)
        row(
            [
                name,
                f"{points / 1e6:.0f}",
                f"{seconds:.2f}",
                f"{points / 1e6 / seconds:.1f}",
                round(megabytes),
            ]
        )
        if points / seconds < MIN_POINTS_PER_SECOND or megabytes > MAX_MEGABYTES:
            misses.append(f"speed or memory ({name})")
    remove(bag)
    print()
    return misses


def odometry(folder: Path) -> list[str]:
    cloud, misses = folder / "map.las", []
    row(["Start", "GPS residual cm", "Median cm", "Median above the ground cm", "90 % within cm"])
    row(["---"] * 5)
    for start in ("rolling", "standing"):
        scene(start, log := folder / "street.log", SECONDS)
        summary = export(log, "-o", cloud, "--poses", "icp", "--frames", folder / "car.yaml")
        figures = [summary["residual_m"], *json.loads(scene("off-street", cloud))]
        row([start, *(f"{100 * metres:.1f}" for metres in figures)])
        misses += [f"the {start} start"] * (figures[1] > MAX_MEDIAN_M)
    return misses


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "car.yaml").write_text(MOUNT)
        parts = {"walls": walls, "speed": speed, "odometry": odometry}
        misses = [miss for part in sys.argv[1:] or parts for miss in parts[part](folder)]
    if misses:
        raise SystemExit(f"Below the target: {', '.join(misses)}.")


if __name__ == "__main__":
    main()
