"""The points of a scan, in the cloud's layout. All work that is done for each point is here."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.clouds.layouts import VELODYNE_FIELDS, CloudEncoder
from bagbridge.formats.ibeo.records.layouts import REAR_MIRROR, UPSIDE_DOWN
from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.support.arrays import take_records
from bagbridge.support.report import Report
from bagbridge.support.units import MICROSECOND, SECOND

NATIVE = np.dtype(
    [*VELODYNE_FIELDS, ("echo", "u1"), ("device", "u1"), ("segment", "<u2"), ("flags", "<u2")]
)

# A point's flags are the ECU's, whichever type it came in. In a scan's flags, the first three bits
# say that these labels were computed.
GROUND, DIRT, RAIN, TRANSPARENT = 0x1, 0x2, 0x4, 0x1000
LABELS = {"ground": GROUND, "dirt": DIRT, "rain": RAIN}
LUX_FLAG_ORDER = (TRANSPARENT, RAIN, GROUND, DIRT)
LUX_FLAGS = np.array(
    [sum(flag for bit, flag in enumerate(LUX_FLAG_ORDER) if n >> bit & 1) for n in range(256)],
    "<u2",
)

MICROSECONDS = SECOND // MICROSECOND
LAYER_STEP = math.radians(0.8)


class PointFilter(NamedTuple):
    """Leaves out, and counts, the points without a return and those that `--drop` names."""

    report: Report
    labels: int
    later_echoes: bool

    def kept(
        self, has_return: NDArray[np.bool_], flags: NDArray[Any], echoes: NDArray[Any]
    ) -> NDArray[np.bool_]:
        kept = has_return
        if self.labels or self.later_echoes:
            kept = kept & (flags & self.labels == 0)
            kept = kept & (echoes == 0) if self.later_echoes else kept
        self.tally(len(kept), int(np.count_nonzero(has_return)), int(np.count_nonzero(kept)))
        return kept

    def tally(self, points: int, returns: int, kept: int) -> None:
        self.report.count("points without a return", points - returns)
        self.report.count("points left out by --drop", returns - kept)


def encode_lux(
    encoder: CloudEncoder, wanted: PointFilter, scans: Sequence[Decoded], tilt: float, stamp: Stamp
) -> Cdr:
    """Serialise one 0x2202, or the two that an 8-layer sensor makes with its mirror's two sides."""
    columns, *later = (_lux_columns(wanted, each, tilt) for each in scans)
    for message, more in zip(scans[1:], later, strict=True):
        more["time"] += (message.time_ns - scans[0].time_ns) / SECOND
        columns = {name: np.concatenate([columns[name], more[name]]) for name in columns}
    device = {"device": scans[0].frame.device_id}
    return encoder.encode(stamp, len(columns["x"]), columns | device)


def encode_ecu(encoder: CloudEncoder, wanted: PointFilter, wire: NDArray[Any], stamp: Stamp) -> Cdr:
    if not kernel.compiled:
        return encoder.encode_native(stamp, len(wire), partial(_fill_from_ecu, wanted, wire))

    def write(points: NDArray[Any]) -> int:
        kept, returns = kernel.compiled.ibeo_points(
            points, wire.view(np.uint8), wanted.labels, wanted.later_echoes
        )
        wanted.tally(len(wire), returns, kept)
        return int(kept)

    if encoder.layout == "native":
        return encoder.encode_up_to(stamp, len(wire), write)
    points = np.empty(len(wire), NATIVE)
    return encoder.encode_records(stamp, points[: write(points)])


def _lux_columns(wanted: PointFilter, message: Decoded, tilt: float) -> dict[str, Any]:
    scan, points = message.fields, message.fields["points"]
    # An LD-MRS sets the bit for ground on most points of a scan in which it has labelled none.
    meaningful = TRANSPARENT | scan["flags"] & (GROUND | DIRT | RAIN)
    flags, echoes = LUX_FLAGS[points["flags"]] & meaningful, points["layer_and_echo"] >> 4
    kept = wanted.kept(points["range_cm"] != 0, flags, echoes)
    points = take_records(points, kept)
    layers = points["layer_and_echo"] & 0xF
    is_rear = bool(scan["flags"] & REAR_MIRROR)
    side = 1 if is_rear != bool(scan["status"] & UPSIDE_DOWN) else -1
    azimuth = points["ticks"] * (2 * math.pi / scan["ticks_per_turn"])
    # The mirror's tilt acts in full only straight ahead.
    lift = side * tilt * (np.cos(azimuth / 2) - np.sin(azimuth / 2)) if tilt else 0.0
    elevation = (layers - 1.5) * LAYER_STEP + lift
    distance = points["range_cm"] / 100
    level = distance * np.cos(elevation)
    return {
        "x": level * np.cos(azimuth),
        "y": level * np.sin(azimuth),
        "z": distance * np.sin(elevation),
        "intensity": points["echo_width_cm"] / 100,
        "ring": layers + (4 if tilt and side > 0 else 0),
        "time": _lux_point_times(message, points["ticks"]),
        "echo": echoes[kept],
        "flags": flags[kept],
    }


def _lux_point_times(message: Decoded, ticks: NDArray[Any]) -> Any:
    """A LUX gives no times for its points, but its mirror turns evenly."""
    scan = message.fields
    span, duration_ns = scan["end_ticks"] - scan["start_ticks"], message.since(scan["end_time"])
    if not span or duration_ns is None or not 0 < duration_ns < SECOND:
        return np.zeros(len(ticks))
    share = np.clip((ticks.astype(float) - scan["start_ticks"]) / span, 0, 1)
    return share * (duration_ns / SECOND)


def _fill_from_ecu(
    wanted: PointFilter, wire: NDArray[Any], points: NDArray[Any]
) -> NDArray[np.bool_]:
    # NATIVE is laid out so that swapping each word puts all but four fields in their place.
    np.copyto(points.view("<u4"), wire.view(">u4"))
    points["ring"], points["echo"], points["device"] = wire["layer"], wire["echo"], wire["device"]
    np.divide(wire["time_us"], MICROSECONDS, out=points["time"], dtype=np.float32)
    with np.errstate(invalid="ignore"):
        reach = np.maximum(
            np.maximum(np.abs(points["x"]), np.abs(points["y"])), np.abs(points["z"])
        )
        return wanted.kept((reach > 0) & (reach < np.inf), points["flags"], points["echo"])
