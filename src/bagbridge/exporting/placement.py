"""Puts each point where it was, by the pose at its own time."""

from array import array

import numpy as np

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import Cloud
from bagbridge.exporting.attributes import Batch, attributes, is_from_las
from bagbridge.exporting.coordinates import Coordinates, crs_text, is_metric
from bagbridge.exporting.motion import Motion, known_poses
from bagbridge.exporting.survey import Survey, joined_fields
from bagbridge.exporting.tum import TimedPoses
from bagbridge.exporting.writer import Schema
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND

NO_POSE = "points left out, with no pose at their time"
NO_PLACE = "points left out, beyond the reach of the coordinate system"


class Placement:
    """Turns clouds into batches, and notes the times that the trajectory has to cover."""

    def __init__(
        self, survey: Survey, motion: Motion, coordinates: Coordinates, report: Report
    ) -> None:
        self._motion, self._coordinates, self._report = motion, coordinates, report
        self._main_topic = survey.main_cloud().name
        self._stamps_ns = array("q")
        self._spans_ns: dict[str, tuple[int, int]] = {}  # of each topic's first and last point
        self._is_metric = bool(coordinates.crs and is_metric(coordinates.crs))
        fields = joined_fields([own.fields for own in survey.clouds.values()])
        # LAS calls it a point's source. Here it tells the lidars apart.
        self._sources = {name: number for number, name in enumerate(survey.clouds, start=1)}
        if len(self._sources) > 1:
            fields.setdefault("point_source_id", np.dtype("<u2"))
        fine = frozenset(own.name for own in survey.clouds.values() if own.has_fine_intensities)
        self.schema = Schema(fields, coordinates, fine, survey.las, survey.start_ns)

    def place(self, topic: str, cloud: Cloud) -> Batch | None:
        """Return the points that have a return and a pose, if there are any."""
        xyz = cloud.xyz()
        if not (has_return := cloud.has_return(xyz)).all():
            self._report.count("points without a return", (~has_return).sum())
            cloud, xyz = cloud.take(has_return), xyz[:, has_return]
        if not len(cloud.points):
            return None
        seconds = self._seconds(topic, cloud)
        frame, motion = cloud.frame.removeprefix("/"), self._motion
        xyz, known = motion.buffer.transform(xyz, frame, motion.frame, cloud.stamp_ns, seconds)
        batch = Batch(topic, cloud.stamp_ns, xyz, attributes(cloud, seconds))
        if len(self._sources) > 1 and "point_source_id" not in batch.columns:
            batch.columns["point_source_id"] = np.full(len(known), self._sources[topic], np.uint16)
        if new := batch.columns.keys() - self.schema.fields.keys():
            self._report.warn(
                f"{topic} gains fields after its first cloud, which are left out: "
                f"{', '.join(sorted(new))}. Export the later part with --start."
            )
        if not known.all():
            self._tell_unplaced(topic, frame, int((~known).sum()))
            batch = batch.take(known)
        return self._converted(batch) if known.any() else None

    def trajectory(self) -> TimedPoses:
        """Return the vehicle's pose at each scan's stamp, and at the first and the last points."""
        motion, ends_ns = self._motion, np.array(list(self._spans_ns.values()), np.int64)
        times_ns = np.union1d(np.array(self._stamps_ns, np.int64), ends_ns)
        poses = motion.buffer.lookup(motion.body, motion.frame, times_ns)
        times_ns, poses = times_ns[poses.known], known_poses(poses)
        crs = self._coordinates.crs
        if len(times_ns) and (moved := self._coordinates.of_path(poses)):
            return TimedPoses(times_ns, moved, crs_text(crs) if crs else None)
        if len(times_ns):
            self._report.warn(
                "A TUM file needs true metres, so the trajectory is in the local frame and not in "
                "the cloud's system. For both in one, give a --crs such as the UTM zone."
            )
        return TimedPoses(times_ns, poses)

    def _seconds(self, topic: str, cloud: Cloud) -> Floats | None:
        times = None if is_from_las(cloud) else cloud.times()
        if times and times.doubt:
            self._report.warn(f"{topic}: {times.doubt}")
        if topic == self._main_topic:
            self._stamps_ns.append(cloud.stamp_ns)
        span = (times.seconds.min(), times.seconds.max()) if times else (0,)
        ends_ns = [cloud.stamp_ns + round(each * SECOND) for each in span]
        ends_ns += self._spans_ns.get(topic, ())
        self._spans_ns[topic] = min(ends_ns), max(ends_ns)
        return times.seconds if times else None

    def _converted(self, batch: Batch) -> Batch:
        if (convert := self._coordinates.convert) is None:
            return batch
        xyz = convert(batch.xyz)
        if not np.isfinite(xyz).all():
            is_finite = np.asarray(np.isfinite(xyz).all(axis=0))
            self._report.count(NO_PLACE, (~is_finite).sum())
            batch, xyz = batch.take(is_finite), xyz[:, is_finite]
        return batch._replace(xyz=xyz, metres=None if self._is_metric else batch.xyz)

    def _tell_unplaced(self, topic: str, frame: str, count: int) -> None:
        self._report.count(NO_POSE, count)
        if not self._motion.buffer.connects(frame, self._motion.frame):
            self._report.warn(
                f"The points of {topic} are left out: no transform ties their frame '{frame}' to "
                f"'{self._motion.body}'. Give its pose with --frames, or choose with --topics."
            )
