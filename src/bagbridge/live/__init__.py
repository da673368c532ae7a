"""Clients and simulators for the live sensors. They use sockets, and no ROS."""

import ipaddress
from typing import Any

from bagbridge.formats.ibeo import OPTIONS as IBEO_DECODING
from bagbridge.formats.ibeo.protocol.parameters import SCAN_PARAMETERS, Parameter
from bagbridge.formats.livox import PERIOD
from bagbridge.formats.velodyne import OPTIONS as VELODYNE_DECODING
from bagbridge.options import Option, parsers
from bagbridge.options.common import MESSAGE_OPTIONS, PUBLISHING_OPTIONS, for_nodes

Declared = tuple[Option[Any], ...]

IBEO_DEFAULT_PORT, VELODYNE_DEFAULT_PORT = 12002, 2368
_PORT_NUMBER = parsers.integer(1, 65535)


def _address(given: object) -> str:
    try:
        return str(ipaddress.IPv4Address(str(given)))
    except ValueError:
        raise ValueError("give an IPv4 address, such as 192.168.1.12.") from None


def _port(name: str, about: str) -> Option[int | None]:
    return Option(name, parsers.optional(_PORT_NUMBER), None, about, "PORT")


def _prefix(given: object) -> str:
    if given and parsers.namespace(given) != f"/{given}":
        raise ValueError("use letters, digits and underscores, as in front_.")
    return str(given)


def _scan_setting(parameter: Parameter) -> Option[int | None]:
    about = (
        f"Set this on the sensor, until it restarts: {parameter.valid}. Unset, it is left alone."
    )
    return Option(parameter.name, parsers.optional(parameter.checked), None, about, "VALUE")


TIME = Option(
    "time",
    parsers.choice("auto", "sensor", "host"),
    "auto",
    "auto: the sensor's clock if it is synchronised, and else that clock mapped onto the host's. "
    "sensor and host force one of the two.",
    "auto|sensor|host",
)
RECORD = Option(
    "record",
    parsers.optional(parsers.path),
    None,
    "Also write the raw stream to this new file.",
    "FILE",
)
FRAME_PREFIX = Option("frame_prefix", _prefix, "", "Put this before the sensor's frames.", "TEXT")
BIND_ADDRESS = Option(
    "bind_address",
    parsers.optional(_address),
    None,
    "Listen on this local address only. By default: all, or loopback for a sensor on loopback.",
    "ADDRESS",
)

IBEO_HOST = Option("host", parsers.optional(str), None, "The sensor's or ECU's address.", "ADDRESS")
IBEO_PORT = Option("port", _PORT_NUMBER, IBEO_DEFAULT_PORT, "Its TCP port.", "PORT")
IBEO_DEVICE = Option(
    "device",
    parsers.choice("auto", "lux", "ecu"),
    "auto",
    "An ECU needs Set Filter, which a LUX or LD-MRS refuses. auto tries it.",
    "auto|lux|ecu",
)
SYNC_CLOCK = Option("sync_clock", parsers.boolean, False, "Set the sensor's clock every minute.")
SCAN_SETTINGS = {parameter: _scan_setting(parameter) for parameter in SCAN_PARAMETERS}

LIVOX_HOSTS = Option(
    "host",
    lambda given: tuple(dict.fromkeys(map(_address, parsers.words(given)))),
    (),
    "The sensor's address, or several.",
    "ADDRESS",
)
LIVOX_MODEL = Option(
    "model", parsers.choice("mid360", "hap"), "mid360", "Decides the default ports.", "mid360|hap"
)
LISTEN_ONLY = Option(
    "listen_only",
    parsers.boolean,
    False,
    "Send nothing: the sensor is set up to send here already.",
)
DISCOVER = Option(
    "discover", parsers.boolean, False, "Search for sensors, and use all that answer."
)
DISCOVERY_ADDRESS = Option(
    "discovery_address", _address, "255.255.255.255", "Where the search is sent.", "ADDRESS"
)
SENSOR_PORT = _port("sensor_port", "The sensor's port for commands. Default: 56100 or 56000.")
LIVOX_PORTS = (
    _port("command_port", "Our port for commands. Default: 56101 or 56000."),
    _port("status_port", "Our port for the status. Default: 56201 or 56000."),
    _port("point_port", "Our port for points. Default: 56301 or 57000."),
    _port("imu_port", "Our port for the IMU. Default: 56401 or 58000."),
)

VELODYNE_HOST = Option(
    "host",
    parsers.optional(_address),
    None,
    "Take packets from this address only. By default, from the first that sends any.",
    "ADDRESS",
)
VELODYNE_PORT = Option(
    "port", _PORT_NUMBER, VELODYNE_DEFAULT_PORT, "The UDP port that the sensor sends to.", "PORT"
)

CONNECTION_OPTIONS: dict[str, Declared] = {
    "ibeo": (IBEO_HOST, IBEO_PORT, IBEO_DEVICE, SYNC_CLOCK, *SCAN_SETTINGS.values()),
    "livox": (
        *(LIVOX_HOSTS, LIVOX_MODEL, LISTEN_ONLY, DISCOVER, DISCOVERY_ADDRESS),
        *(SENSOR_PORT, *LIVOX_PORTS, BIND_ADDRESS),
    ),
    "velodyne": (VELODYNE_HOST, VELODYNE_PORT, BIND_ADDRESS),
}
_DECODING: dict[str, Declared] = {
    "ibeo": IBEO_DECODING,
    "livox": (PERIOD,),
    "velodyne": VELODYNE_DECODING,
}
_SHARED: Declared = (RECORD, TIME, FRAME_PREFIX, *for_nodes(MESSAGE_OPTIONS), *PUBLISHING_OPTIONS)
DRIVER_OPTIONS = {
    name: (*own, *_DECODING[name], *_SHARED) for name, own in CONNECTION_OPTIONS.items()
}
RECORDING_SUFFIXES = {"ibeo": ".idc", "livox": ".pcap", "velodyne": ".pcap"}
