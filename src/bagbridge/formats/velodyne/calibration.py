"""Reads and checks a calibration: ROS YAML, or the factory's db.xml."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bagbridge.formats.velodyne.models import VLS_128
from bagbridge.options import parsers
from bagbridge.options.files import checked_mapping, read_text, read_yaml
from bagbridge.support.errors import UsageError

CENTIMETRE, DEGREE = 0.01, math.pi / 180


class Field(NamedTuple):
    """One of a laser's values: its limits in ROS' units, and its tag and unit in db.xml."""

    low: float
    high: float
    tag: str = ""
    unit: float = 1


FIELDS = {
    "laser_id": Field(0, 127, "id_"),
    "rot_correction": Field(-math.pi, math.pi, "rotCorrection_", DEGREE),
    "vert_correction": Field(-math.pi / 2, math.pi / 2, "vertCorrection_", DEGREE),
    "dist_correction": Field(-10, 10, "distCorrection_", CENTIMETRE),
    "dist_correction_x": Field(-10, 10, "distCorrectionX_", CENTIMETRE),
    "dist_correction_y": Field(-10, 10, "distCorrectionY_", CENTIMETRE),
    "vert_offset_correction": Field(-10, 10, "vertOffsetCorrection_", CENTIMETRE),
    "horiz_offset_correction": Field(-10, 10, "horizOffsetCorrection_", CENTIMETRE),
    "focal_distance": Field(-1e4, 1e4, "focalDistance_", CENTIMETRE),
    "focal_slope": Field(-1e4, 1e4, "focalSlope_"),
    "min_intensity": Field(0, 255),
    "max_intensity": Field(0, 255),
}
REQUIRED = ("laser_id", "rot_correction", "vert_correction")
DERIVED = ("two_pt_correction_available", "laser_ring")  # they follow from the other values
FILE_KEYS = ("lasers", "num_lasers", "distance_resolution", "status")
MISSPELT_TAGS = {"horizOffsetCorection_": "horizOffsetCorrection_"}  # in VeloView's VLS-128.xml
XML_DECLARATION = re.compile(r"<\?xml[^>]*\?>")  # some of VeloView's files have two
INTENSITY_LISTS = {"min_intensity": "minIntensity_", "max_intensity": "maxIntensity_"}


class Calibration(NamedTuple):
    """Each laser's values in order of id, with the keys and the units of the ROS driver.

    `resolution_m` is what the file states, or 0. Stock files get it wrong, so the model's is used.
    """

    lasers: list[dict[str, float]]
    resolution_m: float = 0.002


def read_calibration(path: Path, warn: Callable[[str], object] = len) -> Calibration:
    text = read_text(path).lstrip()
    if not text:
        raise UsageError(f"{path}: is empty. Give the unit's calibration, as ROS YAML or db.xml.")
    if not text.startswith("<"):
        return checked_calibration(read_yaml(path), str(path))
    document = _from_xml(text, path)
    ids = [laser.get("laser_id") for laser in document["lasers"]]
    # VeloView's VLS-128.xml lists the lasers in the order of the packets, under wrong ids.
    if None not in ids and len(set(ids)) < len(ids) == VLS_128.lasers:
        warn(f"{path.name} gives an id twice, so its lasers are taken in the order of the file.")
        for place, laser in enumerate(document["lasers"]):
            laser["laser_id"] = place
    return checked_calibration(document, str(path))


def checked_calibration(document: object, where: str) -> Calibration:
    """Check what a ROS calibration file holds. The decoder itself would accept nearly anything."""
    content = checked_mapping(document, FILE_KEYS, where)
    entries = content.get("lasers")
    if not isinstance(entries, list) or not entries:
        raise UsageError(f"{where}: lists no lasers. Is it a Velodyne calibration?")
    lasers = [_laser(entry, f"{where}: laser {place}") for place, entry in enumerate(entries)]
    lasers.sort(key=lambda laser: laser["laser_id"])
    if [laser["laser_id"] for laser in lasers] != list(range(len(lasers))):
        raise UsageError(f"{where}: give each laser_id from 0 to {len(lasers) - 1} once.")
    stated = content.get("num_lasers", len(lasers))
    if _number(stated, 0, 1e9, f"{where}: num_lasers") != len(lasers):
        raise UsageError(f"{where}: lists {len(lasers)} lasers, which is not its num_lasers.")
    if (resolution := content.get("distance_resolution")) is None:
        return Calibration(lasers, 0)
    return Calibration(lasers, _number(resolution, 1e-4, 0.1, f"{where}: distance_resolution"))


def _laser(entry: object, where: str) -> dict[str, float]:
    given = checked_mapping(entry, (*FIELDS, *DERIVED), where)
    for key in REQUIRED:
        if key not in given:
            raise UsageError(f"{where}: has no {key}. Add it.")
    laser = {
        key: _number(given[key], field.low, field.high, f"{where}: {key}")
        for key, field in FIELDS.items()
        if key in given
    }
    if laser.get("min_intensity", 0) > laser.get("max_intensity", 255):
        raise UsageError(f"{where}: min_intensity is above max_intensity. Swap them.")
    return laser


def _number(given: object, low: float, high: float, where: str) -> float:
    try:
        return parsers.number(low, high)(given)
    except ValueError as error:
        raise UsageError(f"{where} cannot be {given!r}: {error}") from None


def _from_xml(text: str, path: Path) -> dict[str, Any]:
    """Translate db.xml, which has degrees and centimetres, into a ROS calibration's content."""
    if "<!ENTITY" in text:
        raise UsageError(f"{path}: declares XML entities, as no db.xml does. Is it the right file?")
    try:
        root = ElementTree.fromstring(XML_DECLARATION.sub("", text))
    except ElementTree.ParseError as error:
        raise UsageError(f"{path}: is not valid XML: {error}.") from None

    def scaled(value: str | None, unit: float, tag: str) -> float:
        return _number((value or "").strip(), -1e9, 1e9, f"{path}: {tag}") * unit

    keys = {field.tag: key for key, field in FIELDS.items() if field.tag}
    lasers = []
    for place, entry in enumerate(root.iterfind(".//points_/item/px")):
        values = {MISSPELT_TAGS.get(each.tag, each.tag): each.text for each in entry}
        given = checked_mapping(values, keys, f"{path}: laser {place}")
        lasers.append({keys[t]: scaled(v, FIELDS[keys[t]].unit, t) for t, v in given.items()})
    for key, tag in INTENSITY_LISTS.items():
        for laser, item in zip(lasers, root.iterfind(f".//{tag}/item"), strict=False):
            laser[key] = scaled(item.text, 1, tag)
    # The files of the smaller models list 64 lasers too, with the surplus switched off.
    enabled = [(item.text or "").strip() != "0" for item in root.iterfind(".//enabled_/item")]
    if (count := sum(enabled)) in (16, 32) and all(enabled[:count]):
        lasers = lasers[:count]
    stated = root.findtext(".//distLSB_")
    resolution = None if stated is None else scaled(stated, CENTIMETRE, "distLSB_")
    return {"lasers": lasers, "distance_resolution": resolution}
