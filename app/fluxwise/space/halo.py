"""Ghost cells: only they are exchanged, for all stages in one message to each neighbour."""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.loops.sweep import TALLY_CELLS

from ..laws import Law
from ..parallel.runtime import Owner, PETSc, event
from .grid import Grid


def ghost_factors(law: Law, boundary: Any, axis: int) -> np.ndarray:
    """How each component of a ghost cell changes with the cell that it copies."""
    factors = np.full(len(law.components), 1.0 if isinstance(boundary, str) else 0.0)
    if boundary == "wall":
        factors[law.momentum[axis]] = -1
    return factors


class Halo:
    """The ghost cells of vectors like `template`: a PETSc scatter, followed by the boundary conditions."""

    def __init__(self, grid: Grid, law: Law, template: Any, stages: int, owner: Owner) -> None:
        block, width = grid.block, grid.block.ghosts
        located = [
            grid.locate(grid.shifted(axis, np.arange(first, first + width)))
            for axis, (start, stop) in enumerate(grid.ranges)
            for first in (start - width, stop)
        ]
        rank, place = (np.concatenate([pair[part].ravel() for pair in located]) for part in (0, 1))
        stage_length = grid.cells_by_rank[rank] + TALLY_CELLS
        rank_start = stages * (grid.first_by_rank[rank] + TALLY_CELLS * rank)
        sources = (rank_start + np.arange(stages)[:, None] * stage_length + place).astype(PETSc.IntType)

        self.values = np.zeros((stages, len(place), grid.components))
        self._vector = owner.own(PETSc.Vec().createWithArray(self.values, bsize=grid.components, comm=PETSc.COMM_SELF))
        indices = PETSc.IS().createBlock(grid.components, sources.ravel(), comm=PETSc.COMM_SELF)
        self._scatter = owner.own(PETSc.Scatter().create(template, indices, self._vector, None))
        indices.destroy()

        starts = block.slab_starts()
        self.slabs = [
            [
                self.values[:, starts[2 * axis + side] : starts[2 * axis + side + 1]].reshape(
                    stages, *block.slab_shape(axis), grid.components
                )
                for side in (0, 1)
            ]
            for axis in range(len(block.shape))
        ]
        """For each axis and side, a view of its ghost cells with the stage first."""
        self._walls: list[np.ndarray] = []
        self._fixed: list[tuple[np.ndarray, np.ndarray]] = []
        for axis, (start, stop) in enumerate(grid.ranges):
            # A rank one cell thick can have ghost cells beyond a boundary that it does not touch.
            beyond = (slice(max(0, width - start)), slice(grid.cells[axis] - stop, None))
            for slab, layers, boundary in zip(self.slabs[axis], beyond, grid.boundaries[axis], strict=True):
                outside = np.moveaxis(slab, -2 - axis, 0)[layers]
                if outside.size and boundary == "wall":
                    self._walls.append(outside[..., law.momentum[axis]])
                elif outside.size and not isinstance(boundary, str):
                    self._fixed.append((outside, np.ravel(law.to_conserved(np.array(boundary)))))

    def fill(self, vector: Any, is_direction: bool = False) -> np.ndarray:
        """A direction is a change of state, so it is zero where the state is fixed."""
        with event("FluxwiseHalo"):
            self._scatter.scatter(vector, self._vector)
            for momentum in self._walls:
                np.negative(momentum, out=momentum)
            for slab, state in self._fixed:
                slab[:] = 0.0 if is_direction else state
        return self.values
