"""The options of `export`, and what is passed on of them to each pass over the inputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bagbridge.clouds.options import BOX_FRAME, CLOUD_OPTIONS, FILTER_OPTIONS, VOXEL
from bagbridge.formats.las import CRS, CRS_TO_WRITE
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Option, Options, parsers
from bagbridge.options.common import IMAGES, LAYOUT, NAMESPACE, OVERWRITE, PUBLISH_TF, TOPICS

POSE_SOURCES = ("auto", "tf", "icp", "none")


def _poses(given: object) -> str | Path:
    if isinstance(given, str) and given in POSE_SOURCES:
        return given
    try:
        return parsers.existing_file(given)
    except ValueError:
        raise ValueError(f"give {', '.join(POSE_SOURCES)}, or a TUM file that exists.") from None


POSES = Option(
    "poses",
    _poses,
    "auto",
    "Where the motion comes from. tf: /tf or odometry. icp: lidar odometry. none: the sensor "
    "stood still. FILE: a TUM trajectory. auto: tf if there is any, and otherwise icp.",
    "auto|tf|icp|none|FILE",
)
FRAME = Option(
    "frame",
    parsers.optional(lambda given: str(given).removeprefix("/")),
    None,
    "Write the points in this frame, and not in real coordinates. With icp or a TUM file: "
    "the frame on the vehicle that the trajectory describes, by default base_link.",
    "FRAME",
)
TRAJECTORY = Option(
    "trajectory",
    parsers.optional(parsers.path),
    None,
    "Also write the vehicle's path to this TUM file.",
    "FILE",
)
EACH = Option(
    "each",
    parsers.boolean,
    False,
    "Make the output a folder, with a file for each scan: PCD, unless its suffix names a format.",
)

_REWORDED: dict[Option[Any], str] = {
    TOPICS: "Export only the clouds on topics that match these globs. Poses and fixes still count.",
    VOXEL: "Keep one measured point in each cube of this size, over the whole map.",
}
_READ_OPTIONS = tuple(CRS_TO_WRITE if option is CRS else option for option in READ_OPTIONS)
_FOR_MESSAGES_ONLY = {LAYOUT, IMAGES, NAMESPACE, PUBLISH_TF, *CLOUD_OPTIONS} - {
    BOX_FRAME,
    *FILTER_OPTIONS,
}

EXPORT_OPTIONS: tuple[Option[Any], ...] = (
    *(POSES, FRAME, TRAJECTORY, EACH),
    replace(OVERWRITE, help="Replace an earlier result."),
    *(
        replace(option, help=_REWORDED.get(option, option.help))
        for option in _READ_OPTIONS
        if option not in _FOR_MESSAGES_ONLY
    ),
)


def read_options(options: Options, changes: dict[Option[Any], object]) -> Options:
    """Return the options for one pass over the inputs. A change to None means the default."""
    given = {option.name: options.given.get(option.name) for option in _READ_OPTIONS}
    return Options(_READ_OPTIONS, given | {option.name: new for option, new in changes.items()})
