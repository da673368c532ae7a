"""The first pass: the poses, the GPS fixes, and what kinds of cloud there are."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from bagbridge.clouds.cloud import decoded, header_ns, is_cloud, read_cloud
from bagbridge.clouds.options import BOX_FRAME, FILTER_OPTIONS, is_derived
from bagbridge.clouds.poses import MAX_GAP, PoseBuffer, carries_poses
from bagbridge.exporting.attributes import attributes, is_from_las
from bagbridge.exporting.options import read_options
from bagbridge.messages.standard import NAV_SAT_FIX
from bagbridge.messages.topic import TF_STATIC, Latch, Message
from bagbridge.options import Option, Options
from bagbridge.options.common import DURATION, START, TOPICS
from bagbridge.pipeline.run import Run
from bagbridge.support.arrays import DType
from bagbridge.support.errors import DamageError, InputError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.merge import StampedEvent

POSE_MARGIN = 5 * SECOND  # around a trim, so that its first and last points have poses
MAX_FINE_INTENSITY = 16


@dataclass
class CloudTopic:
    """A topic's times, and what its first cloud with points shows.

    Attributes:
        times_ns: The bag time of every cloud.
        lag_ns: Bag time minus header stamp, which others' bags may have on different clocks.
        source: The report of the input that gave the latest cloud.
        has_separate_recordings: Whether one input's clouds follow another's after a pause.
    """

    name: str
    frame: str = ""
    points: int = 0
    is_map: bool = False
    has_times: bool = False
    has_fine_intensities: bool = False
    fields: dict[str, DType] = field(default_factory=dict)
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    lag_ns: int = 0
    source: Report | None = None
    has_separate_recordings: bool = False

    def note(self, stamped: StampedEvent) -> None:
        if self.times_ns and stamped.report is not self.source:
            self.has_separate_recordings |= stamped.time_ns - self.times_ns[-1] > MAX_GAP
        self.source = stamped.report
        self.times_ns.append(stamped.time_ns)


@dataclass
class FixTopic:
    """A receiver's valid fixes: latitude, longitude, height, and their variances east and up."""

    name: str
    frame: str
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))


class Survey:
    """Reads the inputs once, decoding only the first cloud of each topic.

    Attributes:
        clouds: The topics to export, by name.
        las: The record that a LAS input leaves of its header and its system.
    """

    def __init__(
        self, paths: Sequence[Path], options: Options, report: Report, watch: Callable[[Run], None]
    ) -> None:
        self.poses = PoseBuffer()
        self.clouds: dict[str, CloudTopic] = {}
        self.fixes: dict[str, FixTopic] = {}
        self._described: set[tuple[Report, str]] = set()
        self._mounts: dict[str, Any] = {}
        self._report = report
        run = Run(paths, _survey_options(options))
        watch(run)
        for stamped in run.stamped():
            try:
                self._consider(stamped)
            except DamageError as error:
                stamped.report.lose(stamped.event.offset, stamped.event.size, str(error))
        self.summaries = run.summaries()
        self.start_ns = max(run.timeline.start_ns or 0, 0)
        self.las = _las_record([reader.report.custom_data for reader in run.readers])
        self._select(options[TOPICS])

    def main_cloud(self) -> CloudTopic:
        """Return the lidar with the most points, or else a map."""
        return max(self.clouds.values(), key=lambda c: (not c.is_map, c.points * len(c.times_ns)))

    def _consider(self, stamped: StampedEvent) -> None:
        topic = stamped.topic
        if is_cloud(topic.msgtype):
            own = self.clouds.setdefault(topic.name, CloudTopic(topic.name))
            own.note(stamped)
            key = stamped.report, topic.name
            if key not in self._described and (message := stamped.encode()):
                self._described |= {key} if _describe(own, message) else set()
        elif carries_poses(topic) and (message := stamped.encode()):
            self.poses.add(topic, message.data)
            if topic.name.endswith(TF_STATIC.name):
                self._note_mounts(decoded(message.data, topic.msgtype).transforms)
        elif topic.msgtype == NAV_SAT_FIX and (message := stamped.encode()):
            self._add_fix(topic.name, decoded(message.data, NAV_SAT_FIX))

    def _note_mounts(self, transforms: Sequence[Any]) -> None:
        for each in transforms:
            if self._mounts.setdefault(each.child_frame_id, each.transform) != each.transform:
                self._report.warn(
                    f"The static transform of '{each.child_frame_id}' changes within the log, and "
                    "its last value is used throughout. To keep one, give it with --frames."
                )

    def _add_fix(self, name: str, fix: Any) -> None:
        is_place = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180
        # Some drivers report 0, 0 with a good status until they have a fix.
        if fix.status.status >= 0 and is_place and (fix.latitude or fix.longitude):
            own = self.fixes.setdefault(name, FixTopic(name, fix.header.frame_id.removeprefix("/")))
            height = fix.altitude if abs(fix.altitude) < 1e6 else np.nan
            variances = fix.position_covariance[::8] if fix.position_covariance_type else (0, 0)
            own.times_ns.append(header_ns(fix.header))
            own.values.extend([fix.latitude, fix.longitude, height, *variances])

    def _select(self, globs: Sequence[str]) -> None:
        filled = {name: own for name, own in self.clouds.items() if own.points}
        inputs = ", ".join(summary.input for summary in self.summaries)
        if not filled:
            raise InputError(f"{inputs}: has no points. See what it holds with bagbridge info.")
        chosen = [name for name in filled if not is_derived(name)] or list(filled)
        if globs:
            chosen = [name for name in filled if any(_matches(name, glob) for glob in globs)]
        elif computed := [name for name in filled if name not in chosen]:
            self._report.warn(
                f"Left out as computed from others: {', '.join(computed)}. Choose with --topics."
            )
        if not chosen:
            raise InputError(
                f"{inputs}: has no cloud left after --topics. It has {', '.join(filled)}."
            )
        for glob in globs:
            if not any(_matches(name, glob) for name in chosen):
                self._report.warn(f"No cloud's topic matches '{glob}'.")
        self.clouds = {name: filled[name] for name in sorted(chosen)}


def _survey_options(options: Options) -> Options:
    changes: dict[Option[Any], object] = dict.fromkeys((TOPICS, BOX_FRAME, *FILTER_OPTIONS))
    lead_ns = min(options[START], POSE_MARGIN)
    changes[START] = (options[START] - lead_ns) / SECOND
    if (duration_ns := options[DURATION]) is not None:
        changes[DURATION] = min((lead_ns + duration_ns + POSE_MARGIN) / SECOND, 1e9)
    return read_options(options, changes)


def _describe(own: CloudTopic, message: Message) -> bool:
    """Learn from a cloud, and say whether it had any points to learn from."""
    cloud = read_cloud(message.data, message.topic.msgtype)
    if not cloud.has_xyz or not len((cloud := cloud.valid()).points):
        return False
    times = cloud.times()
    columns = attributes(cloud, times.seconds if times else None)
    own.frame, own.points = cloud.frame.removeprefix("/"), len(cloud.points)
    own.is_map = message.topic.latch is Latch.ALL or is_from_las(cloud)
    own.has_times, own.lag_ns = (
        bool(times and times.seconds.any()),
        message.time_ns - cloud.stamp_ns,
    )
    own.fields = joined_fields([own.fields, {n: column.dtype for n, column in columns.items()}])
    if "intensity" in columns:
        values = np.nan_to_num(columns["intensity"])
        own.has_fine_intensities = bool(values.max() <= MAX_FINE_INTENSITY and (values % 1).any())
    return True


def joined_fields(layouts: Sequence[dict[str, DType]]) -> dict[str, DType]:
    """Return every field of any layout, in a type that holds its values from all of them."""
    joined: dict[str, DType] = {}
    for layout in layouts:
        for name, kind in layout.items():
            joined[name] = np.promote_types(joined.get(name, kind), kind)
    return joined


def _las_record(records: Sequence[dict[str, str]]) -> dict[str, str]:
    """Join what the inputs record of LAS headers. The finest scale holds every tile's points."""
    records = [record for record in records if "las_origin" in record]
    if len({(record["las_origin"], record.get("las_axes")) for record in records}) > 1:
        raise InputError(
            "The inputs are LAS maps with different origins. Export the LAS files themselves, "
            "or convert them all with one --origin."
        )
    joined = dict(records[0]) if records else {}
    scales = [text for r in records for key, text in r.items() if key.startswith("las_scales")]
    try:
        finest = np.abs([[float(word) for word in text.split(",")] for text in scales]).min(axis=0)
    except ValueError:
        return joined
    return joined | {"las_scales": ",".join(map(repr, finest.tolist()))}


def _matches(name: str, glob: str) -> bool:
    return fnmatchcase(name, glob) or fnmatchcase(name[1:], glob)
