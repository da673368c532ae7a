"""Maps a sensor's clock onto that of the computer which receives its packets."""

import numpy as np
from numpy.typing import NDArray

from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.clock import MAX_READING, is_real_date

LIVE_SLEW = 500e-6  # several times what two crystals drift apart, and too gentle to bend a scan
WINDOW = 2 * SECOND
MAX_ERROR = 150 * MILLISECOND  # beyond this the clock has been set or restarted, and is not slewed
AGREEMENT = 200 * MILLISECOND  # a clock this close to the host's has been set by somebody

Times = NDArray[np.int64]


class HostClock:
    """Packets can only be delayed, so the promptest of the last seconds tell the offset.

    Attributes:
        source: Where the latest times came from, in words.
    """

    def __init__(self, policy: str = "near", slew: float = 0) -> None:
        """Without `slew`, the sensor's intervals stay exact.

        The `policy` says when its readings are taken as they are: `sensor` always, `host` never,
        `near` if they agree with the host's, and `auto` also if the sensor is synchronised.
        """
        self.source = "none yet"
        self._policy, self._slew = policy, slew
        self._offset: int | None = None
        self._former_offset: int | None = None
        self._last_reading = self._last_arrival = self._window_start = 0
        self._least_lags = (0, 0)  # in the window before, and in this one

    def place(self, reading: int, arrival_ns: int, is_synchronised: bool = False) -> int:
        if not 0 <= reading < MAX_READING:
            return arrival_ns
        return reading + self._offset_for(reading, arrival_ns, is_synchronised)

    def place_all(self, readings: Times, arrivals: Times, is_synchronised: bool = False) -> Times:
        lags = arrivals - readings
        if 0 <= readings.min() <= readings.max() < MAX_READING and np.ptp(lags) < MAX_ERROR:
            row = lags.argmin()
            offset = self._offset_for(int(readings[row]), int(arrivals[row]), is_synchronised)
            return readings + offset
        pairs = zip(readings.tolist(), arrivals.tolist(), strict=True)
        return np.array([self.place(*pair, is_synchronised) for pair in pairs], np.int64)

    def _offset_for(self, reading: int, arrival_ns: int, is_synchronised: bool) -> int:
        offset = self._follow(reading, arrival_ns)
        is_near = abs(offset) < AGREEMENT
        is_set = is_near or (is_synchronised and is_real_date(reading))
        is_own = {"sensor": True, "host": False, "near": is_near, "auto": is_set}[self._policy]
        self.source = "the sensor's clock" + ("" if is_own else ", mapped onto the host's")
        return 0 if is_own else offset

    def _follow(self, reading: int, arrival_ns: int) -> int:
        lag, (earlier, least) = arrival_ns - reading, self._least_lags
        if arrival_ns - self._window_start > WINDOW:
            earlier, least, self._window_start = least, lag, arrival_ns
        self._least_lags = earlier, min(least, lag)
        target, offset = min(self._least_lags), self._offset
        has_restarted = reading < self._last_reading - MAX_ERROR
        if offset is None or has_restarted or abs(target - offset) > MAX_ERROR:
            former = self._former_offset  # after one wild reading, the old line is right again
            new = former if former is not None and abs(lag - former) <= MAX_ERROR else lag
            self._former_offset, self._least_lags, offset = offset, (lag, lag), new
        else:
            limit = round(self._slew * max(arrival_ns - self._last_arrival, 0))
            offset += min(max(target - offset, -limit), limit)
        self._offset, self._last_reading, self._last_arrival = offset, reading, arrival_ns
        return offset
