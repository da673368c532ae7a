"""Lays a summary out as text, with words in place of the keys that `--json` has."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bagbridge.pipeline.summary import Summary
from bagbridge.support.text import byte_size, iso_time, printable
from bagbridge.support.units import SECOND

MAX_VALUE_SHOWN = 200
MAX_ITEMS_SHOWN = 30
BOLD, PLAIN = "\x1b[1m", "\x1b[0m"

PHRASES = {
    "crs": "coordinate system",
    "map_frame": "map",
    "origin_wgs84": "latitude, longitude, height",
    "packet_clock": "timestamps in the packets",
    "time_types": "time synchronisation",
}
ACRONYMS = {
    "ecu",
    "fpga",
    "gop",
    "gps",
    "guid",
    "id",
    "imu",
    "ip",
    "ntp",
    "ptp",
    "utc",
    "vbi",
}
UNITS = {"s": "s", "ms": "ms", "ns": "ns", "m": "m", "hz": "Hz", "deg": "degrees", "c": "°C"}


def summary_lines(summary: Summary, with_metadata: bool, *, bold: bool) -> Iterator[str]:
    on, off = (BOLD, PLAIN) if bold else ("", "")
    facts = [(printable(name), printable(value)) for name, value in _facts(summary, with_metadata)]
    width = max(len(name) for name, _ in facts)
    for name, value in facts:
        yield f"{on}{name:<{width}}{off}  {value}".rstrip()
    heading, *rows = _aligned([("Topic", "Type", "Messages", "Hz"), *_topics(summary)], "<<>>")
    yield from ("", f"{on}{heading}{off}", *rows, "")


def command_lines(summaries: Sequence[Summary]) -> Iterator[str]:
    """Give the commands that show and play the bag of these inputs."""
    bag = printable(shlex.quote(str(summaries[0].output)))
    latched = [topic.type for summary in summaries for topic in summary.topics if topic.latched]
    rows = [("Set up RViz:", f"bagbridge rviz {bag}")]
    if any(kind.endswith(("PointCloud2", "CustomMsg")) for kind in latched):
        # Without these, the player has gone before a subscriber has received all of a map.
        rows.append(("Play it:", f"ros2 bag play {bag} --delay 4 --wait-for-all-acked 0"))
    else:
        rows.append(("Play it:", f"ros2 bag play {bag}"))
        if latched:  # which ros2 bag play --start-offset would skip
            rows.append(("Play a part:", f"bagbridge play {bag} --start-offset SECONDS"))
    return _aligned(rows, "<<")


def words(key: str) -> str:
    """Turn clock_offsets_s into "clock offsets (s)". Keys that are a file's own text stay."""
    if key in PHRASES or not re.fullmatch(r"[a-z][a-z0-9_]*", key):
        return PHRASES.get(key, key)
    parts = [part.upper() if part in ACRONYMS else part for part in key.split("_")]
    if len(parts) > 1 and parts[-1] in UNITS:
        parts[-1] = f"({UNITS[parts[-1]]})"
    return " ".join(parts)


def _facts(summary: Summary, with_metadata: bool) -> Iterator[tuple[str, str]]:
    yield "Input", f"{summary.input} ({byte_size(summary.size)})"
    yield "Format", f"{summary.format} {summary.version}"
    if summary.output:
        yield "Bag", summary.output
    if summary.estimated_size is not None:
        yield "Bag size", f"about {byte_size(summary.estimated_size)}"
    yield "Start", f"{iso_time(summary.start_ns)} (from the {summary.time_source})"
    yield "Duration", f"{(summary.end_ns - summary.start_ns) / SECOND:.3f} s"
    yield from (("Device", _inline(device)) for device in summary.devices)
    shown = summary.metadata.items()
    yield from _metadata_rows({k: v for k, v in shown if with_metadata or k == "map_frame"})
    yield from (("Counted", f"{count:,} {what}") for what, count in summary.skipped.items())


def _metadata_rows(metadata: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in metadata.items():
        lines = [_inline(value)]
        if len(lines[0]) > MAX_VALUE_SHOWN // 2 and isinstance(value, dict):
            lines = [_inline({name: item}) for name, item in value.items()]
        elif len(lines[0]) > MAX_VALUE_SHOWN // 2 and isinstance(value, list):
            lines = list(map(_inline, value))
        if len(lines) > MAX_ITEMS_SHOWN:
            lines[MAX_ITEMS_SHOWN:] = [f"... {len(lines) - MAX_ITEMS_SHOWN} more; see --json"]
        label = words(key)
        for number, line in enumerate(lines):
            is_short = len(line) <= MAX_VALUE_SHOWN or key == "map_frame"
            shown = line if is_short else f"{line[:MAX_VALUE_SHOWN]}..."
            yield "" if number else label[:1].upper() + label[1:], shown


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{words(key)}: {_inline(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_inline, value))
    if value is None or isinstance(value, bool):
        return {None: "unknown", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return f"{value:.12g}"  # without the noise in the last digits
    return str(value)


def _topics(summary: Summary) -> Iterator[Sequence[str]]:
    for topic in summary.topics:
        span_ns = topic.end_ns - topic.start_ns
        rate = f"{(topic.count - 1) * SECOND / span_ns:.1f}" if span_ns else ""
        yield printable(topic.name), printable(topic.type), f"{topic.count:,}", rate


def _aligned(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, sides, widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()
