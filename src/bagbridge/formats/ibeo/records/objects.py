"""Object lists, in which fixed records and contours of any length alternate."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.records.cursor import TOO_SHORT, Cursor, Fields
from bagbridge.formats.ibeo.records.properties import read_properties
from bagbridge.support.arrays import DType, records_at
from bagbridge.support.errors import DamageError

ONE_POINT_CONTOUR = 0xFFFF  # a LUX sends the closest point in place of a contour that it lacks
MAYBE_NO_CONTOUR = 255
MAX_OBJECTS = 10_000
NO_PROPERTIES = b"\0\0"
LUX_COORDINATE, ECU_COORDINATE = np.dtype("<i2"), np.dtype(">f4")
LUX_POINT_BYTES, ECU_POINT_BYTES = 2 * LUX_COORDINATE.itemsize, 2 * ECU_COORDINATE.itemsize


class WireObjects(NamedTuple):
    """The objects of some lists, how many points each one's contour has, and all those points."""

    records: NDArray[Any]
    contour_counts: NDArray[np.intp]
    contours: NDArray[Any]


def read_object_list(head: DType, layout: DType, cursor: Cursor) -> Fields:
    """Check a list and find where its objects start. `gather` reads them."""
    fields = cursor.record(head)
    if fields["count"] > MAX_OBJECTS:
        raise DamageError(f"claims {fields['count']} objects")
    fields.update(layout=layout, data=bytes(cursor.data), has_255_points=True)
    if layout is layouts.LUX_OBJECT:
        return fields | _walk(cursor, fields)
    start = cursor.at
    with suppress(DamageError):
        return fields | _walk(cursor, fields)
    # A contour count of 255 may also mean none. Only the payload's size tells.
    cursor.at, fields["has_255_points"] = start, False
    return fields | _walk(cursor, fields)


def gather(lists: Sequence[Fields]) -> WireObjects:
    """Read the objects of lists that have one layout."""
    layout, data = lists[0]["layout"], b"".join([each["data"] for each in lists])
    lengths = [each["count"] for each in lists]
    sizes = np.array([len(each["data"]) for each in lists])
    starts = np.array([start for each in lists for start in each["starts"]], np.intp)
    starts += np.repeat(sizes.cumsum() - sizes, lengths)
    records = records_at(data, starts, layout)
    counts = records["contour_count"].astype(np.intp)
    is_lux = layout == layouts.LUX_OBJECT
    if is_lux:
        counts[counts == ONE_POINT_CONTOUR] = 1
    else:
        has_255_points = np.repeat([each["has_255_points"] for each in lists], lengths)
        counts[(counts == MAYBE_NO_CONTOUR) & ~has_255_points] = 0
    coordinate = LUX_COORDINATE if is_lux else ECU_COORDINATE
    size = 2 * coordinate.itemsize
    point_starts = np.repeat(starts + layout.itemsize - (counts.cumsum() - counts) * size, counts)
    point_starts += np.arange(0, len(point_starts) * size, size)
    points = records_at(data, point_starts, np.dtype(f"u{size}"))
    return WireObjects(records, counts, points.view(coordinate).reshape(-1, 2))


def _walk(cursor: Cursor, fields: Fields) -> Fields:
    layout, data, at = fields["layout"], fields["data"], cursor.at
    count_at, size = layouts.offset_of(layout, "contour_count"), layout.itemsize
    starts, properties = [], {}
    try:
        if layout is layouts.LUX_OBJECT:
            for _ in range(fields["count"]):
                starts.append(at)
                points = data[at + count_at] | data[at + count_at + 1] << 8
                at += size + (1 if points == ONE_POINT_CONTOUR else points) * LUX_POINT_BYTES
        else:
            most = MAYBE_NO_CONTOUR + fields["has_255_points"]
            has_properties = layout is layouts.REFERENCE_OBJECT
            for number in range(fields["count"]):
                starts.append(at)
                at += size + data[at + count_at] % most * ECU_POINT_BYTES
                if not has_properties:
                    continue
                if data.startswith(NO_PROPERTIES, at):
                    at += len(NO_PROPERTIES)
                else:
                    cursor.at = at
                    properties[number] = read_properties(cursor)
                    at = cursor.at
    except IndexError:
        raise DamageError(TOO_SHORT) from None
    cursor.take(at - cursor.at)
    cursor.expect_end()
    return {"starts": starts, "properties": properties}
