"""The block Jacobian of the first-order flux divergence, from the flux's own derivative."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.calculus import substitute, tangents
from fluxwise_kernels.formulas.expression import vector
from fluxwise_kernels.loops.cellwise import CellMap

from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from ..space.halo import ghost_factors


def _derivatives(cells: list[np.ndarray], flux: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The rows of df/dleft, and then of df/dright."""
    flux = substitute(flux, [*cells[0], *cells[1]], [*left, *right])
    units = np.eye(len(left))
    return np.ravel([np.transpose([tangents(flux, side, vector(unit)) for unit in units]) for side in (left, right)])


def edge(axis: int, side: int) -> tuple[Any, ...]:
    """Index the first or last layer of cells along an axis, in an array with one entry for each cell."""
    return (..., -side, *[slice(None)] * axis)


class BlockJacobian:
    """D'(u) without reconstruction. Each cell has a block for itself, then for its low and high neighbours."""

    def __init__(self, space: Space, template: Any) -> None:
        self._space, grid = space, space.grid
        size, dimensions = grid.components, len(grid.cells)
        cells, fluxes = space.case.face_formula(reconstruct=False)
        self._faces = [CellMap(partial(_derivatives, cells, flux), [size] * 2, [size] * 2 * size) for flux in fluxes]
        self._halo = space.halo(template)
        columns = [grid.neighbours(0, 0), *(grid.neighbours(axis, s) for axis in range(dimensions) for s in (-1, 1))]
        self._columns = np.stack(columns, axis=-1).reshape(grid.block.cells, -1)

    def _face_blocks(self, axis: int, cells: np.ndarray) -> np.ndarray:
        """Shaped (left or right, row, column, ...faces), and divided by the spacing."""
        grid = self._space.grid
        along, size = len(grid.cells) - 1 - axis, grid.components
        low, high = (slab[-1] for slab in self._halo.slabs[axis])
        left = np.concatenate([np.take(low, [-1], along), cells], along)
        right = np.concatenate([cells, np.take(high, [0], along)], along)
        rows = np.empty((2 * size, *left.shape))
        self._faces[axis](left, right, *rows)
        rows /= grid.spacing[axis]
        return np.moveaxis(rows.reshape(2, size, *left.shape), -1, 2)

    def blocks(self, point: Any) -> np.ndarray:
        """At the last stage of `point`, in the order that `fill` takes."""
        space, grid = self._space, self._space.grid
        self._halo.fill(point)
        cells, size = space.cells(space.read(point), -1), grid.components
        result = np.zeros((*cells.shape[:-1], size, self._columns.shape[1], size))
        by_neighbour = np.moveaxis(result, (-2, -3, -1), (0, 1, 2))
        for axis in range(len(grid.cells)):
            wrt_left, wrt_right = self._face_blocks(axis, cells)
            lower, upper = ((..., part, *[slice(None)] * axis) for part in (slice(None, -1), slice(1, None)))
            by_neighbour[0] += wrt_left[upper] - wrt_right[lower]
            by_neighbour[1 + 2 * axis], by_neighbour[2 + 2 * axis] = -wrt_left[lower], wrt_right[upper]
            for side in np.flatnonzero(grid.block.open_sides[axis]):
                factors = ghost_factors(space.law, grid.boundaries[axis][side], axis)
                by_neighbour[1 + 2 * axis + side][edge(axis, side)] *= factors.reshape(-1, *[1] * (len(grid.cells) - 1))
        return result.reshape(grid.block.cells, -1)

    def new_matrix(self, in_blocks: bool) -> Any:
        """In the DMDA's layout. The DMDA's own matrices have no block format in 1D, and none for very thin grids."""
        grid = self._space.grid
        first, cells, size = grid.first_by_rank[grid.comm.rank], grid.block.cells, grid.components
        columns = np.sort(self._columns, axis=1)
        is_new, is_own = np.diff(columns, axis=1, prepend=-1) > 0, (columns >= first) & (columns < first + cells)
        counts = [(is_new & part).sum(axis=1).astype(PETSc.IntType) for part in (is_own, ~is_own)]
        create = PETSc.Mat().createBAIJ if in_blocks else PETSc.Mat().createAIJ
        nonzeros = tuple(counts if in_blocks else (np.repeat(count * size, size) for count in counts))
        return create(((cells * size, None),) * 2, bsize=size, nnz=nonzeros, comm=grid.comm)

    def fill(self, matrix: Any, blocks: np.ndarray, tau: float) -> None:
        """Make the matrix I + tau D'."""
        matrix.zeroEntries()
        # Added, since a ghost cell's block belongs to the column of the cell that it copies.
        matrix.setValuesBlockedRCV(self._columns[:, :1], self._columns, blocks, addv=PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        matrix.scale(tau)
        matrix.shift(1.0)
