"""Converts successive object lists together, and serialises them one by one.

A list has some tens of objects, so converting each alone is nearly all numpy's overhead per call.
"""

import struct
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.records.objects import gather
from bagbridge.formats.ibeo.records.properties import properties_cdr
from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.formats.ibeo.topics.markers import Drawing
from bagbridge.formats.ibeo.topics.object_rows import Objects, objects_of, template
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import byte_column
from bagbridge.support.units import KIB

MAX_LISTS, MAX_BYTES = 32, 256 * KIB  # beyond this the rows leave the CPU's cache
UNKNOWN = -1
WORD = 4


class _Converted(NamedTuple):
    objects: Objects
    bounds: NDArray[np.intp]  # the row at which each list begins, and the last one's end
    body: memoryview  # every IbeoObject, each with an empty list of properties
    offsets: list[int]  # where each of them begins, and the last one's end


class ObjectBatch:
    """Lists of one source. The first that is encoded converts them all, and closes the batch."""

    def __init__(self, lux_yaw_step: float) -> None:
        self._yaw_step = lux_yaw_step
        self._lists: list[Decoded] = []
        self._bytes = 0
        self._converted: _Converted | None = None
        self._drawings: dict[str, Drawing] = {}
        self._lock = threading.Lock()  # the reader and the encoder may be two threads

    def add(self, message: Decoded) -> int | None:
        """Return the list's number, or None if it needs a new batch."""
        with self._lock:
            if self._converted or len(self._lists) >= MAX_LISTS or self._bytes >= MAX_BYTES:
                return None
            # The payload is a view, which would keep a whole block of the file in memory.
            self._lists.append(message._replace(frame=message.frame._replace(payload=b"")))
            self._bytes += message.frame.size
            return len(self._lists) - 1

    def encode_objects(self, number: int, frame: str, is_reference: bool, stamp: Stamp) -> Cdr:
        _, bounds, body, offsets = self._convert()
        fields, source, first = (
            self._lists[number].fields,
            self._lists[number].frame,
            bounds[number],
        )
        kind = struct.pack("<HB?", source.data_type, source.device_id, is_reference)
        data = bytearray(CDR_LITTLE_ENDIAN + stamp.cdr_header_then(frame, kind))
        ids = [fields.get(key, UNKNOWN) for key in ("list_id", "device_type", "interface_version")]
        data += struct.pack("<iiiI", *ids, fields["count"])
        done, end = offsets[first], offsets[first + fields["count"]]
        for index, properties in fields["properties"].items():
            data += body[done : offsets[first + index + 1] - WORD]
            data += properties_cdr(properties, len(data) - len(CDR_LITTLE_ENDIAN))
            done = offsets[first + index + 1]
            data += bytes(-len(data) % WORD if done < end else 0)
        data += body[done:end]
        return memoryview(data)

    def encode_markers(self, number: int, frame: str, stamp: Stamp) -> Cdr:
        frame_id = stamp.frame(frame)
        if frame_id not in self._drawings:
            self._drawings[frame_id] = Drawing(frame_id, *self._convert()[:2])
        return self._drawings[frame_id].encode(stamp, number)

    def _convert(self) -> _Converted:
        with self._lock:
            if self._converted is None:
                lengths = [each.fields["count"] for each in self._lists]
                times = np.repeat(np.array(list(map(_list_time, self._lists)), np.uint64), lengths)
                gathered = gather([each.fields for each in self._lists])
                objects = objects_of(gathered, times, self._yaw_step)
                self._converted = _Converted(
                    objects, np.cumsum([0, *lengths]), *_serialised(objects)
                )
            return self._converted


def _list_time(message: Decoded) -> int:
    own: int = message.fields["time"]
    return own if ntp.reading(own) >= 0 else message.frame.ntp


def _serialised(objects: Objects) -> tuple[memoryview, list[int]]:
    """Put each object's contour into its row, which ends with the count of its properties."""
    counts, row_bytes = objects.rows["contour"].astype(np.intp), objects.rows.itemsize
    point_bytes = 2 * objects.contours.itemsize
    offsets = np.concatenate([[0], (row_bytes + counts * point_bytes).cumsum()])
    body = np.zeros(offsets[-1], np.uint8)
    contour_at = template().offset("properties")
    fixed = byte_column(objects.rows, 0, np.dtype((np.void, contour_at)))
    _place(body, offsets[:-1], fixed)
    point_starts = np.repeat(np.arange(len(counts)) * row_bytes + contour_at, counts)
    point_starts += np.arange(len(point_starts)) * point_bytes
    _place(body, point_starts, objects.contours.view(np.uint64)[:, 0])
    return body.data, offsets.tolist()


def _place(buffer: NDArray[np.uint8], starts: NDArray[np.intp], records: NDArray[Any]) -> None:
    """Copy one record to each byte offset."""
    places = max(len(buffer) - records.itemsize + 1, 0)
    everywhere: NDArray[Any] = np.ndarray((places,), records.dtype, buffer, strides=(1,))
    everywhere[starts] = records
