"""Binary PCD and PLY: a few lines of text, then the points as numpy packs them.

The libraries for these formats write only a cloud that is whole in memory.
"""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.exporting.attributes import COLOURS, TIME, Batch
from bagbridge.exporting.coordinates import crs_text
from bagbridge.exporting.writer import Schema, Writer
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.version import VERSION

PLY_TYPES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
}
COLOUR_SHIFTS = dict(zip(COLOURS, (16, 8, 0), strict=True))
FLOAT32_MILLIMETRE_M = 2**15  # beyond this, float32 rounds by more than a millimetre
MAX_COUNT = 2**64


class _TextHeaderWriter(Writer):
    """Leaves room for the header, and writes it once the count is known."""

    def __init__(self, path: Path, schema: Schema, report: Report, first: Batch) -> None:
        super().__init__(path, schema, report)
        # PCL and most localisers read only float32, which cannot hold real coordinates.
        is_far = schema.coordinates.crs or np.abs(np.median(first.xyz, axis=1)).max() > 2**13
        fields: dict[str, Any] = dict.fromkeys("xyz", "<f8" if is_far else "<f4")
        for name, kind in schema.fields.items():
            if name == "rgb":
                fields |= self._colour_fields()
            elif not (name in COLOURS and "rgb" in schema.fields):
                fields[name] = kind if kind.str[1:] in PLY_TYPES else "<f8"
        if "intensity" in fields:
            fields["intensity"] = "<f4"  # as in PCL's PointXYZI
        self._dtype = np.dtype(list(fields.items()))
        self._header_size = len(self._header(MAX_COUNT, ""))
        self._file.seek(self._header_size)

    def _records(self, batch: Batch) -> NDArray[Any]:
        records = np.zeros(batch.xyz.shape[1], self._dtype)
        columns = dict(zip("xyz", batch.xyz, strict=True)) | batch.columns
        if TIME in columns:
            columns[TIME] = columns[TIME] + batch.stamp_ns / SECOND
        if "rgb" in columns:
            columns |= self._colour_columns(columns["rgb"])
        with np.errstate(invalid="ignore", over="ignore"):
            for name in columns.keys() & set(self._dtype.names or ()):
                records[name] = columns[name]
        if self._dtype["x"].itemsize == 4 and np.abs(batch.xyz).max() > FLOAT32_MILLIMETRE_M:
            self._report.warn(
                "Some points lie over 32 km from the origin, where float32 is coarser than a "
                "millimetre. Write LAS or LAZ instead."
            )
        return records

    def _append(self, records: NDArray[Any]) -> None:
        self._file.write(records.view(np.uint8).data)

    def _finish(self) -> None:
        padding = " " * (self._header_size - len(self._header(self.count, "")))
        self._file.seek(0)
        self._file.write(self._header(self.count, padding))

    def _header(self, count: int, padding: str) -> bytes:
        comments = [f"written by bagbridge {VERSION}{padding}"]
        if crs := self._schema.coordinates.crs:
            comments.append(f"crs: {crs_text(crs)}")
        return "".join(f"{line}\n" for line in self._lines(count, comments)).encode()

    @abstractmethod
    def _lines(self, count: int, comments: list[str]) -> list[str]: ...

    @abstractmethod
    def _colour_fields(self) -> dict[str, str]: ...

    @abstractmethod
    def _colour_columns(self, rgb: NDArray[Any]) -> dict[str, NDArray[Any]]: ...


class PcdWriter(_TextHeaderWriter):
    """PCD 0.7, with colour packed into a float as PCL has it."""

    def _lines(self, count: int, comments: list[str]) -> list[str]:
        names = self._dtype.names or ()
        kinds = [self._dtype[name] for name in names]
        return [
            "# .PCD v0.7 - Point Cloud Data file format",
            *(f"# {comment}" for comment in comments),
            "VERSION 0.7",
            f"FIELDS {' '.join(names)}",
            f"SIZE {' '.join(str(kind.itemsize) for kind in kinds)}",
            f"TYPE {' '.join(kind.kind.upper() for kind in kinds)}",
            f"COUNT {' '.join('1' for _ in names)}",
            f"WIDTH {count}",
            "HEIGHT 1",
            "VIEWPOINT 0 0 0 1 0 0 0",
            f"POINTS {count}",
            "DATA binary",
        ]

    def _colour_fields(self) -> dict[str, str]:
        return {"rgb": "<f4"}

    def _colour_columns(self, rgb: NDArray[Any]) -> dict[str, NDArray[Any]]:
        return {"rgb": (rgb & np.uint32(0xFFFFFF)).view("<f4")}


class PlyWriter(_TextHeaderWriter):
    """PLY 1.0, with a byte for each colour."""

    def _lines(self, count: int, comments: list[str]) -> list[str]:
        names = self._dtype.names or ()
        return [
            "ply",
            "format binary_little_endian 1.0",
            *(f"comment {comment}" for comment in comments),
            f"element vertex {count}",
            *(f"property {PLY_TYPES[self._dtype[name].str[1:]]} {name}" for name in names),
            "end_header",
        ]

    def _colour_fields(self) -> dict[str, str]:
        return dict.fromkeys(COLOURS, "u1")

    def _colour_columns(self, rgb: NDArray[Any]) -> dict[str, NDArray[Any]]:
        return {name: (rgb >> shift).astype(np.uint8) for name, shift in COLOUR_SHIFTS.items()}
