"""Gathers what a preview shows, and decodes nothing else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.cloud import Cloud, decoded, is_cloud, read_cloud
from bagbridge.clouds.layouts import POINT_CLOUD
from bagbridge.clouds.options import is_derived
from bagbridge.clouds.poses import PoseBuffer, carries_poses
from bagbridge.exporting.attributes import attributes
from bagbridge.exporting.notices import relevant
from bagbridge.formats.ibeo.topics.objects import OBJECT_ARRAY
from bagbridge.messages import image
from bagbridge.messages.standard import BASE_LINK, NAV_SAT_FIX
from bagbridge.messages.topic import Latch, Topic
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import EXIT_DAMAGED, notices
from bagbridge.preview.cloud_file import cloud_format, read_cloud_file, sampled_rows
from bagbridge.preview.pictures import picture_of
from bagbridge.support.errors import DamageError, UsageError
from bagbridge.support.text import iso_time
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

MAX_POINTS = 2_000_000
MAX_TRACK_POINTS = 5_000
MAX_COORDINATE = 1e12
SPARSE_POINTS, SPARSE_SPAN = 60_000, 250 * MILLISECOND  # a thin cloud is filled up from the next
WAIT_FOR_TOPIC = 3 * SECOND

Floats = NDArray[Any]


@dataclass
class Moment:
    """What a log shows at one time.

    Attributes:
        inputs: Their paths.
        facts: For the heading.
        notices: The warnings and the damage, a line each.
        points: Rows of x, y, z and intensity, in the vehicle's frame or the map's.
        total_points: How many those stand for.
        colours: A row of RGB for each point, if the log has colour.
        objects: IbeoObject messages, each with how far ahead of base_link its frame lies.
        picture: The first camera's topic and pixels.
        track: Latitude and longitude, from this moment to the end.
    """

    inputs: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    exit_code: int = 0
    points: Floats = field(default_factory=lambda: np.empty((0, 4), np.float32))
    total_points: int = 0
    colours: NDArray[np.uint8] | None = None
    objects: list[tuple[Any, float]] = field(default_factory=list)
    picture: tuple[str, image.Pixels] | None = None
    track: list[tuple[float, float]] = field(default_factory=list)
    is_map: bool = False

    def set_points(self, clouds: Sequence[tuple[Cloud, Floats]]) -> None:
        """Take clouds, each with its points as three rows in the frame to draw."""
        rows, colours = [self.points], []
        for cloud, xyz in clouds:
            columns, is_near = attributes(cloud, None), (np.abs(xyz) < MAX_COORDINATE).all(axis=0)
            intensity = np.nan_to_num(columns.get("intensity", np.zeros(xyz.shape[1])))
            rows.append(np.vstack([xyz, np.clip(intensity * 1.0, -1e30, 1e30)]).T[is_near])
            colours += [columns["rgb"][is_near] & 0xFFFFFF] if "rgb" in columns else []
        self.points = np.concatenate(rows)
        if colours and len(colours) == len(clouds) and (packed := np.concatenate(colours)).any():
            self.colours = packed.astype("<u4").view(np.uint8).reshape(-1, 4)[:, 2::-1]


def gather(paths: Sequence[Path], options: Options) -> Moment:
    files = [file for path in paths for file in _cloud_files(path)]
    if files and all(map(_cloud_files, paths)):
        return _of_cloud_files(paths, files, options)
    if files:
        raise UsageError("PCD and PLY files have no time to share with a log. Draw them apart.")
    run, gatherer = Run(paths, options), _Gatherer()
    for stamped in run.stamped():
        try:
            gatherer.consider(stamped)
        except DamageError as error:
            stamped.report.lose(stamped.event.offset, stamped.event.size, str(error))
    moment, summaries = gatherer.finish(), run.summaries()
    first = min(summaries, key=lambda summary: summary.start_ns)
    offset_ns = (gatherer.start_ns or 0) - (run.timeline.start_ns or 0)
    moment.inputs = [summary.input for summary in summaries]
    moment.facts = [f"{first.format} {first.version}".strip(), iso_time(first.start_ns)]
    moment.facts.append(f"{offset_ns / SECOND:.1f} s in")
    moment.notices = relevant((line for each in summaries for line in notices(each)), options)
    moment.exit_code = max(summary.exit_code for summary in summaries)
    return moment


def _cloud_files(path: Path) -> list[Path]:
    """Return a PCD or PLY file, or those in a folder of scans."""
    named = sorted([*path.glob("*.pcd"), *path.glob("*.ply")]) or [path]
    return [file for file in named if cloud_format(file)]


def _of_cloud_files(paths: Sequence[Path], files: Sequence[Path], options: Options) -> Moment:
    moment, clouds = Moment(list(map(str, paths)), is_map=True), []
    for path in files:
        file = read_cloud_file(path, 1 + MAX_POINTS // len(files))
        cloud = Cloud(POINT_CLOUD, 0, "map", file.points).valid()
        clouds.append((cloud, cloud.xyz()))
        moment.facts, moment.total_points = [file.format], moment.total_points + file.total
        if file.missing:
            moment.notices.append(f"{path} is cut off, and lacks {file.missing:,} points.")
            moment.exit_code = EXIT_DAMAGED
    for name in options.given:
        moment.notices.append(f"--{name.replace('_', '-')} does nothing for PCD and PLY files.")
    moment.set_points(clouds)
    return moment


class _Gatherer:
    def __init__(self) -> None:
        self.start_ns: int | None = None
        self._moment = Moment()
        self._poses = PoseBuffer()
        self._clouds: list[Cloud] = []
        self._first_ns: dict[Topic, int] = {}
        self._stride, self._fix_stride, self._fixes = 1, 1, 0
        self._fix_topic: Topic | None = None
        self._undrawable: set[Topic] = set()

    def consider(self, stamped: StampedEvent) -> None:
        topic, moment = stamped.topic, self._moment
        self.start_ns = stamped.time_ns if self.start_ns is None else self.start_ns
        is_new = topic not in self._first_ns
        age_ns = stamped.time_ns - self._first_ns.setdefault(topic, stamped.time_ns)
        is_early = stamped.time_ns - self.start_ns < WAIT_FOR_TOPIC
        if is_cloud(topic.msgtype):
            moment.is_map |= topic.latch is Latch.ALL
            is_filler = not is_new and age_ns < SPARSE_SPAN and not moment.objects
            is_wanted = (is_new and is_early) or (is_filler and self._count() < SPARSE_POINTS)
            if moment.is_map or not self._count() or (is_wanted and not is_derived(topic.name)):
                self._add_cloud(stamped)
        elif topic.msgtype in (image.IMAGE, image.COMPRESSED_IMAGE) and not moment.picture:
            self._add_picture(stamped)
        elif topic.msgtype == NAV_SAT_FIX and topic.latch is Latch.NONE:
            self._add_fix(stamped)
        elif carries_poses(topic) and (is_early or is_new) and (message := stamped.encode()):
            self._poses.add(topic, message.data)
        elif topic.msgtype == OBJECT_ARRAY and is_new and is_early and (value := _value(stamped)):
            ahead = self._on_vehicle(value.header.frame_id, stamped.stamp.ns, np.zeros((3, 1)))
            moment.objects += [(each, float(ahead[0, 0])) for each in value.objects]

    def finish(self) -> Moment:
        self._moment.set_points(
            [(c, self._on_vehicle(c.frame, c.stamp_ns, c.xyz())) for c in self._clouds]
        )
        return self._moment

    def _count(self) -> int:
        return sum(len(cloud.points) for cloud in self._clouds)

    def _add_cloud(self, stamped: StampedEvent) -> None:
        if (message := stamped.encode()) is None:
            return
        cloud = read_cloud(message.data, message.topic.msgtype)
        if cloud.has_xyz and len(cloud.points):
            self._moment.total_points += len(cloud.points)
            self._clouds.append(_thinned(cloud, self._stride).valid())
        while self._count() > MAX_POINTS:
            self._clouds = [_thinned(each, 2) for each in self._clouds]
            self._stride *= 2

    def _add_picture(self, stamped: StampedEvent) -> None:
        topic = stamped.topic
        if topic in self._undrawable or (value := _value(stamped)) is None:
            return
        if (pixels := picture_of(value)) is None:
            self._undrawable.add(topic)
            stamped.report.warn(f"{topic.name} is in an encoding that preview does not draw.")
        else:
            self._moment.picture = topic.name.removesuffix("/compressed"), pixels

    def _add_fix(self, stamped: StampedEvent) -> None:
        self._fix_topic = self._fix_topic or stamped.topic
        if stamped.topic != self._fix_topic:
            return
        self._fixes += 1
        track = self._moment.track
        fix = _value(stamped) if (self._fixes - 1) % self._fix_stride == 0 else None
        if fix and fix.status.status >= 0 and math.hypot(fix.latitude, fix.longitude) < 360:
            track.append((fix.latitude, fix.longitude))
        if len(track) > MAX_TRACK_POINTS:
            track[:], self._fix_stride = track[::2], 2 * self._fix_stride

    def _on_vehicle(self, frame: str, stamp_ns: int, xyz: Floats) -> Floats:
        """Move points into base_link, or else as far up as their frame is fixed. A map stays."""
        poses, frame = self._poses, frame.removeprefix("/")
        if self._moment.is_map and frame == "map":
            return xyz
        fixed = [each for each in poses.ancestors(frame) if not poses.moves(frame, each)]
        target = BASE_LINK if poses.connects(frame, BASE_LINK) else fixed[-1]
        times_ns = np.array([stamp_ns, poses.newest_ns(frame, target) or stamp_ns])
        candidates = (poses.lookup(frame, target, time_ns) for time_ns in times_ns[:, None])
        return next((pose.apply(xyz) for pose in candidates if pose.known[0]), xyz)


def _thinned(cloud: Cloud, stride: int) -> Cloud:
    return cloud.take(sampled_rows(len(cloud.points), stride))


def _value(stamped: StampedEvent) -> Any:
    message = stamped.encode()
    return decoded(message.data, message.topic.msgtype) if message else None
