"""One file, opened as far as it can be without knowing the others in its bag."""

import codecs
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import crs, geokeys, gps, place, plausibility
from bagbridge.formats.las.fields import Fields
from bagbridge.formats.las.header import COPY_AGAIN, Header
from bagbridge.formats.las.options import CRS, MODE, UNIT
from bagbridge.formats.las.points import Points
from bagbridge.formats.las.records import Records
from bagbridge.formats.las.selection import Selection
from bagbridge.options import Options
from bagbridge.support.errors import InputError
from bagbridge.support.report import Report

# ros2 bag play keeps ten messages for a late subscriber, and DDS loses very large ones.
MAX_MESSAGE_POINTS = 100_000
MAX_MESSAGE_BYTES = 5_000_000
INTENSITY_QUANTILES = (0.02, 0.98)


class Tile:
    """Holds no points and no descriptor, so that a thousand can be open.

    Attributes:
        index: What is costly to find out, kept for later passes over the same file.
        reference: What the coordinates mean.
        message_points: The most points that one message takes.
        is_empty: Whether no point is readable. The attributes below are then not set.
        middle: Coordinates amid the points, in the file's units.
        extent: An estimate of the bounds, as stored integers.
        intensities: The range that holds most intensities.
        has_wanted_points: Whether --classes and --las-drop leave any.
    """

    def __init__(
        self,
        file: InputFile,
        header: Header,
        options: Options,
        report: Report,
        index: dict[str, Any],
    ) -> None:
        self.file, self.report, self.index, self.header = file, report, index, header
        records = Records(file, header, report)
        self.selection = Selection(header, options)
        self.points = Points(file, header, records, self.selection, report)
        samples = index.get("samples") or self.points.read_samples()
        if options[MODE] == "flight" and header.compressed:  # else a seek would decompress them
            index["samples"] = samples
        spread, last = self.points.learn(*samples)
        sample = np.frombuffer(spread.tobytes() + last.tobytes(), header.point)
        self.fields = Fields(header, records.extra_attributes(), sample, report)
        self.message_points = min(
            MAX_MESSAGE_POINTS, MAX_MESSAGE_BYTES // self.fields.dtype.itemsize
        )
        times = gps.usable_times(sample)
        if options[MODE] == "flight" and "gps_time" in (header.point.names or ()):
            times = next(filter(len, map(gps.usable_times, self._sample_then_all(sample))), times)
        self.clock = gps.GpsClock(header, times, file.modified_ns)

        keys = geokeys.read_geo_keys(records)
        self.reference = self._reference(records, keys, options)
        self.is_empty = not len(sample)
        if not self.is_empty:
            self._measure(spread if len(spread) else last, sample)

        optional = {"colour_bits": self.fields.colour_bits, "geo_keys": keys}
        report.details.update(header.describe(), fields=" ".join(self.fields.dtype.names or ()))
        report.details.update({name: value for name, value in optional.items() if value})
        report.details.update(records.describe())

    def no_points(self) -> InputError:
        if not self.is_empty:
            return self.file.error(
                f"has no point left after {self.selection.flags}. "
                f"Its classes include {', '.join(map(str, self._classes))}."
            )
        if losses := self.report.losses:
            return self.file.error(f"holds no readable points: {losses[-1].reason}. {COPY_AGAIN}")
        return self.file.error("holds no points, only a header. Check the export that made it.")

    def _reference(
        self, records: Records, keys: geokeys.GeoKeys, options: Options
    ) -> crs.Reference:
        reference = crs.read_reference(self.header, records, keys, self.report)
        given = options[CRS]
        if not (given and given.overrides) and (prj := self.file.sidecar(".prj")):
            reference = crs.with_prj(reference, _prj_text(prj), self.report)
        if given:
            reference = crs.with_given(reference, given, self.report)
        if units := options[UNIT]:
            reference = crs.with_units(reference, *units)
        return reference

    def _measure(self, spread: NDArray[Any], sample: NDArray[Any]) -> None:
        coordinates = self.header.coordinates(spread)
        self.reference = place.checked(self.reference, coordinates, self.report)
        self.middle = plausibility.quantile(coordinates, 0.5)
        self.extent = plausibility.extent(self.header, sample)
        self.intensities = [
            round(plausibility.quantile(sample["intensity"], q)) for q in INTENSITY_QUANTILES
        ]
        self._classes = sorted(set(self.selection.classes(sample).tolist()))
        parts = self._sample_then_all(sample)
        self.has_wanted_points = any(self.selection.keeps(each).any() for each in parts)

    def _sample_then_all(self, sample: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """For a search that the sample nearly always ends."""
        yield sample
        yield from (block.read() for block in self.points.blocks(MAX_MESSAGE_POINTS))


def _prj_text(raw: bytes) -> str:
    is_utf_16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf_16 else "utf-8-sig", "replace").strip("\0")
