"""What the formats share of numpy."""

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


def byte_column(records: NDArray[Any], offset: int, dtype: DType) -> NDArray[Any]:
    """View the bytes at `offset` in each of some contiguous records as one value."""
    if not len(records):
        return np.empty(0, dtype)
    return np.ndarray(len(records), dtype, records, offset, (records.itemsize,))
