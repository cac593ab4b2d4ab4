"""The stage equations of an implicit step, and the action of their Jacobian."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fluxwise_kernels.loops.divergence import Form

from ..parallel.runtime import PETSc, event
from .discretisation import Space, Sweep

DIFFERENCE_STEP = 1e-7  # the paper's: eps = 1e-7 / ||v||


class StageEquations:
    """F(U) = dt g(U) = U - base + (C x I) D(U) = 0, where C = dt A.

    Scaled by dt, the Jacobian is the identity plus a divergence, a pseudo-time step is mu itself, and the explicit
    Euler guess is F. This object is also the context of the matrix-free Jacobian.
    """

    def __init__(self, space: Space, stages: int) -> None:
        self.space, self.stages = space, stages
        space.owner.lend_to(self)
        self.solution = space.vector(stages)
        self.base: Any = None
        self.coupling = np.zeros((stages, stages))
        self.evaluations = 0
        self.root_size = math.sqrt(stages * math.prod(space.grid.cells) * space.grid.components)
        """A vector's 2-norm over its root mean square."""
        self._sweep = Sweep(space, Form.COMBINATION, self.solution)
        self._is_exact = space.case.solver.jacobian == "exact"

    def pose(self, base: Any, coupling: np.ndarray, start: Any) -> None:
        self.base, self.coupling = base, coupling
        self.space.write(self.solution)[:] = self.space.read(start)

    def residual(self, state: Any, out: Any, sign: float = 1.0) -> None:
        self.evaluations += 1
        self._sweep(out, state, sign * self.coupling, self.base, (sign, 0.0))

    def round_off(self, cfl_rate: float) -> float:
        """A generous estimate of the 2-norm below which round-off keeps the residual from falling."""
        cfl = cfl_rate * np.abs(self.coupling).sum(axis=1).max()
        return float(4 * np.finfo(float).eps * (1 + cfl) * self.solution.norm())

    def jacobian(self) -> Any:
        space, sizes = self.space, self.solution.getSizes()
        self._product = space.kernel(Form.PRODUCT if self._is_exact else Form.DIFFERENCE, self.stages)
        self._point_halo = space.halo(self.solution, "point of linearisation")
        self._direction_halo = space.halo(self.solution)
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=space.comm)
        matrix.setUp()
        return space.owner.own(matrix)

    def linearise(self, point: Any, residual: Any) -> None:
        """Products use these two vectors in place, so neither may change until the linear solve is over."""
        self._point, self._residual = point, residual
        self._point_halo.fill(point)

    def mult(self, matrix: Any, direction: Any, out: Any) -> None:
        space = self.space
        self.evaluations += 1
        with event("FluxwiseProduct"):
            entries, result = space.read(direction), space.write(out)
            common = (result, space.read(self._point), self._point_halo.values, self.coupling)
            halo = self._direction_halo.fill(direction, is_direction=True)
            if self._is_exact:
                self._product(*common, direction=entries, direction_halo=halo)
                return
            self._product(
                *common, direction=entries, direction_halo=halo, base=space.read(self.base),
                reference=space.read(self._residual), epsilon=DIFFERENCE_STEP / (direction.norm() or 1.0),
            )  # fmt: skip
            result[:, -1] = entries[:, -1]  # the clock's row is known exactly, and should not share the noise

    def view(self, matrix: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  matrix-free, {self.space.case.solver.jacobian} products, {self.stages} stage(s)\n")
