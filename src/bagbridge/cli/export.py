"""`bagbridge export`."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bagbridge.cli.flags import ANY_PATH, GroupedCommand, flags, inputs_argument
from bagbridge.exporting.options import EXPORT_OPTIONS, POSES
from bagbridge.options import Options
from bagbridge.pipeline.summary import notices
from bagbridge.support.text import printable

if TYPE_CHECKING:
    from bagbridge.exporting.summary import ExportSummary

POSE_WORDS = {
    "tf": "from the log's /tf or odometry",
    "icp": "from lidar odometry (KISS-ICP)",
    "none": "none: nothing is taken to move",
}
LOCAL_WORDS = {"icp": "local, from where the path starts", "file": "those of the TUM file"}


@click.command(cls=GroupedCommand)
@inputs_argument
@click.option(
    "-o",
    "--output",
    type=ANY_PATH,
    required=True,
    help="A .las, .laz, .pcd or .ply file; or a folder, with --each.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and no table.")
@flags(EXPORT_OPTIONS)
def export(inputs: tuple[Path, ...], output: Path, as_json: bool, **given: object) -> int:
    """Make one point cloud from logs or bags.

    Each point is placed by the pose at its own time. With GPS fixes in the log, the cloud gets real
    coordinates.
    """
    from bagbridge.cli.display import progress_bar, say
    from bagbridge.exporting.export import Export

    options = Options(EXPORT_OPTIONS, given)
    job = Export(inputs, output, options)
    with progress_bar(output.name, job.progress):
        summary = job.run()
    if as_json:
        click.echo(json.dumps(summary.as_dict()))
    else:
        for name, value in _facts(summary, POSE_WORDS.get(summary.poses, f"from {options[POSES]}")):
            click.echo(printable(f"{name:<12} {value}"))
    for each in summary.inputs:
        for line in notices(each):
            named = line if line.startswith(each.input) else f"{each.input}: {line}"
            say(f"warning: {named}")
    for line in summary.warnings:
        say(f"warning: {line}")
    if summary.interrupted:
        say(f"interrupted: what was exported so far is in {summary.output}")
    return summary.exit_code


def _facts(summary: "ExportSummary", poses: str) -> list[tuple[str, str]]:
    from pyproj import CRS

    files = f" in {summary.files:,} files" if summary.files > 1 else ""
    system = LOCAL_WORDS.get(summary.poses, f"local, in the frame '{summary.frame}'")
    if summary.crs:
        code = f" ({summary.crs})" if summary.crs.startswith("EPSG") else ""
        system = CRS(summary.crs).name + code
    fit = f"{summary.residual_m or 0:.2f} m residual (RMS) over {summary.fixes:,} fixes"
    counts = sum((Counter(each.skipped) for each in summary.inputs), Counter(summary.skipped))
    return [
        ("Output", summary.output),
        ("Points", f"{summary.points:,}{files}, from {', '.join(summary.topics)}"),
        ("Poses", poses),
        ("Coordinates", system),
        *([("GPS fit", fit)] if summary.fixes else []),
        *([("Trajectory", summary.trajectory)] if summary.trajectory else []),
        *(("Counted", f"{count:,} {what}") for what, count in counts.items()),
    ]
