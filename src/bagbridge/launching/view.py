"""What RViz is to show of some logs, judged from their first seconds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.cloud import read_cloud
from bagbridge.clouds.layouts import LIVOX_CUSTOM, POINT_CLOUD
from bagbridge.formats.las.options import MODE
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import TF, Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT, START
from bagbridge.pipeline.run import Run
from bagbridge.playback.transforms import transforms_in, type_name
from bagbridge.support.errors import DamageError
from bagbridge.support.units import SECOND
from bagbridge.timeline.merge import StampedEvent

SURVEYED_NS = 5 * SECOND
MIN_SURVEYED_MESSAGES = 100  # in case the log begins with a gap
SAMPLED_CLOUDS = 4
SAMPLED_MAP_PIECES = 50
MAX_SAMPLED_POINTS = 20_000
MAX_SNAPSHOT_PERIOD_S = 0.5
PERCENTILES = (2, 98)
MAP_MARGIN = 0.25  # of the span between the percentiles; a point beyond that is a stray one

Range = tuple[float, float]


class CloudStats(NamedTuple):
    """How a topic's clouds look, without their outliers.

    Attributes:
        bounds: Along x, y and z, in the cloud's frame.
        intensity: Its ends are equal where it is flat or missing.
        points: In one scan, or in a whole map.
        period_s: Between scans, or 0 if that is not known.
        is_snapshot: Whether there are only a few scans, of which the last may be cut short.
    """

    bounds: Sequence[Range]
    intensity: Range
    points: int
    period_s: float = 0.0
    has_rgb: bool = False
    is_snapshot: bool = False


class Shown(NamedTuple):
    """What RViz is to show.

    Attributes:
        topics: Those that RViz has no display for are passed over.
        vehicle_frame: What the grid and the camera follow; by default the fixed frame.
        clouds: By topic name. RViz works out the colours of the others for each message.
        reliability: That of the publishers.
    """

    topics: Sequence[Topic]
    fixed_frame: str
    vehicle_frame: str | None = None
    clouds: Mapping[str, CloudStats] = MappingProxyType({})
    reliability: str = "reliable"


def is_map(topic: Topic) -> bool:
    """Say whether the clouds add up to one scene, as those of a LAS flight do too."""
    is_whole = topic.latch is not Latch.NONE or topic.name.endswith("/las/points")
    return topic.msgtype == POINT_CLOUD and is_whole


def survey_view(paths: Sequence[Path], options: Options) -> Shown:
    """Read the first seconds, and those of each format whose inputs begin later."""
    survey = _Survey(options)
    run = survey.read(paths)
    read = {summary.format for summary in run.summaries() if summary.topics}
    for reader in run.readers:
        if reader.format not in read:
            read.add(reader.format)
            survey.read([reader.parts[0].path])
    clouds = {t.name: stats for t, own in survey.clouds.items() if (stats := _stats(t, own))}
    for topic in filter(is_map, survey.topics):
        if stats := _map_stats(run, clouds.get(topic.name)):
            clouds[topic.name] = stats
    tree = run.timeline.tree
    vehicle = survey.vehicle_frame(tree.names.get(BASE_LINK, BASE_LINK))
    # Without /tf, nothing connects the vehicle to the odometry's frame.
    is_cut_off = not (run.timeline.topics.wants(TF.name) or any(map(is_map, survey.topics)))
    return Shown(list(survey.topics), vehicle if is_cut_off else tree.root(), vehicle, clouds)


def hints(shown: Shown) -> list[str]:
    """Name the clouds that RViz has no display for."""
    return [
        f"RViz cannot show {topic.name}, a Livox CustomMsg. Choose the layout 'livox'."
        for topic in shown.topics
        if topic.msgtype == LIVOX_CUSTOM
    ]


def for_bag_play(shown: Shown) -> Shown:
    """Fix the view to the vehicle, as a bag has each scan before the pose that it needs."""
    if not shown.vehicle_frame or any(map(is_map, shown.topics)):
        return shown
    # Seen from the vehicle, every odometry arrow would lie at the origin.
    topics = [topic for topic in shown.topics if type_name(topic) != "Odometry"]
    return shown._replace(topics=topics, fixed_frame=shown.vehicle_frame)


class _Sample(NamedTuple):
    """Some of one cloud's points, and how many it has in all."""

    time_ns: int
    frame: str
    points: NDArray[Any]
    total: int


class _Survey:
    """Gathers the topics, the frames in tf, and samples of the first clouds."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.topics: dict[Topic, None] = {}
        self.clouds: dict[Topic, list[_Sample]] = defaultdict(list)
        self._tf_frames: set[str] = set()

    def read(self, paths: Sequence[Path]) -> Run:
        # To encode a flight's first cloud, its whole file would be sorted.
        encoding = self._options[MODE] != "flight"
        run = Run(paths, self._options, encoding=encoding)
        end_ns = (run.timeline.start_ns or 0) + self._options[START] + SURVEYED_NS
        for count, stamped in enumerate(run.stamped()):
            if stamped.time_ns > end_ns and count > MIN_SURVEYED_MESSAGES:
                break
            self.topics[stamped.topic] = None
            if encoding and self._wants(stamped) and (message := stamped.encode()):
                with suppress(DamageError):  # the player will report it
                    self._sample(message)
        return run

    def vehicle_frame(self, base_link: str) -> str:
        """Where tf has no base_link, as in many a bag, the first lidar stands for the vehicle."""
        lidars = [own[0].frame for topic, own in self.clouds.items() if own and not is_map(topic)]
        return base_link if base_link in self._tf_frames or not lidars else lidars[0]

    def _wants(self, stamped: StampedEvent) -> bool:
        topic = stamped.topic
        if topic.msgtype != POINT_CLOUD:
            return topic.msgtype == TF.msgtype
        has_own_bounds = "map_bounds" in stamped.report.details
        most = SAMPLED_MAP_PIECES if is_map(topic) and not has_own_bounds else SAMPLED_CLOUDS
        return len(self.clouds[topic]) < most

    def _sample(self, message: Message) -> None:
        if message.topic.msgtype == TF.msgtype:
            for transform in transforms_in(message.data):
                self._tf_frames |= {transform.parent, transform.child}
            return
        cloud = read_cloud(message.data, POINT_CLOUD)
        total = len(cloud.points)
        points = cloud.points[:: total // MAX_SAMPLED_POINTS + 1].copy()
        self.clouds[message.topic].append(_Sample(message.time_ns, cloud.frame, points, total))


def _stats(topic: Topic, samples: Sequence[_Sample]) -> CloudStats | None:
    arrays, totals = [each.points for each in samples], [each.total for each in samples]
    if not any(totals):
        return None
    fields = set.intersection(*({*(points.dtype.names or ())} for points in arrays))
    if not fields >= {"x", "y", "z"}:
        return None

    def spread(field: str, margin: float = 0.0) -> Range:
        values = np.concatenate([points[field].ravel() for points in arrays])
        values = values[np.isfinite(values)].astype(float)
        if not len(values):
            return 0.0, 0.0
        low, high = np.percentile(values, PERCENTILES)
        more = margin * (high - low)
        return float(max(low - more, values.min())), float(min(high + more, values.max()))

    period_s = float(np.diff([each.time_ns for each in samples]).max(initial=0)) / SECOND
    return CloudStats(
        bounds=[spread(axis, MAP_MARGIN * is_map(topic)) for axis in "xyz"],
        intensity=spread("intensity") if "intensity" in fields else (0.0, 0.0),
        points=sum(totals) if is_map(topic) else max(totals),
        period_s=period_s,
        has_rgb="rgb" in fields,
        is_snapshot=1 < len(samples) < SAMPLED_CLOUDS and period_s < MAX_SNAPSHOT_PERIOD_S,
    )


def _map_stats(run: Run, sampled: CloudStats | None) -> CloudStats | None:
    """LAS tiles know the whole map's bounds and intensities, of which a sample sees one corner."""
    tiles = [each.report.details for each in run.readers if "map_bounds" in each.report.details]
    if not tiles:
        return sampled
    points = sum(tile.get("points", 0) for tile in tiles)
    if sampled and sampled.points >= points:  # all of it was seen, so stray points are left out
        return sampled
    has_colour = any(tile.get("colour_bits") for tile in tiles) and run.options[LAYOUT] == "native"
    low, high = tiles[0].get("intensity_range", (0, 0))
    return CloudStats(
        bounds=list(zip(*tiles[0]["map_bounds"], strict=True)),
        intensity=(low, high),
        points=points,
        has_rgb=sampled.has_rgb if sampled else has_colour,
    )
