"""The public header block, checked against the file."""

import uuid
from datetime import date, timedelta
from typing import Any, NamedTuple

import laspy
import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.formats.file import InputFile
from bagbridge.formats.las import layouts
from bagbridge.formats.las.options import MAX_COORDINATE
from bagbridge.support.arrays import DType
from bagbridge.support.text import decode_text

MAX_POINT_BYTES = 1024
STANDARD_EPOCH_S = 10**9  # "adjusted standard" GPS time counts from here
YEARS = range(1980, 2038)

COPY_AGAIN = "Copy the file from its source again."


class Box(NamedTuple):
    """Bounds on the integers that points store as X, Y and Z."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]

    def holds(self, points: NDArray[Any]) -> NDArray[np.bool_]:
        inside = np.ones(points.shape, bool)
        for axis, low, high in zip("XYZ", self.low, self.high, strict=True):
            values = points[axis].astype(np.float64)
            inside &= (values >= low) & (values <= high)
        return inside

    def widened(self, margin: NDArray[np.float64]) -> "Box":
        return Box(self.low - margin, self.high + margin)


class Header(NamedTuple):
    """What the rest of the reader needs of the header.

    Attributes:
        raw: Every field, as `layouts.HEADER`. Those that the version lacks are zero.
        point: The layout of a stored point, any extra bytes included as padding.
        length: The number of points that the header claims.
        start: The offset of the points.
        end: The offset of what follows them, or the file's size.
        box: The bounds that the header claims.
        epoch_s: The GPS seconds that a time of zero stands for; None if times count from Sunday.
        day: Of the flight in LAS 1.0, and later of the file's creation.
    """

    raw: Any
    minor: int
    point_format: int
    compressed: bool
    point: DType
    length: int
    start: int
    end: int
    box: Box
    epoch_s: int | None
    day: date | None

    def coordinates(self, points: NDArray[Any]) -> NDArray[np.float64]:
        """Return rows of x, y and z in the file's units."""
        stored = np.stack([points[axis] for axis in "XYZ"], axis=-1)
        return np.asarray(stored * self.raw["scales"] + self.raw["offsets"])

    def describe(self) -> dict[str, Any]:
        raw, project = self.raw, uuid.UUID(bytes_le=self.raw["project_id"].tobytes())
        by_return = raw["count_by_return" if raw["count"] else "legacy_count_by_return"]
        optional = {
            "system": decode_text(raw["system"]).strip(),
            "software": decode_text(raw["software"]).strip(),
            "date": self.day and self.day.isoformat(),
            "file_source_id": self.minor and int(raw["file_source_id"]),
            "project_id": project.int and str(project),
            "points_by_return": np.trim_zeros(by_return, "b").tolist(),
        }
        return {
            "point_format": self.point_format,
            "compressed": self.compressed,
            "points": self.length,
            **{name: value for name, value in optional.items() if value},
            "scales": raw["scales"].tolist(),
            "offsets": raw["offsets"].tolist(),
            "min": raw["max_and_min"][:, 1].tolist(),
            "max": raw["max_and_min"][:, 0].tolist(),
        }


def stored_xyz(points: NDArray[Any]) -> NDArray[np.int32]:
    """Copy the points' X, Y and Z into three rows."""
    if not len(points):
        return np.empty((3, 0), np.int32)
    return np.ndarray((3, len(points)), "<i4", points, strides=(4, points.itemsize)).copy()


def stored_bounds(points: NDArray[Any]) -> Box:
    """Return the bounds of one or more points."""
    if kernel.compiled:
        return Box(*np.array(kernel.compiled.extremes(points, points.itemsize), np.float64))
    stored = stored_xyz(points)
    return Box(stored.min(axis=1).astype(np.float64), stored.max(axis=1).astype(np.float64))


def read_header(file: InputFile) -> Header:
    data = file.read(0, layouts.HEADER.itemsize)
    if len(data) < layouts.HEADER_SIZES[0]:
        raise file.error(f"is cut off within its LAS header. {COPY_AGAIN}")
    raw = _padded(data)
    major, minor, start = int(raw["major"]), int(raw["minor"]), int(raw["points_offset"])
    if major != 1 or minor >= len(layouts.HEADER_SIZES):
        raise file.error(f"claims LAS version {major}.{minor}. Save it as LAS 1.0 to 1.5.")
    if not layouts.HEADER_SIZES[0] <= int(raw["size"]) <= start:
        raise file.error(f"has a header of {raw['size']} bytes and points at {start}. {COPY_AGAIN}")
    raw = _padded(data[: min(int(raw["size"]), layouts.HEADER_SIZES[minor])])
    point_format = int(raw["point_format"]) & ~layouts.COMPRESSED
    encoding = int(raw["encoding"]) if minor >= 2 else 0
    if minor == 1:  # the field was still reserved, but writers set this bit all the same
        encoding = int(raw["encoding"]) & layouts.STANDARD_TIME
    followers = [int(raw["extended_records_offset"])] if raw["extended_record_count"] else []
    followers += [int(raw["waveforms_offset"])] if encoding & layouts.INTERNAL_WAVEFORMS else []
    return Header(
        raw=raw,
        minor=minor,
        point_format=point_format,
        compressed=bool(raw["point_format"] & layouts.COMPRESSED),
        point=_point_layout(file, point_format, int(raw["point_size"])),
        length=int(raw["count"]) or int(raw["legacy_count"]),
        start=start,
        end=min([file.size, *(offset for offset in followers if offset >= start)]),
        box=_box(file, raw),
        epoch_s=_epoch(encoding, raw),
        day=_day(int(raw["year"]), int(raw["day_of_year"])),
    )


def _padded(data: bytes) -> Any:
    return np.frombuffer(data.ljust(layouts.HEADER.itemsize, b"\0"), layouts.HEADER)[0]


def _point_layout(file: InputFile, point_format: int, size: int) -> DType:
    if point_format > layouts.LAST_POINT_FORMAT:
        raise file.error(
            f"has point format {point_format}, which LAS does not define. {COPY_AGAIN}"
        )
    standard = laspy.PointFormat(point_format).dtype()
    if not standard.itemsize <= size <= MAX_POINT_BYTES:
        raise file.error(
            f"claims points of {size} bytes, where format {point_format} takes from "
            f"{standard.itemsize} to {MAX_POINT_BYTES}. {COPY_AGAIN}"
        )
    formats = [standard[name] for name in standard.names]
    return np.dtype({"names": standard.names, "formats": formats, "itemsize": size})


def _box(file: InputFile, raw: Any) -> Box:
    scales, offsets = raw["scales"], raw["offsets"]
    if not (scales.all() and (np.abs([scales, offsets]) < MAX_COORDINATE).all()):
        raise file.error(
            f"has unusable scales {scales.tolist()} or offsets {offsets.tolist()}. {COPY_AGAIN}"
        )
    with np.errstate(all="ignore"):  # bounds that are NaN hold no point, which is right
        bounds = (raw["max_and_min"].T - offsets) / scales
        return Box(bounds.min(axis=0) - 1, bounds.max(axis=0) + 1)


def _epoch(encoding: int, raw: Any) -> int | None:
    if not encoding & layouts.STANDARD_TIME:
        return None
    has_offset = raw["minor"] >= 5 and encoding & layouts.TIME_OFFSET
    return int(raw["time_offset_megaseconds"]) * 10**6 if has_offset else STANDARD_EPOCH_S


def _day(year: int, day_of_year: int) -> date | None:
    if year not in YEARS or not 1 <= day_of_year <= 366:
        return None
    return date(year, 1, 1) + timedelta(day_of_year - 1)
