"""Looks at a bag's messages: their counts, the order of their stamps, and their frames."""

import re
import struct
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from bagbridge.bag.libraries import zstd
from bagbridge.check.frames import Frames
from bagbridge.check.verdict import Verdict
from bagbridge.messages.topic import TF
from bagbridge.messages.types import deserialize, store_with
from bagbridge.support.units import MIB, SECOND

MAX_RECORD_BYTES = 512 * MIB
MAX_FRAMES = 10_000  # a bag with more has text that is no frame in its headers
MARKERS, MARKER_ARRAYS_READ = "visualization_msgs/msg/MarkerArray", 50
UNUSED_FRAME = {"diagnostic_msgs/msg/DiagnosticArray", "sensor_msgs/msg/TimeReference"}

IDL_HEADER = re.compile(
    r"struct\s+\w+\s*\{(?:\s*@\w+\s*\((?:\"(?:[^\"\\]|\\.)*\"|[^\")])*\))*\s*(\S+)"
)
HEADER_TYPES = {"Header", "std_msgs/Header", "std_msgs/msg/Header", "std_msgs::msg::Header"}


@dataclass
class TopicState:
    """What has been seen of one topic. `stamps_ns` has the latest stamp in each frame."""

    name: str
    msgtype: str
    has_header: bool
    is_cdr: bool
    count: int = 0
    time_ns: int = 0
    stamps_ns: dict[str, int] = field(default_factory=dict)
    flaws: Counter[str] = field(default_factory=Counter)


class Contents:
    """Takes all the messages of a bag, in the order in which they are stored."""

    def __init__(self, verdict: Verdict, *, is_compressed: bool = False) -> None:
        """With `is_compressed`, each message is a zstd frame."""
        self._verdict, self._is_compressed = verdict, is_compressed
        self._topics: dict[tuple[str, str], TopicState] = {}
        self._frames = Frames()

    def topic(self, name: str, msgtype: str, definition: str, encoding: str) -> TopicState:
        if (name, msgtype) not in self._topics:
            has_header = _begins_with_header(msgtype, definition)
            self._topics[name, msgtype] = TopicState(name, msgtype, has_header, encoding == "cdr")
        return self._topics[name, msgtype]

    def add(self, topic: TopicState, time_ns: int, data: bytes | memoryview) -> None:
        self._verdict.messages += 1
        topic.count += 1
        if time_ns < topic.time_ns:
            topic.flaws["the bag time goes backwards"] += 1
        topic.time_ns = time_ns
        try:
            if self._is_compressed:
                data = zstd.ZstdDecompressor().decompress(data, MAX_RECORD_BYTES)
            if topic.is_cdr:
                self._look_into(topic, data)
        except Exception:  # noqa: BLE001 - the decoders raise many kinds for bad bytes
            topic.flaws["a message cannot be decoded"] += 1

    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for topic in self._topics.values():
            counts[topic.name] += topic.count
        return counts

    def finish(self, *, is_whole: bool) -> None:
        """Give the verdict. In a damaged bag, the transforms may just be among what is lost."""
        for topic in self._topics.values():
            for flaw, count in topic.flaws.items():
                self._verdict.fault(
                    f"{topic.name}: {flaw}, in {count:,} of {topic.count:,} messages"
                )
        if is_whole:
            self._frames.judge(self._verdict)

    def _look_into(self, topic: TopicState, data: bytes | memoryview) -> None:
        if topic.has_header:
            order = "<" if data[1] & 1 else ">"
            seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", data, 4)
            (raw,) = struct.unpack_from(f"{length}s", data, 16)
            frame = raw.rstrip(b"\0").decode(errors="replace")
            _note_stamp(topic, frame, seconds * SECOND + nanoseconds)
            if topic.msgtype not in UNUSED_FRAME and len(topic.stamps_ns) < MAX_FRAMES:
                self._frames.use(frame, topic.name)
        elif topic.msgtype == TF.msgtype:
            for each in deserialize(data, topic.msgtype).transforms:
                self._frames.join(each.header.frame_id, each.child_frame_id)
                if not topic.name.endswith("tf_static"):
                    stamp = each.header.stamp
                    _note_stamp(topic, each.child_frame_id, stamp.sec * SECOND + stamp.nanosec)
        elif topic.msgtype == MARKERS and topic.count <= MARKER_ARRAYS_READ:
            with suppress(Exception):  # distros before Humble have other fields
                for marker in deserialize(data, topic.msgtype).markers:
                    self._frames.use(marker.header.frame_id, topic.name)


def _note_stamp(topic: TopicState, frame: str, stamp_ns: int) -> None:
    """Compare within a frame, since two sensors may share a topic. Zero means unset."""
    if 0 < stamp_ns < topic.stamps_ns.get(frame, 0):
        topic.flaws["the stamp goes backwards"] += 1
    if stamp_ns and len(topic.stamps_ns) < MAX_FRAMES:
        topic.stamps_ns[frame] = stamp_ns


def _begins_with_header(msgtype: str, definition: str) -> bool:
    if not definition:  # Humble stores none
        try:
            fields = store_with(msgtype).fielddefs[msgtype][1]
        except (OSError, ValueError):
            return False
        return bool(fields) and fields[0][1][1] in HEADER_TYPES
    if idl := IDL_HEADER.search(definition):
        return idl[1] in HEADER_TYPES
    for line in definition.splitlines():
        field_text = line.partition("#")[0].strip()
        if field_text and "=" not in field_text.replace("<=", ""):  # not a constant
            return field_text.split()[0] in HEADER_TYPES
    return False
