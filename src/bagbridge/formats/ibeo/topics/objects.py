"""Object lists as IbeoObjectArray, and as markers."""

import math
import struct
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bagbridge.formats.ibeo import BOX_ANGLE_UNIT
from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records.properties import properties_cdr
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.markers import MARKER_ARRAY, encode_markers
from bagbridge.formats.ibeo.topics.object_rows import Objects, objects_of, template
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.options.common import FRAME_ID, PUBLISH_TF
from bagbridge.support.geometry import inverse
from bagbridge.timeline.events import Item

OBJECT_ARRAY = "bagbridge_msgs/msg/IbeoObjectArray"
LUX_SCAN, LUX_OBJECTS = 0x2202, 0x2221
REFERENCE_TYPES = (0x2290, 0x2291)
IS_REFERENCE, ORIGIN_BITS, FRONT_AXLE_ORIGIN = 0x10, 0x0F, 1
FRONT_AXLE = "ibeo_front_axle"
UNKNOWN = -1
WORD = 4


def object_items(context: Context, message: Decoded) -> Iterator[Item]:
    fields, data_type = message.fields, message.frame.data_type
    flags = fields.get("flags", 0)
    frame = FRONT_AXLE if flags & ORIGIN_BITS == FRONT_AXLE_ORIGIN else BASE_LINK
    if frame == FRONT_AXLE:
        if context.wheel_base is None:
            context.report.warn(
                f"Objects are measured from the front axle. {FRONT_AXLE} lies at base_link until "
                "a vehicle state gives the wheel base; --frames can place it."
            )
        yield from context.mount(Transform(frame, (context.wheel_base or 0.0, 0.0, 0.0)))
    if data_type == LUX_OBJECTS and (mounts := _lux_mounts(context, message.frame.device_id)):
        frame = mounts[-1].child
        for transform in mounts:
            yield from context.mount(transform)
    is_reference = bool(flags & IS_REFERENCE) or data_type in REFERENCE_TYPES
    prefix = "/ibeo/reference_" if is_reference else "/ibeo/"
    list_ids = [fields["list_id"]] if "list_id" in fields else []
    suffix = context.suffix(prefix, data_type, message.frame.device_id, *list_ids)
    yaw_step = math.radians(1 / 100 if context.options[BOX_ANGLE_UNIT] == "1/100" else 1 / 32)
    objects = _ObjectList(message, frame, is_reference, yaw_step)
    yield message.event(Topic(f"{prefix}objects{suffix}", OBJECT_ARRAY), objects.encode)
    yield message.event(Topic(f"{prefix}markers{suffix}", MARKER_ARRAY), objects.encode_markers)


def _lux_mounts(context: Context, device_id: int) -> list[Transform]:
    """Return the way down to the frame of a LUX's objects, unless that is base_link.

    A LUX gives its points in its own frame, and moves its objects by the mounting position that it
    has stored. Where the user places the scanner, the objects' frame has to follow it.
    """
    scanner = context.scanner_frame(LUX_SCAN, device_id)
    has_tf = context.options[PUBLISH_TF] != "false"
    if has_tf and not context.is_moved(scanner) and not context.options[FRAME_ID]:
        return []
    stored = context.lux_poses.get(device_id, Transform(scanner))
    if stored == Transform(scanner):
        return [stored]
    back = Transform(
        f"ibeo_objects_{device_id}", *inverse(stored.translation, stored.rotation), scanner
    )
    return [stored, back] if has_tf else []


class _ObjectList:
    """Converts a list once, for whichever of its two messages is encoded first."""

    def __init__(self, message: Decoded, frame: str, is_reference: bool, yaw_step: float) -> None:
        self._message = message
        self._frame = frame
        self._is_reference = is_reference
        self._yaw_step = yaw_step

    @cached_property
    def _objects(self) -> Objects:
        own_time = self._message.fields["time"]
        list_ntp = own_time if ntp.reading(own_time) >= 0 else self._message.frame.ntp
        return objects_of(self._message.fields, list_ntp, self._yaw_step)

    def encode_markers(self, stamp: Stamp) -> Cdr:
        return encode_markers(stamp, self._frame, self._objects)

    def encode(self, stamp: Stamp) -> Cdr:
        fields, frame = self._message.fields, self._message.frame
        kind = struct.pack("<HB?", frame.data_type, frame.device_id, self._is_reference)
        data = bytearray(CDR_LITTLE_ENDIAN + stamp.cdr_header_then(self._frame, kind))
        source = (
            fields.get(key, UNKNOWN) for key in ("list_id", "device_type", "interface_version")
        )
        data += struct.pack("<iiiI", *source, fields["count"])

        # As words: each object's row, with its contour let in before its count of properties.
        rows, counts = self._objects.data, fields["contour_counts"]
        lengths = np.empty((len(counts), 3), np.intp)
        lengths[:] = template().offset("properties") // WORD, 0, 1
        lengths[:, 1] = 2 * counts
        is_contour = np.repeat(np.arange(lengths.size) % 3 == 1, lengths.ravel())
        words = np.empty(len(is_contour), "<u4")
        words[is_contour] = self._objects.contours.view("<u4").ravel()
        words[~is_contour] = np.frombuffer(rows, "<u4")

        body, done = words.view(np.uint8).data, 0
        ends = (WORD * lengths.sum(axis=1).cumsum()).tolist() if fields["properties"] else []
        for number, properties in fields["properties"].items():
            data += body[done : ends[number] - WORD]
            data += properties_cdr(properties, len(data) - len(CDR_LITTLE_ENDIAN))
            done = ends[number]
            data += bytes(-len(data) % WORD if done < len(body) else 0)
        data += body[done:]
        return memoryview(data)
