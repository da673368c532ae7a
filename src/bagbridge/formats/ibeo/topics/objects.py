"""Object lists as IbeoObjectArray, and as markers."""

import math
import weakref
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from bagbridge.formats.ibeo import BOX_ANGLE_UNIT
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.messages.topic import Topic
from bagbridge.options.common import FRAME_ID, PUBLISH_TF
from bagbridge.support.geometry import inverse
from bagbridge.timeline.events import Item

if TYPE_CHECKING:
    from bagbridge.formats.ibeo.topics.object_batch import ObjectBatch

OBJECT_ARRAY = "bagbridge_msgs/msg/IbeoObjectArray"
MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
LUX_SCAN, LUX_OBJECTS = 0x2202, 0x2221
REFERENCE_TYPES = (0x2290, 0x2291)
IS_REFERENCE, ORIGIN_BITS, FRONT_AXLE_ORIGIN = 0x10, 0x0F, 1
FRONT_AXLE = "ibeo_front_axle"


class ObjectLists:
    """Maps 0x2221, 0x2225, 0x2280, 0x2281, 0x2290 and 0x2291."""

    def __init__(self, context: Context) -> None:
        self._context = context
        degrees = 1 / 100 if context.options[BOX_ANGLE_UNIT] == "1/100" else 1 / 32
        self._yaw_step = math.radians(degrees)
        # A batch belongs to its events, and ends with them.
        self._batches: dict[str, weakref.ref[ObjectBatch]] = {}

    def __getstate__(self) -> dict[str, object]:
        """A checkpoint for seeking begins with new batches."""
        return vars(self) | {"_batches": {}}

    def items(self, message: Decoded) -> Iterator[Item]:
        context, fields, data_type = self._context, message.fields, message.frame.data_type
        mounts = self._mounts(message)
        for transform in mounts:
            yield from context.mount(transform)
        frame = mounts[-1].child if mounts else BASE_LINK
        is_reference = bool(fields.get("flags", 0) & IS_REFERENCE) or data_type in REFERENCE_TYPES
        prefix = "/ibeo/reference_" if is_reference else "/ibeo/"
        list_ids = [fields["list_id"]] if "list_id" in fields else []
        suffix = context.suffix(prefix, data_type, message.frame.device_id, *list_ids)
        batch, number = self._batched(prefix + suffix, message)
        encode = partial(batch.encode_objects, number, frame, is_reference)
        yield message.event(Topic(f"{prefix}objects{suffix}", OBJECT_ARRAY), encode)
        encode = partial(batch.encode_markers, number, frame)
        yield message.event(Topic(f"{prefix}markers{suffix}", MARKER_ARRAY), encode)

    def _batched(self, source: str, message: Decoded) -> tuple["ObjectBatch", int]:
        # It loads the type store, which a log without objects is spared.
        from bagbridge.formats.ibeo.topics.object_batch import ObjectBatch

        batch = self._batches[source]() if source in self._batches else None
        while batch is None or (number := batch.add(message)) is None:
            batch = ObjectBatch(self._yaw_step)
            self._batches[source] = weakref.ref(batch)
        return batch, number

    def _mounts(self, message: Decoded) -> list[Transform]:
        """Return the transforms down to the objects' frame, unless that is base_link."""
        context = self._context
        if message.frame.data_type == LUX_OBJECTS:
            return _lux_mounts(context, message.frame.device_id)
        if message.fields.get("flags", 0) & ORIGIN_BITS != FRONT_AXLE_ORIGIN:
            return []
        if context.wheel_base is None:
            context.report.warn(
                f"Objects are measured from the front axle. {FRONT_AXLE} lies at base_link until "
                "a vehicle state gives the wheel base; --frames can place it."
            )
        return [Transform(FRONT_AXLE, (context.wheel_base or 0.0, 0.0, 0.0))]


def _lux_mounts(context: Context, device_id: int) -> list[Transform]:
    """Make a LUX's objects follow its points, where the user places the scanner.

    Its points are in its own frame, but it has moved its objects by its stored mounting position.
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
