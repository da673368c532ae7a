"""The LAS header for an export: its point format, scale, system and extra bytes."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any, NamedTuple

import laspy
import numpy as np
from laspy.vlrs.known import ExtraBytesVlr, WktCoordinateSystemVlr
from pyproj import CRS
from pyproj.exceptions import CRSError

from bagbridge.clouds.affine import Floats
from bagbridge.exporting.attributes import MAX_NAME, TIME, Batch
from bagbridge.exporting.writer import Schema
from bagbridge.formats.las.gps import WEEK_S
from bagbridge.support.text import ros_name
from bagbridge.support.units import SECOND
from bagbridge.version import VERSION

SCALE, DEGREE_SCALE = 1e-3, 1e-8  # each about a millimetre

# The smallest formats come first. Those from 6 on have no scan_angle_rank.
LEGACY_FORMATS, FORMATS = (0, 1, 2, 3, 4, 5), (6, 7, 8, 9, 10)
OPTIONAL_FIELDS = {"gps_time", "red", "nir", "wavepacket_index"}


class Extra(NamedTuple):
    """One Extra Bytes attribute, and the cloud's fields that fill it.

    Attributes:
        parameters: How laspy is to declare it.
        fields: For each of its elements one field, or the low and the high half of 64 bits.
        descriptor: The input's own, if the attribute came from a LAS file.
    """

    parameters: Any
    fields: list[list[str]]
    descriptor: Any = None


def new_header(schema: Schema, first: Batch) -> tuple[Any, list[Extra]]:
    """Return a LAS 1.4 header, and the attributes that have no standard field."""
    header = laspy.LasHeader(version="1.4", point_format=_point_format(schema))
    header.system_identifier, header.generating_software = "EXTRACTION", f"bagbridge {VERSION}"
    # The log's date and not today's, so that the same input gives the same bytes.
    header.creation_date = datetime.fromtimestamp(schema.start_ns // SECOND, timezone.utc).date()
    header.scales, header.offsets = _scales_and_offsets(schema, first)
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType(_is_standard(schema, first))
    header.global_encoding.wkt = True
    if schema.coordinates.crs:
        header.vlrs.append(WktCoordinateSystemVlr(_wkt(schema.coordinates.crs)))
    extras = _extras(schema, header.point_format)
    header.add_extra_dims([extra.parameters for extra in extras])
    for record in header.vlrs.get("ExtraBytesVlr"):
        for number, extra in enumerate(extras):
            descriptor = extra.descriptor or record.extra_bytes_structs[number]
            if descriptor.data_type:  # laspy would state the range of each batch's first point
                descriptor.options &= ~(descriptor.MIN_BIT_MASK | descriptor.MAX_BIT_MASK)
            record.extra_bytes_structs[number] = descriptor
    return header, extras


def _point_format(schema: Schema) -> int:
    names = set(schema.fields) | ({"red"} if "rgb" in schema.fields else set())
    is_legacy = "scan_angle_rank" in names and not names & {"scan_angle", TIME}
    wanted = names & OPTIONAL_FIELDS - ({"nir"} if is_legacy or "red" not in names else set())
    candidates = LEGACY_FORMATS if is_legacy else FORMATS
    return next(n for n in candidates if wanted <= set(laspy.PointFormat(n).dimension_names))


def _scales_and_offsets(schema: Schema, first: Batch) -> tuple[Any, Any]:
    if schema.coordinates.is_las_input:
        scales, offsets = triple(schema.las, "las_scales"), triple(schema.las, "las_offsets")
        if scales is not None and offsets is not None and scales.all():
            # Far from the input's offsets, as another tile may be, whole steps keep its grid.
            steps = np.rint((np.median(first.xyz, axis=1) - offsets) / scales)
            return scales, offsets + np.where(np.abs(steps) > 2**30, steps, 0) * scales
    crs = schema.coordinates.crs
    is_degrees = bool(crs and crs.is_geographic)
    scales = np.array([DEGREE_SCALE, DEGREE_SCALE, SCALE] if is_degrees else [SCALE] * 3)
    step = np.array([1.0, 1.0, 1000.0] if is_degrees else [1000.0] * 3)
    return scales, np.rint(np.median(first.xyz, axis=1) / step) * step + 0.0


def triple(custom_data: Mapping[str, str], key: str) -> Floats | None:
    """Read three numbers, such as the scales, if they are there."""
    with suppress(ValueError):
        values = np.array([float(word) for word in custom_data.get(key, "").split(",")])
        if values.shape == (3,) and np.isfinite(values).all():
            return values
    return None


def _is_standard(schema: Schema, first: Batch) -> bool:
    """Say whether the times are adjusted standard GPS time, and not seconds of the week."""
    if TIME in schema.fields:
        return True
    if "las_gps_time" in schema.las:
        return schema.las["las_gps_time"] == "standard"
    times = first.columns.get("gps_time")
    return times is not None and not 0 <= np.median(times) <= WEEK_S


def _wkt(crs: CRS) -> str:
    """LAS 1.4 asks for the first version of WKT, which cannot spell every system."""
    with suppress(CRSError):
        if wkt := crs.to_wkt("WKT1_GDAL"):
            return str(wkt)
    return str(crs.to_wkt())


def _extras(schema: Schema, point_format: Any) -> list[Extra]:
    standard, stored = set(point_format.dimension_names), set(point_format.dtype().names)
    is_placed = (standard | {"raw_classification", "rgb", TIME}) - {"X", "Y", "Z"}
    left = {name: kind for name, kind in schema.fields.items() if name not in is_placed}
    if "wavepacket_offset" in standard:
        left = {name: kind for name, kind in left.items() if "wavepacket_offset" not in name}
    extras = []
    for extra in _described_extras(schema.las.get("las_extra_bytes", "")):
        fields = [field for element in extra.fields for field in element]
        if extra.parameters.name not in standard | stored and all(f in left for f in fields):
            extras.append(extra)
            left = {name: kind for name, kind in left.items() if name not in fields}
    for name, kind in left.items():
        free_name = f"extra_{name}" if name in stored else name
        extras.append(Extra(laspy.ExtraBytesParams(free_name[:MAX_NAME], kind), [[name]]))
    return extras


def _described_extras(encoded: str) -> Iterator[Extra]:
    """Yield a LAS input's own attributes, with the fields that its reader spreads them over."""
    record = ExtraBytesVlr()
    try:
        record.parse_record_data(base64.b64decode(encoded))
        described = record.type_of_extra_dims()
    except (ValueError, laspy.LaspyException):
        return  # the fields are then written as they are
    for parameters, descriptor in zip(described, record.extra_bytes_structs, strict=True):
        name, kind = ros_name(parameters.name), descriptor.dtype().base
        name = name if name[:1].isalpha() else f"extra_{name}".rstrip("_")
        count = descriptor.num_elements()
        names = [name] if count == 1 else [f"{name}_{index}" for index in range(count)]
        halves = ("_low", "_high") if kind.kind in "iu" and kind.itemsize == 8 else ("",)
        if parameters.scales is None or (np.isfinite(parameters.scales) * parameters.scales).all():
            yield Extra(parameters, [[n + half for half in halves] for n in names], descriptor)
