"""An RViz 2 configuration with a display for each topic that it can show."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from bagbridge.launching.rviz_window import PANEL, window_geometry
from bagbridge.launching.view import CloudStats, Shown, is_map
from bagbridge.messages.image import COMPRESSED_IMAGE, IMAGE
from bagbridge.messages.topic import Latch, Topic
from bagbridge.playback.transforms import needs_transform, type_name

__all__ = ["Shown", "configuration", "has_displays", "save"]

PLUGINS = "rviz_default_plugins"
FOREVER_S = 1e9  # as a decay time; zero would show only the latest piece of a map
MAP_DEPTH = 10_000
RECOGNISABLE_POINTS = 120_000  # a Livox's pattern does not repeat, so its scans fill each other in
LIVOX_DECAY_S = (0.5, 3.0)
USUAL_REACH_M = 30.0
MIN_REACH_M = 3.0
HALF_FIELD_OF_VIEW = math.radians(22.5)

Properties = dict[str, Any]


def has_displays(shown: Shown) -> bool:
    return bool(_images(shown) or _spatial(shown))


def configuration(shown: Shown) -> Properties:
    """Nothing in it changes by itself while a log plays, or RViz would ask to save on closing."""
    spatial, images = _spatial(shown), _images(shown)
    displays = [_spatial_display(topic, shown) for topic in spatial]
    displays += [_display("Image", topic, shown) for topic in images]
    maps = [shown.clouds.get(topic.name) for topic in spatial if is_map(topic)]
    if maps and len(maps) == len(spatial):
        view = _map_view(shown.fixed_frame, maps[0])
    else:
        scans = [shown.clouds.get(topic.name) for topic in spatial if not is_map(topic)]
        has_objects = any(type_name(topic) == "MarkerArray" for topic in spatial)
        reach = max(_reach(scans), USUAL_REACH_M if has_objects else 0)
        vehicle = shown.vehicle_frame or shown.fixed_frame
        view = _chase_view(vehicle, reach)
        displays[:0] = _vehicle_displays(vehicle, reach) if spatial or not images else []
    return {
        "Panels": [{"Class": f"rviz_common/{PANEL}", "Name": PANEL}],
        "Visualization Manager": {
            "Class": "",
            "Name": "root",
            "Global Options": {"Fixed Frame": shown.fixed_frame, "Background Color": "22; 27; 36"},
            "Displays": displays,
            "Tools": [
                {"Class": f"{PLUGINS}/{name}"} for name in ("MoveCamera", "FocusCamera", "Measure")
            ],
            "Views": {"Current": {"Name": "Current View", **view}},
        },
        "Window Geometry": window_geometry([each.name for each in images], has_scene=bool(spatial)),
    }


def save(config: Mapping[str, Any], path: Path) -> None:
    yaml = YAML(typ="safe")
    yaml.default_flow_style = False
    yaml.dump(config, path)


def _in_order(topic: Topic) -> list[Any]:
    """Sort camera_2 before camera_10."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", topic.name)]


def _spatial(shown: Shown) -> list[Topic]:
    return sorted(filter(needs_transform, shown.topics), key=_in_order)


def _images(shown: Shown) -> list[Topic]:
    """RViz takes a topic that ends in /compressed through image_transport's plug-in."""
    raw = {topic.name: topic for topic in shown.topics if topic.msgtype == IMAGE}
    compressed = [
        topic
        for topic in shown.topics
        if topic.msgtype == COMPRESSED_IMAGE
        and topic.name.endswith("/compressed")
        and topic.name.removesuffix("/compressed") not in raw
    ]
    return sorted([*raw.values(), *compressed], key=_in_order)


def _plain_display(kind: str, name: str) -> Properties:
    return {"Class": f"{PLUGINS}/{kind}", "Name": name, "Enabled": True}


def _display(kind: str, topic: Topic, shown: Shown) -> Properties:
    # A queue of old scans would make a busy RViz lag, and keep it from taking the pictures.
    accumulates = kind == "Odometry" or _decay_s(topic, shown.clouds.get(topic.name)) > 0
    depth = MAP_DEPTH if is_map(topic) else 10 if accumulates else 1
    is_latched = topic.latch is not Latch.NONE
    is_reliable = is_latched or shown.reliability == "reliable"
    qos = {
        "Value": topic.name,
        "Depth": depth,
        "History Policy": "Keep Last",
        "Reliability Policy": "Reliable" if is_reliable else "Best Effort",
        "Durability Policy": "Transient Local" if is_latched else "Volatile",
    }
    return _plain_display(kind, topic.name) | {"Topic": qos}


def _spatial_display(topic: Topic, shown: Shown) -> Properties:
    kind = type_name(topic)
    display = _display(kind, topic, shown)
    if kind == "PointCloud2":
        stats = shown.clouds.get(topic.name)
        display["Topic"]["Filter size"] = max(display["Topic"]["Depth"], 10)
        display |= _points(_point_size(topic, stats)) | _colours(stats)
        display["Decay Time"] = _decay_s(topic, stats)
    elif kind == "LaserScan":
        display |= _points(4) | {"Color Transformer": "FlatColor", "Color": "255; 255; 255"}
    elif kind == "Odometry":
        display |= {"Keep": 200, "Position Tolerance": 2.0, "Covariance": {"Value": False}}
        display["Shape"] = {"Value": "Arrow", "Color": "255; 170; 0", "Shaft Length": 0.6}
    return display


def _points(pixels: int) -> Properties:
    return {"Style": "Points", "Size (Pixels)": pixels, "Position Transformer": "XYZ"}


def _point_size(topic: Topic, stats: CloudStats | None) -> int:
    """Few points are drawn larger, so that they show as a scene."""
    if not (stats and stats.points):
        return 2
    if is_map(topic):
        return min(max(round(900 / math.sqrt(stats.points)), 2), 12)
    return 2 if stats.points > 10_000 else 3


def _colours(stats: CloudStats | None) -> Properties:
    """Use one range for all messages. RViz's own, for each message, flickers and bands a map."""
    if stats is None:
        return {"Color Transformer": "Intensity", "Channel Name": "intensity"}
    (low, high), (bottom, top) = stats.intensity, stats.bounds[2]
    by_intensity = {
        "Channel Name": "intensity",
        "Autocompute Intensity Bounds": False,
        "Min Intensity": low,
        "Max Intensity": high,
    }
    by_height = {
        "Axis": "Z",
        "Use Fixed Frame": False,
        "Autocompute Value Bounds": {"Value": False, "Min Value": bottom, "Max Value": top},
    }
    chosen = "RGB8" if stats.has_rgb else "Intensity" if high > low else "AxisColor"
    return {"Color Transformer": chosen} | by_intensity | by_height


def _decay_s(topic: Topic, stats: CloudStats | None) -> float:
    if is_map(topic):
        return 0 if topic.latch is Latch.LAST else FOREVER_S
    if "/livox/lidar" not in topic.name:
        return 1.0 if stats and stats.is_snapshot else 0
    if not (stats and stats.period_s):
        return 1.0
    shortest, longest = LIVOX_DECAY_S
    return round(
        min(max(stats.period_s * RECOGNISABLE_POINTS / stats.points, shortest), longest), 2
    )


def _reach(scans: Sequence[CloudStats | None]) -> float:
    """Return how far from the vehicle the scans extend."""
    ends = [abs(end) for stats in scans if stats for axis in stats.bounds[:2] for end in axis]
    return max(*ends, MIN_REACH_M) if ends else USUAL_REACH_M


def _vehicle_displays(frame: str, reach: float) -> list[Properties]:
    cell = 1 if reach < 15 else 5
    grid = {"Reference Frame": frame, "Plane Cell Count": 20, "Cell Size": cell, "Alpha": 0.3}
    axes = {"Reference Frame": frame, "Length": 0.5 * cell, "Radius": 0.04 * cell}
    return [_plain_display("Grid", "Grid") | grid, _plain_display("Axes", "Vehicle") | axes]


def _chase_view(frame: str, reach: float) -> Properties:
    view = {"Class": f"{PLUGINS}/ThirdPersonFollower", "Target Frame": frame}
    return view | {"Distance": round(min(1.6 * reach, 50), 1), "Yaw": 3.14, "Pitch": 0.6}


def _map_view(frame: str, stats: CloudStats | None) -> Properties:
    """Look north at the whole map."""
    bounds = stats.bounds if stats else [(-USUAL_REACH_M, USUAL_REACH_M)] * 3
    radius = max(math.hypot(*(high - low for low, high in bounds)) / 2, MIN_REACH_M)
    distance = radius / math.tan(HALF_FIELD_OF_VIEW)
    return {
        "Class": f"{PLUGINS}/Orbit",
        "Target Frame": frame,
        "Focal Point": {k: (low + high) / 2 for k, (low, high) in zip("XYZ", bounds, strict=True)},
        "Distance": distance,
        "Near Clip Distance": min(distance / 1000, 1.0),
        "Yaw": -math.pi / 2,
        "Pitch": 0.9,
    }
