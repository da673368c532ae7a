"""Turns a bag's connections into topics, and its messages into events."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rosbags.interfaces import Connection, ConnectionExtRosbag1, QosDurability, QosHistory

from bagbridge.clouds.cloud import is_cloud, read_cloud
from bagbridge.clouds.layouts import POINT_CLOUD, cloud_type
from bagbridge.formats.bags.definitions import MessageType, Ros1Type
from bagbridge.formats.bags.headers import rewritten, rewritten_custom
from bagbridge.formats.bags.storage import Stored
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import TF, TF_STATIC, Latch, Recorded, Topic
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.report import Report
from bagbridge.timeline.events import Event

TYPE_NAME = re.compile(r"[A-Za-z]\w*/\w+/[A-Za-z]\w*", re.ASCII)
ROS1_SLASHED_FRAME = re.compile(rb"\0\0\0/\w")  # a short string that begins with a slash
ROS1_HEAD_BYTES = 64 * 1024


class Channel(NamedTuple):
    """A topic as it goes out, and the type of its recorded messages."""

    topic: Topic
    type: MessageType


class Channels:
    """A message keeps its bytes, unless its time, its frames or its layout have to change."""

    def __init__(self, options: Options, report: Report, unpacked: Callable[[Cdr], Cdr]) -> None:
        """`unpacked` undoes the compression of a single message."""
        self._layout, self._report, self._unpacked = options[LAYOUT], report, unpacked
        self._known: dict[tuple[str, str], Channel | None] = {}

    def of(self, connection: Connection) -> Channel | None:
        """Return None, with a warning, for a topic that ROS 2 cannot carry."""
        key = connection.topic, connection.msgtype
        if key not in self._known:
            self._known[key] = self._channel(connection)
        return self._known[key]

    def cdr(self, channel: Channel, stored: Stored) -> Cdr:
        return channel.type.to_cdr(self._unpacked(stored.data))

    def event(self, channel: Channel, stored: Stored) -> Event:
        encode = partial(self._encode, channel, stored)
        return Event(channel.topic, stored.time_ns, encode, stored.offset, len(stored.data))

    def _channel(self, connection: Connection) -> Channel | None:
        name, ext = "/" + connection.topic.lstrip("/"), connection.ext
        encoding = "ros1" if isinstance(ext, ConnectionExtRosbag1) else ext.serialization_format
        encoding, msgtype = encoding or "cdr", connection.msgtype  # some writers leave it empty
        msgtype = msgtype.replace("/", "/msg/") if msgtype.count("/") == 1 else msgtype
        kind = (Ros1Type if encoding == "ros1" else MessageType)(msgtype, connection.msgdef)
        problem = None
        if encoding not in ("cdr", "ros1") or not TYPE_NAME.fullmatch(msgtype):
            problem = f"it holds {connection.msgtype} as {encoding}, which is no ROS message"
        elif encoding == "ros1" and kind.store is None:
            problem = f"the bag's definition of {connection.msgtype} cannot be read"
        if problem:
            self._report.warn(f"{name} is left out: {problem}.")
            return None
        if kind.name == TF.msgtype and name in (TF.name, TF_STATIC.name):
            return Channel(TF if name == TF.name else TF_STATIC, kind)
        qos = () if isinstance(ext, ConnectionExtRosbag1) else tuple(ext.offered_qos_profiles)
        type_hash = connection.digest if encoding == "cdr" else ""
        recorded = Recorded(kind.definition, kind.encoding, type_hash, qos)
        if is_cloud(kind.name) and self._layout != "native":
            return Channel(
                Topic(name, cloud_type(self._layout), _latch(ext), Recorded(qos=qos)), kind
            )
        return Channel(Topic(name, kind.name, _latch(ext), recorded), kind)

    def _encode(self, channel: Channel, stored: Stored, stamp: Stamp) -> Cdr:
        kind, shift_ns = channel.type, stamp.ns - stored.time_ns
        data, rename = self.cdr(channel, stored), _renaming(kind, stored, stamp)
        if shift_ns or rename:
            if is_cloud(kind.name) and kind.name != POINT_CLOUD:
                data = rewritten_custom(data, shift_ns, rename or str)
            elif kind.store:
                data = rewritten(data, kind.name, kind.store, shift_ns, rename or str)
            else:
                self._report.warn(
                    f"{channel.topic.name} keeps its own stamps and frames, since the bag does not "
                    f"define {kind.name}. Record it with ROS 2 Iron or later, or as MCAP."
                )
        is_converted = self._layout != "native" and is_cloud(kind.name)
        return self._in_layout(channel, data) if is_converted else data

    def _in_layout(self, channel: Channel, data: Cdr) -> Cdr:
        cloud = read_cloud(data, channel.type.name)
        valid = cloud.valid()
        self._report.count("points without a return", len(cloud.points) - len(valid.points))
        if self._layout != "xyzi" and len(valid.points):
            times = valid.times()
            doubt = times.doubt if times else "The points have no times, so all are written as 0."
            if doubt:
                self._report.warn(f"{channel.topic.name}: {doubt}")
        return valid.encode_as(self._layout, Stamp(cloud.stamp_ns))


def _renaming(kind: MessageType, stored: Stored, stamp: Stamp) -> Callable[[str], str] | None:
    """ROS 1 allowed a slash before a frame's name, which tf2 refuses."""
    if isinstance(kind, Ros1Type) and ROS1_SLASHED_FRAME.search(stored.data[:ROS1_HEAD_BYTES]):
        return lambda frame: stamp.frame(frame.removeprefix("/"))
    renames = any(old != new for old, new in list(stamp.frame_names.items()))
    return stamp.frame if renames else None


def _latch(ext: Any) -> Latch:
    if isinstance(ext, ConnectionExtRosbag1):
        return Latch.LAST if ext.latching else Latch.NONE
    profiles = ext.offered_qos_profiles
    if not profiles or any(qos.durability is not QosDurability.TRANSIENT_LOCAL for qos in profiles):
        return Latch.NONE
    return Latch.ALL if profiles[0].history is QosHistory.KEEP_ALL else Latch.LAST
