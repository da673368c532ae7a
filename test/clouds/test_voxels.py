import itertools

import numpy as np
import pytest

from bagbridge.clouds.voxels import VoxelSet


@pytest.mark.parametrize("far", [0, 2e5, 3e6, 1e30])
def test_the_first_point_of_each_cell_over_many_clouds(far):
    rng = np.random.default_rng(2)
    xyz = rng.uniform(-3, 3, (3, 6000)) + far * rng.integers(-1, 2, (3, 6000)) * (
        np.arange(6000) > 5
    )
    expected = {}
    for row, cell in enumerate(np.floor(xyz / 0.5).T.tolist()):
        expected.setdefault(tuple(cell), row)
    voxels, starts = VoxelSet(0.5), [0, 0, 1, 5, *range(100, 6001, 100)]
    kept = [a + voxels.first_in_cell(xyz[:, a:b]) for a, b in itertools.pairwise(starts)]
    assert np.concatenate(kept).tolist() == list(expected.values())
    assert len(voxels) == len(expected)
