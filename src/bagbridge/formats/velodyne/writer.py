"""Makes the packets of an HDL-64E S2, for samples and tests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts
from bagbridge.formats.velodyne.calibration import Calibration
from bagbridge.formats.velodyne.layouts import Packets
from bagbridge.formats.velodyne.models import HDL_64E_S2
from bagbridge.support.units import HOUR, MICROSECOND

# When each return of a packet is fired. An upper and a lower block fire together.
FIRING_NS = (
    48_000 * (np.arange(12)[:, None] // 2)
    + 6_000 * (np.arange(32) // 4)
    + np.tile([0, 1_260, 2_460, 3_660], 8)
)
LASER_IDS = 32 * (np.arange(12)[:, None] % 2) + np.arange(32)

# Midnight on 1 January 2000, no GPS, 30 °C, firmware 4.07.
LETTER_VALUES = (0, 0, 0, 1, 1, 0, 0, 30, 0x47)


def status_cycle(calibration: Calibration) -> NDArray[np.uint8]:
    """Return the type and the value of the status byte, for each packet of one cycle."""
    record = np.zeros(1, layouts.STATUS_RECORD)
    record["start"] = layouts.STATUS_START
    for key, unit in layouts.STATUS_UNITS.items():
        default = 255 if key == "max_intensity" else 0
        record["lasers"][key] = [
            round(each.get(key, default) / unit) for each in calibration.lasers
        ]
    record["lasers"]["reserved"][0, -1] = bytes([24, 1, 1, 0, 0, 0, 0])  # when it was calibrated
    record["state"][0, -2:] = list(record.itemsize.to_bytes(2, "little"))
    cycle = np.empty((layouts.STATUS_PACKETS // 16, 16, 2), np.uint8)
    cycle[:, :, 0] = list(layouts.STATUS_LETTERS + b"1234567")
    cycle[:, :9, 1], cycle[:, 9:, 1] = LETTER_VALUES, record.view(np.uint8).reshape(-1, 7)
    return cycle.reshape(-1, 2)


def hdl_64e_packets(
    numbers: NDArray[np.int64],
    azimuths: NDArray[Any],
    returns: NDArray[Any],
    status: NDArray[np.uint8],
) -> Packets:
    """Pack an azimuth and 32 returns for each block. Packet 0 is fired at the top of an hour."""
    packets = np.zeros(len(numbers), layouts.PACKET)
    blocks = packets["blocks"]
    blocks["bank"], blocks["azimuth"], blocks["returns"] = layouts.BANKS[:2] * 6, azimuths, returns
    packets["hour_us"] = numbers * HDL_64E_S2.packet_ns % HOUR // MICROSECOND
    packets["mode"], packets["product"] = status[numbers % len(status)].T
    return packets
