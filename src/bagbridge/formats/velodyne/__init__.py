"""Velodyne data packets, whether they come from a log, a capture or a socket."""

from pathlib import Path

from bagbridge.formats.velodyne.models import MODELS
from bagbridge.formats.velodyne.per_sensor import PerSensor, per_sensor
from bagbridge.options import Option, parsers

MODEL = Option(
    "model",
    per_sensor(parsers.choice("auto", *MODELS), "auto"),
    "auto",
    f"Velodyne: the sensor, if its packets mislead. One of {', '.join(MODELS)}. "
    "ADDRESS=NAME is for one sensor of several.",
    "NAME",
    repeatable=True,
)
CALIBRATION: Option[Path | PerSensor[Path | None] | None] = Option(
    "calibration",
    per_sensor(parsers.existing_file, None),
    None,
    "Velodyne: the unit's calibration, as ROS YAML or the factory's db.xml. "
    "ADDRESS=FILE is for one sensor of several.",
    "FILE",
    repeatable=True,
)
CUT_ANGLE = Option(
    "cut_angle",
    parsers.optional(parsers.number(-360, 360)),
    None,
    "Velodyne: where a cloud begins, counter-clockwise from x. By default straight behind, or in "
    "the gap of a limited view.",
    "DEGREES",
)
RETURNS = Option(
    "returns",
    parsers.choice("all", "strongest", "last"),
    "all",
    "Velodyne: which of a firing's two returns to keep, in dual-return mode.",
    "all|strongest|last",
)
PACKETS = Option(
    "packets", parsers.boolean, False, "Velodyne: also keep the raw packets, on /velodyne_packets."
)

OPTIONS = (MODEL, CALIBRATION, CUT_ANGLE, RETURNS, PACKETS)
