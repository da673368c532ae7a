"""A scan's header as IbeoScanInfo, and the gaps in its numbers."""

import math
import struct
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.parameters import SCAN_FREQUENCY
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.records.layouts import FUSED, OLD_SCANNER, REAR_MIRROR
from bagbridge.formats.ibeo.topics.context import Decoded
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.types import Cdr
from bagbridge.support.units import END_OF_ROS_TIME, MICROSECOND, MILLISECOND, SECOND

SCAN_INFO = "bagbridge_msgs/msg/IbeoScanInfo"
UNKNOWN = 255
SYNC_PHASE_STEP_S = 409.6e-9
NUMBERS = 2**16
MIN_PERIOD = 10 * MILLISECOND  # half that of the fastest scanner

# IbeoScannerInfo in three parts, since its sectors seldom change.
IDENTITY = struct.Struct("<H3B3x2I2f")
TIMING = struct.Struct("<6f4I")
NO_SECTORS = struct.pack("<16f", *[math.nan] * 16)
# The fields of layouts.SCANNER that it takes. This is many times quicker than a structured row.
WIRE_SCANNER = struct.Struct(">2BHI2f4Q2fI24x64s")


class ScanCounter:
    """Follows the scan number of each source."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[int, int]] = {}

    def missing_before(self, source: Hashable, number: int, time_ns: int) -> int:
        """A number that goes back, or runs ahead faster than any scanner, is a restart."""
        last_number, last_ns = self._last.get(source, (number, time_ns))
        self._last[source] = number, time_ns
        missing = (number - last_number - 1) % NUMBERS
        return missing if missing < NUMBERS // 2 and missing * MIN_PERIOD < time_ns - last_ns else 0


def nominal_frequency(scan: Fields) -> float | None:
    """Return the frequency in Hz that the scan's first scanner is set to, if it shows."""
    if "scanners" in scan:
        scanners = scan["scanners"]
        has_one = len(scanners) and scanners.dtype != OLD_SCANNER
        frequency = float(scanners["frequency"][0]) if has_one else 0
        return frequency if 0 < frequency < SECOND / MIN_PERIOD else None
    frequency = _lux_frequency(scan)
    return next((f for f in SCAN_FREQUENCY.choices if abs(frequency / f - 1) < 0.2), None)


def encode_lux_info(message: Decoded, frame: str, lost: int, tilt: float, stamp: Stamp) -> Cdr:
    scan = message.fields
    tick, duration = math.tau / scan["ticks_per_turn"], _seconds(message, scan["end_time"])
    start, end = scan["start_ticks"] * tick, scan["end_ticks"] * tick
    frequency = _lux_frequency(scan)
    steps = np.diff(np.unique(scan["points"]["ticks"]).astype(int))
    resolution = steps.min() * tick if len(steps) else math.nan
    identity = (scan["scan_number"], message.frame.device_id, UNKNOWN, _mirror_side(scan["flags"]))
    scanner = (
        IDENTITY.pack(*identity, scan["status"], scan["flags"], start, end),
        TIMING.pack(
            *(frequency, resolution, tilt, scan["sync_phase"] * SYNC_PHASE_STEP_S, 0, duration),
            *(*_time(scan["time"]), *_time(scan["end_time"])),
        ),
        NO_SECTORS,
    )
    return b"".join((_head(message, frame, lost, duration, 1, stamp), *scanner))


def encode_ecu_info(message: Decoded, frame: str, lost: int, stamp: Stamp) -> Cdr:
    scan, scanners = message.fields, message.fields["scanners"]
    duration = scan["duration_us"] * MICROSECOND / SECOND
    parts = [_head(message, frame, lost, duration, len(scanners), stamp)]
    if scanners.dtype == OLD_SCANNER:
        flags = scan["flags"]
        side = UNKNOWN if flags & FUSED else _mirror_side(flags)
        for device_id, kind, number, status, start, end, *_ in scanners.tolist():
            identity = IDENTITY.pack(number, device_id, kind, side, status, flags, start, end)
            parts += identity, TIMING.pack(*[math.nan] * 6, 0, 0, 0, 0), NO_SECTORS
        return b"".join(parts)
    for row in WIRE_SCANNER.iter_unpack(scanners.tobytes()):
        device_id, kind, number, status, start, end = row[:6]
        began, ended, device_began, device_ended, frequency, tilt, flags, wire_sectors = row[6:]
        finest, sectors = _sectors(wire_sectors)
        parts += (
            IDENTITY.pack(number, device_id, kind, _mirror_side(flags), status, flags, start, end),
            TIMING.pack(
                *(frequency, finest, tilt, math.nan),
                *(_seconds(message, began), _seconds(message, ended)),
                *(*_time(device_began), *_time(device_ended)),
            ),
            sectors,
        )
    return b"".join(parts)


def _lux_frequency(scan: Fields) -> float:
    """The beam would go round once in a period."""
    ticks, duration = abs(scan["end_ticks"] - scan["start_ticks"]), scan["end_time"] - scan["time"]
    is_known = scan["ticks_per_turn"] and 0 < duration < 2**32
    return ticks / scan["ticks_per_turn"] / (duration / 2**32) if is_known else math.nan


def _head(
    message: Decoded, frame: str, lost: int, duration: float, scanners: int, stamp: Stamp
) -> bytes:
    scan, source = message.fields, message.frame
    numbers = struct.pack("<3HB", source.data_type, scan["scan_number"], lost, source.device_id)
    sizes = struct.pack("<2IfI", scan["flags"], scan["count"], duration, scanners)
    return CDR_LITTLE_ENDIAN + stamp.cdr_header_then(frame, numbers) + sizes


@lru_cache(maxsize=256)
def _sectors(wire: bytes) -> tuple[float, bytes]:
    """Return the finest resolution, and the two arrays. A sector is in use if it has a step."""
    pairs = list(struct.iter_unpack(">2f", wire))
    starts = [start if step > 0 else math.nan for start, step in pairs]
    steps = [step if step > 0 else math.nan for _, step in pairs]
    finest = min((step for step in steps if step > 0), default=math.nan)
    return finest, struct.pack("<16f", *starts, *steps)


def _mirror_side(flags: int) -> bool:
    return bool(flags & REAR_MIRROR)


def _seconds(message: Decoded, ntp_time: int) -> float:
    later = ntp_time - message.fields["time"]
    if abs(later) < ntp.ONE_SECOND < ntp_time < ntp.INVALID - ntp.ONE_SECOND:  # the usual case
        return float(later / ntp.ONE_SECOND)
    later_ns = message.since(ntp_time)
    return math.nan if later_ns is None else later_ns / SECOND


def _time(ntp_time: int) -> tuple[int, int]:
    reading = ntp.reading(ntp_time)
    return divmod(reading, SECOND) if 0 <= reading < END_OF_ROS_TIME else (0, 0)
