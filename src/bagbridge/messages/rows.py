"""Serialises many messages of one shape at once, as rows of a structured array."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.interfaces import Nodetype

from bagbridge.messages.types import ARRAY_DTYPES, small_store_with


class RowTemplate:
    """The CDR bytes of a model message, and where its numbers lie within them.

    Columns have dotted names. A nested message of like numbers, such as a point, is one column.
    The model's sequences are empty, and their columns are the counts.

    Attributes:
        data: The model's bytes, padded to a multiple of four.
    """

    def __init__(self, model: Any, position: int = 0) -> None:
        """`position` is where a row starts within its message, which decides the padding."""
        data = bytearray()
        names, formats, offsets = [], [], []
        for name, value in _leaves(model, ""):
            alignment = 4 if isinstance(value, str) else value.itemsize
            data += bytes(-(position + len(data)) % alignment)
            if isinstance(value, str):
                data += struct.pack("<I", len(value.encode()) + 1) + value.encode() + b"\0"
            else:
                names.append(name)
                formats.append((value.dtype, value.shape))
                offsets.append(len(data))
                data += value.tobytes()
        self.data = bytes(data + bytes(-len(data) % 4))
        self._offsets = dict(zip(names, offsets, strict=True))
        self.dtype = np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": len(self.data)}
        )

    def rows(self, count: int) -> tuple[bytearray, NDArray[Any]]:
        """Return `count` copies of the model, as bytes and as an array that changes them."""
        data = bytearray(self.data) * count
        return data, np.frombuffer(data, self.dtype)

    def offset(self, column: str) -> int:
        return self._offsets[column]


def _leaves(message: Any, prefix: str) -> Iterator[tuple[str, str | NDArray[Any]]]:
    for name, (kind, detail) in _fields(message):
        value = getattr(message, name)
        if kind == Nodetype.SEQUENCE:
            yield prefix + name, np.zeros((), "<u4")
        elif kind == Nodetype.BASE:
            yield prefix + name, value if detail[0] == "string" else _numbers(value, detail[0])
        elif number_type := _uniform_type(value):
            yield (
                prefix + name,
                _numbers([getattr(value, n) for n, _ in _fields(value)], number_type),
            )
        else:
            yield from _leaves(value, f"{prefix}{name}.")


def _fields(message: Any) -> Any:
    return small_store_with(message.__msgtype__).fielddefs[message.__msgtype__][1]


def _uniform_type(message: Any) -> str | None:
    types = {
        detail[0] if kind == Nodetype.BASE else "string" for _, (kind, detail) in _fields(message)
    }
    return types.pop() if len(types) == 1 and "string" not in types else None


def _numbers(value: Any, ros_type: str) -> NDArray[Any]:
    return np.array(value, np.dtype(ARRAY_DTYPES.get(ros_type, ros_type)).newbyteorder("<"))
