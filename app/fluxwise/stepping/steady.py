"""Reach a steady state by implicit Euler steps that grow until they are Newton's method.

Each step is one Newton iteration, with a length in proportion to each cell's size. That changes the totals. In a closed
domain the steady equations do not determine them, so after each step they are put back.
"""

from __future__ import annotations

import math
import sys

import numpy as np

from ..case import Case
from ..foundation.errors import SolverError
from ..laws.base import is_fluid
from ..parallel.runtime import PETSc
from ..solvers.newton import NewtonSolver
from ..solvers.report import Report
from ..space.faults import find_fault
from ..space.measures import Measures, Meter
from ..space.tuning import Tuning
from .control import Step
from .progress import Progress, SteadyProgress
from .schemes import ImplicitStepper

FIRST_CFL, LEAST_CFL, MOST_CFL = 10.0, 1e-3, 1e12
GROWTHS = ((0.15, 4.0), (0.35, 2.5), (0.6, 1.5), (0.9, 1.1), (math.inf, 0.7))
"""By how much the step grows, if its Newton iteration left less than this share of the residual."""
REJECTED_SHARE, UNSOLVED_SHARE, RETREAT = 2.0, 0.5, 0.25
PATIENCE = 100  # steps in which the residual must halve
PURPOSEFUL = 0.3  # or else the state must have moved by this share of its path, as when a shock walks to its place
OWN_DROP = 100  # each component must fall too, from its own peak, to within this of time.residual_drop
SLOWEST = 1e-7  # Mach number, for the all-Mach flux


class SteadyControl:
    def __init__(self, case: Case, stepper: ImplicitStepper, meter: Meter, tuning: Tuning, first: Measures) -> None:
        assert isinstance(stepper.solver, NewtonSolver)
        self._stepper, self._solver, self._meter, self._tuning = stepper, stepper.solver, meter, tuning
        self._space, self._settings, self._first = stepper.space, case.time, first
        self._first_cfl = float(case.given.get("time.cfl", FIRST_CFL))
        self._residual, self._shaken = self._space.vector(), self._space.vector()
        self._mark, self._marked_at, self._path = self._space.vector(), -1, 0.0
        self._rng = np.random.default_rng(self._space.comm.rank)

    def _dt(self, cfl: float, measures: Measures) -> float:
        return cfl / (measures.cfl_rate or measures.stiff_rate or 1 / (self._settings.end or 1.0))

    def nominal_step(self, progress: Progress, measures: Measures) -> float:
        return self._dt(progress.steady.cfl if progress.steady else self._first_cfl, measures)

    def _tune(self, measures: Measures, steps: int, dt: float) -> None:
        """From the present state alone in the end, so that the answer does not depend on the way there."""
        at_first = measures.wave_speed * max(SLOWEST, 10 ** (-steps / 2))
        self._tuning.set_speeds(max(measures.flow_speed, at_first) or 1.0, measures.flow_speed)
        self._tuning.set_amplitudes(self._tuning.first_amplitudes(measures))
        self._stepper.prepare(measures, dt, self._tuning.slowness(measures))

    def _rates(self, state: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        """Each component's residual, and how much of it the last bits of the state account for."""
        space, equations = self._space, self._stepper.equations
        space.times[0] = 0.0
        shaking = self._rng.choice([-sys.float_info.epsilon, sys.float_info.epsilon], space.read(state).shape)
        space.write(self._shaken)[:] = space.read(state) * (1 + shaking)
        for point, out in ((self._shaken, equations.solution), (state, self._residual)):
            equations.pose(point, 1.0, point)
            equations.residual(point, out)
        self._stepper.judge.assess()
        residuals = self._stepper.judge.residual.copy()
        equations.solution.axpy(-1.0, self._residual)
        norms = [equations.solution.strideNorm(index) for index in range(len(residuals))]
        return residuals, np.array(norms) / space.weights / math.sqrt(math.prod(space.grid.cells))

    def start(self, state: PETSc.Vec, progress: Progress, measures: Measures) -> None:
        self._tune(measures, progress.steps, self.nominal_step(progress, measures))
        if not progress.steady:
            residuals = self._rates(state)[0]
            scales = np.maximum(measures.scales(), residuals * self._dt(1.0, measures))
            weights = 1 / np.where(scales > 0, scales, 1.0)
            first = float(np.linalg.norm(residuals * weights))
            progress.steady = SteadyProgress(self._first_cfl, weights.tolist(), first, residuals.tolist(), first)
        progress.steady.best_step, progress.steady.best_residual = progress.steps, math.inf
        self._judge(state, progress.steady, progress.steps)

    def _judge(self, state: PETSc.Vec, steady: SteadyProgress, steps: int) -> None:
        residuals, noise = self._rates(state)
        steady.peaks = np.maximum(steady.peaks, residuals).tolist()
        steady.residual = float(np.linalg.norm(residuals * steady.weights))
        above_noise, drop = np.where(residuals > noise, residuals, 0), self._settings.residual_drop
        is_down = np.linalg.norm(above_noise * steady.weights) <= drop * steady.first_residual
        steady.is_steady = bool(is_down and (above_noise <= OWN_DROP * drop * np.array(steady.peaks)).all())
        steady.at_round_off = steady.is_steady and not steady.residual < drop * steady.first_residual
        if steady.residual < steady.best_residual / 2:
            steady.best_residual, steady.best_step = steady.residual, steps

    def _restore_totals(self, state: PETSc.Vec) -> Measures:
        space, first, measures = self._space, self._first, self._meter(state, 0.0)
        sealed = space.description.sealed
        if not (sealed and self._settings.keep_totals and measures.is_physical):
            return measures
        if is_fluid(space.law) and 0 in sealed:
            # The same gas, a little denser: its velocity and temperature, and so its residual, hardly change.
            state.scale(first.totals[0] / measures.totals[0])
            measures = self._meter(state, 0.0)
        lacking = np.subtract(first.totals, measures.totals)
        lacking[-1] += first.potential_energy - measures.potential_energy
        space.cells(space.write(state))[..., sealed] += lacking[sealed] / space.grid.total_volume
        return self._meter(state, 0.0)

    def advance(self, state: PETSc.Vec, new: PETSc.Vec, progress: Progress, measures: Measures) -> Step:
        steady, report, setbacks = progress.steady, Report(), list[str]()
        assert steady
        self._refuse_to_go_on(state, progress, steady)
        self._space.clear_tallies(state)
        while True:
            dt = self._dt(steady.cfl, measures)
            self._tune(measures, progress.steps, dt)
            report = Report(report.work) + self._stepper.step(state, new, 0.0, dt)
            after = measures if report.failure else self._restore_totals(new)
            left, unsolved = self._solver.progress_made()
            if after.is_physical and not report.failure and left < REJECTED_SHARE:
                break
            setbacks.append(
                report.failure or (not after.is_physical and find_fault(self._space, new)) or "the residual grew"
            )
            steady.cfl *= RETREAT
            if steady.cfl < LEAST_CFL:
                progress.work += report.work
                raise SolverError(
                    f"the steady solve stalled in step {progress.steps + 1}: even at a CFL number of {LEAST_CFL:g}, "
                    f"{setbacks[-1]}. Check that the boundaries allow a steady state, or start nearer to it"
                )
        length = self._solver.damping.last_length if self._solver.damping else 1.0
        growth = next(growth for share, growth in GROWTHS if left < share)
        growth = max(length, RETREAT) if length < 1 else 0.5 if unsolved > UNSOLVED_SHARE else growth
        steady.cfl = min(MOST_CFL, max(LEAST_CFL, steady.cfl * (min(growth, 1.0) if setbacks else growth)))
        if self._stepper.preconditioner:
            self._stepper.preconditioner.step_taken()
        self._tune(after, progress.steps + 1, dt)
        self._judge(new, steady, progress.steps + 1)
        report.work.evaluations += 2
        self._path += self._distance(new, state, steady)
        return Step(1.0, None, report, after, setbacks)

    def _distance(self, a: PETSc.Vec, b: PETSc.Vec, steady: SteadyProgress) -> float:
        self._shaken.waxpy(-1.0, a, b)
        return float(sum(w * self._shaken.strideNorm(i, PETSc.NormType.NORM_1) for i, w in enumerate(steady.weights)))

    def _refuse_to_go_on(self, state: PETSc.Vec, progress: Progress, steady: SteadyProgress) -> None:
        drop = f"{steady.residual / (steady.first_residual or 1.0):.1e} of its first value"
        is_overdue = progress.steps - steady.best_step >= PATIENCE
        if is_overdue and self._distance(state, self._mark, steady) > PURPOSEFUL * self._path:
            steady.best_step, is_overdue = progress.steps, False
        if self._marked_at != steady.best_step:
            state.copy(self._mark)
            self._marked_at, self._path = steady.best_step, 0.0
        if is_overdue:
            raise SolverError(
                f"the steady solve stalled: in {PATIENCE} steps its residual has not halved, and is {drop}. The flow "
                "is probably unsteady, or has no steady state with these boundaries and sources: run it with "
                "time.steady = false. If it should be steady, use a smooth limiter, an upwind flux or "
                'solver.preconditioner = "direct"'
            )
        if progress.steps >= self._settings.max_steps:
            raise SolverError(
                f"the flow is not steady after {progress.steps} steps: the residual is {drop}. Raise time.max_steps"
            )
