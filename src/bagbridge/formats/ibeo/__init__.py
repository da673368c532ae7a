"""ibeo's protocol: IDC files, and the TCP stream of a LUX, a SICK LD-MRS or an ECU."""

from bagbridge.formats.format import Format
from bagbridge.formats.ibeo.protocol.framing import holds_messages
from bagbridge.options import Option, parsers

DROPPABLE = ("ground", "dirt", "rain", "later-echoes")


def _droppable(given: object) -> frozenset[str]:
    return frozenset(map(parsers.choice(*DROPPABLE), parsers.words(given)))


DROP = Option("drop", _droppable, (), "ibeo: leave out points of these kinds.", "|".join(DROPPABLE))
BEAM_TILT = Option(
    "beam_tilt",
    parsers.optional(parsers.number(0, 10)),
    None,
    "ibeo: the tilt of an 8-layer sensor's mirror, usually 1.6 or 1.2, and 0 for 4 layers. "
    "Scans do not hold it. By default it is the sensor's own answer, if the input has that.",
    "DEGREES",
)
JOIN_LAYERS = Option(
    "join_layers",
    parsers.boolean,
    False,
    "ibeo: make one cloud of all 8 layers, from each two scans of 4.",
)
BOX_ANGLE_UNIT = Option(
    "box_angle_unit",
    parsers.choice("1/100", "1/32"),
    "1/100",
    "ibeo: the fraction of a degree in which a LUX gives the yaw of an object's box.",
    "1/100|1/32",
)
YUV420 = Option(
    "yuv420",
    parsers.choice("i420", "yv12", "nv12", "nv21"),
    "i420",
    "ibeo: the order of the bytes in a YUV420 picture.",
    "i420|yv12|nv12|nv21",
)
YUV422 = Option(
    "yuv422",
    parsers.choice("yuyv", "uyvy", "planar"),
    "yuyv",
    "ibeo: the order of the bytes in a YUV422 picture.",
    "yuyv|uyvy|planar",
)
OPTIONS = (DROP, BEAM_TILT, JOIN_LAYERS, BOX_ANGLE_UNIT, YUV420, YUV422)

FORMAT = Format("ibeo IDC", holds_messages, "bagbridge.formats.ibeo.reader:IbeoReader", OPTIONS)
