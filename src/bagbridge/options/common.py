"""The options that belong to no one format."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bagbridge.options import parsers
from bagbridge.options.option import Option

LAYOUTS = ("native", "velodyne", "xyzi", "livox", "livox-custom")


def _tf_policy(given: object) -> str:
    """ROS and YAML hand over true and false as booleans."""
    return parsers.choice("auto", "true", "false")(str(given).lower())


def _time_policy(given: object) -> str | int:
    return str(given) if given in ("auto", "sensor") else parsers.moment(given)


TOPICS = Option(
    "topics",
    parsers.words,
    (),
    "Keep only the topics that match these globs. /tf_static stays unless it is excluded.",
    "GLOB",
)
EXCLUDE = Option("exclude", parsers.words, (), "Leave out topics that match these globs.", "GLOB")
START = Option(
    "start", parsers.seconds(), 0.0, "Begin this far into the log: 90, 1:30 or 500ms.", "SECONDS"
)
DURATION = Option(
    "duration",
    parsers.optional(parsers.seconds(low=1e-9)),
    None,
    "Stop after this long: 90, 1:30 or 500ms.",
    "SECONDS",
)
NAMESPACE = Option(
    "namespace",
    parsers.namespace,
    "",
    "Put the topics under this namespace, except /tf, /tf_static, /rosout and /diagnostics.",
    "NAME",
)
TIME = Option(
    "time",
    _time_policy,
    "auto",
    "auto: the sensor's date, else a date in the file or its name, else its modification time. "
    "sensor: the sensor's clock as it is. An ISO 8601 date or Unix seconds: start then.",
    "auto|sensor|DATE",
)
TIME_OFFSET = Option(
    "time_offset",
    parsers.by_input(parsers.seconds(low=-2e9, high=2e9)),
    (),
    "Add this to the stamps of all inputs, or of the named one. -37 turns TAI into UTC.",
    "[FILE=]SECONDS",
)
INPUT_NAMESPACE = Option(
    "input_namespace",
    parsers.by_input(parsers.namespace),
    (),
    "In a merge, put the named input's topics under this namespace, and it before its frames.",
    "FILE=NAME",
)
LAYOUT = Option(
    "layout", parsers.choice(*LAYOUTS), "native", "The fields of each point.", "|".join(LAYOUTS)
)
IMAGES = Option(
    "images",
    parsers.choice("auto", "raw", "compressed"),
    "auto",
    "auto keeps JPEG and PNG as they are and decodes the rest; the others force one form.",
    "auto|raw|compressed",
)
FRAMES = Option(
    "frames",
    parsers.optional(parsers.existing_file),
    None,
    "A YAML file with your own mounting poses and frame names.",
    "FILE",
)
FRAME_ID = Option(
    "frame_id",
    parsers.optional(parsers.frame_name),
    None,
    "The name of the sensor's frame, such as its link in the robot's URDF.",
    "NAME",
)
PUBLISH_TF = Option(
    "publish_tf",
    _tf_policy,
    "auto",
    "false leaves out /tf and /tf_static. With auto, a node leaves out the frames that another "
    "node publishes, and a bag has them all.",
    "auto|true|false",
)

STORAGE = Option(
    "storage",
    parsers.choice("mcap", "sqlite3"),
    "mcap",
    "The bag's storage. Stock Humble reads only sqlite3.",
    "mcap|sqlite3",
)
COMPRESS = Option(
    "compress", parsers.choice("none", "zstd"), "none", "Compress MCAP chunks.", "none|zstd"
)
SPLIT_SIZE = Option(
    "split_size",
    parsers.optional(parsers.size),
    None,
    "Start a new file in the bag at this size before compression, such as 2GB.",
    "SIZE",
)
SPLIT_DURATION = Option(
    "split_duration",
    parsers.optional(parsers.seconds(low=1e-3)),
    None,
    "Start a new file in the bag after this many seconds.",
    "SECONDS",
)
OVERWRITE = Option("overwrite", parsers.boolean, False, "Replace a bag that is already there.")

QOS_RELIABILITY = Option(
    "qos_reliability",
    parsers.choice("reliable", "best_effort"),
    "reliable",
    "The reliability of the topics that are not latched.",
    "reliable|best_effort",
)
QOS_DEPTH = Option(
    "qos_depth", parsers.integer(1, 100_000), 100, "How many messages of a topic DDS may hold.", "N"
)

PUBLISHING_OPTIONS: tuple[Option[Any], ...] = (QOS_RELIABILITY, QOS_DEPTH)
FRAME_OPTIONS: tuple[Option[Any], ...] = (FRAMES, FRAME_ID, PUBLISH_TF)
MESSAGE_OPTIONS: tuple[Option[Any], ...] = (
    TOPICS,
    EXCLUDE,
    NAMESPACE,
    LAYOUT,
    IMAGES,
    *FRAME_OPTIONS,
)
TIME_OPTIONS: tuple[Option[Any], ...] = (START, DURATION, TIME, TIME_OFFSET, INPUT_NAMESPACE)
BAG_OPTIONS: tuple[Option[Any], ...] = (STORAGE, COMPRESS, SPLIT_SIZE, SPLIT_DURATION, OVERWRITE)


def for_nodes(options: Iterable[Option[Any]]) -> tuple[Option[Any], ...]:
    """Let pictures be raw by default, which RViz shows without a plug-in."""
    return tuple(replace(each, default="raw") if each is IMAGES else each for each in options)
