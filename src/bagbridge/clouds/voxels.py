"""Keeps the first point in each cell of a grid through the origin, over any number of clouds."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

AXIS_BITS = 21  # a cell's three indices within its block make one int64
MAX_CELL = 2.0**61
MAX_RUN_KEYS = 2**22  # merging two runs briefly needs their size again


class VoxelSet:
    """The cells that hold a point so far, in 8 bytes each."""

    def __init__(self, size: float) -> None:
        self._size = size
        self._corner: Integers | None = None
        self._blocks: dict[tuple[int, ...], _KeySet] = {}

    def __len__(self) -> int:
        return sum(len(block) for block in self._blocks.values())

    def first_in_cell(self, xyz: NDArray[np.float64]) -> Integers:
        """Take finite points as three rows. Return, in order, those that fill an empty cell."""
        if not xyz.shape[1]:
            return np.empty(0, np.int64)
        cells = np.floor(np.clip(xyz / self._size, -MAX_CELL, MAX_CELL)).astype(np.int64)
        if self._corner is None:
            # A block around the first point nearly always holds all the others too.
            self._corner = cells[:, :1] - 2 ** (AXIS_BITS - 1)
        cells -= self._corner
        if cells.min() >= 0 and cells.max() < 2**AXIS_BITS:
            return np.sort(self._add((0, 0, 0), cells))
        blocks, block_of = np.unique(cells >> AXIS_BITS, axis=1, return_inverse=True)
        order = np.argsort(block_of.reshape(-1), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(block_of.reshape(-1)))[:-1])
        cells &= 2**AXIS_BITS - 1
        firsts = [
            rows[self._add(tuple(block), cells[:, rows])]
            for block, rows in zip(blocks.T.tolist(), groups, strict=True)
        ]
        return np.sort(np.concatenate(firsts))

    def _add(self, block: tuple[int, ...], cells: Integers) -> Integers:
        firsts = _first_rows(cells)
        x, y, z = cells.take(firsts, axis=1)
        keys = x << 2 * AXIS_BITS | y << AXIS_BITS | z
        return firsts.compress(self._blocks.setdefault(block, _KeySet()).add(keys))


def _first_rows(cells: Integers) -> Integers:
    """Return the first point of each cell, with the cells in order of x, y and z."""
    lows, row_bits = cells.min(axis=1), cells.shape[1].bit_length()
    x_bits, y_bits, z_bits = (span.bit_length() for span in (cells.max(axis=1) - lows).tolist())
    x, y, z = cells - lows[:, None]
    keys = (x << y_bits | y) << z_bits | z
    if x_bits + y_bits + z_bits + row_bits > 63:
        return np.asarray(np.unique(keys, return_index=True)[1], np.int64)
    # With its row in the low bits of each key, a plain sort does, and is several times quicker.
    tagged = np.sort(keys << row_bits | np.arange(len(keys)))
    firsts: Integers = tagged[np.flatnonzero(np.diff(tagged >> row_bits, prepend=-1))]
    firsts &= 2**row_bits - 1
    return firsts


class _KeySet:
    """A set of integers, as sorted runs that are merged whenever two are of like size."""

    def __init__(self) -> None:
        self._runs: list[Integers] = []

    def __len__(self) -> int:
        return sum(len(run) for run in self._runs)

    def add(self, keys: Integers) -> NDArray[np.bool_]:
        """Add sorted, distinct keys. Return a mask of those that are new."""
        runs, is_new = self._runs, np.ones(len(keys), np.bool_)
        for run in runs:
            first, last = np.searchsorted(run, keys[[0, -1]]).tolist()
            if len(near := run[first : last + 1]):
                is_new &= near.take(np.searchsorted(near, keys), mode="clip") != keys
        if is_new.any():
            runs.append(keys[is_new])
        while len(runs) > 1 and len(runs[-2]) <= min(2 * len(runs[-1]), MAX_RUN_KEYS):
            runs[-2:] = [np.concatenate(runs[-2:])]
            runs[-1].sort(kind="stable")  # which merges two sorted halves in one pass
        return is_new
