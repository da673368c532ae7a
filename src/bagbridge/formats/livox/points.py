"""Decodes all the packets of one cloud at once."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.clouds.layouts import FIXED_LAYOUTS, CloudEncoder
from bagbridge.formats.livox.layouts import CM, ENCODINGS, MM, MM_DUAL, MM_TRIPLE, MM_UNTAGGED
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import records_at

NATIVE_POINT = FIXED_LAYOUTS["livox"]
KERNEL_ENCODINGS = frozenset({MM, CM, MM_UNTAGGED, MM_DUAL, MM_TRIPLE})

RADIANS_PER_TICK = np.pi / 18_000

LazyColumns = dict[str, Callable[[], NDArray[Any]]]


class PacketGroup(NamedTuple):
    """Packets of one shape in one buffer: where each one's data starts, and when it began."""

    buffer: bytes
    starts: NDArray[np.int64]
    times_ns: NDArray[np.int64]  # after the start of the cloud
    encoding: int
    firings: int
    firing_ns: float


class Points(NamedTuple):
    """The returns of a cloud, and how many firings had none."""

    columns: LazyColumns
    size: int
    empty: int


def encode(
    encoder: CloudEncoder, stamp: Stamp, groups: Sequence[PacketGroup], period_ns: int, lines: int
) -> tuple[Cdr, int]:
    """Serialise the points that lie within the period, and count the firings without a return."""
    if kernel.compiled and all(group.encoding in KERNEL_ENCODINGS for group in groups):
        return _encode_compiled(encoder, stamp, groups, period_ns, lines)
    columns, size, empty = decode(groups, period_ns, lines)
    times_ns = columns["time_ns"]  # a reference to `columns` in it would be a cycle
    columns["timestamp"] = lambda: times_ns() + stamp.ns
    return encoder.encode(stamp, size, columns), empty


def _encode_compiled(
    encoder: CloudEncoder, stamp: Stamp, groups: Sequence[PacketGroup], period_ns: int, lines: int
) -> tuple[Cdr, int]:
    layout = kernel.LIVOX_LAYOUTS.index("livox" if encoder.layout == "native" else encoder.layout)
    empty = 0

    def write(points: NDArray[Any]) -> int:
        nonlocal empty
        count = 0
        for buffer, starts, times_ns, encoding, firings, firing_ns in groups:
            firing, units_per_metre = ENCODINGS[encoding]
            echoes = _echoes(encoding)
            kept, in_period = kernel.compiled.livox_points(
                *(points[count:], layout, buffer, starts, times_ns),
                *_packet_pattern(firings, echoes, firing_ns, lines),
                *(firing.itemsize // echoes, units_per_metre, period_ns, stamp.ns),
            )
            count, empty = count + kept, empty + in_period - kept
        return count

    limit = sum(len(group.starts) * group.firings * _echoes(group.encoding) for group in groups)
    return encoder.encode_up_to(stamp, limit, write), empty


def decode(groups: Sequence[PacketGroup], period_ns: int, lines: int) -> Points:
    """Return the points that lie within the period, in the order of the file."""
    parts = [_decode_group(group, period_ns, lines) for group in groups]
    if len(parts) == 1:
        return parts[0]

    def joined(name: str) -> Callable[[], NDArray[Any]]:
        return lambda: np.concatenate([part.columns[name]() for part in parts])

    columns = {name: joined(name) for name in parts[0].columns}
    return Points(columns, sum(part.size for part in parts), sum(part.empty for part in parts))


def has_points(groups: Sequence[PacketGroup], period_ns: int) -> bool:
    """Look at one packet first, since that nearly always answers it."""
    buffer, starts, times_ns, encoding, firings, firing_ns = max(
        groups, key=lambda g: len(g.starts)
    )
    middle = len(starts) // 2
    if 0 <= int(times_ns[middle]) < period_ns - firings * firing_ns:
        start, firing = int(starts[middle]), ENCODINGS[encoding].firing
        if encoding in KERNEL_ENCODINGS:  # these begin with the lowest byte of an integer x
            has_return = any(buffer[start : start + firings * firing.itemsize : firing.itemsize])
        else:
            returns = np.frombuffer(buffer, firing, firings, start)["returns"]
            has_return = _has_return(returns.reshape(-1)).any()
        if has_return:
            return True
    return decode(groups, period_ns, 1).size > 0


def _decode_group(group: PacketGroup, period_ns: int, lines: int) -> Points:
    firing, units_per_metre = ENCODINGS[group.encoding]
    echoes = _echoes(group.encoding)
    packet = np.dtype((np.void, firing.itemsize * group.firings))
    firings = records_at(group.buffer, group.starts, packet).view(firing)
    returns = firings["returns"].reshape(-1)

    # Times and lines count every firing, so they are laid out before the empty ones are dropped.
    delays_ns, line_of = _packet_pattern(group.firings, echoes, group.firing_ns, lines)
    times_ns = (group.times_ns[:, None] + delays_ns).reshape(-1)
    in_period = times_ns.view(np.uint64) < period_ns  # negative times wrap to huge ones
    kept = np.flatnonzero(_has_return(returns) & in_period)
    points = returns.view((np.void, returns.itemsize)).take(kept).view(returns.dtype)

    if "depth" in (returns.dtype.names or ()):
        columns = _from_spherical(points, points if echoes == 1 else firings[kept // echoes])
    else:
        scale = np.float32(units_per_metre)
        columns = {axis: _scaled(points[axis], scale) for axis in "xyz"}
    tagged = "tag" in (returns.dtype.names or ())
    columns |= {
        "intensity": lambda: points["reflectivity"],
        "tag": lambda: points["tag"] if tagged else np.zeros(len(points), np.uint8),
        "ring": lambda: np.tile(line_of, len(group.starts)).take(kept),
        "time_ns": lambda: times_ns.take(kept),
    }
    return Points(columns, len(kept), int(np.count_nonzero(in_period)) - len(kept))


@cache
def _echoes(encoding: int) -> int:
    return int(ENCODINGS[encoding].firing["returns"].shape[0])


@lru_cache(maxsize=64)
def _packet_pattern(
    firings: int, echoes: int, firing_ns: float, lines: int
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    index = np.repeat(np.arange(firings), echoes)
    return np.rint(index * firing_ns).astype(np.int64), (index % lines).astype(np.uint8)


def _has_return(returns: NDArray[Any]) -> Any:
    if "depth" in (returns.dtype.names or ()):
        return returns["depth"] != 0
    x, y, z = returns["x"], returns["y"], returns["z"]
    if x.dtype.kind == "f":
        return ((x != 0) | (y != 0) | (z != 0)) & np.isfinite(x) & np.isfinite(y) & np.isfinite(z)
    # Two coordinates at a time: each pass over these packed records is slow.
    pairs = np.ndarray(len(returns), f"<u{2 * x.itemsize}", returns, strides=(returns.itemsize,))
    return np.logical_or(pairs, z)


def _scaled(values: NDArray[Any], units_per_metre: np.float32) -> Callable[[], NDArray[Any]]:
    return lambda: values.astype(np.float32) / units_per_metre


def _from_spherical(points: NDArray[Any], angles: NDArray[Any]) -> LazyColumns:
    metres = points["depth"] / 1000
    theta, phi = (angles[name].astype(np.float64) * RADIANS_PER_TICK for name in ("theta", "phi"))
    level = metres * np.sin(theta)
    return {
        "x": lambda: level * np.cos(phi),
        "y": lambda: level * np.sin(phi),
        "z": lambda: metres * np.cos(theta),
    }
