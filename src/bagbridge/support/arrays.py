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
