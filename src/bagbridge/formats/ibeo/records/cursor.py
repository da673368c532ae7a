"""Reads a payload from front to back, and refuses to read past its end."""

import struct
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.arrays import DType
from bagbridge.support.errors import DamageError
from bagbridge.support.text import decode_text

Fields = dict[str, Any]

TOO_SHORT = "is shorter than its contents claim"
MAX_NAME_BYTES = 4096
STRUCT_CODES = {np.dtype(code).str[1:]: code for code in "BHIQbhifd"}


class Cursor:
    """A position in a payload."""

    def __init__(self, payload: bytes | memoryview) -> None:
        self.data = memoryview(payload)
        self.at = 0

    @property
    def remaining(self) -> int:
        return len(self.data) - self.at

    def take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.data) - self.at:
            raise DamageError(TOO_SHORT)
        self.at += size
        return self.data[self.at - size : self.at]

    def number(self, code: str) -> Any:
        """Read one big-endian value, by its `struct` code."""
        return struct.unpack(">" + code, self.take(struct.calcsize(">" + code)))[0]

    def record(self, layout: DType) -> Fields:
        unpacker = _unpacker(layout)
        values = (
            unpacker.unpack(self.take(unpacker.size)) if unpacker else self.array(layout, 1).item()
        )
        return dict(zip(layout.names or (), values, strict=True))

    def array(self, layout: DType, count: int) -> NDArray[Any]:
        return np.frombuffer(self.take(count * layout.itemsize), layout)

    def text(self, size: int) -> str:
        return decode_text(bytes(self.take(size)))

    def terminated_text(self) -> str:
        end = bytes(self.data[self.at : self.at + MAX_NAME_BYTES]).find(0)
        if end < 0:
            raise DamageError("has a name without an end")
        return self.text(end + 1)

    def expect_end(self) -> None:
        """Bytes that are left after a counted list mean that its count is wrong."""
        if self.remaining:
            raise DamageError("is longer than its contents claim")


@cache
def _unpacker(layout: DType) -> struct.Struct | None:
    """For one record, struct is several times quicker than numpy. It has no arrays."""
    fields: Any = layout.fields
    order, codes, at = "<", "", 0
    for field, offset in fields.values():
        if field.shape:
            return None
        order = ">" if field.str[0] == ">" else order
        codes += f"{offset - at}x{STRUCT_CODES[field.str[1:]]}"
        at = offset + field.itemsize
    return struct.Struct(f"{order}{codes}{layout.itemsize - at}x")
