"""The options that every driver has, and the parsers that their own options share."""

import ipaddress
import re
from pathlib import Path
from typing import Any

from bagbridge.clouds.options import LIVE_CLOUD_OPTIONS
from bagbridge.options import Option, parsers
from bagbridge.options.common import MESSAGE_OPTIONS, PUBLISHING_OPTIONS, for_nodes
from bagbridge.options.files import from_folder

Declared = tuple[Option[Any], ...]

ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")

port_number = parsers.integer(1, 65535)


def ipv4_address(given: object) -> str:
    try:
        return str(ipaddress.IPv4Address(str(given)))
    except ValueError:
        raise ValueError("give an IPv4 address, such as 192.168.1.12.") from None


def port_option(name: str, about: str) -> Option[int | None]:
    return Option(name, parsers.optional(port_number), None, about, "PORT")


def _prefix(given: object) -> str:
    if given and not re.fullmatch(r"[A-Za-z_]\w*(/\w+)*/?", str(given), re.ASCII):
        raise ValueError("use letters, digits and underscores, as in front_ or robot1/.")
    return str(given)


TIME = Option(
    "time",
    parsers.choice("auto", "sensor", "host"),
    "auto",
    "auto: the sensor's clock if it is synchronised, and else that clock mapped onto the host's. "
    "sensor and host force one of the two.",
    "auto|sensor|host",
)
TIME_OFFSET = Option(
    "time_offset",
    parsers.seconds(low=-2e9, high=2e9),
    0.0,
    "Add this to every stamp of the sensor's data. -37 turns TAI into UTC.",
    "SECONDS",
)
RECORD = Option(
    "record",
    parsers.optional(parsers.path),
    None,
    "Also write the raw stream to this file, or to a numbered one if it exists.",
    "FILE",
)
FRAME_PREFIX = Option(
    "frame_prefix",
    _prefix,
    "",
    "Put this before the sensor's frames. With a slash, as in robot1/, also before base_link.",
    "TEXT",
)
EXPECTED_RATE = Option(
    "expected_rate",
    parsers.optional(parsers.number(0.01, 1000)),
    None,
    "The diagnostics warn if clouds do not come this many times a second.",
    "HZ",
)
BIND_ADDRESS = Option(
    "bind_address",
    parsers.optional(ipv4_address),
    None,
    "Listen on this local address only. By default: all, or loopback for a sensor on loopback.",
    "ADDRESS",
)

SHARED: Declared = (
    RECORD,
    TIME,
    TIME_OFFSET,
    FRAME_PREFIX,
    EXPECTED_RATE,
    *for_nodes(MESSAGE_OPTIONS),
    *LIVE_CLOUD_OPTIONS,
    *PUBLISHING_OPTIONS,
)


def is_ros_parameter(name: object) -> bool:
    return str(name).partition(".")[0] in ROS_OWN_PARAMETERS


def configured_value(option: Option[Any], value: object, folder: Path) -> object:
    """Count a relative path from the folder of the configuration file that has it."""
    if option is RECORD and value:
        return str(folder / parsers.path(value))
    return from_folder(option, value, folder)
