"""The matrices of ever coarser versions of the grid, for any number of cells.

Each part of a block joins its cells in pairs along each axis. Summing their equations gives an upwind scheme on the
coarser grid again, so block ILU smooths on every level, and it copes with thin cells along a grid line.
"""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.loops.blocks import add_rows

from .blocks import Blocks


class Coarsening:
    """From one level to the next. The pairs need not line up across a join, so cells there have more neighbours."""

    def __init__(self, fine: Blocks, is_box: bool) -> None:
        layout, count = fine.layout.coarsened(), fine.layout.own_cells
        parents = fine.layout.parents(np.concatenate([fine.layout.first + np.arange(count), fine.ghosts]), layout)
        rows, columns = parents[fine.coordinates()[0] - fine.layout.first], parents[fine.pattern.cells]
        self.fine, self.coarse = fine, Blocks(layout, fine.size, rows, columns, is_box)
        self.parents = (parents[:count] - layout.first).astype(np.int32)
        """For each of this rank's cells, the place of its parent among this rank's coarse cells."""

    def update(self) -> None:
        """Make the coarse matrix from the fine one, unless that was done as the fine one was assembled."""
        if self.fine.is_rounded:
            return
        fine, coarse = (level.values.reshape(len(level.values), -1) for level in (self.fine, self.coarse))
        add_rows(fine, self.coarse.places, coarse)
