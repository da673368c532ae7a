"""The lists of keyed values that follow objects and make up measurement lists."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from bagbridge.formats.ibeo.records.cursor import Cursor
from bagbridge.support.errors import DamageError

NUMBER_CODES = dict(enumerate("fdbBhHiIqQ?", start=1))
VOID, INT64, UINT64, STRING = 0, 9, 10, 12


class Property(NamedTuple):
    """A value as it was sent. That of a VOID is None."""

    key: int
    type: int
    value: float | str | None

    @property
    def number(self) -> float:
        return math.nan if self.value is None or isinstance(self.value, str) else float(self.value)

    @property
    def text(self) -> str:
        return str(self.value) if self.type in (INT64, UINT64, STRING) else ""


def read_properties(cursor: Cursor) -> list[Property]:
    return [_read_property(cursor) for _ in range(cursor.number("H"))]


def properties_cdr(properties: Sequence[Property], position: int) -> bytes:
    """Serialise an IbeoProperty[] that starts at `position`, a multiple of four."""
    data = bytearray(struct.pack("<I", len(properties)))
    for each in properties:
        text = each.text.encode() + b"\0"
        data += bytes(len(data) % 2) + struct.pack("<HB", each.key, each.type)
        data += (
            bytes(-(position + len(data)) % 8) + struct.pack("<dI", each.number, len(text)) + text
        )
    return bytes(data)


def _read_property(cursor: Cursor) -> Property:
    key, kind = struct.unpack(">HB", cursor.take(3))
    if kind == VOID:
        return Property(key, kind, None)
    if kind == STRING:
        return Property(key, kind, cursor.text(cursor.number("I")))
    if kind not in NUMBER_CODES:
        raise DamageError(f"has a property of the unknown type {kind}")
    return Property(key, kind, cursor.number(NUMBER_CODES[kind]))
