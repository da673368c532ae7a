"""The ibeo LUX, the SICK LD-MRS and the ibeo ECU, over TCP."""

from bagbridge.formats import ibeo
from bagbridge.formats.ibeo.protocol.parameters import SCAN_PARAMETERS, Parameter
from bagbridge.live.options import Declared, port_number
from bagbridge.options import Option, parsers

DEFAULT_PORT = 12002


def _scan_setting(parameter: Parameter) -> Option[int | None]:
    about = (
        f"Set this on the sensor, until it restarts: {parameter.valid}. Unset, it is left alone."
    )
    return Option(parameter.name, parsers.optional(parameter.checked), None, about, "VALUE")


HOST = Option("host", parsers.optional(str), None, "The sensor's or ECU's address.", "ADDRESS")
PORT = Option("port", port_number, DEFAULT_PORT, "Its TCP port.", "PORT")
DEVICE = Option(
    "device",
    parsers.choice("auto", "lux", "ecu"),
    "auto",
    "An ECU needs Set Filter, which a LUX or LD-MRS refuses. auto tries it.",
    "auto|lux|ecu",
)
SYNC_CLOCK = Option("sync_clock", parsers.boolean, False, "Set the sensor's clock every minute.")
SCAN_SETTINGS = {parameter: _scan_setting(parameter) for parameter in SCAN_PARAMETERS}

CONNECTION_OPTIONS: Declared = (HOST, PORT, DEVICE, SYNC_CLOCK, *SCAN_SETTINGS.values())
DECODING_OPTIONS: Declared = ibeo.OPTIONS
