"""The compiled loops over points, if the install could build them.

Callers ask for `kernel.compiled` each time, and use numpy where it is None. Its functions are:

- `livox_points(out, layout, data, starts, times_ns, delays_ns, lines, return_bytes,
  units_per_metre, period_ns, stamp_ns)`, which returns how many points it kept, and how many
  returns lay within the period. `layout` is a place in LIVOX_LAYOUTS.
- `ibeo_points(out, wire, dropped_flags, drops_later_echoes)`, which returns how many points it
  kept, and how many had a return.
- `repack(out, point_bytes, records, record_bytes, steps)`, with steps that `step` makes.
- `extremes(records, record_bytes)`, which returns the least and greatest X, Y and Z of LAS points.
- `move_points(out, xyz, seconds, starts, motions)`, which `affine.py` wraps.
"""

import struct
from enum import IntEnum
from importlib import import_module
from typing import Any

INTERFACE = 2
LIVOX_LAYOUTS = ("xyzi", "velodyne", "livox", "livox-custom")


class Operation(IntEnum):
    """What a step of `repack` does, and the meaning of its argument."""

    COPY = 0  # so many bytes
    BITS = 1  # the bits of a byte under this mask, to a byte
    SCALE = 2  # an int32, times the scale plus the offset, to a float32
    UINT16_TO_FLOAT = 3
    RGB = 4  # three uint16 to 0x00RRGGBB; 1 if all colours have 16 bits


def step(
    operation: Operation,
    source: int,
    target: int,
    argument: int = 0,
    scale: float = 1.0,
    offset: float = 0.0,
) -> bytes:
    """Describe how the field at byte `target` of a point comes from byte `source` of a record."""
    return struct.pack("<4i2d", operation, source, target, argument, scale, offset)


def description() -> str:
    if compiled:
        return "compiled"
    return "numpy, which is slower. Install again with a C compiler and Python's headers."


def _load() -> Any:
    try:
        module = import_module("bagbridge.clouds._kernel")
    except ImportError:
        return None
    return module if module.INTERFACE == INTERFACE else None  # else it is from before a git pull


compiled = _load()
