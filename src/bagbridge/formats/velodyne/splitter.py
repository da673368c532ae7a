"""Notes each packet's azimuth and clock, and splits those that straddle the gap in the view."""

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.velodyne import layouts, view
from bagbridge.formats.velodyne.layouts import PACKET, Packets
from bagbridge.formats.velodyne.models import Model
from bagbridge.support.units import MICROSECOND

# What is known of a packet, or a piece of one, beside its bytes.
ARRIVAL = np.dtype([(name, "i8") for name in ("time_ns", "offset", "angle", "hour_us", "piece")])

Arrivals = NDArray[np.void]


class PacketSplitter:
    """Gives a packet once for each of its pieces. Only its neighbours tell a gap from damage."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._held = np.empty(0, PACKET), np.empty(0, ARRIVAL)
        self._last_azimuth: list[int] = []

    def split(
        self, packets: Packets, arrivals: Arrivals, *, is_final: bool = False
    ) -> tuple[Packets, Arrivals]:
        """`angle` becomes the azimuth at the start. A last packet with a jump waits for more."""
        if len(self._held[0]):
            packets = layouts.join([self._held[0], packets])
            arrivals = np.append(self._held[1], arrivals)
        azimuths = packets["blocks"]["azimuth"].astype(np.int64)
        # The middle one of three, so that one damaged azimuth does not end a turn.
        arrivals["angle"] = np.sort(azimuths[:, :3], axis=1)[:, 1]
        arrivals["hour_us"], arrivals["piece"] = packets["hour_us"], view.WHOLE
        rows = view.rows_with_jumps(packets, self._model).tolist()
        count = len(packets) - (not is_final and rows[-1:] == [len(packets) - 1])
        self._held = layouts.join([packets[count:]]), arrivals[count:].copy()
        found = {}
        for row in (row for row in rows if row < count):
            before = azimuths[row - 1, -1:] if row else self._last_azimuth
            run = np.array([*before, *azimuths[row], *azimuths[row + 1 : row + 2, 0]])
            if not view.is_damaged(run):
                found[row] = view.pieces_of(azimuths[row])
        self._last_azimuth = azimuths[:count][-1:, -1].tolist() or self._last_azimuth
        return self._repeated(packets[:count], arrivals[:count], found)

    def _repeated(
        self, packets: Packets, arrivals: Arrivals, found: dict[int, view.Pieces]
    ) -> tuple[Packets, Arrivals]:
        if not found:
            return packets, arrivals
        repeats = np.ones(len(packets), np.int64)
        repeats[list(found)] = [len(each.delays) for each in found.values()]
        rows, ends = np.repeat(np.arange(len(packets)), repeats), np.cumsum(repeats)
        arrivals = arrivals[rows]
        for row, (_, azimuths, delays) in found.items():
            own = arrivals[ends[row] - len(delays) : ends[row]]
            is_dual = bool(layouts.are_dual(packets[row : row + 1], self._model)[0])
            own["angle"], own["piece"] = azimuths[:, 1], np.arange(len(delays))
            own["hour_us"] += np.rint(delays * self._model.period_ns(is_dual) / MICROSECOND).astype(
                "i8"
            )
        return layouts.take(packets, rows), arrivals
