"""Chooses where the poses come from, and in which frame the points are placed."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bagbridge.clouds.cloud import Cloud
from bagbridge.clouds.poses import MAX_GAP, PoseBuffer, mount_doubts
from bagbridge.clouds.trajectory import Poses
from bagbridge.exporting.odometry import lidar_odometry, require_kiss_icp
from bagbridge.exporting.options import FRAME, POSES
from bagbridge.exporting.survey import CloudTopic, Survey
from bagbridge.exporting.tum import TimedPoses, quaternions, read_tum
from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.options import Options
from bagbridge.support.errors import InputError, UsageError
from bagbridge.support.report import Report
from bagbridge.support.text import iso_time, suggestion

EARTH = "earth"
# camera_init is the name that LOAM and its descendants use.
WORLD_FRAMES = {EARTH, "map", "odom", "odom_combined", "utm", "world", "camera_init"}
TRAJECTORY_FRAME = "trajectory"  # the frame of poses that are not the log's own
MAX_SNAPSHOT_SCANS = 3  # one whole turn, between parts of two others
MAX_SAMPLES = 2000
RIGID = 1e-9


class Motion(NamedTuple):
    """How points get from their sensors into one frame.

    Attributes:
        source: `tf`, `icp`, `file` or `none`.
        buffer: Connects the sensors to `frame`.
        frame: Where the points are placed.
        body: The frame on the vehicle that the trajectory describes.
        crs: The system that a TUM file says it is in.
    """

    source: str
    buffer: PoseBuffer
    frame: str
    body: str
    crs: str | None = None


class MotionFinder:
    """Reads a TUM file as it is made, so that a mistake in it shows before any long work."""

    def __init__(self, options: Options, report: Report) -> None:
        self._choice, self._frame, self._report = options[POSES], options[FRAME], report
        self._given = read_tum(self._choice) if isinstance(self._choice, Path) else None
        if self._choice == "icp":
            require_kiss_icp("Lidar odometry")

    def find(self, survey: Survey, scans: Callable[[str], Iterable[Cloud]]) -> Motion:
        """`scans` reads a topic's clouds, should lidar odometry be needed."""
        lidar, rig, frame = survey.main_cloud(), _Rig(survey), self._frame
        if frame and frame != lidar.frame and not survey.poses.connects(lidar.frame, frame):
            known = sorted(survey.poses.frames() | {lidar.frame})
            raise UsageError(
                f"No transform leads from '{lidar.frame}' to '{frame}'. {suggestion(frame, known)}"
            )
        for doubt in mount_doubts(survey.poses, (own.frame for own in survey.clouds.values())):
            self._report.warn(doubt)
        choice = self._automatic(survey, rig) if self._choice == "auto" else self._choice
        if choice == "tf":
            if not (frame := frame or rig.fixed_frame()):
                raise InputError(
                    f"Neither /tf nor odometry moves '{lidar.frame}'. Pass --poses icp for lidar "
                    "odometry, or --poses none for a sensor that stood still."
                )
            self._warn_if_untimed(survey, frame)
            self._warn_of_odometry(survey, frame)
            body = BASE_LINK if survey.poses.connects(BASE_LINK, frame) else rig.body()
            return Motion("tf", survey.poses, frame, body)
        if lidar.is_map and choice != "none":
            raise UsageError(
                f"{lidar.name} is a finished map, with no scans to place. Leave out --poses."
            )
        body = frame or rig.body()
        if (mount := rig.mount(lidar.frame, body)) is None:
            raise UsageError(
                f"'{lidar.frame}' moves in '{body}'. Pass --poses tf, or a --frame on the vehicle."
            )
        if choice == "none":
            return Motion("none", rig.buffer(body, MAX_GAP), body, body)
        if self._given:
            self._warn_if_untimed(survey, TRAJECTORY_FRAME)
            return self._from_file(self._given, rig, body)
        if (path := lidar_odometry(scans(lidar.name), self._report)) is None:
            self._give_up_odometry(lidar)
            return Motion("none", rig.buffer(body, MAX_GAP), body, body)
        self._warn_if_untimed(survey, TRAJECTORY_FRAME)
        path = path._replace(poses=mount.after(path.poses).after(mount.inverse()))
        return Motion("icp", _moving(rig, body, path), TRAJECTORY_FRAME, body)

    def _give_up_odometry(self, lidar: CloudTopic) -> None:
        problem = f"{lidar.name} has too few points or whole scans for lidar odometry"
        if self._choice != "auto" or len(lidar.times_ns) > MAX_SNAPSHOT_SCANS:
            raise InputError(f"{problem}. Pass --poses none for a sensor that stood still.")
        self._report.warn(f"{problem}, so it is taken to have stood still. See --poses.")

    def _automatic(self, survey: Survey, rig: "_Rig") -> str:
        lidar, poses = survey.main_cloud(), survey.poses
        if self._frame:
            return "tf" if rig.mount(lidar.frame, self._frame) is None else "none"
        if rig.fixed_frame():
            return "tf"
        if lidar.is_map or _is_world(lidar.frame) or len(lidar.times_ns) == 1:
            return "none"
        require_kiss_icp(f"No /tf or odometry moves '{lidar.frame}', and lidar odometry")
        worlds = filter(_is_world, sorted(poses.frames()))
        if world := next((w for w in worlds if any(poses.moves(f, w) for f in poses.frames())), ""):
            self._report.warn(
                f"The log's own poses in '{world}' are not used: no transform ties '{lidar.frame}' "
                "to them. Give the lidar's pose and parent with --frames."
            )
        return "icp"

    def _warn_of_odometry(self, survey: Survey, frame: str) -> None:
        lidar = survey.main_cloud()
        if (topics := survey.poses.odometry_topics(lidar.frame, frame))[1:]:
            self._report.warn(
                f"The poses are those of {topics[0]}, and not of {', '.join(topics[1:])}. "
                "Choose with --exclude."
            )
        if lidar.has_separate_recordings and survey.poses.moves(lidar.frame, frame):
            self._report.warn(
                f"The inputs are separate recordings. Unless '{frame}' is the same place in all "
                "of them, their points do not line up; then export each by itself."
            )

    def _from_file(self, path: TimedPoses, rig: "_Rig", body: str) -> Motion:
        first, last = path.times_ns[[0, -1]].tolist()
        start, end = int(rig.stamps_ns.min()), int(rig.stamps_ns.max())
        if last < start or first > end + MAX_GAP:
            raise UsageError(
                f"{self._choice}: runs from {iso_time(first)} to {iso_time(last)}, but the scans "
                f"from {iso_time(max(start, 0))} to {iso_time(max(end, 0))}. Is it this log's? "
                "--time sets the log's start."
            )
        return Motion("file", _moving(rig, body, path), TRAJECTORY_FRAME, body, path.crs)

    def _warn_if_untimed(self, survey: Survey, frame: str) -> None:
        for own in survey.clouds.values():
            if not (own.has_times or own.is_map or own.frame == frame or _is_world(own.frame)):
                self._report.warn(
                    f"The points of {own.name} have no times of their own, so each scan is placed "
                    "as a whole, and motion within it smears the map."
                )


class _Rig:
    """The frames that are fixed to the main lidar, whether /tf_static says so or an idle /tf."""

    def __init__(self, survey: Survey) -> None:
        lidar = survey.main_cloud()
        self.stamps_ns = np.array(lidar.times_ns, np.int64) - lidar.lag_ns
        self._poses, self._lidar = survey.poses, lidar.frame
        self._samples_ns = self.stamps_ns[:: 1 + len(self.stamps_ns) // MAX_SAMPLES]

    def mount(self, frame: str, parent: str) -> Poses | None:
        """Return the one pose that a frame has in another throughout, if it has one."""
        newest_ns = self._poses.newest_ns(frame, parent) or 0
        poses = self._poses.lookup(frame, parent, np.append(self._samples_ns, newest_ns))
        rotations, translations, known = known_poses(poses)
        if not len(known):
            return None
        change = max(np.ptp(rotations, axis=0).max(), np.ptp(translations, axis=0).max())
        return Poses(rotations[:1], translations[:1], known[:1]) if change < RIGID else None

    def fixed_frame(self) -> str | None:
        top = self._poses.fixed_frame(self._lidar)
        if top == EARTH:  # whose z is not up
            below = self._poses.ancestors(self._lidar)[-2:][0]
            top = below if _is_world(below) else top
        if not top and _is_world(self._lidar):  # a SLAM node has registered the clouds already
            return self._lidar if self._poses.moves(BASE_LINK, self._lidar) else None
        return top if top and (_is_world(top) or self.mount(self._lidar, top) is None) else None

    def body(self) -> str:
        if self.mount(self._lidar, BASE_LINK) and not _is_world(self._lidar):
            return BASE_LINK
        above = self._poses.ancestors(self._lidar)[1:]
        fixed = [f for f in above if not _is_world(f) and self.mount(self._lidar, f)]
        return fixed[-1] if fixed else self._lidar

    def buffer(self, body: str, max_gap_ns: int) -> PoseBuffer:
        """Return a buffer in which `body` is the top, and holds all that is fixed to it."""
        buffer = PoseBuffer(max_gap_ns=max_gap_ns)
        for frame in sorted(self._poses.frames() - {body, TRAJECTORY_FRAME}):
            if mount := self.mount(frame, body):
                buffer.add_static(_transforms(frame, body, mount)[0])
        return buffer


def known_poses(poses: Poses) -> Poses:
    rows = poses.known
    return Poses(poses.rotations[rows], poses.translations[rows], rows[rows])


def _moving(rig: _Rig, body: str, path: TimedPoses) -> PoseBuffer:
    # Key frames may be further apart than the gap that counts as a dropout in /tf.
    buffer = rig.buffer(body, max(MAX_GAP, round(3 * np.median(np.diff(path.times_ns)))))
    transforms = _transforms(body, TRAJECTORY_FRAME, path.poses)
    for time_ns, transform in zip(path.times_ns.tolist(), transforms, strict=True):
        buffer.add_pose(time_ns, transform)
    return buffer


def _transforms(child: str, parent: str, poses: Poses) -> list[Transform]:
    rows = zip(poses.translations.tolist(), quaternions(poses.rotations).tolist(), strict=True)
    return [Transform(child, translation, rotation, parent) for translation, rotation in rows]


def _is_world(frame: str) -> bool:
    return frame.rpartition("/")[2] in WORLD_FRAMES
