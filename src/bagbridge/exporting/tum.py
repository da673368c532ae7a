"""TUM trajectory files: a line of `time x y z qx qy qz qw` for each pose."""

import math
import re
from array import array
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.trajectory import Integers, Poses
from bagbridge.options.files import read_text
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MIB, SECOND

COLUMNS = "timestamp tx ty tz qx qy qz qw"
ALIASES = dict.fromkeys(("time", "t", "stamp"), "timestamp") | {
    **{axis: f"t{axis}" for axis in "xyz"},
    **{f"q_{axis}": f"q{axis}" for axis in "xyzw"},
}
SPELLINGS = str.maketrans({'"': None, "\N{MINUS SIGN}": "-"})
UNIT = re.compile(r" ?[(\[]\w{0,8}[)\]]")
NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
# A spreadsheet's errors, such as #REF! and #N/A, are no comments. Its first line may be sep=;.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|^sep=.$")
CRS_COMMENT = "# crs:"
MAX_BYTES = 512 * MIB
MAX_SECONDS = 2**32
MAX_COORDINATE = 1e9
MIN_DISTINCT_SHARE = 0.9  # SLAM packages do repeat a time now and then


class TimedPoses(NamedTuple):
    """Poses in order of time, and the coordinate system of their positions if they have one."""

    times_ns: Integers
    poses: Poses
    crs: str | None = None


def read_tum(path: Path) -> TimedPoses:
    """Also take CSV, poses in any order, and other columns if a first line names them."""
    times_ns, values, crs = array("q"), array("d"), None
    heading = COLUMNS.split()
    for number, raw in enumerate(read_text(path, MAX_BYTES).split("\n"), start=1):
        line = raw.translate(SPELLINGS).strip(" ")
        if line.startswith(CRS_COMMENT):
            crs = line.removeprefix(CRS_COMMENT).strip()
        elif not times_ns and (names := _column_names(line)):
            heading = names
        elif any(cells := _cells(COMMENT.sub("", line))):
            try:
                time_ns, pose = _parsed(_in_tum_order(cells, heading))
            except ValueError as error:
                raise UsageError(f"{path}: line {number} {error}") from None
            times_ns.append(time_ns)
            values.extend(pose)
    times, rows = np.unique(np.array(times_ns, np.int64), return_index=True)
    poses = np.array(values).reshape(-1, 7)
    if len(rows) < MIN_DISTINCT_SHARE * len(np.unique(np.column_stack([times_ns, poses]), axis=0)):
        raise UsageError(
            f"{path}: has different poses at equal times, so its timestamps have lost digits. "
            "Write them with at least six decimals."
        )
    if len(times) < 2:
        raise UsageError(f"{path}: needs poses at two times or more, as lines of '{COLUMNS}'.")
    return TimedPoses(times, Poses.of(poses[rows]), crs)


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


def _cells(line: str) -> list[str]:
    """Split a line. Where semicolons or tabs do that, a comma is a decimal one."""
    if ";" in line or ("\t" in line and ",\t" not in line):
        line = line.replace(",", ".")
    if separator := next((mark for mark in ";," if mark in line), None):
        return [cell.strip() for cell in line.split(separator)]
    return line.split()


def _column_names(line: str) -> list[str] | None:
    """Return a heading's names as TUM spells them, if it is one. Some tools put qw first."""
    text = UNIT.sub("", line.lstrip("#% ").lower())
    for words in (_cells(text), re.findall(r"\w+", text)):
        if set(names := [ALIASES.get(word, word) for word in words]) >= set(COLUMNS.split()):
            return names
    return None


def _in_tum_order(cells: list[str], heading: list[str]) -> list[str]:
    wanted = COLUMNS.split()
    if len(cells) != len(heading):  # its other words are then prose, and name no columns
        cells = list(filter(None, cells))
        heading = [name for name in dict.fromkeys(heading) if name in wanted]
    if len(cells) != len(heading):
        raise ValueError(
            f"has {len(cells)} values, not {len(heading)}. TUM is '{COLUMNS}', and a comment "
            "begins with #."
        )
    return [cells[heading.index(name)] for name in wanted]


def _parsed(words: list[str]) -> tuple[int, list[float]]:
    if (wrong := next((word for word in words if not NUMBER.fullmatch(word)), None)) is not None:
        raise ValueError(f"has '{wrong[:30]}' where a number belongs. Correct or remove the line.")
    seconds, *pose = map(float, words)
    if not 0 <= seconds < MAX_SECONDS:
        raise ValueError(f"has the time {words[0][:30]}. Give seconds since 1970.")
    if not math.hypot(*pose[:3]) < MAX_COORDINATE:
        raise ValueError("has no usable position. Remove the line.")
    if not 0.9 < math.hypot(*pose[3:]) < 1.1:
        raise ValueError(f"has no unit quaternion. The columns are {COLUMNS}.")
    return round(Decimal(words[0]) * SECOND), pose
