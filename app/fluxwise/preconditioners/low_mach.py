"""A pressure Schur complement for the Euler equations at low Mach numbers.

In primitive variables only the acoustic terms are stiff. Keeping just those, (I + tau D') z = r reads

    du + tau grad(dp) / rho = r_u,    dp + tau gamma p div(du) = r_p,    drho - dp / c^2 = r_rho - r_p / c^2,

and eliminating du leaves a Helmholtz equation for dp, whose cost does not depend on tau c.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from fluxwise_kernels.loops.cellwise import CellMap

from ..laws import Euler
from ..laws.gas import conserved_parts
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from .fourier_helmholtz import FourierHelmholtz, has_fourier_modes, uniform_stand_in
from .helmholtz import PREFIX, AssembledHelmholtz, Medium


class LowMachInverses:
    uses_per_rebuild = 300  # density and pressure hardly change at a low Mach number

    def __init__(self, space: Space, options: Options) -> None:
        self._space, law = space, space.law
        assert isinstance(law, Euler)
        self._law, size, dimensions = law, space.grid.components, space.grid.dimensions
        self._volumes = space.volumes / space.mean_volume
        self._velocity, self._rhs = np.zeros((space.grid.own_cells, dimensions)), np.zeros(space.grid.own_cells)
        self._options, is_ours_to_choose = options, not any(name.startswith(PREFIX) for name in options.chosen)
        self._fourier = FourierHelmholtz(space) if is_ours_to_choose and has_fourier_modes(space) else None
        self._helmholtz = self._fourier or self._assembled  # now, so that a bad option shows before any work

        def primitive_residual(u: np.ndarray, r: np.ndarray) -> tuple[Any, Any]:
            density, velocity, _ = law.split(u)
            r_density, r_momentum, r_energy, _ = conserved_parts(law, r)
            pressure = (law.gamma - 1) * (r_energy - sum(velocity * r_momentum) + sum(velocity**2) / 2 * r_density)
            return (r_momentum - velocity * r_density) / density, pressure

        def eliminate(u: np.ndarray, r: np.ndarray, volume: np.ndarray, tau: Any, *weights: Any) -> list[Any]:
            r_velocity, r_pressure = primitive_residual(u, r / weights)
            return [*(-tau * r_velocity), volume[0] * r_pressure / (law.gamma * law.split(u)[2])]

        def substitute_back(
            u: np.ndarray, r: np.ndarray, mobility: np.ndarray, dp: np.ndarray, slope: np.ndarray, *scalars: Any
        ) -> np.ndarray:
            tau, unit, *weights = scalars
            r, dp = r / weights, dp * unit
            (density, velocity, pressure), (r_velocity, r_pressure) = law.split(u), primitive_residual(u, r)
            # With another density than the Helmholtz equation's, this velocity would have the wrong divergence.
            d_velocity = r_velocity - slope * (tau * mobility[0])
            d_density = conserved_parts(law, r).density + (dp[0] - r_pressure) * density / (law.gamma * pressure)
            d_kinetic = density * sum(velocity * d_velocity) + sum(velocity**2) / 2 * d_density
            d_energy = dp[0] / (law.gamma - 1) + d_kinetic
            return np.array([d_density, *(density * d_velocity + velocity * d_density), d_energy]) * weights

        # These two use the current iterate, however old the matrix: an error in them is multiplied by c^2.
        self._eliminate = CellMap(eliminate, [size, size, 1], [dimensions, 1], scalars=1 + size)
        self._substitute_back = CellMap(substitute_back, [size, size, 1, 1, dimensions], [size], scalars=2 + size)

    @cached_property
    def _assembled(self) -> AssembledHelmholtz:
        return AssembledHelmholtz(self._space, self._options)

    def rebuild(self, point: PETSc.Vec, taus: list[float]) -> None:
        space, law = self._space, self._law
        density, _, pressure = law.split(space.all_cells(space.read(point))[-1].T)
        self._taus = taus
        # The pressure is solved for in units of its mean, so that the matrix is of size one in any units.
        self._unit = space.comm.allreduce(float(pressure @ self._volumes)) / space.cell_count
        medium = Medium(self._volumes * self._unit / (law.gamma * pressure), self._unit / (density * self._volumes))
        if self._fourier and (uniform := uniform_stand_in(medium)):
            self._helmholtz, self._mobility = self._fourier, uniform.mobility
            self._fourier.rebuild(uniform, taus)
        else:
            self._helmholtz, self._mobility = self._assembled, medium.mobility
            sound_squared = space.comm.allreduce(float(np.max(law.gamma * pressure / density)), op=max)
            self._assembled.rebuild(medium, taus, sound_squared)

    def apply(self, which: int, state: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> None:
        tau, weights, volumes = self._taus[which], self._space.weights.tolist(), self._volumes
        self._eliminate(state, rhs, volumes, self._velocity, self._rhs, scalars=[tau, *weights])
        solved = self._helmholtz.solve(which, self._velocity, self._rhs)
        self._substitute_back(state, rhs, self._mobility, *solved, out, scalars=[tau, self._unit, *weights])

    def view(self, viewer: PETSc.Viewer) -> None:
        self._helmholtz.view(viewer)
