"""Turns and shifts a path so that it meets GPS fixes, without stretching or bending it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.trajectory import Poses, screw_motions

MIN_FIXES = 3
STANDSTILL_M = 0.25  # fixes within this much of the way count as one
OUTLIER_FACTOR, MIN_OUTLIER_M, OUTLIER_ROUNDS = 4, 0.5, 4

# A spread is the path's RMS distance from its centre; a straight path is 3.5 times as long.
MIN_SPREAD_M, SAFE_SPREAD_M = 0.5, 3.0
MIN_TILT_SPREAD_M, SAFE_TILT_SPREAD_M = 5.0, 30.0
MIN_WIDTH_SHARE = 0.25
ASSUMED_SIGMA_M = 2.0


class Fit(NamedTuple):
    """Where a path lies on the earth.

    Attributes:
        pose: From the path's frame to east, north and up.
        fixes: How many were used.
        outliers: How many were not, for lying far from the others' fit.
        residual_m: The RMS distance of those used from the path.
        heading_sigma: In radians, if the fixes' errors are independent.
    """

    pose: Poses
    fixes: int
    outliers: int
    residual_m: float
    heading_sigma: float


class NoHeadingError(Exception):
    """The fixes do not show which way the path points. The text says why."""


def fit_path(path: Floats, fixes: Floats, sigmas: tuple[float | None, float | None]) -> Fit:
    """Fit rows of antenna positions to rows of east, north and up. An unknown height is NaN.

    `sigmas` are the receiver's own horizontal and vertical ones, if it states any.
    """
    horizontal, vertical = (sigma or ASSUMED_SIGMA_M for sigma in sigmas)
    way = np.cumsum(np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1))
    rows = np.unique(way // STANDSTILL_M, return_index=True)[1]
    path, fixes = path[rows], fixes[rows]
    if _spread(path) < np.clip(20 * horizontal, MIN_SPREAD_M, SAFE_SPREAD_M):
        extent = np.linalg.norm(np.ptp(path[:, :2], axis=0))
        raise NoHeadingError(f"the path spans {extent:.1f} m, too short to give a heading")
    if len(path) < MIN_FIXES:
        raise NoHeadingError("the path is too short to give a heading, with two fixes on it")
    used = _plausible(path, fixes)
    for _ in range(OUTLIER_ROUNDS):
        errors = _errors(_rigid(path[used], fixes[used], vertical), path, fixes)
        used = _inliers(np.linalg.norm(errors, axis=1))
    pose = _rigid(path[used], fixes[used], vertical)
    errors, spread = _errors(pose, path, fixes)[used], _spread(path[used])
    sideways = _rms(errors[:, :2])
    if not spread > 2 * sideways:
        raise NoHeadingError(
            f"the fixes lie {sideways:.1f} m from the path, too far for its length to give a "
            "heading"
        )
    sigma = max(sideways, sigmas[0] or 0) / spread / math.sqrt(used.sum())
    return Fit(pose, int(used.sum()), int((~used).sum()), _rms(errors), sigma)


def _plausible(path: Floats, fixes: Floats) -> NDArray[np.bool_]:
    """Mask out wild fixes before any fit, since one alone would turn a least-squares heading."""
    path_m, fixes_m = (
        np.linalg.norm(each[:, :2] - np.median(each[:, :2], axis=0), axis=1)
        for each in (path, fixes)
    )
    return _inliers(np.maximum(fixes_m, path_m.max()))


def _inliers(distances: Floats) -> NDArray[np.bool_]:
    return distances <= max(OUTLIER_FACTOR * np.median(distances), MIN_OUTLIER_M)


def _rigid(path: Floats, fixes: Floats, vertical_sigma: float) -> Poses:
    has_height = np.isfinite(fixes[:, 2])
    tilt = _tilt(path[has_height], fixes[has_height, 2], vertical_sigma)
    level = path @ tilt.T
    ours, theirs = (each[:, 0] + 1j * each[:, 1] for each in (level, fixes))
    heading = np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
    rotation = _rotation(np.array([0, 0, heading])) @ tilt
    shifts = fixes - path @ rotation.T
    rise = shifts[has_height, 2].mean() if has_height.any() else 0.0
    translation = np.append(shifts[:, :2].mean(axis=0), rise)
    return Poses(rotation[None], translation[None], np.array([True]))


def _tilt(path: Floats, heights: Floats, sigma: float) -> Floats:
    """Tilt only where the heights clearly ask for it. A straight path says nothing of the roll."""
    if len(path) <= MIN_FIXES:
        return np.eye(3)
    path, heights = path - path.mean(axis=0), heights - heights.mean()
    variances, axes = np.linalg.eigh(path.T @ path / len(path))
    spreads, axes = np.sqrt(np.abs(variances[:0:-1])), axes.T[:0:-1]  # the longer one first
    is_wide = spreads >= max(MIN_TILT_SPREAD_M, MIN_WIDTH_SHARE * spreads[0])
    spreads, axes = spreads[is_wide], axes[is_wide]
    along = path @ axes.T
    slopes = (heights - path[:, 2]) @ along / len(path) / spreads**2
    rises = np.abs(slopes) * spreads
    scatter = np.std(heights - path[:, 2] - along @ slopes)
    # Over a short way, the slow wander of GPS heights looks just like a slope.
    is_clear = (rises > 2 * scatter) & ((spreads >= SAFE_TILT_SPREAD_M) | (rises > sigma))
    # Find the direction that is to become up: each axis must climb along it as the fixes do.
    climbs = axes[:, 2] + slopes * is_clear
    if not is_clear.any() or climbs @ climbs >= 1:
        return np.eye(3)
    across = np.array([0.0, 0.0, 1.0]) - axes[:, 2] @ axes
    up = climbs @ axes + across / max(np.linalg.norm(across), 1e-9) * math.sqrt(1 - climbs @ climbs)
    return _rotation(np.array([up[1], -up[0], 0]) / np.sinc(math.acos(min(up[2], 1)) / math.pi))


def _rotation(vector: Floats) -> Floats:
    return np.asarray(screw_motions(vector[None], np.zeros((1, 3))).rotations[0])


def _errors(pose: Poses, path: Floats, fixes: Floats) -> Floats:
    return np.nan_to_num(fixes - pose.apply(path.T).T)


def _spread(path: Floats) -> float:
    return _rms(path[:, :2] - path[:, :2].mean(axis=0))


def _rms(rows: Floats) -> float:
    return math.sqrt(np.square(rows).sum(axis=1).mean())
