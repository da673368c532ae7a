"""Turns packets into points, through velodyne-decoder."""

import json
from typing import Any

import numpy as np
import velodyne_decoder
from numpy.typing import NDArray

from bagbridge.clouds.layouts import VELODYNE_FIELDS
from bagbridge.formats.velodyne import layouts
from bagbridge.formats.velodyne.calibration import Calibration
from bagbridge.formats.velodyne.layouts import Packets
from bagbridge.formats.velodyne.models import HDL_64E_S1, VLS_128, Model
from bagbridge.formats.velodyne.packet_vector import packet_vector
from bagbridge.formats.velodyne.turns import Turn
from bagbridge.support.units import SECOND

NATIVE_POINT = np.dtype([*VELODYNE_FIELDS, ("return_type", "u1")])
MAX_RANGE_M = 10_000  # beyond any packet's reach: the library's default drops far points


class PointDecoder:
    """Decodes the turns of one sensor, in any order."""

    def __init__(self, model: Model, calibration: Calibration | None) -> None:
        """With no calibration it takes the model's standard one, or else its stand-in."""
        self._model, self._calibration = model, calibration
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
        return PointDecoder, (self._model, self._calibration)

    def decode(self, turn: Turn) -> NDArray[Any]:
        """Return the points, with the fields of NATIVE_POINT in another layout."""
        decoder = self._shared or velodyne_decoder.ScanDecoder(self._config)
        vector = packet_vector(self._relabelled(turn.packets), turn.after_ns / SECOND)
        points: NDArray[Any] = decoder.decode(vector, as_pcl_structs=True)[1]
        if self._model.lead_ns:
            points["time"] = np.maximum(points["time"] + self._model.lead_ns / SECOND, 0)
        return points

    def empty_returns(self, turn: Turn, points: int) -> int:
        """Count the places in a turn's packets that held no return."""
        distances = turn.packets["blocks"]["returns"]["distance"]
        if not layouts.are_dual(turn.packets, self._model).any():
            return int(distances.size - points)
        return int(np.count_nonzero(distances[:, : 8 if self._model is VLS_128 else None] == 0))

    def _relabelled(self, packets: Packets) -> Packets:
        """Mend the last two bytes, since the library refuses a whole turn for a wrong one."""
        if self._model.product is None:
            return packets
        mended = layouts.join([packets])
        single = np.where(packets["mode"] == layouts.LAST, layouts.LAST, layouts.STRONGEST)
        mended["mode"] = np.where(layouts.are_dual(packets, self._model), layouts.DUAL, single)
        mended["product"] = self._model.product
        return mended


def _library_calibration(model: Model, calibration: Calibration | None) -> Any:
    if calibration is None:
        return model.stand_in and velodyne_decoder.get_bundled_calibration(model.stand_in)
    document = {
        "num_lasers": len(calibration.lasers),
        "distance_resolution": calibration.resolution_m,
        "lasers": [laser | {"laser_id": place} for place, laser in enumerate(calibration.lasers)],
    }
    return velodyne_decoder.Calibration.from_string(json.dumps(document))  # JSON is YAML
