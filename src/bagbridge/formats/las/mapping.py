"""LAS points become /las/points, and the origin /las/origin."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.layouts import CloudEncoder, Columns, blank_cloud
from bagbridge.formats.las.fields import Fields
from bagbridge.formats.las.gps import UNTIMED, GpsClock
from bagbridge.formats.las.origin import Floats, Placement
from bagbridge.formats.las.plain import Block
from bagbridge.formats.las.points import taken
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, NAV_SAT_FIX, Fix, Transform, encode_fix
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import Vector
from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.events import Event, Mount

MAP = "map"
MOUNT = Mount(Transform(child=BASE_LINK, parent=MAP))
POINTS_TOPIC = "/las/points"
ORIGIN_TOPIC = Topic("/las/origin", NAV_SAT_FIX, Latch.LAST)

# ros2 bag play keeps ten messages for a late subscriber, and DDS loses very large ones.
MAX_MESSAGE_POINTS = 100_000
MAX_MESSAGE_BYTES = 5_000_000
MAP_PERIOD_NS = 200 * MILLISECOND

MILLIMETRE_RANGE_M = 2**15  # float32 rounds by up to a millimetre there
MIN_THREADED_POINTS = 20_000


def message_points(fields: Fields) -> int:
    return min(MAX_MESSAGE_POINTS, MAX_MESSAGE_BYTES // fields.dtype.itemsize)


def origin_event(time_ns: int, position: Vector) -> Event:
    encode = partial(encode_fix, frame=MAP, fix=Fix.PLAIN, position=position)
    return Event(ORIGIN_TOPIC, time_ns, encode)


class LasMapper:
    """Turns blocks into clouds. With a `clock` they are a flight, and else a map."""

    def __init__(
        self,
        layout: str,
        fields: Fields,
        placement: Placement,
        clock: GpsClock | None,
        report: Report,
    ) -> None:
        self._native, self._fields, self._placement = layout == "native", fields, placement
        self._clock, self._report = clock, report
        self._encoder = CloudEncoder(layout, fields.dtype, MAP)
        self._topic = self._encoder.topic(POINTS_TOPIC, Latch.NONE if clock else Latch.ALL)

    def event(self, time_ns: int, block: Block) -> Event:
        encode, threaded = partial(self._encode, time_ns, block), block.length > MIN_THREADED_POINTS
        return Event(self._topic, time_ns, encode, block.offset, block.size, threaded=threaded)

    def _encode(self, time_ns: int, block: Block, stamp: Stamp) -> Cdr:
        points, xyz = self._placed(block)
        if not self._native:
            return self._encoder.encode(stamp, len(points), self._columns(time_ns, points, xyz))
        data, cloud = blank_cloud(stamp, MAP, self._fields.dtype, len(points))
        for axis, values in zip("xyz", xyz, strict=True):
            cloud[axis] = values
        cloud["intensity"] = points["intensity"].astype(np.float32)
        self._fields.fill(cloud, points)
        return data

    def _placed(self, block: Block) -> tuple[NDArray[Any], Sequence[NDArray[np.float32]]]:
        points = block.read()
        xyz = [_single(column) for column in self._placement.metres(points)]
        if not all(np.abs(column).max(initial=0) <= MILLIMETRE_RANGE_M for column in xyz):
            finite = np.flatnonzero(np.isfinite(xyz).all(axis=0))
            if len(finite) < len(points):
                self._report.lose(block.offset, block.size, "some points lie nowhere on Earth")
                points, xyz = taken(points, finite), [column[finite] for column in xyz]
            else:
                self._report.warn(
                    f"Some points lie over {MILLIMETRE_RANGE_M // 1000} km from the origin, "
                    "where float32 is coarser than a millimetre."
                )
        if not len(points):
            raise DamageError("no point of a message is readable")
        return points, xyz

    def _columns(self, time_ns: int, points: NDArray[Any], xyz: Sequence[NDArray[Any]]) -> Columns:
        columns: dict[str, Any] = dict(zip("xyz", xyz, strict=True), intensity=points["intensity"])
        if "classification_flags" in (points.dtype.names or ()):
            columns["ring"] = lambda: points["classification_flags"] >> 4 & 3  # the scanner channel
        if self._clock:
            columns["time_ns"] = partial(_times_after, self._clock, time_ns, points)
        return columns


def _single(column: Floats) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return column.astype(np.float32)


def _times_after(clock: GpsClock, time_ns: int, points: NDArray[Any]) -> NDArray[np.int64]:
    times = clock.times_ns(points)
    return np.where(times == UNTIMED, 0, times - time_ns)
