"""The ibeo LUX, the SICK LD-MRS and the ibeo ECU, over TCP."""

import re
from typing import Any

from bagbridge.formats import ibeo
from bagbridge.formats.ibeo.protocol.parameter import Parameter
from bagbridge.formats.ibeo.protocol.parameters import SCAN_PARAMETERS, SECTORS
from bagbridge.live.options import Declared, port_number
from bagbridge.messages.topic import Topic
from bagbridge.options import Option, Options, parsers

DEFAULT_PORT = 12002
NAMED_RANGES = {"scans": "0x2202-0x220f", "objects": "0x2220-0x2291", "vehicle": "0x2805-0x2808"}
QUIRK_NAMES = ("ld-mrs", "8-layers", "stopped", "scans-off", "too-hot", "acknowledges", "ignores")


def _scan_setting(parameter: Parameter) -> Option[Any]:
    about = (
        f"Set this on the sensor, until it restarts: {parameter.valid}. Unset, it is left alone."
    )
    return Option(parameter.name, parsers.optional(parameter.checked), None, about, "VALUE")


def _ranges(given: Any) -> tuple[tuple[int, int], ...]:
    # YAML has already made a number of a lone 0x2205.
    items = given if isinstance(given, list | tuple) else [given]
    ranges = []
    for word in parsers.words([hex(item) if isinstance(item, int) else item for item in items]):
        text = NAMED_RANGES.get(word.lower(), word.lower())
        match = re.fullmatch(r"0x([0-9a-f]{1,4})(?:-0x([0-9a-f]{1,4}))?", text)
        if not match or int(match[1], 16) > int(match[2] or match[1], 16):
            names = ", ".join(NAMED_RANGES)
            raise ValueError(f"give {names}, a type such as 0x2403, or a range, lower end first.")
        ranges.append((int(match[1], 16), int(match[2] or match[1], 16)))
    return tuple(ranges)


def _quirks(given: object) -> frozenset[str]:
    quirks = frozenset(map(parsers.choice(*QUIRK_NAMES), parsers.words(given)))
    if {"acknowledges", "ignores"} <= quirks:
        raise ValueError("give only one of acknowledges and ignores.")
    return quirks


HOST = Option("host", parsers.optional(str), None, "The sensor's or ECU's address.", "ADDRESS")
PORT = Option("port", port_number, DEFAULT_PORT, "Its TCP port.", "PORT")
DEVICE = Option(
    "device",
    parsers.choice("auto", "lux", "ecu"),
    "auto",
    "An ECU needs Set Filter, which a LUX or LD-MRS does not know. auto tries it.",
    "auto|lux|ecu",
)
DATA_TYPES = Option(
    "data_types",
    _ranges,
    (),
    "What an ECU is to send: scans, objects, vehicle, types such as 0x2403, or ranges such as "
    "0x2202-0x220f. By default, all.",
    "TYPES",
)
START_MEASURING = Option(
    "start_measuring", parsers.boolean, True, "Start a LUX or LD-MRS on each connection."
)
SYNC_CLOCK = Option("sync_clock", parsers.boolean, False, "Set the sensor's clock every minute.")
SCAN_SETTINGS = {each: _scan_setting(each) for each in (*SCAN_PARAMETERS, SECTORS)}
QUIRKS = Option(
    "quirks",
    _quirks,
    (),
    f"ibeo: behave as some real sensors do. Any of {', '.join(QUIRK_NAMES)}.",
    "NAMES",
)

CONNECTION_OPTIONS: Declared = (
    *(HOST, PORT, DEVICE, DATA_TYPES, START_MEASURING, SYNC_CLOCK),
    *SCAN_SETTINGS.values(),
)
DECODING_OPTIONS: Declared = ibeo.OPTIONS


def usual_topics(_options: Options) -> list[Topic]:
    """Return what a viewer should show before any data has come."""
    return [
        Topic("/ibeo/points", "sensor_msgs/msg/PointCloud2"),
        Topic("/ibeo/markers", "visualization_msgs/msg/MarkerArray"),
        Topic("/ibeo/odom", "nav_msgs/msg/Odometry"),
    ]
