"""Exports inputs as one cloud: a pass for the poses, perhaps one for odometry, and one to write."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from bagbridge.clouds.cloud import Cloud, is_cloud, read_cloud
from bagbridge.clouds.options import ANGLES, BOX_FRAME, CROP_BOX, MASK_BOX, MAX_RANGE, VOXEL
from bagbridge.exporting.coordinates import crs_text
from bagbridge.exporting.destination import Destination, keep_partial, new_scan_folder, suffix_of
from bagbridge.exporting.georeferencing import georeference
from bagbridge.exporting.motion import MotionFinder
from bagbridge.exporting.notices import relevant
from bagbridge.exporting.options import EACH, POSES, TRAJECTORY, read_options
from bagbridge.exporting.placement import NO_POSE, Placement
from bagbridge.exporting.summary import ExportSummary
from bagbridge.exporting.survey import Survey
from bagbridge.exporting.tum import tum_text
from bagbridge.options import Option, Options
from bagbridge.options.common import OVERWRITE, TOPICS
from bagbridge.pipeline.interrupts import Interrupts, interrupts_handled_by
from bagbridge.pipeline.run import Run
from bagbridge.support.errors import DamageError, InputError, OutputError, UsageError
from bagbridge.support.job_thread import JobThread
from bagbridge.support.outputs import new_file
from bagbridge.support.report import Report

CLOUDS_AHEAD = 3
# Rough shares of the work, for the progress bar.
SURVEY_SHARE, ODOMETRY_SHARE = 0.1, 0.7


class _PartialKept(Exception):  # noqa: N818 - it is no error
    """Leaves the staging contexts without publishing anything."""


class Export:
    """One export. `progress` may be called from another thread while `run` works."""

    def __init__(self, paths: Sequence[Path], output: Path, options: Options) -> None:
        self._paths, self._output, self._options = paths, output, options
        self._suffix = suffix_of(output, options[EACH])
        self._summary, self._report = ExportSummary(str(output)), Report()
        self._interrupts = Interrupts()
        self._pass: tuple[Run | None, float, float] = None, 0, 0
        self._refuse_to_replace(paths)

    def progress(self) -> float:
        run, start, end = self._pass
        return start + (end - start) * run.progress() if run else 0

    def run(self) -> ExportSummary:
        """Write the output.

        After Ctrl-C or SIGTERM, what was written is kept under another name and the summary says
        so. If there was nothing yet, KeyboardInterrupt is raised.
        """
        options, summary = self._options, self._summary
        finder = MotionFinder(options, self._report)
        try:
            with interrupts_handled_by(self._interrupts.handle), ExitStack() as stack:
                stage, overwrite = (
                    new_scan_folder if options[EACH] else new_file,
                    options[OVERWRITE],
                )
                tum = options[TRAJECTORY]
                staged_tum = tum and stack.enter_context(new_file(tum, overwrite=overwrite))
                staged = stack.enter_context(stage(self._output, overwrite=overwrite))
                placement = self._write(staged, finder)
                if summary.interrupted:
                    summary.output = str(keep_partial(staged, self._output, self._suffix))
                    raise _PartialKept
                if staged_tum:
                    staged_tum.write_text(tum_text(placement.trajectory()), "utf-8")
                    summary.trajectory = str(tum)
        except _PartialKept:
            pass
        summary.skipped, summary.warnings = dict(+self._report.counts), self._report.warnings
        return summary

    def _write(self, staged: Path, finder: MotionFinder) -> Placement:
        options, summary, report = self._options, self._summary, self._report
        survey = Survey(self._paths, options, report, self._watcher(SURVEY_SHARE))
        self._refuse_to_replace([Path(own.input) for own in survey.summaries])  # those in folders
        motion = finder.find(survey, self._odometry_scans)
        coordinates, fit = georeference(survey, motion, options, report)
        placement = Placement(survey, motion, coordinates, report)
        run = self._start(list(survey.clouds), {}, 1)
        destination = Destination(staged, self._suffix, placement.schema, options[VOXEL], report)
        try:
            summary.interrupted = not self._copy(run, placement, destination)
            destination.close()
        except BaseException:
            destination.abort()
            raise
        if not destination.points:
            raise KeyboardInterrupt if summary.interrupted else self._nothing_written()
        summary.points, summary.files = destination.points, destination.files
        summary.topics, summary.poses, summary.frame = (
            list(survey.clouds),
            motion.source,
            motion.frame,
        )
        summary.crs = crs_text(coordinates.crs) if coordinates.crs else None
        summary.fixes, summary.residual_m = (fit.fixes, fit.residual_m) if fit else (0, None)
        summary.inputs = run.summaries()
        for own, surveyed in zip(summary.inputs, survey.summaries, strict=True):
            lines = surveyed.warnings + own.warnings
            told = relevant(lines, options, is_in_map=coordinates.convert is None)
            # Only the LAS reader uses --crs, but here it also names the output's system.
            own.warnings = [line for line in told if not line.startswith("--crs does nothing")]
            own.losses = sorted({*surveyed.losses, *own.losses})
        if unplaced := report.counts[NO_POSE]:
            report.warn(f"{unplaced:,} points have no pose, and are left out. See --poses.")
        return placement

    def _copy(self, run: Run, placement: Placement, destination: Destination) -> bool:
        """Read here, and place and pack on a second thread. Say whether all was read.

        Signals reach only this thread, so a batch is never half written.
        """

        def write(topic: str, cloud: Cloud) -> None:
            if batch := placement.place(topic, cloud):
                destination.write(batch)

        with closing(JobThread("placer")) as placer:
            try:
                for topic, cloud in _clouds(run):
                    placer.submit(write, topic, cloud)
                    placer.wait(CLOUDS_AHEAD)
                is_whole = True
            except KeyboardInterrupt:
                is_whole = False
            finally:
                self._interrupts.is_open = False
        placer.wait()
        return is_whole

    def _odometry_scans(self, topic: str) -> Iterator[Cloud]:
        """Odometry is spared the vehicle's own body, but sees all that the map is to leave out."""
        unused: list[Option[Any]] = [MAX_RANGE, ANGLES, CROP_BOX]
        unused += [] if self._options[MASK_BOX] else [BOX_FRAME]
        run = self._start([topic], dict.fromkeys(unused), SURVEY_SHARE + ODOMETRY_SHARE)
        return (cloud for _, cloud in _clouds(run))

    def _start(self, topics: list[str], changes: dict[Option[Any], object], end: float) -> Run:
        options = read_options(self._options, changes | {TOPICS: topics, VOXEL: None})
        run = Run(self._paths, options)
        self._watcher(end)(run)
        return run

    def _watcher(self, end: float) -> Callable[[Run], None]:
        def watch(run: Run) -> None:
            self._pass = run, self._pass[2], end

        return watch

    def _nothing_written(self) -> InputError:
        names, counts = ", ".join(map(str, self._paths)), self._report.counts
        if counts[NO_POSE]:
            return InputError(
                f"{names}: none of its {counts[NO_POSE]:,} points has a pose at its time. Check "
                "that the poses and the clouds are stamped by one clock, or choose other --poses."
            )
        return InputError(
            f"{names}: has no point left after the filters. They work in metres from the sensor, "
            "or from a LAS map's --origin."
        )

    def _refuse_to_replace(self, paths: Sequence[Path]) -> None:
        poses, tum = self._options[POSES], self._options[TRAJECTORY]
        inputs = {os.path.realpath(p) for p in (*paths, poses) if isinstance(p, Path)}
        for output in filter(None, (self._output, tum)):
            if os.path.realpath(output) in inputs:
                raise OutputError(f"{output}: is an input too. Choose another name.")
        if tum and os.path.realpath(tum) == os.path.realpath(self._output):
            raise UsageError("The cloud and the trajectory need different names.")


def _clouds(run: Run) -> Iterator[tuple[str, Cloud]]:
    for stamped, message in run.encoded():
        if is_cloud(message.topic.msgtype):
            try:
                cloud = read_cloud(message.data, message.topic.msgtype)
                if len(cloud.points) and not cloud.has_xyz:
                    raise DamageError("a cloud has no fields x, y and z")
            except DamageError as error:
                stamped.report.lose(stamped.event.offset, stamped.event.size, str(error))
            else:
                yield message.topic.name, cloud
