"""The variable-length records, before the points and after them."""

import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import layouts
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.layouts import RecordKey
from bagbridge.support.arrays import DType
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text
from bagbridge.support.units import MIB

MAX_RECORDS = 10_000
MAX_RECORD_BYTES = MIB  # of one that is interpreted

# Without these the points would be misread, so they are searched for after damage.
ESSENTIAL = (layouts.LASZIP, layouts.EXTRA_BYTES, layouts.GEO_KEYS, layouts.WKT)


class Records:
    """Finds the records, and reads one only when it is asked for."""

    def __init__(self, file: InputFile, header: Header, report: Report) -> None:
        self._file, self._report = file, report
        self._places: dict[RecordKey, list[tuple[int, int]]] = {}
        self._listed: Counter[tuple[str, int, str]] = Counter()
        raw, end = header.raw, min(header.start, file.size)
        if not self._walk(layouts.RECORD, int(raw["size"]), end, int(raw["record_count"])):
            self._search(int(raw["size"]), end)
        start, count = int(raw["extended_records_offset"]), int(raw["extended_record_count"])
        self._walk(layouts.EXTENDED_RECORD, min(start, file.size), file.size, count)

    def data(self, key: RecordKey) -> bytes:
        """Return the content of the last record of this kind, or nothing."""
        offset, size = self._places.get(key, [(0, 0)])[-1]
        return self._file.read(offset, min(size, MAX_RECORD_BYTES))

    def rows(self, key: RecordKey, row: DType) -> NDArray[Any]:
        data = self.data(key)
        return np.frombuffer(data, row, len(data) // row.itemsize)

    def extra_attributes(self) -> list[NDArray[Any]]:
        """Return the rows of each Extra Bytes record, in file order. Some tools add their own."""
        row, found, room = layouts.EXTRA_ATTRIBUTE, [], MAX_RECORD_BYTES
        for offset, size in self._places.get(layouts.EXTRA_BYTES, []):
            data = self._file.read(offset, min(size, room))
            found.append(np.frombuffer(data, row, len(data) // row.itemsize))
            room -= len(data)
        return found

    def describe(self) -> dict[str, Any]:
        details = {
            "classes": self._names(layouts.CLASS_NAMES, layouts.CLASS_NAME),
            "flight_lines": self._names(layouts.FLIGHT_LINES, layouts.FLIGHT_LINE),
            "text": decode_text(self.data(layouts.TEXT)),
            "records": [
                {"user": user, "id": number, "description": about, "count": count}
                for (user, number, about), count in self._listed.items()
            ],
        }
        return {name: value for name, value in details.items() if value}

    def _names(self, key: RecordKey, row: DType) -> dict[int, str]:
        names = ((number, decode_text(raw).strip()) for number, raw in self.rows(key, row).tolist())
        return {number: name for number, name in names if name}

    def _walk(self, layout: DType, offset: int, end: int, count: int) -> bool:
        """Note a chain of records, and say whether it was whole."""
        for number in range(min(count, MAX_RECORDS)):
            following = self._note(layout, offset, end)
            if following is None:
                reason = f"variable-length record {number + 1} of {count} is missing or cut off"
                self._report.lose(offset, end - offset, reason)
                return False
            offset = following
        self._report.count("variable-length records beyond the limit", max(count - MAX_RECORDS, 0))
        return True

    def _note(self, layout: DType, offset: int, end: int) -> int | None:
        """Note one record, and return its end if that lies within bounds."""
        start = offset + layout.itemsize
        if start > end:
            return None
        head = np.frombuffer(self._file.read(offset, layout.itemsize), layout)[0]
        user, number, size = decode_text(head["user"]).strip(), int(head["id"]), int(head["size"])
        if start + size > end:
            return None
        self._places.setdefault((user, number), []).append((start, size))
        self._listed[user, number, decode_text(head["about"]).strip()] += 1
        return start + size

    def _search(self, start: int, end: int) -> None:
        data = self._file.read(start, min(end - start, MAX_RECORD_BYTES))
        for user, number in ESSENTIAL:
            head = re.escape(user.encode().ljust(16, b"\0") + number.to_bytes(2, "little"))
            known = self._places.get((user, number), [(0, 0)])[-1][0]
            for found in islice(re.finditer(head, data), MAX_RECORDS):
                if (offset := start + found.start() - 2) >= max(start, known):
                    self._note(layouts.RECORD, offset, end)
