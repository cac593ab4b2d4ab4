"""A pressure Schur complement for the Euler equations at low Mach numbers.

In primitive variables only the acoustic terms are stiff. Keeping just those, (I + tau D') z = r reads

    du + tau grad(dp) / rho = r_u,    dp + tau gamma p div(du) = r_p,    drho - dp / c^2 = r_rho - r_p / c^2,

and eliminating du leaves a Helmholtz equation for dp, on which multigrid's cost does not depend on tau c.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.loops.cellwise import CellMap

from ..case.schema import SolverSettings
from ..laws import Euler
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from ..space.halo import ghost_factors
from ..space.stages import StageEquations
from .jacobian import edge

MULTIGRID = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold_scale": 0.1,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
STRONG_SHARE = 0.3  # of the strongest connection: multigrid then coarsens along the finer axes first


def _central_differences(space: Space, is_gradient: bool) -> Any:
    """The gradient of a pressure, or the divergence of a velocity, with the ghost cells of the flux divergence."""
    grid, dimensions, cells = space.grid, len(space.grid.cells), space.grid.block.cells
    columns, weights = [], []
    for axis in range(dimensions):
        for side, offset in enumerate((-1, 1)):
            neighbours = grid.neighbours(axis, offset)
            columns.append(neighbours if is_gradient else neighbours * dimensions + axis)
            weights.append(np.full(neighbours.shape, offset / (2 * grid.spacing[axis])))
            if grid.block.open_sides[axis][side]:
                factors = ghost_factors(space.law, grid.boundaries[axis][side], axis)
                weights[-1][edge(axis, side)] *= factors[-1 if is_gradient else 1 + axis]
    sizes = ((dimensions * cells, None), (cells, None))
    per_row = 2 if is_gradient else 2 * dimensions
    matrix = PETSc.Mat().createAIJ(sizes if is_gradient else sizes[::-1], nnz=(per_row, per_row), comm=space.comm)
    starts = np.arange(0, 2 * dimensions * cells + 1, per_row, dtype=PETSc.IntType)
    matrix.setValuesCSR(starts, np.stack(columns, -1).ravel(), np.stack(weights, -1).ravel(), addv=True)
    matrix.assemble()
    return space.owner.own(matrix)


class LowMachInverses:
    uses_per_rebuild = 300  # density and pressure hardly change at a low Mach number

    def __init__(self, equations: StageEquations, settings: SolverSettings, options: Options) -> None:
        self._space = space = equations.space
        law = space.law
        assert isinstance(law, Euler)
        self._law, size, dimensions = law, space.grid.components, len(space.grid.cells)
        options.default(**{f"pressure_{name}": value for name, value in MULTIGRID.items()})
        self._options = options
        self._gradient, self._divergence = (_central_differences(space, is_gradient) for is_gradient in (True, False))
        self._rhs, self._velocity = map(space.owner.own, self._gradient.createVecs())
        self._pressure, self._slope = map(space.owner.own, self._gradient.createVecs())
        self._solvers = [self._new_solver()]  # now, so that a bad option shows before any work
        space.owner.callback(self._destroy_solvers)

        def primitive_residual(u: np.ndarray, r: np.ndarray) -> tuple[Any, Any]:
            density, velocity, _ = law.split(u)
            pressure = (law.gamma - 1) * (r[-1] - sum(velocity * r[1:-1]) + sum(velocity**2) / 2 * r[0])
            return (r[1:-1] - velocity * r[0]) / density, pressure

        def eliminate(u: np.ndarray, r: np.ndarray, tau: Any) -> list[Any]:
            r_velocity, r_pressure = primitive_residual(u, r)
            return [*(-tau * r_velocity), r_pressure / (law.gamma * law.split(u)[2])]

        def substitute_back(u: np.ndarray, r: np.ndarray, dp: np.ndarray, slope: np.ndarray, tau: Any) -> list[Any]:
            (density, velocity, pressure), (r_velocity, r_pressure) = law.split(u), primitive_residual(u, r)
            d_velocity = r_velocity - tau * slope / density
            d_density = r[0] + (dp[0] - r_pressure) * density / (law.gamma * pressure)
            d_kinetic = density * sum(velocity * d_velocity) + sum(velocity**2) / 2 * d_density
            return [d_density, *(density * d_velocity + velocity * d_density), dp[0] / (law.gamma - 1) + d_kinetic]

        # These two use the current iterate, however old the matrix: an error in them is multiplied by c^2.
        self._eliminate = CellMap(eliminate, [size, size], [dimensions, 1], scalars=1)
        self._substitute_back = CellMap(substitute_back, [size, size, 1, dimensions], [size], scalars=1)

    def _new_solver(self) -> Any:
        ksp = PETSc.KSP().create(self._space.comm)
        ksp.setOptionsPrefix("pressure_")
        ksp.setFromOptions()
        return ksp

    def _destroy_solvers(self) -> None:
        while self._solvers:
            self._solvers.pop().destroy()

    def rebuild(self, point: Any, taus: list[float]) -> None:
        space, law = self._space, self._law
        density, _, pressure = law.split(space.cells(space.read(point), -1).reshape(-1, space.grid.components).T)
        self._taus = taus
        self._slope.array[:] = np.repeat(1 / density, len(space.grid.cells))
        self._rhs.array[:] = 1 / (law.gamma * pressure)
        weighted = self._gradient.copy()
        weighted.diagonalScale(L=self._slope)
        laplacian = self._divergence.matMult(weighted)
        self._destroy_solvers()  # a used multigrid cannot take new aggregates
        sound_squared = space.comm.allreduce(float(np.max(law.gamma * pressure / density)), op=max)
        for tau in taus:
            couplings = tau**2 * sound_squared / (2 * np.array(space.grid.spacing)) ** 2
            strongest = couplings.max() / (1 + 2 * couplings.sum())
            self._options.default(pressure_pc_gamg_threshold=STRONG_SHARE * strongest)
            self._solvers.append(ksp := self._new_solver())
            matrix = laplacian.copy()
            matrix.scale(-(tau**2))
            matrix.setDiagonal(self._rhs, addv=True)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            ksp.setOperators(matrix)
            ksp.setUp()
            matrix.destroy()
        weighted.destroy()
        laplacian.destroy()

    def apply(self, which: int, state: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> None:
        tau = [self._taus[which]]
        self._eliminate(state, rhs, self._velocity.array, self._rhs.array, scalars=tau)
        self._divergence.multAdd(self._velocity, self._rhs, self._rhs)
        self._solvers[which].solve(self._rhs, self._pressure)
        self._gradient.mult(self._pressure, self._slope)
        self._substitute_back(state, rhs, self._pressure.array_r, self._slope.array_r, out, scalars=tau)

    def view(self, viewer: Any) -> None:
        self._solvers[0].view(viewer)
