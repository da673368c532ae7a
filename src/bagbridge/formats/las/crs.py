"""What a file's coordinates mean: by its WKT, its GeoTIFF keys, a .prj file, or the user's word."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from bagbridge.formats.las import geokeys, layouts, systems, user_defined, wkt
from bagbridge.formats.las.geokeys import GEOCENTRIC, GEOGRAPHIC, PROJECTED, GeoKeys, Key, sane_unit
from bagbridge.formats.las.header import Header
from bagbridge.formats.las.options import DEGREES, METRES_PER_UNIT, GivenCrs
from bagbridge.formats.las.records import Records
from bagbridge.formats.las.systems import System
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text

Floats = NDArray[np.float64]

# For each direction of a local system's axis: whether it runs north and south, and its sign.
COMPASS = {"east": (False, 1), "west": (False, -1), "north": (True, 1), "south": (True, -1)}


class Reference(NamedTuple):
    """A coordinate reference system, as far as it is known.

    Attributes:
        system: The parts that PROJ knows. Their units need not be the file's.
        own_projection: The keys of a projection that could not be built.
        model: PROJECTED (which includes local systems), GEOGRAPHIC or GEOCENTRIC.
        stated_unit: Metres for each unit of X and Y, or degrees; None if nothing says so.
        stated_vertical_unit: Metres for each unit of Z; None if nothing says so.
        north_first: Whether X holds the latitude or northing, against the standard.
    """

    system: System = System()
    own_projection: tuple[tuple[int, object], ...] = ()
    model: int = PROJECTED
    stated_unit: float | None = None
    stated_vertical_unit: float | None = None
    north_first: bool = False

    @classmethod
    def of(cls, system: System) -> "Reference":
        """Take the model and the units from a system."""
        crs, height = system.horizontal, system.height_axis
        vertical_unit = sane_unit(height.unit_conversion_factor) if height else None
        if crs is None:
            return cls(system, stated_vertical_unit=vertical_unit)
        model = GEOGRAPHIC if crs.is_geographic else GEOCENTRIC if crs.is_geocentric else PROJECTED
        return cls(system, (), model, sane_unit(systems.unit_of(crs)), vertical_unit)

    @property
    def crs(self) -> CRS | None:
        """The horizontal system, if it ties the coordinates to the earth."""
        return self.system.horizontal if systems.is_on_earth(self.system.horizontal) else None

    @property
    def name(self) -> str:
        if horizontal := self.system.horizontal:
            name = str(horizontal.name) if horizontal.name != "unknown" else user_defined.NAME
            if horizontal.is_engineering:
                return f"the local system '{name}'"
            return name if self.crs else f"{name}, for which PROJ has no formula"
        return "a projection that is not understood" if self.own_projection else "no known system"

    @property
    def unit(self) -> float:
        return self.stated_unit or 1.0

    @property
    def vertical_unit(self) -> float:
        return self.stated_vertical_unit or (1.0 if self.model == GEOGRAPHIC else self.unit)

    @property
    def is_depth(self) -> bool:
        return bool(self.system.vertical and self.system.height_axis.direction == "down")

    @property
    def axes(self) -> list[int]:
        """The file's axes in the order easting, northing, height."""
        return [1, 0, 2] if self.north_first or self._compass()[0][0] else [0, 1, 2]

    @property
    def units(self) -> Floats:
        """The metres or degrees for each unit along `axes`; negative for a reversed one."""
        (_, east), (_, north) = sorted(self._compass())
        up = -1 if self.is_depth else 1
        return np.array([east * self.unit, north * self.unit, up * self.vertical_unit])

    def metric(self, coordinates: Floats) -> Floats:
        """Return a file's X, Y and Z in metres, or as longitude, latitude and metres."""
        return np.asarray(coordinates[self.axes] * self.units)

    def unit_names(self) -> str:
        """Spell the units as the option does."""
        horizontal = DEGREES if self.model == GEOGRAPHIC else _unit_name(self.unit)
        return f"{horizontal},{_unit_name(self.vertical_unit)}"

    def matches(self, other: "Reference") -> bool:
        """Say whether both have one horizontal system, whatever units they count in."""
        if self.system.horizontal and other.system.horizontal:
            return systems.same_meaning(self.system.horizontal, other.system.horizontal)
        same = not (self.crs or other.crs) and self.own_projection == other.own_projection
        return same and self.model == other.model

    def whole_crs(self) -> CRS | None:
        """Return the horizontal and the vertical system as one, in the file's units."""
        horizontal, vertical = self.system
        if horizontal and vertical and not vertical.is_vertical and self.crs:
            horizontal = horizontal.to_3d()
        units = self.unit, self.vertical_unit
        parts = (part and systems.in_units(part, *units) for part in (horizontal, vertical))
        return System(*parts).whole()

    def _compass(self) -> list[tuple[bool, int]]:
        """Return the directions of X and Y, where no projection is there to take care of them."""
        local = None if self.crs else self.system.horizontal
        names = [axis.direction for axis in local.axis_info[:2]] if local else []
        if local and local.is_projected and names == ["north", "east"]:
            names.reverse()  # LAS stores a projection's easting first
        found = [COMPASS.get(name) for name in names]
        if len(found) == 2 and found[0] and found[1] and found[0][0] != found[1][0]:
            return [found[0], found[1]]
        return [COMPASS["east"], COMPASS["north"]]


def read_reference(header: Header, records: Records, keys: GeoKeys, report: Report) -> Reference:
    """Return what the file says. The header's WKT bit decides between its two records."""
    text = decode_text(records.data(layouts.WKT) or records.data(layouts.LIBLAS_WKT))
    by_wkt = from_wkt(text, report)
    if header.raw["encoding"] & layouts.PREFERS_WKT and by_wkt.system.horizontal:
        if _disagree(by_wkt, _from_keys(keys, Report())):
            report.warn(
                f"The GeoTIFF keys contradict the WKT ({by_wkt.name} in {by_wkt.unit_names()}), "
                "which the header says to use. --crs and --las-unit name others."
            )
        return by_wkt
    by_keys = _from_keys(keys, report)
    if not by_keys.crs:
        return _filled_in(by_keys, by_wkt)
    if by_wkt.crs and not by_keys.matches(by_wkt):
        report.warn(
            f"The WKT ({by_wkt.name}) contradicts the GeoTIFF keys ({by_keys.name}), which the "
            "header says to use. --crs names another system."
        )
        return by_keys
    # Keys without a code lack the names, and often the datum, that the WKT has.
    is_unnamed = not geokeys.named_system(keys).horizontal
    return _filled_in(by_keys, by_wkt, replace_system=is_unnamed)


def from_wkt(text: str, report: Report) -> Reference:
    text = text.strip().strip("'\"")
    if "[" not in text:
        return Reference()
    reference = Reference.of(systems.from_wkt(text))
    if not any(reference.system):
        report.warn("The WKT cannot be read, so only its units were used. Give --crs.")
        unit, vertical_unit = map(sane_unit, wkt.stated_units(text))
        return Reference(stated_unit=unit, stated_vertical_unit=vertical_unit)
    if wkt.balanced(text) != text:
        report.warn(f"The WKT's brackets do not pair up. It was read as {reference.name}.")
    return reference


def with_prj(own: Reference, text: str, report: Report) -> Reference:
    """Use a .prj file for a file that names no system of its own."""
    crs = systems.user_system(text.strip())
    if crs is None:
        if not own.crs:
            report.warn("The .prj file beside it names no system that can be read. Give --crs.")
        return own
    beside = Reference.of(systems.split(crs))
    if not own.crs:
        report.details["crs_source"] = "the .prj file"
        return _supplied(own, beside, report)
    if own.matches(beside):
        return _filled_in(own, beside)
    report.warn(
        f"The .prj file says {beside.name}, but the file's own {own.name} was used. "
        "To use the .prj file, name it with --crs."
    )
    return own


def with_given(own: Reference, given: GivenCrs, report: Report) -> Reference:
    """Lay the user's system over the file's."""
    chosen = Reference.of(systems.split(given.crs))
    if not own.crs:
        return _supplied(own, chosen, report)
    if not given.overrides:
        return own
    if not own.matches(chosen) or not math.isclose(own.unit, chosen.unit):
        report.warn(
            f"The file says {own.name} in {own.unit_names()}, and was read as {chosen.name}, as "
            "--crs says. To reproject it instead, use bagbridge export."
        )
    return _filled_in(chosen, own) if own.matches(chosen) else chosen


def with_units(reference: Reference, horizontal: str, vertical: str) -> Reference:
    """Lay the user's units over the file's."""
    if (horizontal == DEGREES) != (reference.model == GEOGRAPHIC):
        model = GEOGRAPHIC if horizontal == DEGREES else PROJECTED
        reference = Reference(System(None, reference.system.vertical), model=model)
    return reference._replace(
        stated_unit=METRES_PER_UNIT.get(horizontal, 1.0),
        stated_vertical_unit=METRES_PER_UNIT[vertical],
    )


def _from_keys(keys: GeoKeys, report: Report) -> Reference:
    """A units key wins even over a system that is defined in other units."""
    system, model = geokeys.named_system(keys), geokeys.model_type(keys)
    unit = None if model == GEOGRAPHIC else geokeys.linear_unit(keys, Key.UNIT, report)
    if not system.horizontal:
        system = system._replace(horizontal=user_defined.build(keys, model, unit or 1, report))
    reference = Reference.of(system)
    if not system.horizontal:
        defining = (item for item in keys.items() if item[0] in user_defined.DEFINING_KEYS)
        is_geographic = keys.get(Key.MODEL) == GEOGRAPHIC
        reference = reference._replace(
            own_projection=tuple(sorted(defining)),
            model=GEOGRAPHIC if is_geographic else PROJECTED,
            stated_unit=1.0 if is_geographic else None,
        )
    if geokeys.vertical_datum_only(keys) and system.vertical is not system.horizontal:
        reference = reference._replace(stated_vertical_unit=None)
    vertical_unit = geokeys.linear_unit(keys, Key.VERTICAL_UNIT, report)
    return reference._replace(
        stated_unit=(reference.model != GEOGRAPHIC and unit) or reference.stated_unit,
        stated_vertical_unit=vertical_unit or reference.stated_vertical_unit,
    )


def _supplied(own: Reference, outside: Reference, report: Report) -> Reference:
    """Give a system to a file that has none. Units that the file states still count."""
    result = _filled_in(own, outside, replace_system=True)
    if not math.isclose(result.unit, outside.unit):
        report.warn(
            f"The file's own units ({result.unit_names()}) were used, not those of "
            f"{outside.name}. --las-unit sets others."
        )
    return result


def _filled_in(first: Reference, second: Reference, *, replace_system: bool = False) -> Reference:
    """Take from `second` what `first` does not say."""
    if second.system.horizontal and (replace_system or not first.system.horizontal):
        is_alike = (first.model == GEOGRAPHIC) == (second.model == GEOGRAPHIC)
        first = first._replace(
            system=first.system._replace(horizontal=second.system.horizontal),
            own_projection=(),
            model=second.model,
            stated_unit=first.stated_unit if is_alike else None,
        )
    return first._replace(
        system=first.system._replace(vertical=first.system.vertical or second.system.vertical),
        stated_unit=first.stated_unit or second.stated_unit,
        stated_vertical_unit=first.stated_vertical_unit or second.stated_vertical_unit,
    )


def _disagree(used: Reference, other: Reference) -> bool:
    pairs = (used.unit, other.stated_unit), (used.vertical_unit, other.stated_vertical_unit)
    return bool(other.crs and not used.matches(other)) or any(
        stated and not math.isclose(size, stated) for size, stated in pairs
    )


def _unit_name(metres: float) -> str:
    names = (name for name, size in METRES_PER_UNIT.items() if math.isclose(size, metres))
    return next(names, f"{metres!r} m")


def unit_size(name: str) -> float:
    """Read what `unit_names` wrote."""
    return METRES_PER_UNIT.get(name) or float(name.removesuffix(" m"))
