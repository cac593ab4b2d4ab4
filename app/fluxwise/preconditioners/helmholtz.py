"""The pressure equation of slow flow, as a matrix that PETSc solves. It suits any grid and any density."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space

PREFIX = "pressure_"
MULTIGRID = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold_scale": 0.1,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 3,
    "mg_levels_pc_type": "sor",
}
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
DIRECT_CELLS = {1: 10**9, 2: 40_000, 3: 8_000}
"""By the number of dimensions. Up to here, the factors cost no more to apply than a cycle of multigrid."""
STRONG_SHARE = 0.3  # of the strongest connection: multigrid then coarsens along the finer axes first


def _face_vectors(space: Space, axis: int, end: int) -> dict[int, np.ndarray]:
    """The vector of each cell's low or high face, over the mean volume, by Cartesian component."""
    grid = space.grid
    if not grid.metrics:
        return {axis: np.array(1 / grid.spacing[axis])}
    vectors = [np.roll(metrics.face_vectors(axis), 1 - end, -1 - axis) for metrics in grid.metrics]
    components = range(grid.dimensions) if grid.geometry.is_curved else [axis]
    return {at: grid.flat([own[at] for own in vectors]) / grid.mean_volume for at in components}


def _central_divergence(space: Space) -> PETSc.Mat:
    """The divergence of a velocity, times the cell's relative volume. Minus its transpose is a pressure's gradient.

    Beyond an open boundary both count as zero, which keeps the Helmholtz equation definite.
    """
    grid, dimensions, neighbours = space.grid, space.grid.dimensions, space.grid.neighbours()
    columns, weights = [], []
    for axis in grid.geometry.axes:
        for end, sign in enumerate((-1, 1)):
            factors = np.full(grid.own_cells, sign / 2)
            for side, faces in space.borders.faces.items():
                if side[:2] == (axis, end):
                    factors[faces.cell] *= 0 if space.description.sides[side].is_open else -1
            for component, vectors in _face_vectors(space, axis, end).items():
                columns.append(neighbours[:, 1 + 2 * axis + end] * dimensions + component)
                weights.append(factors * vectors)
    sizes, per_row = ((grid.own_cells, None), (dimensions * grid.own_cells, None)), len(columns)
    matrix = PETSc.Mat().createAIJ(sizes, nnz=(per_row, per_row), comm=space.comm)
    starts = np.arange(0, per_row * grid.own_cells + 1, per_row, dtype=PETSc.IntType)
    matrix.setValuesCSR(
        starts, np.stack(columns, -1).ravel().astype(PETSc.IntType), np.stack(weights, -1).ravel(), addv=True
    )
    matrix.assemble()
    return space.owner.own(matrix)


class Medium(NamedTuple):
    """Each cell's coefficients in compliance p - tau^2 div(mobility grad p) = rhs + div(velocity)."""

    compliance: np.ndarray
    mobility: np.ndarray


class AssembledHelmholtz:
    def __init__(self, space: Space, options: Options) -> None:
        self._space, self._divergence, self._options = space, _central_divergence(space), options
        self._gradient = space.owner.own(self._divergence.transpose(PETSc.Mat()))
        self._gradient.scale(-1.0)
        self._rhs, self._velocity = map(space.owner.own, self._gradient.createVecs())
        self._pressure, self._slope = map(space.owner.own, self._gradient.createVecs())
        is_small = space.comm.size == 1 and space.grid.own_cells <= DIRECT_CELLS[max(1, len(space.grid.geometry.axes))]
        options.default(**{PREFIX + name: value for name, value in (DIRECT if is_small else MULTIGRID).items()})
        self._spacing = np.array(space.grid.spacing)
        if space.grid.has_blocks:  # they have no one box, so take cubes of the mean volume
            self._spacing[:] = space.mean_volume ** (1 / space.grid.dimensions)
        self._solvers = [self._new_solver()]  # now, so that a bad option shows before any work
        space.owner.callback(self._destroy_solvers)

    def _new_solver(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._space.comm)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setFromOptions()
        return ksp

    def _destroy_solvers(self) -> None:
        while self._solvers:
            self._solvers.pop().destroy()

    def rebuild(self, medium: Medium, taus: list[float], greatest_sound_squared: float) -> None:
        diagonal, mobility = self._rhs, self._slope  # they are free between solves
        diagonal.array[:] = medium.compliance
        mobility.array[:] = np.repeat(medium.mobility, self._space.grid.dimensions)
        weighted = self._gradient.copy()
        weighted.diagonalScale(L=mobility)
        laplacian = self._divergence.matMult(weighted)
        self._destroy_solvers()  # a used multigrid cannot take new aggregates
        for tau in taus:
            couplings = tau**2 * greatest_sound_squared / (2 * self._spacing) ** 2
            strongest = couplings.max() / (1 + 2 * couplings.sum())
            self._options.default(pressure_pc_gamg_threshold=STRONG_SHARE * strongest)
            self._solvers.append(ksp := self._new_solver())
            matrix = laplacian.copy()
            matrix.scale(-(tau**2))
            matrix.setDiagonal(diagonal, addv=True)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            ksp.setOperators(matrix)
            ksp.setUp()
            matrix.destroy()
        weighted.destroy()
        laplacian.destroy()

    def solve(self, which: int, velocity: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pressure and its gradient, for that one of the taus. They last until the next call."""
        self._velocity.array[:], self._rhs.array[:] = velocity.ravel(), rhs
        self._divergence.multAdd(self._velocity, self._rhs, self._rhs)
        self._solvers[which].solve(self._rhs, self._pressure)
        self._gradient.mult(self._pressure, self._slope)
        return self._pressure.array_r, self._slope.array_r

    def view(self, viewer: PETSc.Viewer) -> None:
        self._solvers[0].view(viewer)
