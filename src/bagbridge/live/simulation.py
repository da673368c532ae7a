"""Serves a log as its sensor would, on loopback only."""

import ipaddress

from bagbridge.live import ibeo
from bagbridge.options import Option, parsers


def _loopback(given: object) -> str:
    address = ipaddress.IPv4Address(str(given))
    if not address.is_loopback:
        raise ValueError("the simulator stays on loopback, so give one such as 127.0.0.2.")
    return str(address)


ADDRESS = Option(
    "address",
    parsers.optional(_loopback),
    None,
    "The sensor's address. Further sensors take the next ones.  [default: 127.0.0.1]",
    "ADDRESS",
)
PORT = Option(
    "port",
    parsers.optional(parsers.integer(1, 65_000)),
    None,
    "ibeo: the TCP port. Livox: the port for commands. Velodyne: the port to send to.  "
    "[default: the sensor's own]",
    "PORT",
)
RATE = Option(
    "rate", parsers.number(0.01, 100), 1.0, "How many times real time to send at.", "FACTOR"
)
LOOP = Option("loop", parsers.boolean, False, "Start again at the end of the log.")
BAD_LINK = Option(
    "bad_link",
    parsers.boolean,
    False,
    "Let the clock drift, send in bursts after stalls, and on UDP lose and reorder some packets.",
)
OPTIONS = (ADDRESS, PORT, RATE, LOOP, BAD_LINK, ibeo.QUIRKS)
