"""Turns packets into points, through velodyne-decoder."""

import json
from typing import Any

import numpy as np
import velodyne_decoder
from numpy.typing import NDArray

from bagbridge.clouds.layouts import VELODYNE_FIELDS
from bagbridge.formats.velodyne import layouts, view
from bagbridge.formats.velodyne.calibration import Calibration
from bagbridge.formats.velodyne.layouts import FULL_TURN, Packets
from bagbridge.formats.velodyne.models import HDL_64E_S1, VLS_128, Model
from bagbridge.formats.velodyne.packet_vector import packet_vector
from bagbridge.formats.velodyne.splitter import ARRIVAL, PacketSplitter
from bagbridge.formats.velodyne.turns import Turn
from bagbridge.support.units import MICROSECOND, SECOND

NATIVE_POINT = np.dtype([*VELODYNE_FIELDS, ("return_type", "u1")])
MAX_RANGE_M = 10_000  # beyond any packet's reach: the library's default drops far points


class PointDecoder:
    """Decodes the turns of one sensor, in any order."""

    def __init__(self, model: Model, calibration: Calibration | None, returns: str = "all") -> None:
        """With no calibration it takes the model's standard one, or else its stand-in."""
        self._model, self._calibration, self._returns = model, calibration, returns
        self._config = velodyne_decoder.Config(
            model=getattr(velodyne_decoder.Model, model.library_name),
            calibration=_library_calibration(model, calibration),
            min_range=0,
            max_range=MAX_RANGE_M,
            timestamp_first_packet=True,
        )
        # For two models the library carries state from one turn into the next. For the others,
        # threads can share one decoder, since it never lets go of the GIL.
        has_state = model in (HDL_64E_S1, VLS_128)
        self._shared = None if has_state else velodyne_decoder.ScanDecoder(self._config)

    def __reduce__(self) -> tuple[Any, ...]:
        """The library's objects cannot be pickled, so a checkpoint makes them anew."""
        return PointDecoder, (self._model, self._calibration, self._returns)

    def decode(self, turn: Turn) -> NDArray[Any]:
        """Return the points, with the fields of NATIVE_POINT in another layout."""
        decoder = self._shared or velodyne_decoder.ScanDecoder(self._config)
        packets, after_ns, _ = self._prepared(turn)
        if self._returns != "all":
            self._keep_one_return(packets)
        if self._model == VLS_128:
            packets, after_ns = _with_lead_packet(packets), np.append(after_ns[0], after_ns)
        vector = packet_vector(packets, after_ns / SECOND)
        points: NDArray[Any] = decoder.decode(vector, as_pcl_structs=True)[1]
        if self._model.lead_ns:
            points["time"] = np.maximum(points["time"] + self._model.lead_ns / SECOND, 0)
        return points

    def has_returns(self, turn: Turn) -> bool:
        middle = len(turn.packets) // 2
        is_whole = turn.pieces is not None and turn.pieces[middle] == view.WHOLE
        if is_whole and turn.packets["blocks"]["returns"]["distance"][middle, :2].any():
            return True
        return bool(self._distances(self._prepared(turn)[0]).any())

    def empty_returns(self, turn: Turn, points: int) -> int:
        """Count the places in a turn's packets that held no return."""
        is_whole = turn.pieces is not None and (turn.pieces == view.WHOLE).all()
        if is_whole and not layouts.are_dual(turn.packets, self._model).any():
            return int(turn.packets["blocks"]["returns"].size - points)
        packets, _, foreign_blocks = self._prepared(turn)
        return int(np.count_nonzero(self._distances(packets) == 0)) - 32 * foreign_blocks

    def _distances(self, packets: Packets) -> NDArray[Any]:
        is_short = self._model == VLS_128 and packets["mode"][0] == layouts.DUAL
        return np.asarray(packets["blocks"]["returns"]["distance"][:, : 8 if is_short else None])

    def _prepared(self, turn: Turn) -> tuple[Packets, NDArray[np.int64], int]:
        """Return packets that the library reads rightly, their times, and the blocks emptied."""
        packets, after_ns, pieces = turn.packets, turn.after_ns, turn.pieces
        if pieces is None:
            packets, after_ns, pieces = self._split(packets, after_ns)
        if self._model.product is None and self._returns == "all" and (pieces == view.WHOLE).all():
            return packets, after_ns, 0
        mended = layouts.join([packets])
        if self._model == VLS_128:
            rows = np.flatnonzero(layouts.have_third_blocks(packets))
            mended["blocks"][rows, :8] = packets["blocks"][rows][:, layouts.RETURN_BLOCKS]
            mended["blocks"]["azimuth"] %= FULL_TURN
        if self._model.product is not None:  # the library refuses a whole turn for a wrong byte
            single = np.where(packets["mode"] == layouts.LAST, layouts.LAST, layouts.STRONGEST)
            mended["mode"] = np.where(layouts.are_dual(packets, self._model), layouts.DUAL, single)
            mended["product"] = self._model.product
        return mended, after_ns, view.keep_pieces(mended, pieces)

    def _split(
        self, packets: Packets, after_ns: NDArray[np.int64]
    ) -> tuple[Packets, NDArray[np.int64], NDArray[np.int64]]:
        arrivals = np.zeros(len(packets), ARRIVAL)
        arrivals["time_ns"] = after_ns
        packets, arrivals = PacketSplitter(self._model).split(packets, arrivals, is_final=True)
        delays_ns = (arrivals["hour_us"] - packets["hour_us"]) * MICROSECOND
        return packets, arrivals["time_ns"] + delays_ns, arrivals["piece"]

    def _keep_one_return(self, packets: Packets) -> None:
        """Where the last return is the strongest, the other block holds the second strongest."""
        returns = packets["blocks"]["returns"]
        pairs = returns.reshape(len(packets), -1, 2, 2 if self._model.lasers == 64 else 1, 32)
        other, last = pairs[:, :, 0], pairs[:, :, 1]
        if self._model.lasers != 64:
            other, last = last, other
        takes_last = last["distance"] > 0
        if self._returns == "strongest":
            takes_last &= (last["intensity"] > other["intensity"]) | (other["distance"] == 0)
        is_dual = layouts.are_dual(packets, self._model)[:, None, None, None]
        differ = is_dual & (last["distance"] != other["distance"])
        other["distance"][differ & takes_last] = last["distance"][differ & ~takes_last] = 0


def _with_lead_packet(packets: Packets) -> Packets:
    """The library takes a VLS-128's speed from the packet before, so give it an empty one."""
    joined = layouts.join([packets[:1], packets])
    lead, steps = joined["blocks"][0], view.block_steps(packets["blocks"]["azimuth"][:, 0])
    lead["returns"]["distance"] = 0
    if len(steps):
        lead["azimuth"] = (lead["azimuth"].astype(np.int64) - round(np.median(steps))) % FULL_TURN
        step_us = round(np.median(layouts.clock_steps_ns(packets["hour_us"])) / MICROSECOND)
        joined["hour_us"][0] = (int(packets["hour_us"][0]) - step_us) % 2**32
    return joined


def _library_calibration(model: Model, calibration: Calibration | None) -> Any:
    if calibration is None:
        return model.stand_in and velodyne_decoder.get_bundled_calibration(model.stand_in)
    document = {
        "num_lasers": len(calibration.lasers),
        "distance_resolution": model.resolution_m,
        "lasers": [laser | {"laser_id": place} for place, laser in enumerate(calibration.lasers)],
    }
    return velodyne_decoder.Calibration.from_string(json.dumps(document))  # JSON is YAML
