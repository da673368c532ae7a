"""Plays logs against the clock. It needs no ROS: the player node only hands it a sink."""

import os
from pathlib import Path
from typing import Any

from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Option, Options, parsers
from bagbridge.options.common import PUBLISHING_OPTIONS, for_nodes
from bagbridge.support.errors import UsageError

MIN_RATE, MAX_RATE = 1e-3, 1e6
DEFAULT_CLOCK_HZ = 100.0
PLAYING = "Playing "  # begins the line that the player logs once it is up


def _files(given: object) -> list[Path]:
    if isinstance(given, list | tuple):
        return [parsers.path(name) for name in given]
    whole = parsers.path(given)
    if given and os.path.exists(whole):  # noqa: PTH110 - Path.exists raises for too long a name
        return [whole]
    return [parsers.path(name.strip()) for name in str(given).split(",") if name.strip()]


def _clock_hz(given: object) -> float:
    if str(given).lower() in ("true", "false"):
        return DEFAULT_CLOCK_HZ * parsers.boolean(given)
    return parsers.number(0, 1000)(given)


FILE = Option("file", _files, "", "The log. Several, as a list or with commas, are merged.", "LOG")
RATE = Option(
    "rate",
    parsers.number(MIN_RATE, MAX_RATE),
    1.0,
    "How many times real time to play at.",
    "FACTOR",
)
LOOP = Option("loop", parsers.boolean, False, "Start again at the end. Stamps keep rising.")
START_OFFSET = Option(
    "start_offset", parsers.seconds(), 0.0, "Seek this many seconds in before playing.", "SECONDS"
)
START_PAUSED = Option("start_paused", parsers.boolean, False, "Wait to be resumed.")
CLOCK = Option(
    "clock", _clock_hz, False, "Publish the log's time on /clock, at 100 Hz or a given frequency."
)
STAMPS = Option(
    "stamps",
    parsers.choice("recorded", "now"),
    "recorded",
    "Keep the recorded stamps, or stamp each message with the time at which it is due.",
    "recorded|now",
)
DELAY = Option(
    "delay",
    parsers.optional(parsers.seconds(high=3600)),
    None,
    "Give subscribers this long to find the player before the first message. "
    "Unset, it is 1 s once there is one, and at most 4 s.",
    "SECONDS",
)
WAIT_FOR_SUBSCRIBER = Option(
    "wait_for_subscriber", parsers.boolean, False, "Start only once a topic has a subscriber."
)
STAY = Option("stay", parsers.boolean, False, "Stay at the end, for late subscribers and seeking.")
SEEK = Option(
    "seek",
    parsers.optional(parsers.seconds()),
    None,
    "Set this while playing to go to that many seconds from the log's start.",
    "SECONDS",
)
RVIZ_FRAME = Option(
    "rviz_frame",
    str,
    "",
    "RViz's fixed frame, which replay.launch.py sets. The player then keeps every frame connected "
    "to it, and publishes RViz's clock.",
    "FRAME",
)

PLAY_OPTIONS: tuple[Option[Any], ...] = (
    *(RATE, LOOP, START_OFFSET, START_PAUSED, CLOCK, STAMPS, DELAY, WAIT_FOR_SUBSCRIBER, STAY),
    *PUBLISHING_OPTIONS,
    *for_nodes(READ_OPTIONS),
)
PLAYER_OPTIONS: tuple[Option[Any], ...] = (FILE, SEEK, RVIZ_FRAME, *PLAY_OPTIONS)


def logs_to_play(options: Options) -> list[Path]:
    if not options[FILE]:
        raise UsageError("Name the log to play, as in file:=drive.lvx2.")
    return options[FILE]
