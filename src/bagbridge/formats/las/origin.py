"""Chooses the origin and the axes of `map` for the tiles of one bag, and says what was chosen."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.formats.las import systems
from bagbridge.formats.las.crs import Floats, Reference
from bagbridge.formats.las.geokeys import GEOGRAPHIC, PROJECTED
from bagbridge.formats.las.georeference import Georeference, can_be_enu, from_wgs84, wgs84
from bagbridge.formats.las.header import Box
from bagbridge.formats.las.options import AUTO, AXES, COMMON, ENU, GRID, ORIGIN, LatLon
from bagbridge.formats.las.place import Distortion, distortion
from bagbridge.formats.las.tile import Tile
from bagbridge.options import Options
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import Vector
from bagbridge.support.report import Report

DEGREE_DECIMALS = 5  # about a metre
FAR_ORIGIN_M = 300_000  # the grid at such an origin says nothing about the grid at the points
NEAR_ZERO_M = 10_000
NEAR_DEG = 2
MAX_QUIET_ANGLE_DEG = 3  # the most that a UTM zone is turned by


def common_reference(tiles: Sequence[Tile]) -> Reference:
    """Check that the tiles are in one system, and return it."""
    lead = max(tiles, key=lambda t: (bool(t.reference.crs), bool(t.reference.stated_unit)))
    reference = lead.reference
    for tile in tiles:
        own = tile.reference
        if reference.stated_unit and not own.stated_unit and not own.own_projection:
            tile.reference = reference
            tile.report.warn(
                f"The file names no coordinate system, so that of {lead.file.path} was taken."
            )
        elif not own.matches(reference):
            raise tile.file.error(
                f"is in {own.name}, and {lead.file.path} in another system ({reference.name}). "
                "Reproject the tiles to one, or convert them apart. If they are in one system "
                "after all, name it with --crs."
            )
    _compare_vertical_datums(tiles)
    return reference


def amid(reference: Reference, tiles: Sequence[Tile]) -> Vector:
    """Choose round numbers between the centres of some tiles."""
    places = np.array([tile.reference.metric(tile.middle) for tile in tiles])
    if reference.model == GEOGRAPHIC:  # tiles may lie on both sides of 180 degrees
        places[:, 0] -= 360 * np.round((places[:, 0] - places[0, 0]) / 360)
    x, y, z = ((places.min(axis=0) + places.max(axis=0)) / 2 / reference.units).tolist()
    decimals = DEGREE_DECIMALS if reference.model == GEOGRAPHIC else 0
    return round(x, decimals), round(y, decimals), round(z, 0)


def place_map(tiles: Sequence[Tile], options: Options) -> Georeference:
    """Settle the frame, and note it in each tile's report."""
    reference, given, report = common_reference(tiles), options[ORIGIN], tiles[0].report
    middle = amid(reference, tiles)
    position = middle if given is None or isinstance(given, str) else _position(reference, given)
    origin, centre = position * reference.units, middle * reference.units
    is_far = math.dist(origin, centre) >= FAR_ORIGIN_M
    if is_far:
        _refuse_bare_degrees(position, wgs84(reference, centre))
    grid = distortion(reference, centre if is_far else origin)
    axes = _axes(reference, grid, options[AXES], report)
    if axes == ENU and reference.crs and not wgs84(reference, origin):
        raise UsageError(
            f"The origin lies outside {reference.name}, so east and north are not defined there. "
            "Give an --origin near the points, or --las-axes grid."
        )
    frame = Georeference(reference, position, axes)
    if given in (None, COMMON) and not reference.crs and 0 < np.abs(centre).max() < NEAR_ZERO_M:
        report.warn(
            f"The points look like a local frame, and were moved so that {frame.text()} is the "
            "origin of 'map'. --origin 0,0,0 keeps them in place."
        )
    _note(tiles, frame, grid)
    return frame


class Placement:
    """Turns one file's stored integers into metres in `map`, in float64."""

    def __init__(self, tile: Tile, frame: Georeference) -> None:
        reference, raw = tile.reference, tile.header.raw
        self._axes, self._plane = reference.axes, frame.plane
        self._scales = reference.metric(raw["scales"])
        self._offsets = reference.metric(raw["offsets"]) - (0 if self._plane else frame.metric)

    def metres(self, stored: Sequence[NDArray[Any]]) -> Sequence[Floats]:
        """Turn the stored X, Y and Z into x, y and z. A point that is nowhere is infinite."""
        columns = []
        for axis, scale, offset in zip(self._axes, self._scales, self._offsets, strict=True):
            column = stored[axis].astype(np.float64)
            column *= scale
            column += offset
            columns.append(column)
        return self._plane.forward(*columns) if self._plane else columns

    def kernel_steps(self, bounds: Box, limit_m: float) -> bytes | None:
        """Return how the kernel writes x, y and z, if the bounds lie within the limit."""
        if self._plane or not np.abs(self.metres(list(np.transpose(bounds)))).max() <= limit_m:
            return None
        rows = enumerate(zip(self._axes, self._scales, self._offsets, strict=True))
        return b"".join(
            kernel.step(kernel.Operation.SCALE, 4 * axis, 4 * place, 0, scale, offset)
            for place, (axis, scale, offset) in rows
        )


def map_bounds(tiles: Sequence[Tile], frame: Georeference) -> list[list[float]]:
    """Estimate the lowest and highest x, y and z without reading the points."""
    corners = np.hstack([Placement(t, frame).metres(_corners(t.extent)) for t in tiles])
    corners = np.nan_to_num(corners, posinf=0, neginf=0).round(3)
    return [corners.min(axis=1).tolist(), corners.max(axis=1).tolist()]


def _corners(box: Box) -> list[Floats]:
    return list(np.array([*product(*zip(box.low, box.high, strict=True))]).T)


def _compare_vertical_datums(tiles: Sequence[Tile]) -> None:
    named = [(tile, name) for tile in tiles if (name := tile.reference.system.vertical_datum)]
    for tile, datum in named:
        first, first_datum = named[0]
        if not systems.same_name(datum, first_datum):
            tile.report.warn(
                f"The heights count from {datum}, and those of {first.file.path} from "
                f"{first_datum}, so the tiles may not meet. Bring them to one vertical datum first."
            )


def _position(reference: Reference, given: Vector | LatLon) -> Vector:
    if not isinstance(given, LatLon):
        x, y, _ = given * reference.units
        if reference.model == GEOGRAPHIC and not (abs(x) <= 360 and abs(y) <= 90):
            raise UsageError(
                "The file is in degrees, so give --origin as LONGITUDE,LATITUDE,HEIGHT."
            )
        return given
    if not can_be_enu(reference):
        raise UsageError(
            f"The file is in {reference.name}, so an --origin in degrees cannot be placed. "
            "Name its system with --crs."
        )
    x, y, z = (from_wgs84(reference, *given) / reference.units).tolist()
    if not math.isfinite(x + y + z):
        raise UsageError(f"The --origin lies outside {reference.name}. Give one near the points.")
    return x, y, z


def _refuse_bare_degrees(position: Vector, place: Vector | None) -> None:
    """Catch a latitude and longitude that were given as if they were the file's X and Y."""
    x, y, _ = position
    if not (place and (x or y)):
        return
    for latitude, longitude in ((x, y), (y, x)):
        if math.dist((latitude, longitude), place[:2]) < NEAR_DEG:
            north = f"{abs(latitude)}{'S' if latitude < 0 else 'N'}"
            east = f"{abs(longitude)}{'W' if longitude < 0 else 'E'}"
            raise UsageError(
                f"The file is not in degrees, but the origin seems to be. "
                f"Mark them as such: --origin {north},{east}"
            )


def _axes(reference: Reference, grid: Distortion | None, wanted: str, report: Report) -> str:
    if reference.model != PROJECTED:
        if wanted == GRID:
            report.warn("The file has no grid, so the axes are east, north and up, not as asked.")
        return ENU
    if grid is None:
        if wanted == ENU:
            report.warn("--las-axes enu does nothing without a place on the earth; see --crs.")
        return GRID
    if wanted == AUTO and not grid.is_slight:
        report.warn(
            f"The grid of {reference.name} {grid.text()} here, so the points were turned into "
            "true metres east, north and up. --las-axes grid keeps the grid."
        )
        return ENU
    if wanted != ENU and (not grid.is_slight or abs(grid.angle_deg) > MAX_QUIET_ANGLE_DEG):
        report.warn(
            f"The axes of 'map' are those of the grid, which {grid.text()} here. "
            "--las-axes enu gives true metres east, north and up."
        )
    return ENU if wanted == ENU else GRID


def _note(tiles: Sequence[Tile], frame: Georeference, grid: Distortion | None) -> None:
    axes = "east, north and up" if frame.axes == ENU else "the file's"
    details: dict[str, Any] = {"origin": frame.text(), "axes": frame.axes}
    stored = frame.custom_data()
    if grid:
        angle, scale = round(grid.angle_deg, 6) + 0.0, round(grid.scale, 8)
        details.update(grid_angle_deg=angle, grid_scale=scale)
        stored.update(las_grid_angle_deg=repr(angle), las_grid_scale=repr(scale))
        axes = axes if frame.axes == ENU else f"the grid's, which {grid.text()}"
    if any(tile.reference.is_depth for tile in tiles):
        axes += "; depths became heights"
    details["map_frame"] = f"origin at {frame.text()} in {frame.reference.name}; axes: {axes}"
    if frame.on_earth:
        details["origin_wgs84"] = list(frame.on_earth)
    for tile in tiles:
        reference, report = tile.reference, tile.report
        report.details.update(crs=reference.name, unit=reference.unit_names(), **details)
        if datum := reference.system.vertical_datum:
            report.details["vertical_datum"] = (
                f"{datum}, as depths" if reference.is_depth else datum
            )
        report.custom_data.update(stored)
        if not frame.on_earth:
            report.warn(_why_no_fix(reference))


def _why_no_fix(reference: Reference) -> str:
    if reference.crs:
        return f"The origin lies outside {reference.name}, so there is no /las/origin."
    assumed = "" if reference.stated_unit else " Metres were assumed; see --las-unit."
    return f"The file is in {reference.name}, so there is no /las/origin; see --crs.{assumed}"
