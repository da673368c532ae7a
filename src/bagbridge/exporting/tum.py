"""TUM trajectory files: a line of `time x y z qx qy qz qw` for each pose."""

import math
from array import array
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bagbridge.clouds.trajectory import Floats, Integers, Poses
from bagbridge.options.files import read_text
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MIB, SECOND

COLUMNS = "timestamp tx ty tz qx qy qz qw"
ALIASES = dict.fromkeys(("time", "t", "stamp"), "timestamp") | {
    **{axis: f"t{axis}" for axis in "xyz"},
    **{f"q_{axis}": f"q{axis}" for axis in "xyzw"},
}
SEPARATORS = str.maketrans(',;"', "   ")
CRS_COMMENT = "# crs:"
MAX_BYTES = 512 * MIB
MAX_SECONDS = 2**32
MAX_COORDINATE = 1e9


class TimedPoses(NamedTuple):
    """Poses in order of time, and the coordinate system of their positions if they have one."""

    times_ns: Integers
    poses: Poses
    crs: str | None = None


def read_tum(path: Path) -> TimedPoses:
    """Also take CSV, poses in any order, and other columns if a first line names them."""
    times_ns, values, crs = array("q"), array("d"), None
    order, width = list(range(8)), 8
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), start=1):
        if line.strip().startswith(CRS_COMMENT):
            crs = line.strip().removeprefix(CRS_COMMENT).strip()
        elif not times_ns and (named := _named_columns(heading := _words(line.lstrip("# ")))):
            order, width = named, len(heading)
        elif words := _words(line.partition("#")[0]):
            try:
                if len(words) != width:
                    raise ValueError(f"has {len(words)} values, not {width}. TUM is '{COLUMNS}'.")
                time_ns, pose = _parsed([words[column] for column in order])
            except ValueError as error:
                raise UsageError(f"{path}: line {number} {error}") from None
            times_ns.append(time_ns)
            values.extend(pose)
    times, rows = np.unique(np.array(times_ns, np.int64), return_index=True)
    if len(times) < 2:
        raise UsageError(f"{path}: needs poses at two times or more, as lines of '{COLUMNS}'.")
    return TimedPoses(times, Poses.of(np.array(values).reshape(-1, 7)[rows]), crs)


def tum_text(path: TimedPoses) -> str:
    lines = [f"# {COLUMNS}", *([f"{CRS_COMMENT} {path.crs}"] if path.crs else [])]
    positions = (np.round(path.poses.translations, 6) + 0.0).tolist()
    rotations = (np.round(quaternions(path.poses.rotations), 9) + 0.0).tolist()
    for time_ns, position, rotation in zip(
        path.times_ns.tolist(), positions, rotations, strict=True
    ):
        words = [*(f"{value:.6f}" for value in position), *(f"{value:.9f}" for value in rotation)]
        lines.append(f"{Decimal(time_ns) / SECOND:.9f} {' '.join(words)}")
    return "\n".join(lines) + "\n"


def quaternions(rotations: Floats) -> Floats:
    """Turn rotation matrices into rows of x, y, z, w, with w not negative."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations.transpose(1, 2, 0)
    # Each row is the quaternion times one of its own components. The largest is the most exact.
    products = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    best = products[np.einsum("iin->in", products).argmax(axis=0), :, np.arange(len(rotations))]
    return np.asarray(best / np.copysign(np.linalg.norm(best, axis=1), best[:, 3])[:, None])


def _words(line: str) -> list[str]:
    return line.translate(SEPARATORS).split()


def _named_columns(words: list[str]) -> list[int] | None:
    """Return where TUM's columns are, if these are their names. Some tools put qw first."""
    names = [ALIASES.get(word.lower(), word.lower()) for word in words]
    wanted = COLUMNS.split()
    return [names.index(name) for name in wanted] if set(wanted) <= set(names) else None


def _parsed(words: list[str]) -> tuple[int, list[float]]:
    try:
        seconds, *pose = map(float, words)
    except ValueError:
        raise ValueError("has something other than numbers. Use a point for decimals.") from None
    if not 0 <= seconds < MAX_SECONDS:
        raise ValueError(f"has the time {words[0][:30]}. Give seconds since 1970.")
    if not math.hypot(*pose[:3]) < MAX_COORDINATE:
        raise ValueError("has no usable position. Remove the line.")
    if not 0.9 < math.hypot(*pose[3:]) < 1.1:
        raise ValueError(f"has no unit quaternion. The columns are {COLUMNS}.")
    return round(Decimal(words[0]) * SECOND), pose
