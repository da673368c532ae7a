"""Draws objects for RViz: a box, a label and a velocity arrow for each, and their contours."""

import struct
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.topics.object_rows import KINDS, Objects
from bagbridge.messages.rows import RowTemplate
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.standard import orientation, vector3
from bagbridge.messages.types import Cdr, make, message_class
from bagbridge.support.units import SECOND

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
MARKER = "visualization_msgs/msg/Marker"
SHAPES = message_class(MARKER)

CLASS_NAMES = {getattr(KINDS, n): n[6:].lower() for n in dir(KINDS) if n.startswith("CLASS_")}
BOX_ALPHA = 0.45
COLOURS = np.tile(np.array([0.65, 0.65, 0.65, BOX_ALPHA], np.float32), (256, 1))
COLOURS[KINDS.CLASS_PEDESTRIAN, :3] = 1.0, 0.35, 0.3
COLOURS[[KINDS.CLASS_BIKE, KINDS.CLASS_BICYCLE, KINDS.CLASS_MOTORBIKE], :3] = 1.0, 0.8, 0.2
COLOURS[KINDS.CLASS_CAR, :3] = 0.25, 0.65, 1.0
COLOURS[[KINDS.CLASS_TRUCK, KINDS.CLASS_TRAIN], :3] = 0.75, 0.45, 1.0
COLOURS[[KINDS.CLASS_OVERDRIVABLE, KINDS.CLASS_UNDERDRIVABLE], :3] = 0.35, 0.85, 0.45

DRAWN_HEIGHT_M = 1.5  # where the source gives none
MIN_SIZE_M = 0.1  # RViz refuses a scale of zero
MIN_ARROW_M_S = 0.3
MAX_REACH = 1e6

# With 19 characters a label ends at the same place within eight bytes as a marker without text.
# So every marker starts alike, and each kind has one layout.
LABEL_WIDTH = 19
MODELS: dict[str, tuple[int, tuple[float, float, float], str]] = {
    "boxes": (SHAPES.CUBE, (1.0, 1.0, 1.0), ""),
    "labels": (SHAPES.TEXT_VIEW_FACING, (0.1, 0.0, 0.6), " " * LABEL_WIDTH),
    "velocities": (SHAPES.ARROW, (1.0, 0.15, 0.15), ""),
    "contours": (SHAPES.LINE_LIST, (0.06, 0.0, 0.0), ""),
}


def marker(stamp: Stamp, frame: str, namespace: str, shape: int, scale: Any, **fields: Any) -> Any:
    """Build a white marker at the frame's origin."""
    return make(
        MARKER,
        header=stamp.header(frame),
        ns=namespace,
        type=shape,
        pose=make("geometry_msgs/msg/Pose", orientation=orientation((0.0, 0.0, 0.0, 1.0))),
        scale=vector3(scale),
        color=make("std_msgs/msg/ColorRGBA", r=1.0, g=1.0, b=1.0, a=1.0),
        **fields,
    )


def encode_markers(stamp: Stamp, frame: str, objects: Objects) -> Cdr:
    """Serialise a MarkerArray, whose first marker removes those of the list before."""
    templates = _templates(stamp.frame(frame))
    time = struct.pack("<iI", *divmod(stamp.ns, SECOND))
    with np.errstate(all="ignore"):
        count, parts = _object_markers(templates, time, objects.rows)
        lines = _contour_lines(objects)
    if len(lines):
        parts += _line_marker(templates["contours"], time, lines)
    head = CDR_LITTLE_ENDIAN + struct.pack("<I", 1 + count + bool(len(lines)))
    data = b"".join([head, time, templates["clear"].data[len(time) :], *parts])
    return memoryview(data)[:-3]  # a marker ends in one byte, and CDR does not pad the last


@lru_cache(maxsize=64)
def _templates(frame: str) -> dict[str, RowTemplate]:
    clear = marker(Stamp(0), frame, "", 0, (1.0, 1.0, 1.0), action=SHAPES.DELETEALL)
    templates = {"clear": RowTemplate(clear, position=4)}
    position = 4 + len(templates["clear"].data)
    for name, (shape, scale, text) in MODELS.items():
        templates[name] = RowTemplate(
            marker(Stamp(0), frame, name, shape, scale, text=text), position
        )
    return templates


def _object_markers(
    templates: dict[str, RowTemplate], time: bytes, rows: NDArray[Any]
) -> tuple[int, list[Any]]:
    place = np.empty((len(rows), 3))
    place[:, :2] = _either(rows["box_center"], rows["reference_point"])
    is_drawn = (np.abs(place[:, :2]) < MAX_REACH).all(axis=1)
    if not is_drawn.all():
        rows, place = rows[is_drawn], place[is_drawn]
    size = np.empty((len(rows), 3))
    size[:, :2] = rows["box_size"]
    size[:, 2] = np.where(rows["height"] > 0, rows["height"], DRAWN_HEIGHT_M)
    size = np.fmin(np.fmax(size, MIN_SIZE_M), MAX_REACH)
    place[:, 2] = size[:, 2] / 2
    ids = rows["id"].astype(np.int32)

    box_data, boxes = _rows(templates["boxes"], time, ids, place)
    _turn(boxes, _either(rows["yaw"], 0))
    boxes["scale"], boxes["color"] = size, COLOURS[rows["classification"]]

    velocity = _either(rows["absolute_velocity"], rows["relative_velocity"])
    speed = np.hypot(velocity[:, 0], velocity[:, 1])
    moving = np.flatnonzero((speed > MIN_ARROW_M_S) & (speed < MAX_REACH))
    arrow_data, arrows = _rows(templates["velocities"], time, ids[moving], place[moving])
    _turn(arrows, np.arctan2(velocity[:, 1], velocity[:, 0])[moving])
    arrows["scale"][:, 0] = speed[moving]  # the way covered in one second

    place[:, 2] = size[:, 2] + 0.5
    label_data, _ = _rows(templates["labels"], time, ids, place)
    texts = b"".join(map(_label, rows["classification"].tolist(), rows["id"].tolist()))
    start = templates["labels"].offset("uv_coordinates") + 8
    table = np.frombuffer(label_data, np.uint8).reshape(len(rows), len(templates["labels"].data))
    table[:, start : start + LABEL_WIDTH] = np.frombuffer(texts, np.uint8).reshape(-1, LABEL_WIDTH)
    return 2 * len(rows) + len(moving), [box_data, label_data, arrow_data]


def _rows(
    template: RowTemplate, time: bytes, ids: NDArray[Any], place: NDArray[Any]
) -> tuple[bytearray, NDArray[Any]]:
    data = bytearray(time + template.data[len(time) :]) * len(ids)
    rows = np.frombuffer(data, template.dtype)
    rows["id"], rows["pose.position"] = ids, place
    return data, rows


def _turn(markers: NDArray[Any], yaw: NDArray[Any]) -> None:
    half, rotation = yaw.astype(np.float64) / 2, markers["pose.orientation"]
    rotation[:, 2], rotation[:, 3] = np.sin(half), np.cos(half)


def _either(preferred: NDArray[Any], otherwise: Any) -> NDArray[Any]:
    return np.where(np.isfinite(preferred), preferred, otherwise)


@lru_cache(maxsize=4096)
def _label(classification: int, object_id: int) -> bytes:
    number = f"#{object_id}"
    name = CLASS_NAMES.get(classification, "object")[: LABEL_WIDTH - len(number)]
    return (name + number).center(LABEL_WIDTH).encode()


def _contour_lines(objects: Objects) -> NDArray[np.float64]:
    """Return the ends of each line between neighbours within a contour."""
    points, counts = objects.contours, objects.rows["contour"]
    owners = np.repeat(np.arange(len(counts)), counts)
    is_sound = np.isfinite(points[:, 0] + points[:, 1])
    starts = np.flatnonzero((owners[1:] == owners[:-1]) & is_sound[1:] & is_sound[:-1])
    pairs = points.view(np.complex64)[:, 0]
    lines = np.zeros((len(starts), 2, 3), "<f8")
    for end, ends in enumerate((pairs[starts], pairs[starts + 1])):
        lines[:, end, 0], lines[:, end, 1] = ends.real, ends.imag
    return lines


def _line_marker(template: RowTemplate, time: bytes, lines: NDArray[np.float64]) -> list[Any]:
    count_at, aligned_at = template.offset("points"), template.offset("pose.position")
    padding = bytes((aligned_at - count_at - 4) % 8)
    head = template.data[len(time) : count_at] + struct.pack("<I", 2 * len(lines)) + padding
    return [time, head, lines.data, template.data[count_at + 4 :]]
