"""Livox recordings: LVX2, and LVX 1.0 and 1.1, which share its signature."""

from bagbridge.formats.format import Format
from bagbridge.options import Option, parsers

SIGNATURE = b"livox_tech"

PERIOD = Option(
    "period",
    parsers.seconds(low=0.001, high=4),  # CustomMsg counts a point's time in 32-bit nanoseconds
    0.1,
    "Livox: the seconds of points in each cloud.",
    "SECONDS",
)
CUSTOM_MSG = Option(
    "custom_msg",
    parsers.boolean,
    False,
    "Livox: also give each cloud as livox_ros_driver2's CustomMsg, on /livox/custom.",
)
EXTRINSIC_UNIT = Option(
    "extrinsic_unit",
    parsers.choice("m", "cm", "mm"),
    "m",
    "Livox: the unit of the mounting positions in the file. Some files hold centimetres.",
    "m|cm|mm",
)

FORMAT = Format(
    "Livox LVX2 and LVX",
    lambda head: head.startswith(SIGNATURE),
    "bagbridge.formats.livox.reader:LivoxReader",
    (PERIOD, CUSTOM_MSG, EXTRINSIC_UNIT),
)
