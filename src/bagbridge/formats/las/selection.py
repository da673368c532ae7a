"""Chooses points by their class and their withheld flag."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.las.header import Header
from bagbridge.formats.las.options import CLASS_NUMBERS, CLASSES, DROP
from bagbridge.options import Options

# Before point format 6, the class shares its byte with three flags. LAS 1.0 has none.
OLD_CLASS_BITS, OLD_WITHHELD_BIT = 0x1F, 0x80
WITHHELD_BIT = 0x04


class Selection:
    """What --classes and --las-drop leave of one file.

    Attributes:
        flags: The options that leave something out, for a message; empty if there are none.
    """

    def __init__(self, header: Header, options: Options) -> None:
        given = {CLASSES.flag: options[CLASSES], DROP.flag: options[DROP]}
        self.flags = " and ".join(flag for flag, value in given.items() if value)
        self._header, self._drops_withheld = header, "withheld" in options[DROP]
        self._wanted = np.full(256, not options[CLASSES])
        self._wanted[list(options[CLASSES])] = True
        if "noise" in options[DROP]:
            self._wanted[list(CLASS_NUMBERS["noise"])] = False

    def classes(self, points: NDArray[Any]) -> NDArray[Any]:
        if self._header.point_format >= 6:
            return points["classification"]
        bits = OLD_CLASS_BITS if self._header.minor else 0xFF
        return np.asarray(points["raw_classification"] & bits)

    def keeps(self, points: NDArray[Any]) -> NDArray[np.bool_]:
        kept = self._wanted.take(self.classes(points))
        if self._drops_withheld and self._header.point_format >= 6:
            kept &= points["classification_flags"] & WITHHELD_BIT == 0
        elif self._drops_withheld and self._header.minor:
            kept &= points["raw_classification"] & OLD_WITHHELD_BIT == 0
        return np.asarray(kept)
