"""Velodyne lidars, which send UDP packets and take no commands."""

from bagbridge.formats import velodyne
from bagbridge.live.options import BIND_ADDRESS, Declared, ipv4_address, port_number
from bagbridge.options import Option, Options, parsers

DEFAULT_PORT, DEFAULT_POSITION_PORT = 2368, 8308

HOST = Option(
    "host",
    parsers.optional(ipv4_address),
    None,
    "Take packets from this address only. By default, from the first that sends any.",
    "ADDRESS",
)
PORT = Option("port", port_number, DEFAULT_PORT, "The UDP port that the sensor sends to.", "PORT")
POSITION_PORT = Option(
    "position_port",
    parsers.integer(0, 65535),
    DEFAULT_POSITION_PORT,
    "The UDP port of the sensor's position packets, which hold GPS and IMU data. 0 ignores them.",
    "PORT",
)

CONNECTION_OPTIONS: Declared = (HOST, PORT, POSITION_PORT, BIND_ADDRESS)
DECODING_OPTIONS: Declared = velodyne.OPTIONS


def cloud_topic_names(_options: Options) -> list[str]:
    return ["/velodyne_points"]
