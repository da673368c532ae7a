"""One file, opened as far as it can be without knowing the others in its bag."""

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.las import crs, layouts, mapping
from bagbridge.formats.las.fields import Fields
from bagbridge.formats.las.gps import GpsClock
from bagbridge.formats.las.header import COPY_AGAIN, read_header
from bagbridge.formats.las.options import UNIT
from bagbridge.formats.las.points import Points
from bagbridge.formats.las.records import Records
from bagbridge.options import Options
from bagbridge.support.errors import InputError
from bagbridge.support.report import Report


class Tile:
    """Holds no points and no descriptor, so that a thousand can be open.

    Attributes:
        reference: What the coordinates mean.
        middle: Coordinates amid the points, in the file's units. Not set if it `is_empty`.
        message_points: The most points that one message takes.
    """

    def __init__(self, file: InputFile, options: Options, report: Report) -> None:
        self.file, self.report = file, report
        self.header = header = read_header(file)
        records = Records(file, header, report)
        self.points = Points(file, header, records, report)
        sample = self.points.survey()
        extras = records.rows(layouts.EXTRA_BYTES, layouts.EXTRA_ATTRIBUTE)
        self.fields = Fields(header, extras, sample, report)
        self.message_points = mapping.message_points(self.fields)
        self.clock = GpsClock(header, sample)

        keys = crs.read_geo_keys(records)
        self.reference = crs.read_reference(header, records, keys, report)
        if units := options[UNIT]:
            self.reference = crs.with_units(self.reference, *units)
        coordinates = header.coordinates(sample)
        self.is_empty = not len(sample)
        if not self.is_empty:
            self.reference = crs.checked(self.reference, coordinates, report)
            self.middle = np.median(coordinates, axis=0)

        optional = {"colour_bits": self.fields.colour_bits, "geo_keys": keys}
        report.details.update(header.describe(), fields=" ".join(self.fields.dtype.names or ()))
        report.details.update({name: value for name, value in optional.items() if value})
        report.details.update(records.describe())

    def no_points(self) -> InputError:
        if losses := self.report.losses:
            return self.file.error(f"holds no readable points: {losses[-1].reason}. {COPY_AGAIN}")
        return self.file.error("holds no points, only a header. Check the export that made it.")
