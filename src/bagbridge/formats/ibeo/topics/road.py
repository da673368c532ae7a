"""What the Evaluation Suite knows of the road: point cloud planes and lanes."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import XYZI_FIELDS, CloudEncoder
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.topics import local_map
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.local_map import LocalMap, place_of, yaw_from_east
from bagbridge.formats.ibeo.topics.objects import MARKER_ARRAY
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr, make, message_class, serialize
from bagbridge.options.common import LAYOUT
from bagbridge.support.geometry import quaternion, rotation_matrix
from bagbridge.timeline.events import Item

NATIVE = np.dtype([*XYZI_FIELDS, ("flags", "<u4"), ("rgb", "<u4")])
KINDS = dict(
    enumerate(("undefined", "scan", "lane", "curb", "guard_rail", "road_marking", "off_road"))
)
LANE_ARRAY = "bagbridge_msgs/msg/IbeoLaneArray"


def plane_items(context: Context, world: LocalMap, message: Decoded) -> Iterator[Item]:
    plane = message.fields
    suffix = context.suffix(
        f"plane {plane['kind']}", message.frame.data_type, message.frame.device_id
    )
    place = place_of(plane["latitude"], plane["longitude"], plane["altitude"])
    frame, rotation, shift = BASE_LINK, np.eye(3), np.zeros(3)
    if place:
        yield from world.use(message, place)
        roll, pitch, yaw = np.nan_to_num([plane["roll"], plane["pitch"], plane["yaw"]])
        rotation = np.array(rotation_matrix(quaternion(roll, pitch, yaw_from_east(yaw))))
        frame, shift = local_map.FRAME, world.position(*place)
    encoder = CloudEncoder(context.options[LAYOUT], NATIVE, frame)

    def encode(stamp: Stamp) -> Cdr:
        with np.errstate(all="ignore"):
            xyz = (plane["points"]["position"] @ rotation.T + shift).astype(np.float32)
        kept = np.isfinite(xyz).all(axis=1)
        context.report.count("points without a return", len(kept) - np.count_nonzero(kept))
        points = plane["points"][kept]
        columns = dict(zip("xyz", xyz[kept].T, strict=True)) | _plane_attributes(points)
        return encoder.encode(stamp, len(points), columns)

    name = KINDS.get(plane["kind"], "other")
    yield message.event(encoder.topic(f"/ibeo/plane/{name}_points{suffix}"), encode)


def lane_items(context: Context, world: LocalMap, message: Decoded) -> Iterator[Item]:
    lanes, frame = message.fields["lanes"], BASE_LINK
    suffix = context.suffix("lanes", message.frame.data_type, message.frame.device_id)
    firsts = (lane["segments"][0] for lane in lanes if len(lane["segments"]))
    places = (
        place_of(math.radians(s["latitude"]), math.radians(s["longitude"]), math.nan)
        for s in firsts
    )
    if place := next(filter(None, places), None):
        frame = local_map.FRAME
        yield from world.use(message, place)
    topic = Topic(f"/ibeo/lanes{suffix}", LANE_ARRAY, Latch.LAST)
    yield message.event(topic, partial(_encode_lanes, lanes, frame))
    topic = Topic(f"/ibeo/lane_markers{suffix}", MARKER_ARRAY, Latch.LAST)
    yield message.event(topic, partial(_encode_lane_markers, lanes if place else [], world, frame))


def _plane_attributes(points: NDArray[Any]) -> dict[str, Any]:
    names, columns = points.dtype.names or (), {}
    if "echo_width" in names:
        columns["intensity"] = points["echo_width"]
    if "flags" in names:
        columns["flags"] = points["flags"]
    if "colour" in names:
        columns["rgb"] = points["colour"] @ np.array([2**16, 2**8, 1], np.uint32)
    return columns


def _encode_lanes(lanes: list[Fields], frame: str, stamp: Stamp) -> Cdr:
    built = [
        make("bagbridge_msgs/msg/IbeoLane", **lane | {"segments": _segments(lane["segments"])})
        for lane in lanes
    ]
    return serialize(make(LANE_ARRAY, header=stamp.header(frame), lanes=built))


def _segments(segments: NDArray[Any]) -> list[Any]:
    vector, built = message_class("bagbridge_msgs/msg/IbeoVector2"), []
    for row in segments.tolist():
        fields = dict(zip(segments.dtype.names or (), row, strict=True))
        fields["course"] = yaw_from_east(math.radians(fields.pop("course_deg")))
        fields |= {name: vector(*fields[name].tolist()) for name in ("left_offset", "right_offset")}
        built.append(make("bagbridge_msgs/msg/IbeoLaneSegment", **fields))
    return built


def _encode_lane_markers(lanes: list[Fields], world: LocalMap, frame: str, stamp: Stamp) -> Cdr:
    from bagbridge.formats.ibeo.topics.markers import SHAPES, delete_all, marker

    point = message_class("geometry_msgs/msg/Point")
    markers = [delete_all(stamp, frame)]
    for number, lane in enumerate(lanes):
        with np.errstate(all="ignore"):
            ends = _lane_lines(lane["segments"], world)
        if points := [point(end.real, end.imag, 0.0) for end in ends.ravel().tolist()]:
            shape, width = SHAPES.LINE_LIST, (0.12, 0.0, 0.0)
            markers.append(marker(stamp, frame, "lanes", shape, width, id=number, points=points))
    return serialize(make(MARKER_ARRAY, markers=markers))


def _lane_lines(segments: NDArray[Any], world: LocalMap) -> NDArray[np.complex128]:
    """Return the ends of the lines along both markings, and across at the lane's start."""
    support = world.position(segments["latitude"], segments["longitude"])[:, :2] @ [1, 1j]
    forward = 1j * np.exp(1j * np.radians(segments["course_deg"]))
    left, right = (
        support + forward * (segments[f"{s}_offset"] @ [1, 1j]) for s in ("left", "right")
    )
    starts = np.concatenate([left[:-1], right[:-1], left[:1]])
    lines = np.stack([starts, np.concatenate([left[1:], right[1:], right[:1]])], axis=1)
    sound: NDArray[np.complex128] = lines[np.isfinite(lines).all(axis=1)]
    return sound
