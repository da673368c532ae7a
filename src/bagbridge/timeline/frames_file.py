"""Reads the file of `--frames`: the user's own mounting poses and frame names."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.options import parsers
from bagbridge.options.files import checked_mapping, read_yaml
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import Vector

FRAME_KEYS = ("xyz", "rpy_deg", "parent", "name")

# A right angle in radians is often typed roughly, as 1.55 or 1.57. Smaller ones must be exact,
# since a real mounting error of half a degree is common.
RADIAN_STEPS = ((math.pi / 2, 0.025), (math.pi / 4, 0.005), (math.pi / 6, 0.001))


class FrameSetting(NamedTuple):
    """One entry of a frames file. None leaves that part as the log has it."""

    name: str | None = None
    parent: str | None = None
    xyz: Vector | None = None
    rpy_deg: Vector | None = None

    @property
    def looks_like_radians(self) -> bool:
        angles = [abs(angle) for angle in self.rpy_deg or ()]
        return all(angle < 2 * math.pi + 0.1 for angle in angles) and any(
            angle > step / 2 and abs(math.remainder(angle, step)) < tolerance
            for angle in angles
            for step, tolerance in RADIAN_STEPS
        )


def read_frame_settings(path: Path) -> dict[str, FrameSetting]:
    entries = read_yaml(path)
    if not isinstance(entries, dict) or not entries:
        raise UsageError(f"{path}: expected an entry for each frame, such as 'velodyne:'.")
    return {
        _frame_name(frame, str(path)): _setting(entry, f"{path}: {frame}")
        for frame, entry in entries.items()
    }


def _setting(entry: object, where: str) -> FrameSetting:
    keys = checked_mapping(entry, FRAME_KEYS, where)
    name, parent = (_frame_name(keys[k], where) if k in keys else None for k in ("name", "parent"))
    xyz, rpy = (_triple(keys[k], f"{where}: {k}") if k in keys else None for k in FRAME_KEYS[:2])
    return FrameSetting(name, parent, xyz, rpy)


def _frame_name(value: object, where: str) -> str:
    try:
        return parsers.frame_name(value)
    except ValueError as error:
        raise UsageError(f"{where}: {value!r} is no frame name: {error}") from None


def _triple(value: Any, where: str) -> Vector:
    try:
        x, y, z = map(parsers.number(), value if isinstance(value, list) else ())
    except ValueError:
        raise UsageError(f"{where}: expected three numbers, such as [1.2, 0, 0.5].") from None
    return x, y, z
