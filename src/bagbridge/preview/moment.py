"""Gathers what a preview shows, and decodes nothing else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import LIVOX_CUSTOM, POINT_CLOUD
from bagbridge.formats.ibeo.topics.objects import OBJECT_ARRAY
from bagbridge.messages import image
from bagbridge.messages.standard import NAV_SAT_FIX
from bagbridge.messages.topic import TF_STATIC, Latch, Topic
from bagbridge.options import Options
from bagbridge.pipeline.log import record_of
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import rotation_matrix
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_POINTS = 2_000_000
MAX_TRACK_POINTS = 5_000
SPARSE_POINTS, SPARSE_SPAN = 60_000, 250 * MILLISECOND  # a thin cloud is filled up from the next
WAIT_FOR_TOPIC = 3 * SECOND

Floats = NDArray[Any]


@dataclass
class Moment:
    """What a log shows at one time.

    Attributes:
        points: Rows of x, y, z and intensity, in the vehicle's frame or the map's.
        colours: A row of RGB for each point, if the log has colour.
        objects: IbeoObject messages, each with how far ahead of base_link its frame lies.
        picture: The first camera's topic and pixels.
        track: Latitude and longitude, from this moment to the end.
    """

    summaries: list[Summary] = field(default_factory=list)
    offset_ns: int = 0
    points: Floats = field(default_factory=lambda: np.empty((0, 4), np.float32))
    colours: NDArray[np.uint8] | None = None
    objects: list[tuple[Any, float]] = field(default_factory=list)
    picture: tuple[str, image.Pixels] | None = None
    track: list[tuple[float, float]] = field(default_factory=list)
    is_map: bool = False


def gather(paths: Sequence[Path], options: Options) -> Moment:
    run, gatherer = Run(paths, options), _Gatherer()
    for stamped in run.stamped():
        gatherer.consider(stamped)
    moment = gatherer.finish()
    moment.summaries = run.summaries()
    moment.offset_ns = (gatherer.start_ns or 0) - (run.timeline.start_ns or 0)
    return moment


class _Gatherer:
    def __init__(self) -> None:
        self.start_ns: int | None = None
        self._moment = Moment()
        self._mounts: dict[str, Any] = {}
        self._clouds: list[tuple[str, Floats]] = []
        self._first_ns: dict[Topic, int] = {}
        self._stride, self._fix_stride, self._fixes = 1, 1, 0
        self._fix_topic: Topic | None = None

    def consider(self, stamped: StampedEvent) -> None:
        topic, moment = stamped.topic, self._moment
        self.start_ns = stamped.time_ns if self.start_ns is None else self.start_ns
        is_new = topic not in self._first_ns
        age_ns = stamped.time_ns - self._first_ns.setdefault(topic, stamped.time_ns)
        is_timely = is_new and stamped.time_ns - self.start_ns < WAIT_FOR_TOPIC
        if topic.msgtype in (POINT_CLOUD, LIVOX_CUSTOM):
            moment.is_map |= topic.latch is Latch.ALL
            is_filler = not is_new and age_ns < SPARSE_SPAN and not moment.objects
            if (
                moment.is_map
                or is_timely
                or not self._clouds
                or (is_filler and self._count() < SPARSE_POINTS)
            ):
                self._add_cloud(stamped)
        elif topic.msgtype in (image.IMAGE, image.COMPRESSED_IMAGE) and not moment.picture:
            self._add_picture(stamped)
        elif topic.msgtype == NAV_SAT_FIX and topic.latch is Latch.NONE:
            self._add_fix(stamped)
        elif topic == TF_STATIC and (value := _value(stamped)):
            self._mounts = {each.child_frame_id: each for each in value.transforms} | self._mounts
        elif topic.msgtype == OBJECT_ARRAY and is_timely and (value := _value(stamped)):
            ahead = self._in_root(value.header.frame_id, np.zeros((1, 3)))[0, 0]
            moment.objects += [(each, float(ahead)) for each in value.objects]

    def finish(self) -> Moment:
        moment = self._moment
        if self._clouds:
            moment.points = np.concatenate(
                [
                    np.column_stack([self._in_root(frame, _columns(p, "xyz")), _intensity(p)])
                    for frame, p in self._clouds
                ]
            )
        if self._clouds and all("rgb" in (points.dtype.names or ()) for _, points in self._clouds):
            packed = np.concatenate(
                [points["rgb"].copy().view("<u4") for _, points in self._clouds]
            )
            if packed.any():
                moment.colours = packed.view(np.uint8).reshape(-1, 4)[:, 2::-1]
        return moment

    def _count(self) -> int:
        return sum(len(points) for _, points in self._clouds)

    def _add_cloud(self, stamped: StampedEvent) -> None:
        if (message := stamped.encode()) is None:
            return
        # Every cloud type begins with a header, whose frame follows the stamp and a length.
        frame = bytes(message.data[16:272]).split(b"\0")[0].decode(errors="replace")
        self._clouds.append((frame, record_of(message).value[:: self._stride].copy()))
        while self._count() > MAX_POINTS:
            self._clouds = [(name, points[::2].copy()) for name, points in self._clouds]
            self._stride *= 2

    def _add_picture(self, stamped: StampedEvent) -> None:
        if (value := _value(stamped)) is not None:
            is_file = stamped.topic.msgtype == image.COMPRESSED_IMAGE
            try:
                pixels = image.decode_picture(value.data.tobytes()) if is_file else value
                self._moment.picture = stamped.topic.name.removesuffix("/compressed"), pixels
            except DamageError as error:
                stamped.report.lose(stamped.event.offset, stamped.event.size, str(error))

    def _add_fix(self, stamped: StampedEvent) -> None:
        self._fix_topic = self._fix_topic or stamped.topic
        if stamped.topic != self._fix_topic:
            return
        self._fixes += 1
        track = self._moment.track
        fix = _value(stamped) if (self._fixes - 1) % self._fix_stride == 0 else None
        if fix and fix.status.status >= 0 and math.isfinite(fix.latitude + fix.longitude):
            track.append((fix.latitude, fix.longitude))
        if len(track) > MAX_TRACK_POINTS:
            track[:], self._fix_stride = track[::2], 2 * self._fix_stride

    def _in_root(self, frame: str, xyz: Floats) -> Floats:
        mounts = dict(self._mounts)
        while mount := mounts.pop(frame, None):
            turn, shift = mount.transform.rotation, mount.transform.translation
            matrix = np.array(rotation_matrix((turn.x, turn.y, turn.z, turn.w)))
            xyz, frame = xyz @ matrix.T + (shift.x, shift.y, shift.z), mount.header.frame_id
        return xyz


def _value(stamped: StampedEvent) -> Any:
    message = stamped.encode()
    return record_of(message).value if message else None


def _columns(points: Floats, names: Sequence[str]) -> Floats:
    return np.stack([points[name] for name in names], axis=-1)


def _intensity(points: Floats) -> Floats:
    name = "intensity" if "intensity" in (points.dtype.names or ()) else "reflectivity"
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(points[name].astype(np.float32))
