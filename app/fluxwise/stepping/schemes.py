"""One Runge-Kutta step, from the stage solves to the new state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fluxwise_kernels.loops.divergence import Form

from ..foundation.tableaux import TIME_SCHEMES
from ..parallel.options import Options
from ..solvers.newton import NewtonSolver
from ..solvers.pseudo_time import PseudoTimeSolver
from ..solvers.report import Report, Work
from ..space.discretisation import Space, Sweep
from ..space.stages import StageEquations


class Stepper:
    """`step` leaves `state` as it is, so that a failed step can be tried again."""

    equations: StageEquations | None = None
    solver: NewtonSolver | PseudoTimeSolver | None = None
    on_solved: Callable[[Report], None] | None = None

    def __init__(self, space: Space) -> None:
        self.space, self.tableau = space, space.case.time.scheme

    def step(self, state: Any, new: Any, dt: float, cfl_rate: float) -> Report:
        raise NotImplementedError

    @property
    def preconditioner(self) -> Any:
        return self.solver.preconditioner if isinstance(self.solver, NewtonSolver) else None

    def _make_solver(self, stages: int, options: Options, preconditioned: bool) -> StageEquations:
        settings = self.space.case.solver
        self.equations = StageEquations(self.space, stages)
        if settings.method == "pseudo-time":
            self.solver = PseudoTimeSolver(self.equations, settings, options)
        else:
            self.solver = NewtonSolver(self.equations, settings, options, preconditioned)
        return self.equations

    def _solve(self, base: Any, coupling: np.ndarray, start: Any, cfl_rate: float) -> Report:
        assert self.equations and self.solver
        self.equations.pose(base, coupling, start)
        report = self.solver.solve(cfl_rate)
        if self.on_solved:
            self.on_solved(report)
        return report


class ImplicitStepper(Stepper):
    """Ends a step with u - dt sum b_j D(U_j), with (v^T x I) U, or with both."""

    def _prepare_update(self, stages: Any, preconditioned: bool) -> None:
        self._from_stages = self.space.case.solver.update == "stages"
        # A preconditioner treats the tallies unlike the cells. Then only the fluxes know what crossed the boundary.
        needs_fluxes = preconditioned or not self._from_stages
        self._flux_update = Sweep(self.space, Form.UPDATE, stages, outputs=1) if needs_fluxes else None

    def _update(self, state: Any, stages: Any, new: Any, dt: float, report: Report) -> Report:
        space, v = self.space, self.tableau.v
        if self._flux_update:
            self._flux_update(new, stages, -dt * self.tableau.b, state)
            report.work.evaluations += 1
        if self._from_stages and v is not None:
            part = slice(space.grid.block.cells if self._flux_update else None)
            result, old, values = space.write(new)[0, part], space.read(state)[0, part], space.read(stages)[:, part]
            if np.count_nonzero(v) == 1:
                result[:] = values[v.argmax()]
            else:
                # In increments, since weights that sum to one only to round-off would make the totals creep.
                result[:] = old + sum(weight * (value - old) for weight, value in zip(v, values, strict=True))
        return report


class CoupledStepper(ImplicitStepper):
    """All stages in one solve."""

    def __init__(self, space: Space, options: Options, preconditioned: bool) -> None:
        super().__init__(space)
        self._stages = self._make_solver(self.tableau.stages, options, preconditioned).solution
        self._prepare_update(self._stages, preconditioned)

    def step(self, state: Any, new: Any, dt: float, cfl_rate: float) -> Report:
        report = self._solve(state, dt * self.tableau.a, state, cfl_rate)
        return report if report.failure else self._update(state, self._stages, new, dt, report)


class StagewiseStepper(ImplicitStepper):
    """One stage after another, for a lower triangular tableau."""

    def __init__(self, space: Space, options: Options, preconditioned: bool) -> None:
        super().__init__(space)
        self._stages, self._base = space.vector(self.tableau.stages), space.vector()
        self._slopes = [space.vector() for _ in self.tableau.b]
        self._divergence = Sweep(space, Form.DIVERGENCE, self._base)
        if not self.tableau.is_explicit:
            self._solution = self._make_solver(1, options, preconditioned).solution
            self._prepare_update(self._stages, preconditioned)

    def step(self, state: Any, new: Any, dt: float, cfl_rate: float) -> Report:
        space, base, report = self.space, self._base, Report()
        for stage, (row, slope) in enumerate(zip(self.tableau.a, self._slopes, strict=True)):
            state.copy(base)
            if stage:
                base.maxpy(row[:stage], self._slopes[:stage])
            if row[stage]:
                report += self._solve(base, np.array([[dt * row[stage]]]), state, cfl_rate)
                if report.failure:
                    return report
                # From the solve and not from D(U), which would multiply the solve's error by the CFL number.
                slope.waxpy(-1.0, base, self._solution)
                slope.scale(1 / row[stage])
            else:
                self._divergence(slope, base, -dt)
                report.work.evaluations += 1
            space.write(self._stages)[stage] = space.read(self._solution if row[stage] else base)[0]
        if not self.tableau.is_explicit:
            return self._update(state, self._stages, new, dt, report)
        state.copy(new)
        new.maxpy(self.tableau.b, self._slopes)
        return report


class Ssprk3Stepper(Stepper):
    """Shu and Osher's form of the method, in which each stage is one sweep."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._stage = space.vector()
        self._sweep = Sweep(space, Form.COMBINATION, self._stage)

    def step(self, state: Any, new: Any, dt: float, cfl_rate: float) -> Report:
        for source, target, share in ((state, new, 1.0), (new, self._stage, 1 / 4), (self._stage, new, 2 / 3)):
            self._sweep(target, source, -share * dt, state, (share, 1.0))
        return Report(Work(evaluations=3))


def make_stepper(space: Space, options: Options, preconditioned: bool) -> Stepper:
    tableau = space.case.time.scheme
    if tableau is TIME_SCHEMES["ssprk3"]:
        return Ssprk3Stepper(space)
    is_stagewise = tableau.is_explicit or (tableau.is_lower_triangular and tableau.stages > 1)
    return (StagewiseStepper if is_stagewise else CoupledStepper)(space, options, preconditioned)
