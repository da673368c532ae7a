"""Draws objects for RViz: a box, a label and a velocity arrow for each, and their contours."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.topics.object_rows import KINDS, Objects
from bagbridge.messages.rows import RowTemplate
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.standard import orientation, vector3
from bagbridge.messages.types import Cdr, make, message_class
from bagbridge.support.arrays import byte_column, take_records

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
LABEL = np.dtype((np.void, LABEL_WIDTH))
POINT_BYTES = 24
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


def delete_all(stamp: Stamp, frame: str) -> Any:
    """Build the marker that removes all earlier ones."""
    return marker(stamp, frame, "", 0, (1.0, 1.0, 1.0), action=SHAPES.DELETEALL)


class _Part(NamedTuple):
    """Like items for several lists, and the item at which each list's begin."""

    data: memoryview
    item_bytes: int
    bounds: list[int]

    def of(self, number: int) -> memoryview:
        first, end = self.bounds[number : number + 2]
        return self.data[first * self.item_bytes : end * self.item_bytes]


class Drawing:
    """The markers of several object lists, which lack only their stamps."""

    def __init__(self, frame_id: str, objects: Objects, bounds: NDArray[np.intp]) -> None:
        """`bounds` has the row at which each list begins, and the last one's end."""
        self._templates = _templates(frame_id)
        with np.errstate(all="ignore"):
            self._markers = _object_markers(self._templates, objects.rows, bounds)
            self._lines = _contour_lines(objects, bounds)

    def encode(self, stamp: Stamp, number: int) -> Cdr:
        """Serialise one list's MarkerArray, whose first marker removes those of the list before."""
        clear = self._templates["clear"].data
        groups: list[tuple[Cdr, int]] = [(clear, len(clear))]
        groups += [(part.of(number), part.item_bytes) for part in self._markers]
        if lines := self._lines.of(number):
            contours = _line_marker(self._templates["contours"], lines)
            groups.append((contours, len(contours)))
        count = sum(len(group) // size for group, size in groups)
        head = CDR_LITTLE_ENDIAN + struct.pack("<I", count)
        data, at = bytearray().join([head, *(group for group, _ in groups)]), len(head)
        time = np.frombuffer(stamp.cdr_header(""), np.uint64, 1)[0]  # a header begins with it
        for group, size in groups:
            np.ndarray(len(group) // size, np.uint64, data, at, size).fill(time)
            at += len(group)
        return memoryview(data)[:-3]  # a marker ends in one byte, and CDR does not pad the last


@lru_cache(maxsize=64)
def _templates(frame: str) -> dict[str, RowTemplate]:
    templates = {"clear": RowTemplate(delete_all(Stamp(0), frame), position=4)}
    position = 4 + len(templates["clear"].data)
    for name, (shape, scale, text) in MODELS.items():
        templates[name] = RowTemplate(
            marker(Stamp(0), frame, name, shape, scale, text=text), position
        )
    return templates


def _object_markers(
    templates: dict[str, RowTemplate], rows: NDArray[Any], bounds: NDArray[np.intp]
) -> list[_Part]:
    place = np.empty((len(rows), 3))
    place[:, :2] = _either(rows["box_center"], rows["reference_point"])
    drawn = np.flatnonzero(np.maximum(np.abs(place[:, 0]), np.abs(place[:, 1])) < MAX_REACH)
    if len(drawn) < len(rows):
        rows, place, bounds = take_records(rows, drawn), place[drawn], drawn.searchsorted(bounds)
    size = np.empty((len(rows), 3))
    size[:, :2] = rows["box_size"]
    size[:, 2] = np.where(rows["height"] > 0, rows["height"], DRAWN_HEIGHT_M)
    size = np.fmin(np.fmax(size, MIN_SIZE_M), MAX_REACH)
    place[:, 2] = size[:, 2] / 2
    ids = rows["id"].astype(np.int32)

    box_data, boxes = templates["boxes"].rows(len(rows))
    boxes["id"], boxes["pose.position"] = ids, place
    _turn(boxes, _either(rows["yaw"], 0))
    boxes["scale"], boxes["color"] = size, COLOURS.take(rows["classification"], axis=0)

    velocity = _either(rows["absolute_velocity"], rows["relative_velocity"])
    speed = np.hypot(velocity[:, 0], velocity[:, 1])
    moving = np.flatnonzero((speed > MIN_ARROW_M_S) & (speed < MAX_REACH))
    arrow_data, arrows = templates["velocities"].rows(len(moving))
    arrows["id"], arrows["pose.position"] = ids[moving], place.take(moving, axis=0)
    _turn(arrows, np.arctan2(velocity[:, 1], velocity[:, 0])[moving])
    arrows["scale"][:, 0] = speed[moving]  # the way covered in one second

    place[:, 2] = size[:, 2] + 0.5
    label_data, labels = templates["labels"].rows(len(rows))
    labels["id"], labels["pose.position"] = ids, place
    text_at = templates["labels"].offset("uv_coordinates") + 8
    byte_column(labels, text_at, LABEL)[:] = _labels(rows)
    return [
        _Part(memoryview(box_data), boxes.itemsize, bounds.tolist()),
        _Part(memoryview(label_data), labels.itemsize, bounds.tolist()),
        _Part(memoryview(arrow_data), arrows.itemsize, moving.searchsorted(bounds).tolist()),
    ]


def _turn(markers: NDArray[Any], yaw: NDArray[Any]) -> None:
    half, rotation = yaw.astype(np.float64) / 2, markers["pose.orientation"]
    rotation[:, 2], rotation[:, 3] = np.sin(half), np.cos(half)


def _either(preferred: NDArray[Any], otherwise: Any) -> NDArray[Any]:
    return np.where(np.isfinite(preferred), preferred, otherwise)


def _labels(rows: NDArray[Any]) -> NDArray[Any]:
    """Successive lists hold much the same objects, so each text is made once."""
    keys = rows["id"].astype(np.int64) << 8 | rows["classification"]
    distinct, places = np.unique(keys, return_inverse=True)
    texts = b"".join([_label(key & 0xFF, key >> 8) for key in distinct.tolist()])
    return np.frombuffer(texts, LABEL).take(places)


@lru_cache(maxsize=4096)
def _label(classification: int, object_id: int) -> bytes:
    number = f"#{object_id}"
    name = CLASS_NAMES.get(classification, "object")[: LABEL_WIDTH - len(number)]
    return (name + number).center(LABEL_WIDTH).encode()


def _contour_lines(objects: Objects, bounds: NDArray[np.intp]) -> _Part:
    """Return the ends of each line between neighbours within a contour."""
    points, counts = objects.contours, objects.rows["contour"]
    owners = np.repeat(np.arange(len(counts)), counts)
    is_sound = np.isfinite(points[:, 0] + points[:, 1])
    starts = np.flatnonzero((owners[1:] == owners[:-1]) & is_sound[1:] & is_sound[:-1])
    pairs = points.view(np.complex64)[:, 0]
    lines = np.zeros((len(starts), 2, 3), "<f8")
    for end, ends in enumerate((pairs[starts], pairs[starts + 1])):
        lines[:, end, 0], lines[:, end, 1] = ends.real, ends.imag
    data = lines.reshape(-1).view(np.uint8).data
    return _Part(data, 2 * POINT_BYTES, owners[starts].searchsorted(bounds).tolist())


def _line_marker(template: RowTemplate, lines: memoryview) -> bytes:
    count_at, aligned_at = template.offset("points"), template.offset("pose.position")
    padding = bytes((aligned_at - count_at - 4) % 8)
    count = struct.pack("<I", len(lines) // POINT_BYTES)
    return b"".join(
        (template.data[:count_at], count, padding, lines, template.data[count_at + 4 :])
    )
