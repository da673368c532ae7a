"""Gathers the calibration that an HDL-64E sends a byte at a time, every 1.2 seconds."""

import numpy as np

from bagbridge.formats.velodyne import layouts
from bagbridge.formats.velodyne.calibration import Calibration, checked_calibration
from bagbridge.formats.velodyne.turns import Turn
from bagbridge.support.errors import UsageError

MISSING = -1


class StatusCollector:
    """Keeps each byte at its place in the cycle, so that a later cycle fills what was lost."""

    def __init__(self) -> None:
        self._types = np.full(layouts.STATUS_PACKETS, MISSING)
        self._values = np.zeros(layouts.STATUS_PACKETS, np.uint8)
        self._place = 0

    def add(self, turn: Turn) -> Calibration | None:
        """Return the calibration, if it is now complete and makes sense."""
        places = (self._place + np.cumsum(turn.strides)) % layouts.STATUS_PACKETS
        self._place = int(places[-1])
        self._types[places], self._values[places] = turn.packets["mode"], turn.packets["product"]
        if (self._types == MISSING).any():
            return None
        return _calibration(self._values[~np.isin(self._types, list(layouts.STATUS_LETTERS))].data)


def _calibration(cycle: memoryview) -> Calibration | None:
    twice = bytes(cycle) * 2
    start = twice.find(layouts.STATUS_START)
    if len(cycle) != layouts.STATUS_RECORD.itemsize or start < 0:
        return None
    stored = np.frombuffer(twice, layouts.STATUS_RECORD, 1, start)["lasers"][0]
    # An S2 sends no checksum, and a unit with nothing stored sends one value throughout.
    if stored["laser_id"].tolist() != list(range(64)) or not np.ptp(stored["vert_correction"]):
        return None
    lasers = [
        {key: int(laser[key]) * unit for key, unit in layouts.STATUS_UNITS.items()}
        for laser in stored
    ]
    try:
        return checked_calibration({"lasers": lasers}, "status bytes")
    except UsageError:
        return None
