"""What the formats share of numpy."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    DType = np.dtype[Any]
else:
    DType = np.dtype  # Humble's numpy cannot subscript it


def records_at(buffer: bytes, starts: NDArray[Any], dtype: DType) -> NDArray[Any]:
    """Copy one record from each byte offset."""
    opaque = np.dtype((np.void, dtype.itemsize))  # copied whole, not field by field
    places = max(len(buffer) - dtype.itemsize + 1, 0)
    everywhere: NDArray[Any] = np.ndarray((places,), opaque, buffer, strides=(1,))
    return np.asarray(everywhere[starts]).view(dtype)


def take_records(records: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """Select whole records by index or mask. Plain indexing is slower, and drops unnamed bytes."""
    opaque = records.view(np.dtype((np.void, records.itemsize)))
    taken = opaque[rows] if rows.dtype == np.bool_ else opaque.take(rows)
    return np.asarray(taken).view(records.dtype)


def distinct(values: NDArray[Any]) -> list[Any]:
    """Return the different values in order. np.unique is slower for few, and imports numpy.ma."""
    if len(values) and (values == values[0]).all():
        return [values[0].item()]
    ordered = np.sort(values)
    return [*ordered[:1].tolist(), *ordered[1:][ordered[1:] != ordered[:-1]].tolist()]


def median(values: NDArray[Any]) -> float:
    """Like np.median, which imports numpy.ma."""
    ordered = np.sort(values)
    return (float(ordered[(len(values) - 1) // 2]) + float(ordered[len(values) // 2])) / 2


def is_among(values: NDArray[Any], few: Iterable[int]) -> NDArray[np.bool_]:
    """Like np.isin, and quicker for a handful."""
    found = np.zeros(values.shape, bool)
    for each in few:
        found |= values == each
    return found


def byte_column(records: NDArray[Any], offset: int, dtype: DType) -> NDArray[Any]:
    """View the bytes at `offset` in each of some contiguous records as one value."""
    if not len(records):
        return np.empty(0, dtype)
    return np.ndarray(len(records), dtype, records, offset, (records.itemsize,))
