"""The topics of an LXF file, and the messages for audio, VBI and the clip."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import audio, layouts
from bagbridge.formats.lxf.scanner import METADATA, VBI, Packet
from bagbridge.formats.lxf.segment import Segment
from bagbridge.formats.lxf.timing import nanoseconds
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr, make, message_class, serialize
from bagbridge.support.geometry import OPTICAL_ROTATION
from bagbridge.timeline.events import Event, Mount

FRAME = "lxf_camera"
MOUNT = Mount(Transform(FRAME, rotation=OPTICAL_ROTATION))

IMAGE_NAME = "/lxf/image_raw"
AUDIO_TOPIC = Topic("/lxf/audio", "bagbridge_msgs/msg/Audio")
CODED_AUDIO_TOPIC = AUDIO_TOPIC._replace(name="/lxf/coded_audio")
VBI_TOPIC = Topic("/lxf/vbi", "bagbridge_msgs/msg/LxfVbi")
CLIP_TOPIC = Topic("/lxf/clip", "bagbridge_msgs/msg/LxfClip", Latch.LAST)


def event(topic: Topic, ticks: int, packet: Packet, encode: Callable[[Stamp], Cdr]) -> Event:
    time_ns = nanoseconds(ticks)
    skew_ns = nanoseconds(ticks + packet.skew) - time_ns
    return Event(topic, time_ns, encode, packet.offset, packet.size, skew_ns)


def encode_audio(
    file: InputFile, packet: Packet, tracks: list[int], prefix: str, stamp: Stamp
) -> Cdr:
    """Serialise these of a packet's tracks. `prefix` goes before the name of the encoding."""
    samples = audio.samples_of(packet, audio.payload_of(file, packet))
    if len(tracks) < len(packet.parts):
        samples = samples.compress(np.isin(audio.tracks_of(packet), tracks), axis=1)
    return serialize(
        make(
            AUDIO_TOPIC.msgtype,
            header=stamp.header(FRAME),
            sample_rate=layouts.SAMPLE_RATE,
            sample_count=len(samples),
            channels=len(tracks),
            tracks=np.array(tracks, np.uint8),
            encoding=f"{prefix}s{8 * samples.itemsize}le",
            source_bits=layouts.SAMPLE_BITS.of(packet.format),
            precision_bits=layouts.PRECISION_BITS.of(packet.format),
            data=samples.reshape(-1).view(np.uint8),
        )
    )


def encode_vbi(file: InputFile, packet: Packet, stamp: Stamp) -> Cdr:
    vbi, metadata = (np.frombuffer(packet.read(file, part), np.uint8) for part in (VBI, METADATA))
    return serialize(
        make(VBI_TOPIC.msgtype, header=stamp.header(FRAME), vbi=vbi, metadata=metadata)
    )


def encode_clip(segment: Segment, frame_ticks: int, stamp: Stamp) -> Cdr:
    field = message_class("bagbridge_msgs/msg/LxfField")
    return serialize(
        make(
            CLIP_TOPIC.msgtype,
            header=stamp.header(FRAME),
            extended_fields=[
                field(index, name, text, np.frombuffer(data, np.uint8))
                for index, name, text, data in segment.extended_fields()
            ],
            segment=np.frombuffer(segment.raw, np.uint8),
            **segment.fields(frame_ticks),
        )
    )


def describe_clip(segment: Segment, frame_ticks: int) -> dict[str, Any]:
    """Return the clip as `info` shows it: what it is about first, and its flags by name."""
    fields = segment.fields(frame_ticks)
    kind = message_class(CLIP_TOPIC.msgtype)
    fields["flags"] = [
        name.removeprefix("FLAG_").lower()
        for name, value in vars(kind).items()
        if name.startswith("FLAG_") and fields["flags"] & value
    ]
    fields["extended_fields"] = {
        name or f"field_{index}": text or data
        for index, name, text, data in segment.extended_fields()
    }
    return {name: fields[name] for name in kind.__dataclass_fields__ if name in fields}
