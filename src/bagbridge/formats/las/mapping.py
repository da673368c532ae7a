"""LAS points become /las/points, and the origin /las/origin."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.clouds.layouts import CloudEncoder, Columns
from bagbridge.formats.las.georeference import Georeference
from bagbridge.formats.las.gps import UNTIMED, GpsClock
from bagbridge.formats.las.header import stored_bounds
from bagbridge.formats.las.origin import Placement
from bagbridge.formats.las.plain import Block
from bagbridge.formats.las.tile import Tile
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import NAV_SAT_FIX, Fix, Transform, encode_fix
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import take_records
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import Vector
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.events import Event, Mount

MAP = "map"
# TF knows a frame only from an edge. Where base_link lies is for a localiser to say.
MOUNT = Mount(Transform(child="las_origin", parent=MAP))
POINTS_TOPIC = "/las/points"
ORIGIN_TOPIC = Topic("/las/origin", NAV_SAT_FIX, Latch.LAST)

MAP_PERIOD_NS = 200 * MILLISECOND
MILLIMETRE_RANGE_M = 2**15  # float32 rounds by up to a millimetre there
MIN_THREADED_POINTS = 20_000

Singles = list[NDArray[np.float32]]


def origin_event(time_ns: int, position: Vector) -> Event:
    encode = partial(encode_fix, frame=MAP, fix=Fix.PLAIN, position=position)
    return Event(ORIGIN_TOPIC, time_ns, encode)


class LasMapper:
    """Turns a tile's blocks into the clouds of a flight, or the latched pieces of a map."""

    def __init__(self, layout: str, tile: Tile, frame: Georeference, *, is_flight: bool) -> None:
        self._native, self._fields, self._report = layout == "native", tile.fields, tile.report
        self._placement, self._may_be_empty = Placement(tile, frame), bool(tile.selection.flags)
        self._clock = tile.clock if is_flight else None
        self._encoder = CloudEncoder(layout, tile.fields.dtype, MAP)
        self._topic = self._encoder.topic(POINTS_TOPIC, Latch.NONE if is_flight else Latch.ALL)

    def event(self, time_ns: int, block: Block) -> Event:
        encode, threaded = partial(self._encode, time_ns, block), block.length > MIN_THREADED_POINTS
        return Event(self._topic, time_ns, encode, block.offset, block.size, threaded=threaded)

    def _encode(self, time_ns: int, block: Block, stamp: Stamp) -> Cdr:
        points = block.read()
        if steps := self._kernel_steps(points):
            return self._encoder.encode_native(stamp, len(points), partial(_repack, points, steps))
        points, xyz = self._placed(block, points)
        if self._native:
            return self._encoder.encode_native(stamp, len(points), partial(self._fill, points, xyz))
        return self._encoder.encode(stamp, len(points), self._columns(time_ns, points, xyz))

    def _kernel_steps(self, points: NDArray[Any]) -> bytes | None:
        """The kernel does the usual case in one pass: a grid, and nothing to report."""
        if not (kernel.compiled and self._native and self._fields.kernel_steps and len(points)):
            return None
        placing = self._placement.kernel_steps(stored_bounds(points), MILLIMETRE_RANGE_M)
        return placing and placing + self._fields.kernel_steps

    def _fill(self, points: NDArray[Any], xyz: Singles, cloud: NDArray[Any]) -> None:
        for axis, values in zip("xyz", xyz, strict=True):
            cloud[axis] = values
        self._fields.fill(cloud, points)

    def _placed(self, block: Block, points: NDArray[Any]) -> tuple[NDArray[Any], Singles]:
        stored = [points[axis] for axis in "XYZ"]
        with np.errstate(over="ignore"):
            xyz = [each.astype(np.float32) for each in self._placement.metres(stored)]
        if not all(np.abs(column).max(initial=0) <= MILLIMETRE_RANGE_M for column in xyz):
            finite = np.flatnonzero(np.isfinite(xyz).all(axis=0))
            if len(finite) < len(points):
                self._report.lose(block.offset, block.size, "some points lie nowhere on Earth")
                points, xyz = take_records(points, finite), [column[finite] for column in xyz]
            else:
                self._report.warn(
                    f"Some points lie over {MILLIMETRE_RANGE_M // 1000} km from the origin, "
                    "where float32 is coarser than a millimetre. Give an --origin near them, "
                    "in the file's coordinates or in degrees, such as 50.1N,8.7E."
                )
        if not (len(points) or self._may_be_empty):
            raise DamageError("no point of a message is readable")
        return points, xyz

    def _columns(self, time_ns: int, points: NDArray[Any], xyz: Singles) -> Columns:
        columns: dict[str, Any] = dict(zip("xyz", xyz, strict=True), intensity=points["intensity"])
        if "classification_flags" in (points.dtype.names or ()):
            columns["ring"] = lambda: points["classification_flags"] >> 4 & 3  # the scanner channel
        if self._clock:
            columns["time_ns"] = partial(_times_after, self._clock, time_ns, points)
        return columns


def _repack(points: NDArray[Any], steps: bytes, cloud: NDArray[Any]) -> None:
    kernel.compiled.repack(cloud, cloud.itemsize, points, points.itemsize, steps)


def _times_after(clock: GpsClock, time_ns: int, points: NDArray[Any]) -> NDArray[np.int64]:
    times = clock.times_ns(points)
    return np.where(times == UNTIMED, 0, times - time_ns)
