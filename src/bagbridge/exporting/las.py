"""LAS and LAZ, through laspy."""

import errno
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from laspy.point.dims import COMPOSED_FIELDS
from lazrs import LazrsError
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats
from bagbridge.exporting.attributes import COLOURS, TIME, Batch, Columns
from bagbridge.exporting.las_header import Extra, new_header
from bagbridge.exporting.writer import Schema, Writer
from bagbridge.formats.las.gps import LEAPS_GPS_S, unix_seconds
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND

FINE_INTENSITY_FACTOR = 1000
STANDARD_TIME_OFFSET_S = 10**9
MAX_STORED = 2**31 - 1
LEAPS_UNIX_S = [unix_seconds(gps_s) for gps_s in LEAPS_GPS_S]


class LasWriter(Writer):
    """Compresses if the path ends in .laz."""

    def __init__(self, path: Path, schema: Schema, report: Report, first: Batch) -> None:
        self._header, self._extras = new_header(schema, first)
        super().__init__(path, schema, report)
        self._dtype = self._header.point_format.dtype()
        self._bit_fields = COMPOSED_FIELDS[self._header.point_format.id]
        is_laz = path.suffix.lower() == ".laz"
        with _compressor_errors():
            self._writer = laspy.LasWriter(self._file, self._header, is_laz, closefd=False)
        if "wavepacket_index" in schema.fields:
            report.warn("The points keep their waveform fields, but the waveforms are not copied.")

    def _records(self, batch: Batch) -> NDArray[Any]:
        stored = batch.xyz - self._header.offsets[:, None]
        stored *= 1 / self._header.scales[:, None]
        np.rint(stored, out=stored)
        low, high = stored.min(axis=1), stored.max(axis=1)
        if low.min() < -MAX_STORED or high.max() > MAX_STORED:
            fits = (np.abs(stored) <= MAX_STORED).all(axis=0)
            self._report.count("points left out, too far away for LAS's integers", (~fits).sum())
            return self._records(batch.take(fits)) if fits.any() else np.empty(0, self._dtype)
        records = np.zeros(stored.shape[1], self._dtype)
        records["X"], records["Y"], records["Z"] = stored
        columns = self._standard_columns(batch)
        packed = {byte: self._bits(parts, columns) for byte, parts in self._bit_fields.items()}
        for byte, values in packed.items():
            if values.any():
                records[byte] = values
        for name in self._header.point_format.standard_dimension_names:
            if name in columns and name in self._dtype.names and name not in ("X", "Y", "Z"):
                records[name] = self._fitted(name, columns[name], self._dtype[name])
        for extra in self._extras:
            self._fill_extra(records, extra, batch.columns)
        self._grow_header(low, high, np.broadcast_to(packed["bit_fields"], len(records)))
        return records

    def _grow_header(self, low: Floats, high: Floats, bit_fields: NDArray[np.uint8]) -> None:
        """Keep the bounds and the counts. laspy's own way takes as long as all the packing."""
        header, numbers = self._writer.header, bit_fields & self._bit_fields["bit_fields"][0].mask
        corners = np.array([low, high]) * header.scales + header.offsets
        header.mins = np.minimum(header.mins, corners.min(axis=0))
        header.maxs = np.maximum(header.maxs, corners.max(axis=0))
        header.point_count += len(numbers)
        for number in range(1, int(numbers.max()) + 1):
            header.number_of_points_by_return[number - 1] += np.count_nonzero(numbers == number)

    def _append(self, records: NDArray[Any]) -> None:
        points = laspy.PackedPointRecord(records, self._header.point_format)
        with _compressor_errors():
            self._writer.point_writer.write_points(points)

    def _finish(self) -> None:
        with _compressor_errors():
            self._writer.close()

    def _standard_columns(self, batch: Batch) -> Columns:
        single = np.ones(1, np.uint8)
        columns = {"return_number": single, "number_of_returns": single, **batch.columns}
        if TIME in columns and "gps_time" not in columns:
            columns["gps_time"] = columns[TIME] + standard_gps_time(batch.stamp_ns)
        if "rgb" in columns and "red" not in columns:
            for name, shift in zip(COLOURS, (16, 8, 0), strict=True):
                columns[name] = (columns["rgb"] >> shift & 255).astype(np.uint16) * np.uint16(257)
        if "wavepacket_offset_low" in columns:
            halves = columns["wavepacket_offset_low"], columns["wavepacket_offset_high"]
            columns["wavepacket_offset"] = _joined(*halves)
        if batch.topic in self._schema.fine_intensities and "intensity" in columns:
            columns["intensity"] = columns["intensity"] * FINE_INTENSITY_FACTOR
            self._report.warn(
                f"LAS holds intensities as whole numbers, so those of {batch.topic} were "
                f"multiplied by {FINE_INTENSITY_FACTOR}. PCD and PLY keep them as they are."
            )
        return columns

    def _bits(self, parts: Any, columns: Columns) -> NDArray[np.uint8]:
        """Pack the fields that share a byte. A single value stands for all points."""
        packed = np.zeros(1, np.uint8)
        if parts[0].name == "classification" and "raw_classification" in columns:
            packed = columns["raw_classification"]
        for name, mask in parts:
            if name in columns:
                step = mask & -mask
                values = self._fitted(name, columns[name], np.dtype(np.uint8), mask // step)
                packed = packed | values.astype(np.uint8, copy=False) * np.uint8(step)
        return packed

    def _fill_extra(self, records: NDArray[Any], extra: Extra, columns: Columns) -> None:
        name, scales, offsets = (
            getattr(extra.parameters, a) for a in ("name", "scales", "offsets")
        )
        for index, fields in enumerate(extra.fields):
            if all(field in columns for field in fields):
                target = records[name] if records[name].ndim == 1 else records[name][:, index]
                values = columns[fields[0]]
                if len(fields) == 2:
                    values = _joined(values, columns[fields[1]]).view(target.dtype)
                elif scales is not None:
                    values = (values - offsets[index]) / scales[index]
                target[:] = self._fitted(name, values, target.dtype)

    def _fitted(
        self, name: str, values: NDArray[Any], kind: Any, highest: int | None = None
    ) -> NDArray[Any]:
        """Round and clip values for an integer field, and count those that do not fit."""
        if kind.kind == "f" or (values.dtype == kind and highest is None):
            # numpy copies slowly from one packed record to another, but quickly by way of a column.
            return np.require(values, requirements=("C", "A"))
        lowest, highest = np.iinfo(kind).min, highest or np.iinfo(kind).max
        with np.errstate(invalid="ignore"):
            values = np.rint(values) if values.dtype.kind == "f" else np.ascontiguousarray(values)
            if lowest <= values.min() and values.max() <= highest:
                return values
            clipped: NDArray[Any] = np.clip(np.nan_to_num(values.astype(float)), lowest, highest)
            self._report.count(f"values of {name} clipped to fit LAS", (clipped != values).sum())
        return clipped


def standard_gps_time(unix_ns: int) -> float:
    """Return adjusted standard GPS time: seconds since 1980 with leap seconds, less 10^9."""
    leaps = bisect_right(LEAPS_UNIX_S, unix_ns // SECOND)
    return (unix_ns + (leaps - unix_seconds(0) - STANDARD_TIME_OFFSET_S) * SECOND) / SECOND


def _joined(low: NDArray[Any], high: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64))


@contextmanager
def _compressor_errors() -> Iterator[None]:
    """The compressor hides a full disk behind an error of its own."""
    try:
        yield
    except LazrsError as error:
        raise OSError(errno.EIO, f"the disk may be full ({error})") from None
