"""The data packet of every model, and the record that an HDL-64E spreads over its packets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne.models import VLS_128, Model
from bagbridge.support.units import HOUR, MICROSECOND

FULL_TURN = 36_000  # azimuths are hundredths of a degree, clockwise from ahead
BANKS = (0xEEFF, 0xDDFF, 0xCCFF, 0xBBFF)  # a block's mark, for each 32 lasers
STRONGEST, LAST, DUAL = 0x37, 0x38, 0x39
# In these modes of a VLS-128, each bank has two blocks of returns and a third one.
THIRD_BLOCKS = {0x3A: "third returns", 0x3B: "confidence data"}
RETURN_BLOCKS = [0, 1, 3, 4, 6, 7, 9, 10]

RETURN = np.dtype([("distance", "<u2"), ("intensity", "u1")])
BLOCK = np.dtype([("bank", "<u2"), ("azimuth", "<u2"), ("returns", RETURN, 32)])
# In an HDL-64E, `mode` and `product` are the type and the value of one status byte.
PACKET = np.dtype([("blocks", BLOCK, 12), ("hour_us", "<u4"), ("mode", "u1"), ("product", "u1")])
# numpy copies packets many times faster when it does not see their fields.
RAW_PACKET = np.dtype((np.void, PACKET.itemsize))

STATUS_LETTERS = b"HMSDNYGTV"  # clock, GPS state, temperature and firmware, in each 16 packets
STATUS_PACKETS = 4160
STATUS_START = b"UNIT#"
STATUS_LASER = np.dtype(
    [
        ("laser_id", "u1"),
        ("vert_correction", "<i2"),
        ("rot_correction", "<i2"),
        ("dist_correction", "<i2"),
        ("dist_correction_x", "<i2"),
        ("dist_correction_y", "<i2"),
        ("vert_offset_correction", "<i2"),
        ("horiz_offset_correction", "<i2"),
        ("focal_distance", "<i2"),
        ("focal_slope", "<i2"),
        ("min_intensity", "u1"),
        ("max_intensity", "u1"),
        ("reserved", "V7"),
    ]
)
STATUS_RECORD = np.dtype(
    [("start", "S5"), ("thresholds", "u1", 2), ("lasers", STATUS_LASER, 64), ("state", "u1", 21)]
)
# What one count of a laser's field is in a ROS calibration, which has radians and metres.
STATUS_UNITS: dict[str, float] = {
    **dict.fromkeys((STATUS_LASER.names or ())[:-1], 0.001),
    **dict.fromkeys(("laser_id", "min_intensity", "max_intensity"), 1),
    **dict.fromkeys(("vert_correction", "rot_correction"), np.pi / 18_000),
    "focal_slope": 0.1,
}

Packets = NDArray[Any]


def take(packets: Packets, rows: NDArray[Any]) -> Packets:
    return np.asarray(packets.view(RAW_PACKET)[rows]).view(PACKET)


def join(batches: list[Packets]) -> Packets:
    return np.concatenate([batch.view(RAW_PACKET) for batch in batches]).view(PACKET)


def are_sound(packets: Packets) -> NDArray[np.bool_]:
    """Say which packets have a known mark and a possible azimuth in every block."""
    banks, azimuths = (packets["blocks"][name].copy() for name in ("bank", "azimuth"))
    is_known = np.any([banks == bank for bank in BANKS], axis=0)
    sound = is_known & (azimuths <= FULL_TURN)  # real sensors round up to 36000
    # With two returns, a VLS-128 leaves its last four blocks empty.
    sound[(packets["mode"] == DUAL) & (packets["product"] == VLS_128.product), 8:] = True
    if (extended := have_third_blocks(packets)).any():
        sound[extended, 2::3] = True
        sound[extended, 0] &= (banks[extended][:, RETURN_BLOCKS] == np.repeat(BANKS, 2)).all(axis=1)
    return np.asarray(sound.all(axis=1))


def have_third_blocks(packets: Packets) -> NDArray[np.bool_]:
    is_extended = (packets["mode"] >= min(THIRD_BLOCKS)) & (packets["mode"] <= max(THIRD_BLOCKS))
    return np.asarray(is_extended & (packets["product"] == VLS_128.product))


def are_dual(packets: Packets, model: Model) -> NDArray[np.bool_]:
    """Say which packets hold two returns: by their mode, or else by a repeated azimuth."""
    azimuths, mode = packets["blocks"]["azimuth"], packets["mode"]
    repeated: NDArray[np.bool_] = azimuths[:, 0] == azimuths[:, max(model.lasers // 32, 1)]
    if model.product is None:
        return repeated
    is_dual = np.where((mode >= STRONGEST) & (mode <= DUAL), mode == DUAL, repeated)
    return is_dual | have_third_blocks(packets) if model.lasers == VLS_128.lasers else is_dual


def clock_steps_ns(hour_us: NDArray[Any]) -> NDArray[np.int64]:
    """Return the time from each reading to the next, the short way round the hour."""
    return within_half_an_hour(np.diff(hour_us.astype(np.int64)) * MICROSECOND)


def within_half_an_hour(times_ns: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray((times_ns + HOUR // 2) % HOUR - HOUR // 2)
