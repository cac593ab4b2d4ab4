"""Newton's method on the stage equations, through a PETSc SNES."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..case.schema import DEFAULT_TOLERANCE, SolverSettings
from ..foundation.errors import InputError
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..preconditioners.identity import SPARED_A_COPY, Identity
from ..preconditioners.stagewise import StagePreconditioner
from ..space.measures import find_fault
from ..space.stages import StageEquations
from .basis_kernels import BasisKernels
from .damping import PositivityDamping
from .linear import LinearSolver
from .report import Iteration, Report, Work, stalled


def _name_of(reasons: Any, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code and name.isupper()), str(code))


class NewtonSolver:
    def __init__(
        self, equations: StageEquations, settings: SolverSettings, options: Options, preconditioned: bool
    ) -> None:
        space = equations.space
        self._equations, self._settings = equations, settings
        self._residual = space.vector(equations.stages)
        self._history: list[Iteration] = []
        self._first_evaluation, self._linearised_at, self._cfl_rate = 0, -1, 0.0
        self.jacobian = equations.jacobian()
        self.on_iterate: Callable[[Any], None] | None = None
        """Called with the SNES before the first iteration and after each."""
        self.has_fixed_work = (
            settings.newton_iterations is not None or options.chosen.get("snes_convergence_test") == "skip"
        )

        self.snes = snes = self._new_snes(options)
        ksp = snes.getKSP()
        self.linear = LinearSolver(ksp, equations, self.jacobian, settings, options)
        self.preconditioner = StagePreconditioner(equations, ksp, settings, options) if preconditioned else None
        if not preconditioned:
            ksp.getPC().setType(PETSc.PC.Type.NONE)
        elif options.is_on("snes_mf"):
            raise InputError("-snes_mf switches the preconditioner off. Use -snes_mf_operator, or no preconditioner")
        if options.is_on("snes_fd") or options.is_on("snes_fd_color"):
            raise InputError('-snes_fd needs an assembled operator. Use solver.jacobian = "finite-difference"')
        snes.setFromOptions()
        if not preconditioned and ksp.getType() in SPARED_A_COPY:
            is_large = ksp.getType() == "gmres" and BasisKernels.pay_off(self._residual, space.comm)
            self._identity = Identity(ksp.getPC(), BasisKernels(self._residual, space.comm).adopt if is_large else None)
        self.linear.finish_set_up(self.jacobian)
        self._is_newton = snes.getType().startswith("newton")
        is_damped = space.law.positive and not self.has_fixed_work and snes.getType() == "newtonls"
        self.damping = PositivityDamping(space) if is_damped else None
        if self.damping:
            snes.setLineSearchPreCheck(self.damping)

    def _new_snes(self, options: Options) -> Any:
        equations, settings = self._equations, self._settings
        snes = equations.space.owner.own(PETSc.SNES().create(equations.space.comm))
        snes.setFunction(lambda snes, x, out: equations.residual(x, out), self._residual)
        snes.setJacobian(self._on_jacobian, self.jacobian, self.jacobian)
        snes.setUpdate(self._before_linear_solve)
        snes.setMonitor(self._record)
        tolerance = settings.tolerance or DEFAULT_TOLERANCE
        limit = settings.max_newton_iterations if settings.newton_iterations is None else settings.newton_iterations
        # No test on the step's length: it reports convergence when Newton merely stands still.
        snes.setTolerances(rtol=min(tolerance, 0.999), atol=tolerance * equations.root_size, stol=0.0, max_it=limit)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        snes.setForceIteration(settings.min_newton_iterations > 0)
        if settings.newton_iterations is not None:
            options.default(snes_convergence_test="skip")
        elif settings.accept_round_off:
            snes.setConvergenceTest(self._converged_or_at_round_off)
        options.default(snes_linesearch_type="none" if PETSc.Sys.getVersion() >= (3, 24) else "basic")
        return snes

    def _linearise(self, snes: Any, point: Any) -> None:
        if self._linearised_at != len(self._history):
            self._linearised_at = len(self._history)
            self._equations.linearise(point, snes.getFunction()[0])
            if self.preconditioner:
                self.preconditioner.follow(point)

    def _on_jacobian(self, snes: Any, point: Any, operator: Any, matrix: Any) -> None:
        self._linearise(snes, point)
        operator.assemble()  # which is how PETSc's own matrix-free operator learns of the new point

    def _before_linear_solve(self, snes: Any, iteration: int) -> None:
        if not self._is_newton:
            return
        self._linearise(snes, snes.getSolution())
        norms = [entry.residual * self._equations.root_size for entry in self._history]
        self.linear.prepare(snes.getFunction()[0], snes.getSolutionUpdate(), norms, self._target(norms[0]))

    def _target(self, first_norm: float) -> float:
        relative, absolute = self.snes.getTolerances()[:2]
        return 0.0 if self._settings.newton_iterations is not None else max(absolute, relative * first_norm)

    def _krylov_work(self) -> int:
        own = self.snes.getLinearSolveIterations() if self._settings.method == "newton-krylov" else 0
        return own + self.linear.lead_in_iterations

    def _record(self, snes: Any, iteration: int, norm: float) -> None:
        equations = self._equations
        if iteration < len(self._history):
            return
        evaluations = equations.evaluations - self._first_evaluation
        self._history.append(
            Iteration(norm / equations.root_size, evaluations, self._krylov_work() if iteration else 0)
        )
        if self.on_iterate:
            self.on_iterate(snes)

    def _converged_or_at_round_off(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, norm, equations = PETSc.SNES.ConvergedReason, norms[2], self._equations
        self._record(snes, iteration, norm)  # PETSc's versions differ on whether monitors or tests come first
        if iteration < self._settings.min_newton_iterations:
            return int(reasons.ITERATING)
        is_met = norm <= self._target(self._history[0].residual * equations.root_size)
        is_stuck = stalled(self._history) and norm < equations.round_off(self._cfl_rate)
        return int(reasons.CONVERGED_FNORM_ABS if is_met or is_stuck else reasons.ITERATING)

    def solve(self, cfl_rate: float) -> Report:
        snes, equations, linear = self.snes, self._equations, self.linear
        self._history = []
        self._first_evaluation, self._linearised_at, self._cfl_rate = equations.evaluations, -1, cfl_rate
        linear.lead_in_iterations = 0
        if linear.pseudo:
            linear.pseudo.pseudo_time.iterations = 0
        snes.solve(None, equations.solution)
        work = Work(
            equations.evaluations - self._first_evaluation,
            snes.getIterationNumber(),
            self._krylov_work(),
            linear.pseudo.pseudo_time.iterations if linear.pseudo else 0,
        )
        failure = self._failure()
        return Report(work, [self._history], failure)

    def _failure(self) -> str | None:
        snes, reasons = self.snes, PETSc.SNES.ConvergedReason
        reason = snes.getConvergedReason()
        residual = self._history[-1].residual if self._history else math.nan
        if reason > 0 or (self.has_fixed_work and reason == reasons.DIVERGED_MAX_IT):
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
