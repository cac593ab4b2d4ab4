"""Estimate how far a state is from the steady one, and whether the steady equations determine it at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..parallel.runtime import PETSc
from .cells import EPSILON
from .contrast import Contrast
from .equations import StepEquations
from .newton import ESTIMATE_ACCURACY, StepSolver
from .preconditioner import StepPreconditioner
from .sizes import Sizes

ENDLESS_CFL = 1e30  # every cell then takes its longest step
LINEAR_CHANGE = 1e-3  # of the variation: a smaller change leaves the Jacobian as good as it was
TOLERANCE, TIGHTEST = 0.03, 1e-12  # of the estimate's linear solve, in one material and in very different ones
WITHIN_NOISE = 4.0  # a correction within this factor of what round-off alone gives cannot be improved on
WITHIN_LASTING_NOISE = 16.0  # the same once many corrections have failed to: cells that are alike round alike
UNIFORM = EPSILON**0.5  # of its size: a smaller velocity moves no pressure by a bit, so it is no variation to judge by
FREE_SHARE = 0.02  # of the way from the initial state: if the equations leave more than this open, the path matters


class Estimate(NamedTuple):
    errors: np.ndarray
    """For each primitive variable, the largest error in any cell over the variable's variation. It is at most one."""
    removable: float
    """The largest of them that round-off alone does not explain."""


def _judged(moves: np.ndarray, noise: np.ndarray, sizes: Sizes, margin: float = WITHIN_NOISE) -> Estimate:
    """The rows are those of `_moves`. A variable that stays all but uniform is judged by its size."""
    variations, noise = np.array([sizes.levels, sizes.variations]), np.maximum(noise, sizes.last_bits)
    is_noise = moves <= margin * noise
    is_uniform = is_noise & (variations <= UNIFORM / EPSILON * sizes.last_bits)
    yardsticks = np.maximum(np.where(is_uniform, sizes.last_bits / EPSILON, variations), moves)
    errors = moves / np.where(yardsticks > 0, yardsticks, 1.0)
    return Estimate(errors.max(axis=0), np.where(is_noise, 0.0, errors).max())


def _moves(extremes: np.ndarray) -> np.ndarray:
    """One row with each variable's largest move, and one with its largest move beside a uniform shift."""
    return np.array([abs(extremes).max(axis=0), (extremes[0] - extremes[1]) / 2])


class Certifier:
    """Newton's correction, with the conserved totals held, is the error of a state that is near the steady one."""

    def __init__(self, equations: StepEquations, preconditioner: StepPreconditioner, solver: StepSolver) -> None:
        self._equations, self._preconditioner, self._solver = equations, preconditioner, solver
        self._cells = equations.cells
        self._rhs, self._spare = solver.spares
        self._contrast, self._tolerance = Contrast(self._cells), TOLERANCE
        self.correction = solver.change
        """What Newton's method would add to the state of the last estimate. It lasts until the next step."""

    def linearise(self, state: PETSc.Vec, sizes: Sizes, kept: list[list[float]], is_new_state: bool) -> None:
        equations = self._equations
        equations.held.hold(kept)
        equations.pose(state, sizes.unit, ENDLESS_CFL)
        equations.weigh(sizes.weights)
        self._preconditioner.follow(True, is_new_state or self._preconditioner.cfl != ENDLESS_CFL)
        equations.linearise(state)
        self._tolerance = max(TIGHTEST, min(TOLERANCE, ESTIMATE_ACCURACY / self._contrast(state)))

    def estimate(
        self,
        state: PETSc.Vec,
        sizes: Sizes,
        kept: list[list[float]],
        target: float,
        may_be_noise: bool,
        has_stalled: bool,
        is_new_state: bool,
    ) -> Estimate | None:
        """None means that the linear solve did not finish."""
        equations, cells, rhs, spare = self._equations, self._cells, self._rhs, self._spare
        self.linearise(state, sizes, kept, is_new_state)
        spare.set(0.0)
        equations.residual(spare, rhs)
        if (moves := self._solve(self.correction)) is None:
            return None
        estimate = _judged(moves, sizes.last_bits, sizes)
        if estimate.removable <= target or not may_be_noise:
            return estimate

        # The correction of a state whose last bits are shaken differs by what round-off does to a correction.
        cells.shake(state, sizes.scales, spare)
        cells.write(spare)[:] = (cells.read(spare) - cells.read(state)) * cells.space.weights
        equations.residual(spare, cells.scratch)
        rhs.aypx(-1.0, cells.scratch)
        if (noise := self._solve(spare)) is None:
            return estimate
        velocity = list(cells.space.law.momentum)
        noise[:, velocity] = noise[:, velocity].max(initial=0.0)
        return _judged(moves, noise, sizes, WITHIN_LASTING_NOISE if has_stalled else WITHIN_NOISE)

    def _solve(self, change: PETSc.Vec) -> np.ndarray | None:
        change.set(0.0)
        if not self._solver.invert(self._rhs, change, self._tolerance):
            return None
        self._cells.write(change)[:] /= -self._cells.space.weights
        return _moves(self._cells.primitive_extremes(self._equations.state, change))

    def free_share(self, initial: PETSc.Vec) -> float | None:
        """How much of the way from the initial state the steady equations leave open. Call it after `linearise`.

        The linearised equations are asked to find that way again, from the residual that going back would give. They
        cannot find a part that gives no residual. None means that the linear solve did not finish.
        """
        equations, cells, way, found = self._equations, self._cells, self._spare, self.correction
        way.waxpy(-1.0, initial, equations.state)
        # A component that has vanished has arrived, though a sink of second order has no slope left to show it.
        cells.write(way)[:] *= cells.total(abs(cells.read(equations.state)).sum(axis=0)) > 0
        sizes = np.sqrt(cells.total((cells.read(way) ** 2).sum(axis=0)) / cells.count)
        velocity = list(cells.space.law.momentum)
        sizes[velocity] = sizes[velocity].max(initial=0.0)
        equations.weigh(1 / np.maximum(sizes, 1 / cells.space.weights))
        self._preconditioner.follow(by_error=True, rebuilds=False)
        cells.write(way)[:] *= cells.space.weights
        equations.held.project(cells.write(way))
        inertia, equations.inertia[:] = equations.inertia.copy(), 0.0
        equations.jacobian.mult(way, self._rhs)
        equations.inertia[:] = inertia
        # A way that is very short beside the state's own variation is judged by that variation.
        length, missed = max(way.norm(), cells.count**0.5 * FREE_SHARE), cells.scratch
        found.set(0.0)
        share = np.inf
        for tightening in (1, 0.25, 1e-2, 1e-4, 1e-6):
            if not self._solver.invert(self._rhs, found, max(TIGHTEST, self._tolerance * tightening)):
                break
            missed.waxpy(-1.0, way, found)
            before, share = share, float(missed.norm() / length)
            if share <= FREE_SHARE or (tightening < 1e-2 and abs(share - before) < share / 10):
                return share
        return None
