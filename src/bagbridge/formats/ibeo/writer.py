"""Writes IDC files, for samples and tests."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.support.arrays import DType

TRAILER, ANY_DEVICE = 0x6120, 255


def records(layout: DType, count: int = 1, /, **columns: Any) -> NDArray[Any]:
    """Build records whose other fields, and reserved bytes, are zero."""
    array = np.frombuffer(bytearray(count * layout.itemsize), layout)
    for name, column in columns.items():
        array[name] = column
    return array


def packed(layout: DType, /, **fields: Any) -> bytes:
    return records(layout, **fields).view(np.uint8).tobytes()


class IdcWriter:
    """Puts a header before each payload, and a trailer after the last."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._previous_size = 0
        self._unix_ns = 0

    def write(self, data_type: int, unix_ns: int, payload: bytes, device_id: int = 1) -> None:
        frame = Frame(data_type, device_id, ntp.from_unix(unix_ns), payload)
        self._file.write(frame.packed(self._previous_size))
        self._previous_size, self._unix_ns = len(payload), unix_ns

    def finish(self) -> None:
        self.write(TRAILER, self._unix_ns, b"", ANY_DEVICE)
