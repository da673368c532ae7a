"""Publishes /tf ahead of the messages that need it.

tf2 interpolates between two poses and never extrapolates, so a scan needs the pose that follows its
stamp. RViz does not wait for that pose: it drops the scan, and turns the display red.
"""

import heapq
import struct
from collections.abc import Iterable, Iterator

from rosbags.serde import SerdeError

from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import TF, Topic
from bagbridge.messages.types import Cdr, deserialize
from bagbridge.support.units import MIB, SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_ADVANCE = SECOND
MAX_HELD_BYTES = 32 * MIB

# What RViz draws in its fixed frame. Each display has its message type's name.
SPATIAL_TYPES = frozenset({"PointCloud2", "LaserScan", "MarkerArray", "Odometry"})


def type_name(topic: Topic) -> str:
    return topic.msgtype.rpartition("/")[2]


def needs_transform(topic: Topic) -> bool:
    return type_name(topic) in SPATIAL_TYPES


def is_displayed(topic: Topic) -> bool:
    return needs_transform(topic) or type_name(topic) == "Image"


def first_stamp_ns(topic: Topic, data: Cdr) -> int:
    """Return the stamp of a spatial or /tf message, or of an array's first element; else 0."""
    offset = 8 if type_name(topic) in ("MarkerArray", "TFMessage") else 4
    if len(data) < offset + 8:
        return 0
    seconds, nanoseconds = struct.unpack_from("<iI" if data[1] else ">iI", data, offset)
    return int(seconds * SECOND + nanoseconds)


def transforms_in(data: Cdr) -> list[Transform]:
    """Decode a TFMessage. A damaged one, which only a bag can hold, has no transforms."""
    try:
        message = deserialize(data, TF.msgtype)
    except SerdeError:
        return []
    transforms = []
    for each in message.transforms:
        t, q = each.transform.translation, each.transform.rotation
        pose = (t.x, t.y, t.z), (q.x, q.y, q.z, q.w)
        transforms.append(Transform(each.child_frame_id, *pose, each.header.frame_id))
    return transforms


def transforms_first(events: Iterable[StampedEvent]) -> Iterator[StampedEvent]:
    """Move each /tf message up to the time of the previous one for its frames. Stamps are kept."""
    held: list[tuple[int, bool, int, StampedEvent]] = []
    held_bytes = 0
    previous_ns: dict[tuple[str, ...], int] = {}
    for number, stamped in enumerate(events):
        due_ns = now_ns = stamped.time_ns
        is_pose = stamped.topic.name == TF.name
        if is_pose:
            if not (message := stamped.encode()):
                continue
            frames = tuple(transform.child for transform in transforms_in(message.data))
            due_ns = max(previous_ns.get(frames, 0), held[0][0] if held else now_ns)
            previous_ns[frames] = now_ns
        heapq.heappush(held, (due_ns, not is_pose, number, stamped._replace(time_ns=due_ns)))
        held_bytes += stamped.event.size
        while held and (held[0][0] < now_ns - MAX_ADVANCE or held_bytes > MAX_HELD_BYTES):
            held_bytes -= held[0][3].event.size
            yield heapq.heappop(held)[3]
    for *_, stamped in sorted(held):
        yield stamped
