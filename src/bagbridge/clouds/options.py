"""The options of the cloud stage, and the names of the topics that it adds."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from bagbridge.options import Option, parsers
from bagbridge.support.geometry import Vector

MERGED_TOPIC = "/points_merged"
DESKEWED_SUFFIX = "_deskewed"
SCAN_TOPIC = "/scan"
# Landmarks that an ECU has computed, and the copies that --custom-msg makes.
OTHER_DERIVED_TOPICS = ("/ibeo/plane/", "/livox/custom")


class Box(NamedTuple):
    """The lowest and the highest corner of an axis-aligned box."""

    low: Vector
    high: Vector


def is_derived(topic_name: str) -> bool:
    """Say whether a topic's points are computed from those of others, and are no new scans."""
    is_ours = topic_name.endswith((MERGED_TOPIC, DESKEWED_SUFFIX))
    return is_ours or any(part in topic_name for part in OTHER_DERIVED_TOPICS)


def _numbers(given: object, count: int, example: str) -> list[float]:
    """Take text, or any sequence: rclpy hands over an array.array."""
    if isinstance(given, str):
        given = given.strip("[]() ")
    elif isinstance(given, Iterable):
        given = list(given)
    words = parsers.words(given)
    if len(words) != count:
        raise ValueError(f"give {count} numbers, such as {example}.")
    return [parsers.number()(word) for word in words]


def _angles(given: object) -> tuple[float, float]:
    """Return the sector's start and its width, in radians."""
    start, end = _numbers(given, 2, "-60,60")
    if start == end or max(abs(start), abs(end)) > 360:
        raise ValueError("give two different angles from -360 to 360 degrees, such as -60,60.")
    return math.radians(start), math.radians((end - start) % 360 or 360)


def _box(given: object) -> Box:
    x0, y0, z0, x1, y1, z1 = _numbers(given, 6, "-10,-10,-1,10,10,3")
    if x0 == x1 or y0 == y1 or z0 == z1:
        raise ValueError("the box is flat. Give one corner's X,Y,Z, then the opposite one's.")
    return Box((min(x0, x1), min(y0, y1), min(z0, z1)), (max(x0, x1), max(y0, y1), max(z0, z1)))


def _heights(given: object) -> tuple[float, float]:
    low, high = sorted(_numbers(given, 2, "0.1,1.5"))
    if low == high:
        raise ValueError("give two different heights, such as 0.1,1.5.")
    return low, high


def _metres(given: object) -> float | None:
    """Zero switches a filter off, since a ROS parameter cannot be unset."""
    return None if given is None or given == "" else parsers.number(0, 1e9)(given) or None


def _voxel(given: object) -> float | None:
    size = _metres(given)
    if size and size < 1e-4:
        raise ValueError("give at least 0.0001 metres, or 0 for none.")
    return size


BOX = "X0,Y0,Z0,X1,Y1,Z1"

MIN_RANGE = Option("min_range", _metres, None, "Leave out points nearer than this.", "METRES")
MAX_RANGE = Option("max_range", _metres, None, "Leave out points farther than this.", "METRES")
ANGLES = Option(
    "angles",
    parsers.optional(_angles),
    None,
    "Keep the points between these azimuths: degrees, counter-clockwise from x.",
    "FROM,TO",
)
CROP_BOX = Option("crop_box", parsers.optional(_box), None, "Keep the points in this box.", BOX)
MASK_BOX = Option("mask_box", parsers.optional(_box), None, "Remove the points in this box.", BOX)
VOXEL = Option(
    "voxel", _voxel, None, "Keep one measured point in each cube of this size.", "METRES"
)
BOX_FRAME = Option(
    "box_frame",
    parsers.optional(str),
    None,
    "The frame of the crop box and the mask box, such as base_link. By default, each cloud's own.",
    "FRAME",
)
CLOUD_TOPICS = Option(
    "cloud_topics",
    parsers.words,
    (),
    "Filter, merge, de-skew and scan only the clouds on topics that match these globs.",
    "GLOB",
)
SINGLE_MAP = Option(
    "single_map",
    parsers.boolean,
    False,
    "Join the pieces of a latched map into one message, as localisers need it.",
)
MERGE_CLOUDS = Option(
    "merge_clouds",
    parsers.boolean,
    False,
    f"Add {MERGED_TOPIC}: the scans of all lidars as one cloud in base_link.",
)
DESKEW = Option(
    "deskew",
    parsers.boolean,
    False,
    f"Add TOPIC{DESKEWED_SUFFIX}: each scan corrected for the motion in /tf, odometry or the IMU.",
)
LASER_SCAN = Option(
    "laser_scan", parsers.boolean, False, f"Add {SCAN_TOPIC}: a LaserScan made from each cloud."
)
SCAN_RING = Option(
    "scan_ring",
    parsers.optional(parsers.integer(0, 65535)),
    None,
    "Make the LaserScan from this ring or ibeo layer, counted from 0.",
    "N",
)
SCAN_HEIGHTS = Option(
    "scan_heights",
    parsers.optional(_heights),
    None,
    "Make the LaserScan from the points between these heights in base_link. "
    "By default it takes those within 0.25 m of the lidar's own height.",
    "LOW,HIGH",
)
SCAN_STEP = Option(
    "scan_step",
    parsers.number(0.01, 45),
    0.5,
    "The angle between the LaserScan's beams.",
    "DEGREES",
)

# The nodes let these change while they run.
FILTER_OPTIONS: tuple[Option[Any], ...] = (MIN_RANGE, MAX_RANGE, ANGLES, CROP_BOX, MASK_BOX, VOXEL)
SCAN_OPTIONS: tuple[Option[Any], ...] = (LASER_SCAN, SCAN_RING, SCAN_HEIGHTS, SCAN_STEP)
LIVE_CLOUD_OPTIONS: tuple[Option[Any], ...] = (
    *FILTER_OPTIONS,
    *(BOX_FRAME, CLOUD_TOPICS, MERGE_CLOUDS, DESKEW),
    *SCAN_OPTIONS,
)
CLOUD_OPTIONS: tuple[Option[Any], ...] = (*LIVE_CLOUD_OPTIONS, SINGLE_MAP)
