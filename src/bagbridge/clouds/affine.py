"""Applies 3 x 4 matrices to points, which come as three rows.

The kernel and numpy add the terms in one order, and so give the same bytes. BLAS would not.
"""

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds import kernel

Floats = NDArray[np.float64]


def transformed(xyz: Floats, matrix: Floats) -> Floats:
    """Apply one matrix to all points."""
    if kernel.compiled:
        return _by_kernel(xyz, np.empty(0), np.zeros(1), np.array([matrix, np.zeros((3, 4))]))
    return np.array([_affine(row, xyz) for row in matrix])


def transformed_in_time(xyz: Floats, seconds: Floats, knots: Floats, matrices: Floats) -> Floats:
    """Apply the matrix at each point's time, interpolated linearly between those at the knots."""
    rates = np.diff(matrices, axis=0) / np.diff(knots)[:, None, None]
    if kernel.compiled:
        return _by_kernel(xyz, seconds, knots[:-1], np.stack([matrices[:-1], rates], axis=1))
    steps = steps_at(seconds, knots)
    since, moved = seconds - knots.take(steps), np.empty(xyz.shape)
    for axis in range(3):
        pose, rate = (each[:, axis].T.take(steps, axis=1) for each in (matrices, rates))
        moved[axis] = _affine(pose, xyz) + since * _affine(rate, xyz)
    return moved


def steps_at(seconds: Floats, knots: Floats) -> NDArray[np.intp]:
    """Number the step between two knots that each time lies in, or else the nearest one."""
    return np.searchsorted(knots[1:-1], seconds, "right")


def _affine(row: Floats, xyz: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(row[0] * xyz[0] + row[1] * xyz[1] + row[2] * xyz[2] + row[3])


def _by_kernel(xyz: Floats, seconds: Floats, starts: Floats, motions: Floats) -> Floats:
    moved = np.empty(xyz.shape)
    arrays = (np.ascontiguousarray(each, np.float64) for each in (xyz, seconds, starts, motions))
    kernel.compiled.move_points(moved, *arrays)
    return moved
