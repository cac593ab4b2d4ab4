"""A rank's part of the grid, and where its cells and ghost cells lie in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

TALLY_CELLS = 2
"""After the cells of each stage come so many more, which belong to no place in the grid."""
FIELD_GHOSTS = 4
"""A field has so many ghost cells on every side, which is as far as a formula may reach."""


@dataclass(frozen=True)
class Block:
    """Tuples start with x. `open_sides[axis][side]` says where the block ends at the domain's boundary.

    A halo holds the cells of the block widened by `ghosts` that are not the block's own, with x running fastest.
    """

    shape: tuple[int, ...]
    open_sides: tuple[tuple[bool, bool], ...]
    ghosts: tuple[int, ...]
    spare_cells: int = 0
    """So many more follow the ghost cells in each stage of a halo, for its owner's use."""

    @cached_property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def halo_cells(self) -> int:
        return math.prod(size + 2 * ghosts for size, ghosts in zip(self.shape, self.ghosts, strict=True)) - self.cells

    def in_3d(self) -> tuple[np.ndarray, np.ndarray]:
        """The shape and the ghosts, with missing axes one cell thick."""
        missing = 3 - len(self.shape)
        return np.array(self.shape + (1,) * missing), np.array(self.ghosts + (0,) * missing)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """For each (k, j) of the widened block: where its cells start in a halo, and how many of them it lacks."""
        shape, ghosts = self.in_3d()
        own = np.pad(np.full(shape[:0:-1], shape[0]), [(width, width) for width in ghosts[:0:-1]])
        lengths = shape[0] + 2 * ghosts[0] - own
        return np.cumsum(lengths).reshape(own.shape) - lengths, own

    def halo_place(self, i: np.ndarray, j: np.ndarray, k: np.ndarray) -> np.ndarray:
        ghosts = self.in_3d()[1]
        start, own = (table[k + ghosts[2], j + ghosts[1]] for table in self._rows)
        return start + i + ghosts[0] - own * (i >= 0)

    def halo_indices(self) -> np.ndarray:
        """The index of each of a halo's cells, shaped (cells, axis)."""
        (starts, own), ghosts = self._rows, self.in_3d()[1]
        row = np.repeat(np.arange(own.size), np.diff(starts.ravel(), append=self.halo_cells))
        i = np.arange(self.halo_cells) - starts.ravel()[row] - ghosts[0]
        k, j = np.divmod(row, own.shape[1])
        return np.stack([i + own.ravel()[row] * (i >= 0), j - ghosts[1], k - ghosts[2]], -1)[:, : len(self.shape)]
