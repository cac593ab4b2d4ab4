"""A pressure Schur complement for the Euler equations at low Mach numbers.

In primitive variables only the acoustic terms are stiff. Keeping just those, (I + tau D') z = r reads

    du + tau grad(dp) / rho = r_u,    dp + tau gamma p div(du) = r_p,    drho - dp / c^2 = r_rho - r_p / c^2,

and eliminating du leaves a Helmholtz equation for dp, on which multigrid's cost does not depend on tau c.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.cellwise import CellMap

from ..case.schema import SolverSettings
from ..laws import Euler
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from ..space.halo import ghost_factors
from ..stages import StageEquations
from .jacobian import edge

MULTIGRID = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.08,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


def _gradient(space: Space) -> Any:
    """Central differences of the pressure. Its negative transpose is the divergence, at walls too."""
    grid, dimensions = space.grid, len(space.grid.cells)
    columns, weights = [], []
    for axis in range(dimensions):
        for side, offset in enumerate((-1, 1)):
            columns.append(grid.neighbours(axis, offset))
            weights.append(np.full(columns[-1].shape, offset / (2 * grid.spacing[axis])))
            if grid.block.open_sides[axis][side]:
                weights[-1][edge(axis, side)] *= ghost_factors(space.law, grid.boundaries[axis][side], axis)[-1]
    cells = grid.block.cells
    matrix = PETSc.Mat().createAIJ(((dimensions * cells, None), (cells, None)), nnz=(2, 2), comm=space.comm)
    starts = np.arange(0, 2 * dimensions * cells + 1, 2, dtype=PETSc.IntType)
    matrix.setValuesCSR(starts, np.stack(columns, -1).ravel(), np.stack(weights, -1).ravel(), addv=True)
    matrix.assemble()
    return space.owner.own(matrix)


class LowMachInverses:
    def __init__(self, equations: StageEquations, settings: SolverSettings, options: Options) -> None:
        self._space = space = equations.space
        law = space.law
        assert isinstance(law, Euler)
        self._law, size, dimensions = law, space.grid.components, len(space.grid.cells)
        options.default(**{f"pressure_{name}": value for name, value in MULTIGRID.items()})
        self._gradient = _gradient(space)
        self._rhs, self._velocity = map(space.owner.own, self._gradient.createVecs())
        self._pressure, self._slope = map(space.owner.own, self._gradient.createVecs())
        self._solvers: list[Any] = []
        self._matrices: list[Any] = []
        self._add_solver()

        def primitive_residual(u: np.ndarray, r: np.ndarray) -> tuple[Any, Any]:
            density, velocity, _ = law.split(u)
            pressure = (law.gamma - 1) * (r[-1] - sum(velocity * r[1:-1]) + sum(velocity**2) / 2 * r[0])
            return (r[1:-1] - velocity * r[0]) / density, pressure

        def eliminate(u: np.ndarray, r: np.ndarray, tau: Any) -> list[Any]:
            r_velocity, r_pressure = primitive_residual(u, r)
            return [*(tau * r_velocity), r_pressure / (law.gamma * law.split(u)[2])]

        def substitute_back(u: np.ndarray, r: np.ndarray, dp: np.ndarray, slope: np.ndarray, tau: Any) -> list[Any]:
            (density, velocity, pressure), (r_velocity, r_pressure) = law.split(u), primitive_residual(u, r)
            d_velocity = r_velocity - tau * slope / density
            d_density = r[0] + (dp[0] - r_pressure) * density / (law.gamma * pressure)
            d_kinetic = density * sum(velocity * d_velocity) + sum(velocity**2) / 2 * d_density
            return [d_density, *(density * d_velocity + velocity * d_density), dp[0] / (law.gamma - 1) + d_kinetic]

        # These two use the current iterate, however old the matrix: an error in them is multiplied by c^2.
        self._eliminate = CellMap(eliminate, [size, size], [dimensions, 1], scalars=1)
        self._substitute_back = CellMap(substitute_back, [size, size, 1, dimensions], [size], scalars=1)

    def _add_solver(self) -> None:
        ksp = self._space.owner.own(PETSc.KSP().create(self._space.comm))
        ksp.setOptionsPrefix("pressure_")
        ksp.setFromOptions()
        self._solvers.append(ksp)

    def rebuild(self, point: Any, taus: list[float]) -> None:
        space, law = self._space, self._law
        density, _, pressure = law.split(space.cells(space.read(point), -1).reshape(-1, space.grid.components).T)
        self._taus = taus
        self._slope.array[:] = np.repeat(1 / density, len(space.grid.cells))
        self._rhs.array[:] = 1 / (law.gamma * pressure)
        weighted = self._gradient.copy()
        weighted.diagonalScale(L=self._slope)
        laplacian = self._gradient.transposeMatMult(weighted)
        while len(self._solvers) < len(taus):
            self._add_solver()
        for ksp, tau in zip(self._solvers, taus, strict=False):
            matrix = laplacian.copy()
            matrix.scale(tau**2)
            matrix.setDiagonal(self._rhs, addv=True)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            ksp.reset()
            ksp.setOperators(matrix)
            ksp.setFromOptions()
            ksp.setUp()
            matrix.destroy()
        weighted.destroy()
        laplacian.destroy()

    def apply(self, which: int, state: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> None:
        tau = [self._taus[which]]
        self._eliminate(state, rhs, self._velocity.array, self._rhs.array, scalars=tau)
        self._gradient.multTransposeAdd(self._velocity, self._rhs, self._rhs)
        self._solvers[which].solve(self._rhs, self._pressure)
        self._gradient.mult(self._pressure, self._slope)
        self._substitute_back(state, rhs, self._pressure.array_r, self._slope.array_r, out, scalars=tau)

    def view(self, viewer: Any) -> None:
        self._solvers[0].view(viewer)
