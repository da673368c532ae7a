"""What RViz is to show of some logs, judged from their first seconds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import POINT_CLOUD
from bagbridge.formats.las.options import MODE
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import TF, Latch, Topic
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT, START
from bagbridge.pipeline.log import record_of
from bagbridge.pipeline.run import Run
from bagbridge.playback.transforms import type_name
from bagbridge.support.units import SECOND
from bagbridge.timeline.merge import StampedEvent

SURVEYED_NS = 5 * SECOND
MIN_SURVEYED_MESSAGES = 100  # in case the log begins with a gap
SAMPLED_CLOUDS = 3
MAX_SAMPLED_POINTS = 20_000
PERCENTILES = (2, 98)

Range = tuple[float, float]


class CloudStats(NamedTuple):
    """How a topic's clouds look, without their outliers.

    Attributes:
        bounds: Along x, y and z, in the cloud's frame.
        intensity: Its ends are equal where it is flat or missing.
        points: In one scan, or in a whole map.
        period_s: Between scans, or 0 if that is not known.
    """

    bounds: Sequence[Range]
    intensity: Range
    points: int
    period_s: float = 0.0
    has_rgb: bool = False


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
    clouds = survey.cloud_stats()
    for topic in filter(is_map, survey.topics):
        if stats := _map_stats(run, clouds.get(topic.name)):
            clouds[topic.name] = stats
    tree = run.timeline.tree
    vehicle = tree.names.get(BASE_LINK, BASE_LINK)
    # Without /tf, nothing connects the vehicle to the odometry's frame.
    is_cut_off = not (run.timeline.topics.wants(TF.name) or any(map(is_map, survey.topics)))
    return Shown(list(survey.topics), vehicle if is_cut_off else tree.root(), vehicle, clouds)


def for_bag_play(shown: Shown) -> Shown:
    """Fix the view to the vehicle, as a bag has each scan before the pose that it needs."""
    if not shown.vehicle_frame or any(map(is_map, shown.topics)):
        return shown
    # Seen from the vehicle, every odometry arrow would lie at the origin.
    topics = [topic for topic in shown.topics if type_name(topic) != "Odometry"]
    return shown._replace(topics=topics, fixed_frame=shown.vehicle_frame)


class _Survey:
    """Gathers the topics, and the first clouds of each."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.topics: dict[Topic, None] = {}
        self._clouds: dict[str, list[tuple[int, NDArray[Any]]]] = defaultdict(list)

    def read(self, paths: Sequence[Path]) -> Run:
        # To encode a flight's first cloud, its whole file would be sorted.
        encoding = self._options[MODE] != "flight"
        run = Run(paths, self._options, encoding=encoding)
        end_ns = (run.timeline.start_ns or 0) + self._options[START] + SURVEYED_NS
        for count, stamped in enumerate(run.stamped()):
            if stamped.time_ns > end_ns and count > MIN_SURVEYED_MESSAGES:
                break
            self.topics[stamped.topic] = None
            if encoding:
                self._sample(stamped)
        return run

    def cloud_stats(self) -> dict[str, CloudStats]:
        stats = {name: _stats(clouds) for name, clouds in self._clouds.items() if clouds}
        return {name: each for name, each in stats.items() if each}

    def _sample(self, stamped: StampedEvent) -> None:
        if stamped.topic.msgtype == POINT_CLOUD:
            clouds = self._clouds[stamped.topic.name]
            if len(clouds) < SAMPLED_CLOUDS and (message := stamped.encode()):
                clouds.append((stamped.time_ns, record_of(message).value.ravel()))


def _stats(clouds: Sequence[tuple[int, NDArray[Any]]]) -> CloudStats | None:
    times_ns, arrays = zip(*clouds, strict=True)
    fields = set.intersection(*({*points.dtype.names} for points in arrays))
    if not fields >= {"x", "y", "z"} or not any(map(len, arrays)):
        return None

    def spread(field: str) -> Range:
        values = np.concatenate([p[field][:: len(p) // MAX_SAMPLED_POINTS + 1] for p in arrays])
        values = values[np.isfinite(values)]
        low, high = np.percentile(values, PERCENTILES) if len(values) else (0, 0)
        return float(low), float(high)

    return CloudStats(
        bounds=[spread(axis) for axis in "xyz"],
        intensity=spread("intensity") if "intensity" in fields else (0.0, 0.0),
        points=max(map(len, arrays)),
        period_s=float(np.diff(times_ns).max(initial=0)) / SECOND,
        has_rgb="rgb" in fields,
    )


def _map_stats(run: Run, sampled: CloudStats | None) -> CloudStats | None:
    """LAS tiles know the whole map's bounds and intensities, of which a sample sees one corner."""
    tiles = [each.report.details for each in run.readers if "map_bounds" in each.report.details]
    if not tiles:
        return sampled
    has_colour = any(tile.get("colour_bits") for tile in tiles) and run.options[LAYOUT] == "native"
    low, high = tiles[0].get("intensity_range", (0, 0))
    return CloudStats(
        bounds=list(zip(*tiles[0]["map_bounds"], strict=True)),
        intensity=(low, high),
        points=sum(tile.get("points", 0) for tile in tiles),
        has_rgb=sampled.has_rgb if sampled else has_colour,
    )
