"""One Runge-Kutta step, from the stage solves to the new state."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.passes import TIME
from fluxwise_kernels.compiler.routine import Argument, Step
from fluxwise_kernels.formulas.expression import scalar

from ..case import Case
from ..diagnostics.measures import Measures
from ..foundation.tableaux import TIME_SCHEMES, Tableau
from ..parallel.options import Options
from ..parallel.routines import routine
from ..parallel.runtime import MPI, PETSc
from ..preconditioners.assembled import AssembledInverses
from ..preconditioners.low_mach import LowMachInverses
from ..preconditioners.stagewise import Inverses, StagePreconditioner
from ..solvers.convergence import Judge
from ..solvers.dual_time import DualTimeSolver
from ..solvers.newton import NewtonSolver
from ..solvers.plan import SolverPlan, Stop
from ..solvers.pseudo_time import PseudoTimeSolver
from ..solvers.report import Report, Work
from ..space.describing import describe
from ..space.discretisation import Evaluation, Space
from ..space.forms import CHANGE_SHARE, Form
from ..space.stages import StageEquations
from .cell_speeds import Motion
from .forecast import Forecast

Solver = NewtonSolver | PseudoTimeSolver | DualTimeSolver


class Stepper:
    """`step` leaves `state` as it is, so that a failed step can be tried again."""

    equations: StageEquations | None = None
    solver: Solver | None = None
    preconditioner: StagePreconditioner | None = None
    on_solved: Callable[[Report], None] | None = None
    stages: PETSc.Vec = None
    """Those of the last step, unless the scheme is explicit and nothing needs them."""
    slopes: list[PETSc.Vec]
    """-dt D of each of them, if they are solved one by one."""

    def __init__(self, space: Space, tableau: Tableau) -> None:
        self.space, self.tableau = space, tableau

    @property
    def has_own_estimate(self) -> bool:
        return self.tableau.embedded is not None

    def estimate_error(self, error: PETSc.Vec, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> int:
        """Of the step just taken, if it has its own estimate. Returns the evaluations that this took."""
        error.set(0.0)
        error.maxpy(self.tableau.b - self.tableau.embedded, self.slopes)
        return 0

    def accept(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float, measures: Measures) -> None:
        """After the attempt that succeeded."""

    def prepare(self, measures: Measures, dt: float, slowness: float) -> None:
        """Before each attempt."""

    def step(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> Report:
        raise NotImplementedError


class ImplicitStepper(Stepper):
    """Ends a step with u - dt sum b_j D(U_j), with (v^T x I) U, or with both."""

    equations: StageEquations
    solver: Solver
    motion: Motion
    """Of the last step, if c differs from cell to cell."""

    def __init__(self, space: Space, case: Case, plan: SolverPlan, options: Options, coupled: int) -> None:
        super().__init__(space, case.time.scheme)
        self._plan, is_newton = plan, plan.is_newton
        is_exact = plan.settings.jacobian == "exact"
        self.equations = equations = StageEquations(space, coupled, is_exact, plan.is_weighted or not is_newton)
        self.judge = Judge(equations, plan, self.tableau.order)
        if plan.is_dual_time:
            inverses = self._assembled(case, options) if plan.is_preconditioned else None
            self.solver = DualTimeSolver(equations, plan, self.judge, inverses, options)
            self.preconditioner = self.solver.sweeps
        elif is_newton:
            if plan.is_preconditioned:
                self.preconditioner = StagePreconditioner(equations, self._inverses(case, options), plan.lag)
            self.solver = NewtonSolver(equations, plan, self.judge, self.preconditioner, options)
        else:
            self.solver = PseudoTimeSolver(equations, plan, self.judge, options)
        self.stages = equations.solution if coupled == self.tableau.stages else space.vector(self.tableau.stages)
        self._damping = self.solver.damping if isinstance(self.solver, NewtonSolver) else None
        # A preconditioner and local steps treat the tallies unlike the cells. Then only the fluxes know the outflow.
        needs_fluxes = plan.is_preconditioned or plan.is_dual_time or plan.update != "stages"
        self._flux_update = Evaluation(space, Form.UPDATE, self.stages, outputs=1) if needs_fluxes else None
        self._rows, self._nodes = self.tableau.a.tolist(), self.tableau.nodes.tolist()
        is_last_stage = self._rows[-1] == self.tableau.b.tolist() and self._rows[-1][-1] != 0
        self._ends_on_last_solve = is_last_stage and coupled == 1 and not needs_fluxes
        # Only with a flux update may a solve start anywhere: the paper's theorems need a conservative start.
        self._extrapolates = plan.is_aided and plan.stop is Stop.CHANGE

    def _inverses(self, case: Case, options: Options) -> Inverses:
        is_low_mach = self._plan.preconditioner == "low-mach"
        return LowMachInverses(self.space, options) if is_low_mach else self._assembled(case, options)

    def _assembled(self, case: Case, options: Options) -> AssembledInverses:
        recipe = self._plan.recipe
        return AssembledInverses(self.space, describe(case, recipe.flux), recipe, self.judge.natural_weights, options)

    def prepare(self, measures: Measures, dt: float, slowness: float) -> None:
        self._cfl_rate = measures.cfl_rate * slowness + measures.stiff_rate
        self.judge.begin_step(measures, dt, slowness)
        if isinstance(self.solver, DualTimeSolver):
            self.solver.reached.clear()

    def cell_clocks(self, reached: list[np.ndarray], before: np.ndarray, dt: float) -> np.ndarray:
        """What a clock in each cell shows after a step whose solves each `reached` so far. It showed `before` last."""
        return reached[-1] * dt

    def _solve(self) -> Report:
        try:
            report = self.solver.solve(self._cfl_rate)
        except PETSc.Error as error:
            if error.__cause__:  # newer petsc4py wraps what a callback raised, be it a user's error or Ctrl-C
                raise error.__cause__ from error
            raise
        if self.on_solved:
            self.on_solved(report)
        return report

    def _update(
        self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float, report: Report, share: float = 1.0
    ) -> Report:
        """`state` is what the stages' fluxes are added to, for that `share` of the step."""
        space, v = self.space, self.tableau.v
        if self._flux_update:
            space.times[: self.tableau.stages] = time + dt * self.tableau.nodes
            self._flux_update(new, self.stages, -share * dt * self.tableau.b, state)
            report.work.evaluations += 1
        if self._plan.update == "flux" or v is None:
            return report
        if self._ends_on_last_solve:
            self.equations.solution.copy(new)
            return report
        result, old, values = space.write(new), space.read(state), space.read(self.stages)
        if self._flux_update:
            result, old, values = map(space.all_cells, (result, old, values))
        if np.count_nonzero(v) == 1:
            combined = values[v.argmax()]
        else:
            # In increments, since weights that sum to one only to round-off would make the totals creep.
            combined = old[0] + sum(weight * (value - old[0]) for weight, value in zip(v, values, strict=True))
        if self._plan.has_cell_speeds:
            made, due = ((after - old[0]) * self.judge.natural_weights for after in (combined, result[0]))
            self.motion = Motion(np.einsum("ij,ij->i", made, made), np.einsum("ij,ij->i", made, due))
        if self._plan.update == "balanced":
            shift = space.volumes @ (result[0] - combined)
            space.comm.Allreduce(MPI.IN_PLACE, shift)
            combined = combined + shift / space.grid.total_volume
        result[0] = combined
        return report


class CoupledStepper(ImplicitStepper):
    """All stages in one solve."""

    def __init__(self, space: Space, case: Case, plan: SolverPlan, options: Options) -> None:
        super().__init__(space, case, plan, options, case.time.scheme.stages)

    def step(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> Report:
        for stage, node in enumerate(self._nodes):
            self.space.times[stage] = time + dt * node
        self.equations.pose(state, dt * self.tableau.a, state)
        self.equations.start_from(state)
        report = self._solve()
        return report if report.failure else self._update(state, new, time, dt, report)


class StagewiseStepper(ImplicitStepper):
    """One stage after another, for a lower triangular tableau."""

    def __init__(self, space: Space, case: Case, plan: SolverPlan, options: Options) -> None:
        super().__init__(space, case, plan, options, 1)
        self._base, self.slopes = space.vector(), [space.vector() for _ in self.tableau.b]
        has_explicit_stage = not np.diag(self.tableau.a).all()
        self._divergence = Evaluation(space, Form.DIVERGENCE, self._base) if has_explicit_stage else None
        self._forecast = Forecast(space, len(self.slopes), self._damping) if self._extrapolates else None

    def step(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> Report:
        space, base, solution, report = self.space, self._base, self.equations.solution, Report()
        for stage, (row, node, slope) in enumerate(zip(self._rows, self._nodes, self.slopes, strict=True)):
            state.copy(base)
            if stage:
                base.maxpy(row[:stage], self.slopes[:stage])
            space.times[0] = time + node * dt
            if row[stage]:
                self.equations.pose(base, dt * row[stage], state)
                self.judge.begin_stage(node)
                self._guess(stage, state, time + node * dt, dt)
                report += self._solve()
                if report.failure:
                    if self._forecast:
                        self._forecast.forget()
                    return report
                # From the solve and not from D(U), which would multiply the solve's error by the CFL number.
                slope.waxpy(-1.0, base, solution)
                slope.scale(1 / row[stage])
                if self._forecast:
                    self._forecast.learn(stage, solution, time + node * dt, dt)
            else:
                assert self._divergence
                self._divergence(slope, base, -dt)
                report.work.evaluations += 1
            space.write(self.stages)[stage] = space.read(solution if row[stage] else base)[0]
        return self._update(state, new, time, dt, report)

    def cell_clocks(self, reached: list[np.ndarray], before: np.ndarray, dt: float) -> np.ndarray:
        """Each stage starts from the old state, where the clock shows zero."""
        shares, slopes, clocks = iter(reached[-np.count_nonzero(np.diag(self.tableau.a)) :]), list[Any](), []
        for stage, row in enumerate(self._rows):
            base = sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
            clocks.append(next(shares) * (base + row[stage]) if row[stage] else base)
            slopes.append((clocks[-1] - base) / row[stage] if row[stage] else 1.0)
        assert self.tableau.v is not None
        return dt * sum(weight * clock for weight, clock in zip(self.tableau.v, clocks, strict=True))

    def _guess(self, stage: int, state: PETSc.Vec, time: float, dt: float) -> None:
        solution, spare = self.equations.solution, self.slopes[stage]
        if self._plan.follows_slope and stage and self._rows[stage - 1][stage - 1]:
            spare.waxpy(-1.0, self._base, solution)
            spare.axpy(-self._rows[stage][stage], self.slopes[stage - 1])
            if self._damping:
                self._damping(solution, spare)
            solution.axpy(-1.0, spare)
        elif not (self._forecast and self._forecast.guess(stage, solution, time, dt)):
            self.equations.start_from(state)


class ExplicitStepper(Stepper):
    def __init__(self, space: Space, tableau: Tableau, keeps_stages: bool) -> None:
        super().__init__(space, tableau)
        self.slopes = [space.vector() for _ in tableau.b]
        self.stages = space.vector(tableau.stages) if keeps_stages else None
        self._divergence = Evaluation(space, Form.DIVERGENCE, self.slopes[0])
        # Each stage follows from the old state or from the stage before, whichever takes fewer slopes.
        self._moves = []
        for before, row in zip(tableau.a, [*tableau.a[1:], tableau.b], strict=True):
            goes_on = np.count_nonzero(row - before) <= np.count_nonzero(row) and before.any()
            shares = row - before if goes_on else row
            self._moves.append((goes_on, shares[shares != 0].tolist(), [self.slopes[j] for j in shares.nonzero()[0]]))

    def step(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> Report:
        space, point = self.space, state
        for stage, (node, (goes_on, shares, slopes)) in enumerate(zip(self.tableau.nodes, self._moves, strict=True)):
            space.times[0] = time + node * dt
            self._divergence(self.slopes[stage], point, -dt)
            if self.stages:
                space.write(self.stages)[stage] = space.read(point)[0]
            if len(slopes) == 1 and not goes_on:
                new.waxpy(shares[0], slopes[0], state)
            else:
                if not goes_on:
                    state.copy(new)
                if slopes:
                    new.maxpy(shares, slopes)
            point = new
        return Report(Work(evaluations=self.tableau.stages))


class Ssprk3Stepper(Stepper):
    """Shu and Osher's form of the method, in which each stage is one sweep."""

    def __init__(self, space: Space, tableau: Tableau) -> None:
        super().__init__(space, tableau)
        self._stage = space.vector()
        self._sweep = sweep = Evaluation(space, Form.COMBINATION, self._stage)
        self._span, time, dt = space.scalars.view("span", 2), scalar(("span", 0)), scalar(("span", 1))
        state, new, stage, steps = Argument(0), Argument(1), self._stage, list[Step]()
        for source, target, share, node in ((state, new, 1.0, 0), (new, stage, 1 / 4, 1), (stage, new, 2 / 3, 1 / 2)):
            numbers: dict[Hashable, Any] = {TIME: [time + node * dt], CHANGE_SHARE[0]: [share]}
            numbers["coupling", 1, 1] = [-share * dt]
            steps += [space.scalars.assigning(numbers), *sweep.steps(target, source, state, source)]
        self._run = routine(steps)

    def step(self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float) -> Report:
        self._span[0], self._span[1] = time, dt
        self._run(state.handle, new.handle)
        return Report(Work(evaluations=3))


def make_stepper(space: Space, case: Case, plan: SolverPlan, options: Options) -> Stepper:
    tableau = case.time.scheme
    if tableau is TIME_SCHEMES["ssprk3"] and not case.time.relaxation:
        return Ssprk3Stepper(space, tableau)
    if tableau.is_explicit:
        return ExplicitStepper(space, tableau, case.time.relaxation)
    is_stagewise = tableau.is_lower_triangular and tableau.stages > 1
    return (StagewiseStepper if is_stagewise else CoupledStepper)(space, case, plan, options)
