"""Foretells a bag's size from a few of its messages, and says if the disk cannot hold it."""

import os
import shutil
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, cast

from bagbridge.bag.libraries import zstd
from bagbridge.formats.file import open_inputs
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.messages.topic import Message
from bagbridge.options import Options
from bagbridge.options.common import COMPRESS, DURATION, EXCLUDE, IMAGES, LAYOUT, STORAGE, TOPICS
from bagbridge.pipeline.log import survey
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.text import byte_size
from bagbridge.support.units import KIB, MIB

MESSAGE_OVERHEAD_BYTES = 47  # its record's head, and its entry in the index
TOPIC_OVERHEAD_BYTES = 4 * KIB  # its definition and its metadata, each stored twice
MAX_GROWTH = 1000  # of a bag over its log; highly compressed video reaches some hundreds

SAMPLE_BYTES, SAMPLE_MESSAGES, SAMPLE_OF_A_TOPIC = 48 * MIB, 1500, 12
MAX_SAMPLING_PASSES = 3
SURVEYED_BYTES = 64 * MIB  # a larger log is not walked just to warn
FORECAST_BYTES = 192 * MIB
LOOK_EVERY_BYTES = 4 * MIB
MIN_STEPS = 4  # readers advance in blocks, and one step says little


def described(paths: Sequence[Path], options: Options) -> list[Summary]:
    """Walk through the inputs, and give each summary its share of the bag's size."""
    summaries = survey(paths, options).summaries()
    counts: Counter[str] = Counter()
    for topic in (topic for summary in summaries for topic in summary.topics):
        counts[topic.name] += topic.count
    sizes = _mean_sizes(paths, options, counts)
    for summary in summaries if sizes else ():
        summary.estimated_size = round(
            sum(t.count * sizes.get(t.name, 0) + TOPIC_OVERHEAD_BYTES for t in summary.topics)
        )
    return summaries


def quick_estimate(paths: Sequence[Path], options: Options) -> tuple[int, set[str]]:
    """Return a bag's size and message types within seconds, however large the inputs are."""
    with suppress(BagbridgeError):  # the conversion itself will tell
        if sum(file.size for file in open_inputs(paths)) <= SURVEYED_BYTES:
            summaries = described(paths, options)
            types = {topic.type for summary in summaries for topic in summary.topics}
            return sum(summary.estimated_size or 0 for summary in summaries), types
        forecast = Forecast(run := Run(paths, options))
        with _messages(run) as messages:
            for message in messages:
                forecast.add(message)
                if forecast.raw_bytes >= FORECAST_BYTES:
                    break
        return forecast.total(), {topic.msgtype for topic in run.topics()}
    return 0, set()


class Forecast:
    """Extends the messages so far over the rest of the input. It costs next to nothing."""

    def __init__(self, run: Run) -> None:
        self._run, self._shrinkage = run, _Shrinkage(run.options)
        self.raw_bytes = self._next_look = self._steps = 0
        self._first = self._last = _Mark(0, 0.0, 0)

    def add(self, message: Message) -> bool:
        """Count a message, and say whether the total has been revised."""
        self.raw_bytes += len(message.data) + MESSAGE_OVERHEAD_BYTES
        if self.raw_bytes < self._next_look:
            return False
        mark = _Mark(self.raw_bytes, self._run.progress(), message.time_ns)
        if not self._next_look or mark.progress < self._last.progress:
            self._first, self._steps = mark, 0
        elif mark.progress > self._last.progress:
            self._steps += 1
        self._last, self._next_look = mark, self.raw_bytes + LOOK_EVERY_BYTES
        self._shrinkage.sample(message.data)
        return True

    def total(self) -> int:
        """Return the bag's size. While it is too early to tell, this is what it has so far."""
        first, last, rest = self._first, self._last, 0.0
        if self._steps >= MIN_STEPS:
            grown = last.size - first.size
            rest = grown * (1 - last.progress) / (last.progress - first.progress)
            span_ns, duration_ns = last.time_ns - first.time_ns, self._run.options[DURATION]
            if duration_ns and span_ns:
                rest = min(rest, grown * (duration_ns - span_ns) / span_ns)
        return round(max(last.size + rest, self.raw_bytes) * self._shrinkage.ratio())


def free_bytes(output: Path) -> float:
    """Return the room on the file system that will hold `output`."""
    path = Path(os.path.realpath(output))
    for place in (path, *path.parents):
        with suppress(OSError):
            usage = shutil.disk_usage(place)
            return usage.free if usage.total else float("inf")  # some shares do not tell
    return float("inf")


def plan_warning(summaries: Sequence[Summary], output: Path, options: Options) -> str | None:
    """Return a warning if bags of the estimated sizes will not fit into `output`."""
    needed, free = sum(summary.estimated_size or 0 for summary in summaries), free_bytes(output)
    types = {topic.type for summary in summaries for topic in summary.topics}
    return space_warning(needed, free, options, types) if needed > free else None


def space_warning(needed: int, free: float, options: Options, types: Iterable[str]) -> str:
    """Say that the result will not fit, and name the options that shrink these message types."""
    listed = " ".join(types)
    cures = [
        cure
        for cure, helps in (
            ("--images compressed", "msg/Image" in listed and options[IMAGES] != "compressed"),
            ("--layout xyzi", "PointCloud2" in listed and options[LAYOUT] != "xyzi"),
            ("--compress zstd", options[STORAGE] == "mcap" and options[COMPRESS] == "none"),
        )
        if helps
    ]
    return (
        f"This will not fit: it needs about {byte_size(needed)}, and {byte_size(free)} are free. "
        f"Choose another disk with -o, or shrink it with {', '.join([*cures, '--topics'])} "
        "or --duration."
    )


class _Mark(NamedTuple):
    size: int
    progress: float
    time_ns: int


class _Shrinkage:
    """What `--compress` leaves of the messages."""

    def __init__(self, options: Options) -> None:
        self._is_compressed = options.given.get(COMPRESS.name, "none") != "none"
        self._raw = self._stored = 0

    def sample(self, data: bytes | memoryview) -> None:
        if self._is_compressed and self._raw < SAMPLE_BYTES // 4:
            data = data[: SAMPLE_BYTES // 4]  # a whole map may be one message
            self._raw += len(data)
            self._stored += len(zstd.compress(data))

    def ratio(self) -> float:
        return min(self._stored / self._raw, 1) if self._raw else 1


def _mean_sizes(paths: Sequence[Path], options: Options, counts: Counter[str]) -> dict[str, float]:
    """Encode the first messages of each topic. A topic that starts late takes another pass."""
    means: dict[str, float] = {}
    given = dict(options.given)
    for _ in range(MAX_SAMPLING_PASSES):
        wanted = {name: count for name, count in counts.items() if name not in means}
        if wanted:
            with suppress(BagbridgeError):
                means |= _sample(Run(paths, Options(CONVERT_OPTIONS, given)), wanted)
        given |= {TOPICS.name: [name for name in counts if name not in means], EXCLUDE.name: None}
    return means


def _sample(run: Run, counts: dict[str, int]) -> dict[str, float]:
    seen: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    shrinkages = {name: _Shrinkage(run.options) for name in counts}
    lacking = set(counts)
    with _messages(run) as messages:
        for topic, _, data in messages:
            if (name := topic.name) in counts:
                seen[name] += 1
                sizes[name] += len(data) + MESSAGE_OVERHEAD_BYTES
                shrinkages[name].sample(data)
                if seen[name] >= min(counts[name], SAMPLE_OF_A_TOPIC):
                    lacking.discard(name)
            if not lacking or sizes.total() > SAMPLE_BYTES or seen.total() > SAMPLE_MESSAGES:
                break
    return {name: sizes[name] / seen[name] * shrinkages[name].ratio() for name in seen}


def _messages(run: Run) -> "closing[Generator[Message, None, None]]":
    """Give the messages so that leaving early ends the encoding threads."""
    return closing(cast("Generator[Message, None, None]", run.messages()))
