"""Newton's method on the stage equations, through a PETSc SNES."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..case.schema import DEFAULT_TOLERANCE
from ..diagnostics.faults import find_fault
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..preconditioners.identity import SPARED_A_COPY, Identity
from ..preconditioners.stagewise import StagePreconditioner
from ..space.stages import StageEquations
from .basis_kernels import BasisKernels
from .convergence import Judge
from .damping import PositivityDamping
from .hooks import Hooks
from .linear import ETA_MAX, SOLVED, LinearSolver, kelley_forcing
from .plan import SolverPlan, Stop
from .report import Iteration, Report, Work, stalled

REASONS = PETSc.SNES.ConvergedReason
NOT_FINITE = -4  # one of them, whose name differs between versions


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
        self._history, self._first_evaluation, self._cfl_rate = list[Iteration](), 0, 0.0
        self._forcing = judge.forcing if plan.stop is Stop.CHANGE else np.array([ETA_MAX])
        space.owner.lend_to(self)
        self._is_reweighed, self._first_norm = False, 0.0
        self.on_iterate: Callable[[PETSc.SNES], None] | None = None
        """Called with the SNES before the first iteration and after each."""

        self.snes = snes = self._new_snes(options)
        self._hooks = hooks = Hooks(snes, equations, plan, preconditioner)
        ksp = snes.getKSP()
        self.linear = LinearSolver(ksp, equations, hooks.jacobian, plan, options)
        if preconditioner:
            preconditioner.attach(ksp)
        else:
            ksp.getPC().setType(PETSc.PC.Type.NONE)
        snes.setFromOptions()
        if not preconditioner and ksp.getType() in SPARED_A_COPY:
            is_large = ksp.getType() == "gmres" and BasisKernels.pay_off(hooks.residual, space.comm)
            adopting = BasisKernels(hooks.residual, space.comm).adopting if is_large else None
            self._identity = Identity(ksp.getPC(), adopting)
        self.linear.finish_set_up(hooks.jacobian)
        self._has_line_search = snes.getType() == "newtonls"
        is_damped = space.law.positive and plan.stop is not Stop.COUNT and self._has_line_search
        self.damping = PositivityDamping(space, equations.stages) if is_damped else None
        if plan.requests.newton.solves_linear_systems:
            is_kelleys = plan.chooses_forcing and plan.stop is not Stop.CHANGE
            choosing = [self._choose_kelleys_forcing] if is_kelleys else []
            hooks.before_linear_solve([*choosing, *self.linear.preparing(snes, hooks.residual, self._forcing)])
        if self.damping or plan.is_weighted:
            hooks.before_update(judge, self.damping)
        if plan.stop is not Stop.CHANGE or not self._has_line_search or "snes_convergence_test" in options.chosen:
            snes.setMonitor(self._record)  # otherwise the convergence test does it

    def _new_snes(self, options: Options) -> PETSc.SNES:
        equations, plan, settings = self._equations, self._plan, self._settings
        snes = equations.space.owner.own(PETSc.SNES().create(equations.space.comm))
        tolerance = plan.tolerance or DEFAULT_TOLERANCE
        count = settings.newton_iterations
        limit = settings.max_newton_iterations if count is None else count
        # No test on the step's length: it reports convergence when Newton merely stands still.
        snes.setTolerances(rtol=min(tolerance, 0.999), atol=tolerance * equations.root_size, stol=0.0, max_it=limit)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        snes.setForceIteration(settings.min_newton_iterations > 0)
        if count is not None:
            options.default(snes_convergence_test="skip")
        elif plan.stop is Stop.CHANGE:
            snes.setConvergenceTest(self._converged_in_each_component)
        elif settings.accept_round_off or plan.update == "balanced":  # Very slow flow has a large round-off.
            snes.setConvergenceTest(self._converged_or_at_round_off)
        if plan.requests.newton.has_inner_solver:
            options.default(npc_pc_type="none")  # PETSc's default is ILU, which needs the operator's entries.
        options.default(snes_linesearch_type="none" if PETSc.Sys.getVersion() >= (3, 24) else "basic")
        return snes

    def _choose_kelleys_forcing(self) -> None:
        norms = [entry.residual * self._equations.root_size for entry in self._history]
        self._forcing[0] = max(SOLVED, kelley_forcing(norms, self._forcing.item(), self._target(norms[0])))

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
        self._judge.assess()
        # In the user's units, whatever the weights.
        residual = self._judge.overall.item() if equations.weighted else norm / equations.root_size
        self._history.append(Iteration(residual, evaluations, self._krylov_work() if iteration else 0))
        if self.on_iterate:
            self.on_iterate(snes)

    def _converged_in_each_component(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        self._record(snes, iteration, norms[2])  # PETSc's versions differ on whether monitors or tests come first
        if iteration == 0 and self._judge.reweigh():
            self._is_reweighed = True
            return int(REASONS.CONVERGED_ITS)
        if not math.isfinite(norms[2]):
            return NOT_FINITE
        if iteration >= self._settings.min_newton_iterations and self._judge.is_converged.item():
            return int(REASONS.CONVERGED_FNORM_ABS)
        return self._by_other_limits(iteration, *norms)

    def _by_other_limits(self, iteration: int, state_norm: float, update_norm: float, norm: float) -> int:
        """What PETSc's own test makes of -snes_stol, -snes_divergence_tolerance and -snes_max_funcs."""
        if not self._plan.requests.newton.has_other_limits:
            return int(REASONS.ITERATING)
        snes = self.snes
        if iteration == 0:
            self._first_norm = norm
        elif update_norm < snes.getTolerances()[2] * state_norm:
            return int(REASONS.CONVERGED_SNORM_RELATIVE)
        elif 0 < PETSc.Options().getReal("snes_divergence_tolerance", 0.0) * self._first_norm < norm:
            return int(REASONS.DIVERGED_DTOL)
        is_spent = 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations()
        return int(REASONS.DIVERGED_FUNCTION_COUNT if is_spent else REASONS.ITERATING)

    def _converged_or_at_round_off(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        norm, equations = norms[2], self._equations
        self._record(snes, iteration, norm)
        if iteration < self._settings.min_newton_iterations:
            return int(REASONS.ITERATING)
        is_met = norm <= self._target(self._history[0].residual * equations.root_size)
        is_stuck = stalled(self._history) and norm < equations.round_off(self._cfl_rate)
        return int(REASONS.CONVERGED_FNORM_ABS) if is_met or is_stuck else self._by_other_limits(iteration, *norms)

    def solve(self, cfl_rate: float) -> Report:
        snes, equations, linear = self.snes, self._equations, self.linear
        self._first_evaluation, self._cfl_rate = equations.evaluations, cfl_rate
        linear.lead_in_iterations = 0
        if linear.pseudo:
            linear.pseudo.pseudo_time.iterations = 0
        self._is_reweighed = True
        while self._is_reweighed:  # at most twice
            self._history, self._is_reweighed = [], False
            self._judge.begin_solve()
            snes.solve(None, equations.solution)
        if not self._has_line_search:  # its last evaluation may have been anywhere
            equations.residual(equations.solution, self._hooks.residual)
            self._judge.assess()
        work = Work(
            equations.evaluations - self._first_evaluation,
            snes.getIterationNumber(),
            self._krylov_work(),
            linear.pseudo.pseudo_time.iterations if linear.pseudo else 0,
        )
        if failure := self._failure():
            return Report(work, [self._history], failure)
        self._judge.learn()
        return Report(work, [self._history], None, *self._judge.left_and_changed())

    def _failure(self) -> str | None:
        snes, reason = self.snes, self.snes.getConvergedReason()
        if reason > 0 or (self._plan.stop is Stop.COUNT and reason == REASONS.DIVERGED_MAX_IT):
            return None
        cause, residual = _name_of(REASONS, reason), self._history[-1].residual if self._history else math.nan
        solution = self._equations.solution
        if "NAN" in cause and not find_fault(self._equations.space, solution):
            solution.axpy(-1.0, snes.getSolutionUpdate())  # newer PETSc withholds the iterate that has the fault
        if reason == REASONS.DIVERGED_LINEAR_SOLVE:
            cause += f", {_name_of(PETSc.KSP.ConvergedReason, snes.getKSP().getConvergedReason())}"
        return (
            f"Newton's method did not converge ({cause}), with a residual of {residual:.2e} "
            f"after {snes.getIterationNumber()} iterations"
        )
