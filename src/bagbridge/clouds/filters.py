"""The range, angle, box and voxel filters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import Cloud
from bagbridge.clouds.options import Box
from bagbridge.clouds.trajectory import Poses
from bagbridge.clouds.voxels import VoxelSet

Mask = NDArray[np.bool_]

ROUNDING = 1e-14  # of a cosine, so that a point on the edge of a sector is in it


class Filters(NamedTuple):
    """The values of `FILTER_OPTIONS`, under their names. None is off. Limits are inclusive."""

    min_range: float | None = None
    max_range: float | None = None
    angles: tuple[float, float] | None = None
    crop_box: Box | None = None
    mask_box: Box | None = None
    voxel: float | None = None

    @property
    def are_on(self) -> bool:
        return any(self)

    @property
    def has_box(self) -> bool:
        return bool(self.crop_box or self.mask_box)

    def mask(self, xyz: Floats, box_pose: Poses | None = None) -> Mask:
        """Apply all but the voxel filter. `box_pose` is that of the points' frame in the boxes'."""
        kept = np.ones(xyz.shape[1], np.bool_)
        with np.errstate(invalid="ignore", over="ignore"):
            if self.min_range or self.max_range:
                squares = np.einsum("ij,ij->j", xyz, xyz)
                kept &= squares >= (self.min_range or 0) ** 2
                kept &= squares <= (self.max_range or math.inf) ** 2
            if self.angles:
                kept &= _in_sector(xyz[0], xyz[1], *self.angles)
            if box_pose and self.has_box:
                xyz = box_pose.apply(xyz)
            if self.crop_box:
                kept &= _inside(xyz, self.crop_box)
            if self.mask_box:
                kept &= ~_inside(xyz, self.mask_box)
        return kept

    def applied(
        self, cloud: Cloud, box_pose: Poses | None = None, voxels: VoxelSet | None = None
    ) -> Cloud:
        """Return the valid points that pass. `voxels` has the cells that earlier pieces filled."""
        xyz = cloud.xyz()
        return self.thinned(cloud, xyz, cloud.has_return(xyz) & self.mask(xyz, box_pose), voxels)

    def thinned(
        self, cloud: Cloud, xyz: Floats, kept: Mask, voxels: VoxelSet | None = None
    ) -> Cloud:
        """Return the kept points, after the voxel filter."""
        if not self.voxel:
            return cloud.take(kept)
        rows = np.flatnonzero(kept)
        voxels = VoxelSet(self.voxel) if voxels is None else voxels
        return cloud.take(rows[voxels.first_in_cell(xyz if kept.all() else xyz.take(rows, axis=1))])


def _in_sector(x: Floats, y: Floats, start: float, width: float) -> Mask:
    """Compare the cosine of the angle from the sector's middle. arctan2 takes ten times as long."""
    middle, least = start + width / 2, math.cos(width / 2) - ROUNDING
    return x * math.cos(middle) + y * math.sin(middle) >= least * np.sqrt(x * x + y * y)


def _inside(xyz: Floats, box: Box) -> Mask:
    inside = np.ones(xyz.shape[1], np.bool_)
    for values, low, high in zip(xyz, box.low, box.high, strict=True):
        inside &= (values >= low) & (values <= high)
    return inside
