"""A latched map comes in pieces. They share one voxel grid, and can be joined into one message."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.cloud import Cloud, read_cloud
from bagbridge.clouds.filters import Filters
from bagbridge.clouds.layouts import IS_DENSE, POINT_CLOUD, cloud_head
from bagbridge.clouds.trajectory import Poses
from bagbridge.clouds.voxels import VoxelSet
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import Latch
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import DType
from bagbridge.support.errors import UsageError
from bagbridge.timeline.merge import StampedEvent

MAX_MAP_BYTES = 999_000_000  # SQLite stores no more in one row


class MapBuilder:
    """Filters one topic's pieces in the order in which they come."""

    def __init__(self, filters: Filters, *, joins: bool) -> None:
        """The filters stay as they are for the whole map."""
        self._filters, self._joins = filters, joins
        self._voxels = VoxelSet(filters.voxel) if filters.voxel else None
        self._joined: _JoinedCloud | None = None
        self._unsent: tuple[StampedEvent, Cloud] | None = None
        self._has_sent = False

    def add(self, stamped: StampedEvent, cloud: Cloud, box_pose: Poses | None) -> Cloud:
        """Take a piece, and return what is left of it."""
        kept = (
            self._filters.applied(cloud, box_pose, self._voxels) if self._filters.are_on else cloud
        )
        if self._joins:
            self._joined = self._joined or _JoinedCloud(kept)
            if lost := self._joined.add(kept):
                stamped.report.warn(
                    f"The pieces of {stamped.topic.name} have different fields, so the map has "
                    f"only those that all share, without {', '.join(lost)}."
                )
        self._unsent = stamped, kept
        return kept

    def take(self, *, is_last: bool) -> Iterator[StampedEvent]:
        """Give the latest piece, or the joined map after the last one. Skip empty pieces."""
        if self._unsent is None or (self._joins and not is_last):
            return
        stamped, kept = self._unsent
        if self._joined:
            encode = partial(
                _restamped, self._joined.message(), kept.msgtype, self._joined.stamp_ns
            )
            topic = stamped.topic._replace(latch=Latch.LAST, recorded=None)
            stamped = stamped._replace(topic=topic, stamp=Stamp(self._joined.stamp_ns))
        elif len(kept.points) or (is_last and not self._has_sent):
            encode, stamped = (
                partial(Cloud.encode, kept),
                stamped._replace(stamp=Stamp(kept.stamp_ns)),
            )
        else:
            return
        self._unsent, self._has_sent = None, True
        event = stamped.event._replace(encode=encode, threaded=False, batchable=False)
        yield stamped._replace(event=event)


class _JoinedCloud:
    """Gathers points within the bytes of their message, so that a large map is held only once."""

    def __init__(self, first: Cloud) -> None:
        self.stamp_ns = first.stamp_ns
        self._first = replace(first, points=first.points[:0].copy())
        self._count = 0
        self._data = bytearray(self._head())
        self._is_sent = False

    def add(self, cloud: Cloud) -> list[str]:
        """Append the points. Return the names of any fields that the map cannot have."""
        own, other = self._first.points.dtype, cloud.points.dtype
        if cloud.frame != self._first.frame:
            raise UsageError(
                f"The map's pieces are in the frames '{self._first.frame}' and '{cloud.frame}', "
                "so --single-map cannot join them."
            )
        shared = own if own == other else _shared(own, other)
        if shared != own or self._is_sent:
            points = _with_fields(self._points(), shared)
            self._first = replace(self._first, points=points[:0].copy())
            self._data, self._is_sent = bytearray(self._head()), False
            self._data += points.view(np.uint8).data
        self._data += _with_fields(cloud.points, shared).view(np.uint8).data
        self._count += len(cloud.points)
        if len(self._data) > MAX_MAP_BYTES:
            raise UsageError(
                f"The map is too large for one message, which holds {MAX_MAP_BYTES // 10**6} MB. "
                "Thin it with a larger --voxel, cut it with --crop-box, or use --layout xyzi."
            )
        return sorted({*(own.names or ()), *(other.names or ())} - set(shared.names or ()))

    def message(self) -> Cdr:
        if self._first.msgtype != POINT_CLOUD:
            return replace(self._first, points=self._points()).encode(Stamp(self.stamp_ns))
        head, self._is_sent = self._head(), True
        self._data[: len(head)] = head
        self._data += IS_DENSE
        return memoryview(self._data)

    def _head(self) -> bytes:
        first = self._first
        return cloud_head(Stamp(self.stamp_ns), first.frame, first.points.dtype, self._count)

    def _points(self) -> NDArray[Any]:
        return np.frombuffer(self._data, self._first.points.dtype, self._count, len(self._head()))


def _shared(own: DType, other: DType) -> DType:
    names = [name for name in own.names or () if name in (other.names or ())]
    return np.dtype(
        [
            (name, _wider(own[name], other[name]))
            for name in names
            if own[name].shape == other[name].shape
        ]
    )


def _wider(own: DType, other: DType) -> Any:
    if own == other:
        return own
    wider = np.promote_types(own.base, other.base)
    return (np.float64 if wider.itemsize > 4 else wider, own.shape)


def _with_fields(points: NDArray[Any], dtype: DType) -> NDArray[Any]:
    if points.dtype == dtype:
        return points
    converted = np.zeros(len(points), dtype)
    for name in dtype.names or ():
        converted[name] = points[name]
    return converted


def _restamped(data: Cdr, msgtype: str, stamp_ns: int, stamp: Stamp) -> Cdr:
    return data if stamp.ns == stamp_ns else read_cloud(data, msgtype).encode(stamp)
