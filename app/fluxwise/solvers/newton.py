"""Newton's method on the stage equations, through a PETSc SNES."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

from fluxwise_kernels.loops.cellwise import CellMap

from ..case.schema import DEFAULT_TOLERANCE
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..preconditioners.identity import FEWEST_ENTRIES_TO_SPARE, SPARED_A_COPY, Identity
from ..preconditioners.stagewise import StagePreconditioner
from ..space.faults import find_fault
from ..space.stages import Sizes, StageEquations
from .basis_kernels import BasisKernels
from .convergence import Judge
from .damping import PositivityDamping
from .linear import ETA_MAX, LinearSolver, kelley_forcing
from .plan import SolverPlan, Stop
from .report import Iteration, Report, Work, stalled

# With a tolerance for each component: how far one linear solve may go, first and later, and how far it must.
FIRST_FORCING, LATER_FORCING, LOOSEST_FORCING = 1e-4, 1e-5, 0.3
FIRST_FORCING_UNAIDED = 1e-2
NOT_FINITE = -4  # a SNES's reason, whose name differs between versions


def _name_of(reasons: Any, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code and name.isupper()), str(code))


class NewtonSolver:
    def __init__(
        self,
        equations: StageEquations,
        plan: SolverPlan,
        judge: Judge,
        preconditioner: StagePreconditioner | None,
        options: Options,
    ) -> None:
        space = equations.space
        self._equations, self._plan, self._settings, self._judge = equations, plan, plan.settings, judge
        self._residual, self.preconditioner = space.vector(equations.stages), preconditioner
        self._history, self._sizes = list[Iteration](), list[Sizes]()
        self._first_evaluation, self._linearised_at, self._cfl_rate, self._forcing = 0, -1, 0.0, ETA_MAX
        self._is_reweighed = False
        self.jacobian = equations.jacobian()
        self.on_iterate: Callable[[PETSc.SNES], None] | None = None
        """Called with the SNES before the first iteration and after each."""

        self.snes = snes = self._new_snes(options)
        ksp = snes.getKSP()
        self.linear = LinearSolver(ksp, equations, self.jacobian, plan, options)
        if preconditioner:
            preconditioner.attach(ksp, options)
        else:
            ksp.getPC().setType(PETSc.PC.Type.NONE)
        snes.setFromOptions()
        is_long = self._residual.getSize() >= FEWEST_ENTRIES_TO_SPARE * space.comm.size
        if not preconditioner and ksp.getType() in SPARED_A_COPY and is_long:
            is_large = ksp.getType() == "gmres" and BasisKernels.pay_off(self._residual, space.comm)
            self._identity = Identity(ksp.getPC(), BasisKernels(self._residual, space.comm).adopt if is_large else None)
        self.linear.finish_set_up(self.jacobian)
        self._is_newton, self._has_line_search = snes.getType().startswith("newton"), snes.getType() == "newtonls"
        is_damped = space.law.positive and (plan.stop is not Stop.COUNT or plan.is_steady) and self._has_line_search
        self.damping = PositivityDamping(space, equations.stages, plan.is_steady) if is_damped else None
        size = space.grid.components
        self._unweigh = CellMap(lambda y, *weights: y / weights, [size], [size], size) if plan.is_weighted else None
        if self.damping or self._unweigh:
            snes.setLineSearchPreCheck(self._before_update)

    def _new_snes(self, options: Options) -> PETSc.SNES:
        equations, plan, settings = self._equations, self._plan, self._settings
        snes = equations.space.owner.own(PETSc.SNES().create(equations.space.comm))
        snes.setFunction(lambda snes, x, out: equations.residual(x, out), self._residual)
        snes.setJacobian(self._on_jacobian, self.jacobian, self.jacobian)
        snes.setUpdate(self._before_linear_solve)
        snes.setMonitor(self._record)
        tolerance = plan.tolerance or DEFAULT_TOLERANCE
        count = 1 if plan.is_steady else settings.newton_iterations
        limit = settings.max_newton_iterations if count is None else count
        # No test on the step's length: it reports convergence when Newton merely stands still.
        snes.setTolerances(rtol=min(tolerance, 0.999), atol=tolerance * equations.root_size, stol=0.0, max_it=limit)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        snes.setForceIteration(settings.min_newton_iterations > 0)
        if count is not None:
            options.default(snes_convergence_test="skip")
        elif plan.stop is Stop.CHANGE:
            snes.setConvergenceTest(self._converged_in_each_component)
        elif settings.accept_round_off:
            snes.setConvergenceTest(self._converged_or_at_round_off)
        options.default(snes_linesearch_type="none" if PETSc.Sys.getVersion() >= (3, 24) else "basic")
        return snes

    def _before_update(self, point: PETSc.Vec, update: PETSc.Vec) -> bool:
        """The line search's pre-check."""
        if self._unweigh:
            entries = update.getArray()
            self._unweigh(entries, entries, scalars=self._equations.space.weights.tolist())
            del entries  # which tells PETSc of the change
        if self._plan.stop is Stop.CHANGE and self._is_cycling():
            update.scale(0.5)
        if self.damping:
            self.damping(point, update)
        return True

    def _is_cycling(self) -> bool:
        """Beside a shock, whole steps can jump to and fro between two choices of stencil."""
        if len(self._sizes) < 4:
            return False
        *earlier, now = norms = list(map(self._judge.norm, self._sizes))
        return sum(b > 0.9 * a for a, b in itertools.pairwise(norms)) >= 2 and now > 0.3 * min(earlier)

    def _linearise(self, snes: PETSc.SNES, point: PETSc.Vec) -> None:
        if self._linearised_at != len(self._history):
            self._linearised_at = len(self._history)
            self._equations.linearise(point, snes.getFunction()[0])
            if self.preconditioner:
                self.preconditioner.follow(point)

    def _on_jacobian(self, snes: PETSc.SNES, point: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        self._linearise(snes, point)
        operator.assemble()  # which is how PETSc's own matrix-free operator learns of the new point

    def _before_linear_solve(self, snes: PETSc.SNES, iteration: int) -> None:
        if not self._is_newton:
            return
        self._linearise(snes, snes.getSolution())
        forcing = None
        if self.linear.takes_forcing:
            forcing = self._forcing_for_components() if self._plan.stop is Stop.CHANGE else self._kelleys_forcing()
        self.linear.prepare(snes.getFunction()[0], snes.getSolutionUpdate(), forcing)

    def _kelleys_forcing(self) -> float:
        norms = [entry.residual * self._equations.root_size for entry in self._history]
        self._forcing = kelley_forcing(norms, self._forcing, self._target(norms[0]))
        return self._forcing

    def _forcing_for_components(self) -> float:
        """As far as is needed, but no further than the linearisation seems to hold."""
        sizes = self._sizes
        least = FIRST_FORCING if self.preconditioner else FIRST_FORCING_UNAIDED
        if len(sizes) > 1:
            now, before = map(self._judge.norm, (sizes[-1], sizes[-2]))
            least = max(LATER_FORCING, 0.1 * min(1.0, now / (before or 1.0)) ** 1.5)
        return min(LOOSEST_FORCING, max(least, self._judge.reduction_needed(sizes[-1], len(sizes) == 1) / 2))

    def _target(self, first_norm: float) -> float:
        relative, absolute = self.snes.getTolerances()[:2]
        return 0.0 if self._settings.newton_iterations is not None else max(absolute, relative * first_norm)

    def _krylov_work(self) -> int:
        own = self.snes.getLinearSolveIterations() if self._settings.method == "newton-krylov" else 0
        return own + self.linear.lead_in_iterations

    def _record(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        equations = self._equations
        if iteration < len(self._history):
            return
        evaluations = equations.evaluations - self._first_evaluation
        self._sizes.append(sizes := equations.sizes())
        # In the user's units, whatever the weights.
        residual = (
            math.hypot(*sizes.residual) / len(sizes.residual) ** 0.5
            if equations.weighted
            else norm / equations.root_size
        )
        self._history.append(Iteration(residual, evaluations, self._krylov_work() if iteration else 0))
        if self.on_iterate:
            self.on_iterate(snes)

    def _converged_in_each_component(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, sizes = PETSc.SNES.ConvergedReason, self._sizes
        self._record(snes, iteration, norms[2])  # PETSc's versions differ on whether monitors or tests come first
        if iteration == 0 and self._judge.reweigh(sizes[0]):
            self._is_reweighed = True
            return int(reasons.CONVERGED_ITS)
        if not math.isfinite(norms[2]):
            return NOT_FINITE
        is_met = iteration >= self._settings.min_newton_iterations
        is_met = is_met and self._judge.is_converged(sizes[-1], sizes[-2] if iteration else None)
        return int(reasons.CONVERGED_FNORM_ABS if is_met else reasons.ITERATING)

    def _converged_or_at_round_off(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, norm, equations = PETSc.SNES.ConvergedReason, norms[2], self._equations
        self._record(snes, iteration, norm)
        if iteration < self._settings.min_newton_iterations:
            return int(reasons.ITERATING)
        is_met = norm <= self._target(self._history[0].residual * equations.root_size)
        is_stuck = stalled(self._history) and norm < equations.round_off(self._cfl_rate)
        return int(reasons.CONVERGED_FNORM_ABS if is_met or is_stuck else reasons.ITERATING)

    def solve(self, cfl_rate: float) -> Report:
        snes, equations, linear = self.snes, self._equations, self.linear
        self._first_evaluation, self._linearised_at, self._cfl_rate = equations.evaluations, -1, cfl_rate
        linear.lead_in_iterations = 0
        if linear.pseudo:
            linear.pseudo.pseudo_time.iterations = 0
        self._is_reweighed = True
        while self._is_reweighed:  # at most twice
            self._history, self._sizes, self._is_reweighed = [], [], False
            snes.solve(None, equations.solution)
        if not self._has_line_search:  # its last evaluation may have been anywhere
            equations.residual(equations.solution, self._residual)
            self._sizes.append(equations.sizes())
        work = Work(
            equations.evaluations - self._first_evaluation,
            snes.getIterationNumber(),
            self._krylov_work(),
            linear.pseudo.pseudo_time.iterations if linear.pseudo else 0,
        )
        failure = self._failure()
        left_and_changed = self._judge.left_and_changed(self._sizes[-1]) if self._sizes and not failure else ()
        if left_and_changed:
            self._judge.learn(self._sizes[-1])
        return Report(work, [self._history], failure, *left_and_changed)

    def progress_made(self) -> tuple[float, float]:
        """Of the last Newton step: the weighted residual after over that before, and the same in its linear solve."""
        weights, ksp = self._equations.space.weights, self.snes.getKSP()
        before, after = map(self._judge.norm, (self._sizes[0], self._sizes[-1]))
        norm = before * self._equations.root_size / len(weights) ** 0.5
        return (after / before, ksp.getResidualNorm() / norm) if before else (0.0, 0.0)

    def _failure(self) -> str | None:
        snes, reasons = self.snes, PETSc.SNES.ConvergedReason
        reason = snes.getConvergedReason()
        residual = self._history[-1].residual if self._history else math.nan
        if reason > 0 or (self._plan.stop is Stop.COUNT and reason == reasons.DIVERGED_MAX_IT):
            return None
        cause = _name_of(reasons, reason)
        solution = self._equations.solution
        if "NAN" in cause and not find_fault(self._equations.space, solution):
            solution.axpy(-1.0, snes.getSolutionUpdate())  # newer PETSc withholds the iterate that has the fault
        if reason == reasons.DIVERGED_LINEAR_SOLVE:
            cause += f", {_name_of(PETSc.KSP.ConvergedReason, snes.getKSP().getConvergedReason())}"
        return (
            f"Newton's method did not converge ({cause}), with a residual of {residual:.2e} "
            f"after {snes.getIterationNumber()} iterations"
        )
