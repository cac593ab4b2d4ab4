"""The stage equations of an implicit step, and the action of their Jacobian."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fluxwise_kernels.loops.cellwise import Memory

from ..parallel.runtime import MPI, PETSc, event
from .discretisation import Evaluation, Space
from .forms import Form
from .halo import Halo
from .vectors import CLOCK

DIFFERENCE_STEP = 1e-7  # the paper's: eps = 1e-7 / ||v||


class Sizes(NamedTuple):
    """Each component's root mean square over the cells and stages."""

    residual: list[float]
    change: list[float]
    """Since the start of the step."""


class StageEquations:
    """F(U) = dt g(U) = U - base + (C x I) D(U) = 0, where C = dt A.

    Scaled by dt, the Jacobian is the identity plus a divergence, a pseudo-time step is mu itself, and the explicit
    Euler guess is F. This object is also the context of the matrix-free Jacobian.

    If they are `weighted`, each component of F and of a direction is multiplied by the space's weight. That changes
    only a Krylov method's inner product: its iterate is still a polynomial in the Jacobian.
    """

    def __init__(self, space: Space, stages: int, is_exact: bool, weighted: bool, paced: bool) -> None:
        self.space, self.stages, self.weighted, self.paced, self._is_exact = space, stages, weighted, paced, is_exact
        space.owner.lend_to(self)
        self.solution = self.base = self.origin = space.vector(stages)
        self.coupling = np.zeros((stages, stages))
        self.evaluations = 0
        self._count = stages * math.prod(space.grid.cells)
        self.root_size = math.sqrt(self._count * space.grid.components)
        """A vector's 2-norm over its root mean square."""
        self._residual = Evaluation(space, Form.RESIDUAL, self.solution, weighted=weighted, paced=paced)

    def pose(self, base: PETSc.Vec, coupling: np.ndarray, origin: PETSc.Vec) -> None:
        """Every stage starts from `origin`, the state at the start of the step."""
        self.base, self.coupling, self.origin = base, coupling, origin
        if self.stages == 1:
            origin.copy(self.solution)
        else:
            self.space.write(self.solution)[:] = self.space.read(origin)

    def residual(self, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self.evaluations += 1
        self._residual(out, state, self.coupling, self.base, self.origin)

    def sizes(self) -> Sizes:
        """Where the residual was last evaluated."""
        space, squares = self.space, self.space.squares
        if space.comm.size > 1:
            space.comm.Allreduce(MPI.IN_PLACE, squares := squares.copy())
        sums, size = squares.tolist(), space.grid.components
        weights = space.weights.tolist() * 2 if self.weighted else [1.0] * len(sums)
        sizes = [(total / self._count) ** 0.5 / abs(weight) for total, weight in zip(sums, weights, strict=True)]
        return Sizes(sizes[:size], sizes[size:])

    def round_off(self, cfl_rate: float) -> float:
        """A generous estimate of the 2-norm below which round-off keeps the residual from falling."""
        cfl = cfl_rate * np.abs(self.coupling).sum(axis=1).max()
        return float(4 * np.finfo(float).eps * (1 + cfl) * self.solution.norm())

    def jacobian(self) -> PETSc.Mat:
        space, sizes, form = self.space, self.solution.getSizes(), Form.PRODUCT if self._is_exact else Form.DIFFERENCE
        self._product, self._product_coupling = space.form(
            form, self.stages, self.stages, weighted=self.weighted, paced=self.paced
        )
        self._point_halo = Halo(space, self.solution, space.description)
        self._direction_halo = Halo(space, self.solution, space.description, self._point_halo, self.weighted)
        self._event = event("FluxwiseProduct")
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=space.comm)
        matrix.setUp()
        return space.owner.own(matrix)

    def linearise(self, point: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Products use these two vectors in place, so neither may change until the linear solve is over."""
        self._at = {
            "state": self.space.own_memory(point) or Memory(point.getArray(True)),
            "state_halo": self._point_halo.fill(point),
        }
        if not self._is_exact:
            self._at |= {"base": self.base.getArray(True), "reference": residual.getArray(True)}

    def mult(self, matrix: PETSc.Mat, direction: PETSc.Vec, out: PETSc.Vec) -> None:
        space = self.space
        self.evaluations += 1
        with self._event:
            self._product_coupling[:] = self.coupling
            if not self._is_exact:
                # With weights every entry is of size one, so the step can be as long as its accuracy allows.
                epsilon = DIFFERENCE_STEP * (self.root_size / 10 if self.weighted else 1) / (direction.norm() or 1.0)
                space.factors[1:] = epsilon, 1 / epsilon
            halo = self._direction_halo.fill(direction)
            self._product(out=out.getArray(), direction=direction.getArray(True), direction_halo=halo, **self._at)
            if not self._is_exact:  # the clock's row is known exactly, and should not share the noise
                space.tallies(space.write(out))[:, CLOCK] = space.tallies(space.read(direction))[:, CLOCK]

    def view(self, matrix: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        products = "exact" if self._is_exact else "finite-difference"
        viewer.printfASCII(f"  matrix-free, {products} products, {self.stages} stage(s)\n")
