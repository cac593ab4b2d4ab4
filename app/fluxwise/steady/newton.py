"""PETSc's solvers for a pseudo-time step: one that lowers the residual, and one that lowers the error."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fluxwise_kernels.compiler.routine import Argument

from ..case.schema import SolverSettings
from ..foundation.errors import InputError
from ..parallel.options import Options
from ..parallel.routines import call_now, routine
from ..parallel.runtime import PETSc
from ..solvers.basis_kernels import BasisKernels
from ..solvers.linear import refuse_unfit_krylov
from ..solvers.plan import STEADY_RESTART
from ..solvers.report import Iteration, Work
from .equations import StepEquations
from .frugality import has_one_basis, is_large, return_free_memory
from .limiting import Limiter
from .preconditioner import StepPreconditioner

NEARLY_LINEAR = 0.15  # a step that leaves less of its residual needs no second opinion
FORCING = 0.05  # a step's linear solve: a longer next step gains more than a tighter solve of this one
STEP_TOLERANCE = 0.5  # if the user allows a step several Newton iterations, they end when they have halved its residual
MOST_ERROR_CYCLES = 4  # of GMRES's restarts in an estimate of the error
ESTIMATE_ACCURACY = 0.25  # an estimate of the error may itself be off by about this share
FEWEST_ERROR_ITERATIONS = 8  # the first few may only remove one large part of the error, which hides the others
LONGEST_BASIS, MOST_BASIS_ENTRIES = 640, 1e7  # so far may GMRES's basis grow where solves fail: a grid must be small
SHORTER_UPDATES = (0.5, 0.25)
FAILURES = {-4: "the residual was not finite", -3: "the linear solve broke down"}


class Attempt(NamedTuple):
    """What became of one step."""

    failure: str | None
    left: float
    """The step's residual after it, over that before."""
    unsolved: float
    """The same for its linear solve alone."""
    length: float
    """The least share of Newton's update that any cell took, or one if few cells took less than all."""
    iterations: list[Iteration]


@contextlib.contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__:  # newer petsc4py wraps what a callback raised, be it a user's error or Ctrl-C
            raise error.__cause__ from error
        raise


class StepSolver:
    """A step is one Newton iteration. After it, the equations' `point` is the new state.

    Far from the answer the step lowers the residual. Near it, the residual of the fastest waves, or their round-off,
    would hide what is left to do. So there GMRES is preconditioned from the left, and its norm is the error's.
    """

    def __init__(
        self, equations: StepEquations, preconditioner: StepPreconditioner, settings: SolverSettings, options: Options
    ) -> None:
        self._equations, self._preconditioner, space = equations, preconditioner, equations.cells.space
        space.owner.lend_to(self)
        self.change, self._residual, self._first_residual = (space.vector() for _ in range(3))
        self.spares = self._residual, self._first_residual
        """Others may use these between the steps."""
        self._limiter = Limiter(equations.cells) if space.law.positive else None
        self.guard: Callable[[PETSc.Vec, PETSc.Vec], None] | None = None
        """It may alter the weighted update that is about to be subtracted from a state."""
        self._work, self._length = Work(), 1.0
        self._history: list[Iteration] = []

        most = settings.krylov_iterations or STEADY_RESTART
        forcing = 1e-15 if settings.krylov_iterations else settings.linear_tolerance or FORCING
        size = equations.cells.count, equations.cells.size
        self._is_frugal = is_large(*size)
        self._in_memory: PETSc.SNES | None = None
        preconditioner.make_room = lambda: self._hand_memory_to(None)
        is_from_left = options.chosen.get("ksp_pc_side") == "left"  # which FGMRES cannot do
        krylov = "gmres" if is_from_left or has_one_basis(*size, options.chosen) else "fgmres"
        self._by_residual = self._new_snes("", krylov, forcing, most, options)
        self._by_error = self._new_snes("error_", "gmres", FORCING, STEADY_RESTART, options)
        is_chosen = settings.krylov_iterations or options.chosen.keys() & {
            "ksp_type",
            "ksp_max_it",
            "ksp_gmres_restart",
        }
        self._free_to_grow = [snes.getKSP() for snes in (self._by_error, *(() if is_chosen else [self._by_residual]))]
        self._basis_length = STEADY_RESTART
        is_left_to_us = not any(name.startswith(("ksp_", "snes_", "error_")) for name in options.chosen)
        if is_left_to_us and BasisKernels.pay_off(self.change, space.comm):
            self._basis_kernels = BasisKernels(self.change, space.comm)
            equations.on_result = routine(self._basis_kernels.adopting(Argument(0)))
        self._by_error.getKSP().setComputeSingularValues(True)
        call_now("KSPConvergedDefaultSetUIRNorm", self._by_error.getKSP())  # or each restart would cost one more cycle

    def _new_snes(self, prefix: str, krylov: str, forcing: float, most: int, options: Options) -> PETSc.SNES:
        space = self._equations.cells.space
        snes = space.owner.own(PETSc.SNES().create(space.comm))
        snes.setOptionsPrefix(prefix)
        self._connect(snes)
        snes.setTolerances(rtol=STEP_TOLERANCE, atol=0.0, stol=0.0, max_it=1)
        snes.setMaxFunctionEvaluations(2**31 - 1)
        snes.setMonitor(self._record)
        self._preconditioner.attach(snes.getKSP())
        defaults = {
            "ksp_type": krylov, "ksp_rtol": forcing, "ksp_max_it": most, "ksp_gmres_restart": min(most, STEADY_RESTART),
            "ksp_converged_maxits": "", "ksp_atol": 1e-300, "ksp_divtol": 1e100, "snes_divergence_tolerance": 1e300,
            "snes_linesearch_type": "none" if PETSc.Sys.getVersion() >= (3, 24) else "basic",
        }  # fmt: skip
        options.default(**{prefix + name: value for name, value in defaults.items()})
        snes.setFromOptions()
        if snes.getType() != "newtonls" or snes.hasNPC():
            raise InputError(
                "a steady solve takes one damped Newton iteration in each step, so it goes with no other -snes_type "
                "than newtonls, and with no nonlinear preconditioner. Remove the option"
            )
        call_now("SNESSetUseMatrixFree", snes, 0, 0)  # the exact products are matrix-free already
        snes.setLineSearchPreCheck(self._damp)
        refuse_unfit_krylov(snes.getKSP(), "-ksp_type")
        if not prefix and "ksp_pc_side" not in options.chosen and snes.getKSP().getType() in ("gmres", "bcgs"):
            snes.getKSP().setPCSide(PETSc.PC.Side.RIGHT)  # so that the forcing term is about the true residual
        return snes

    def _connect(self, snes: PETSc.SNES) -> None:
        snes.setFunction(self._function, self._residual)
        snes.setJacobian(self._jacobian, self._equations.jacobian, self._equations.jacobian)

    def _function(self, snes: PETSc.SNES, change: PETSc.Vec, out: PETSc.Vec) -> None:
        self._equations.residual(change, out)

    def _jacobian(self, snes: PETSc.SNES, change: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        self._equations.linearise(self._equations.point)
        operator.assemble()

    def _damp(self, change: PETSc.Vec, update: PETSc.Vec) -> bool:
        if self._limiter:
            self._length = self._limiter(self._equations.point, update, self._equations.caution)
        if self.guard:
            self.guard(self._equations.point, update)
        return True

    def _record(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        equations, cells = self._equations, self._equations.cells
        self._norms.append(self._error_norm(self._residual) if snes == self._by_error else norm)
        if not iteration:
            self._residual.copy(self._first_residual)
        residual = cells.read(self._residual) * (equations.cfl / cells.space.weights)  # of dt g, in the user's units
        size = math.sqrt(cells.total(np.array([np.vdot(residual, residual)]))[0] / cells.count / cells.size)
        evaluations, iterations = cells.evaluations - self._first_evaluation, snes.getLinearSolveIterations()
        self._history.append(Iteration(size, evaluations, iterations if iteration else 0))

    def _error_norm(self, residual: PETSc.Vec) -> float:
        self._preconditioner.apply(None, residual, error := self._equations.cells.scratch)
        return float(error.norm())

    def _lengthen_basis(self, doublings: int) -> None:
        cells = self._equations.cells
        most = min(LONGEST_BASIS, int(MOST_BASIS_ENTRIES / (cells.count * cells.size)))
        length = max(STEADY_RESTART, min(STEADY_RESTART * 2 ** min(doublings, 10), most))
        for ksp in self._free_to_grow if length != self._basis_length else ():
            ksp.setGMRESRestart(length)
            ksp.setTolerances(max_it=length)
        self._basis_length = length

    def _hand_memory_to(self, snes: PETSc.SNES | None) -> None:
        """On a large grid, the two solvers' bases and the preconditioner's assembly take turns in the memory."""
        if self._is_frugal and self._in_memory is not None and self._in_memory is not snes:
            self._in_memory.reset()
            self._connect(self._in_memory)
            return_free_memory()
        self._in_memory = snes

    def step(self, by_error: bool, doublings: int) -> Attempt:
        """`doublings` counts the linear solves that have failed so far."""
        self._lengthen_basis(doublings)
        snes = self._by_error if by_error else self._by_residual
        self._hand_memory_to(snes)
        self._history, self._norms, self._length = [], list[float](), 1.0
        self._first_evaluation = self._equations.cells.evaluations
        self.change.set(0.0)
        with _own_errors(), np.errstate(all="ignore"):
            snes.solve(None, self.change)
        self._work += Work(0, snes.getIterationNumber(), snes.getLinearSolveIterations())
        reason, before = snes.getConvergedReason(), self._norms[0] if self._norms else 0.0
        linear_residual = snes.getKSP().getResidualNorm()
        if reason < 0 and reason != PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            failure = FAILURES.get(reason, f"Newton's method failed with PETSc's reason {reason}")
            return Attempt(failure, math.inf, 1.0, self._length, self._history)
        left, unsolved = (norm / (before or math.inf) for norm in (self._norms[-1], linear_residual))
        if not by_error and snes.getKSP().getNormType() == PETSc.KSP.NormType.NORM_PRECONDITIONED:
            unsolved = linear_residual / (self._error_norm(self._first_residual) or math.inf)
        if left > NEARLY_LINEAR and not by_error:
            # Beside a shock or a stiff source, a good step leaves a large residual that is easily removed.
            first_error = self._error_norm(self._first_residual)
            left = min(left, self._error_norm(self._residual) / first_error)
            if left > 1:
                left = self._backtrack(left, before, first_error)
        return Attempt(None, left, unsolved, self._length, self._history)

    def _backtrack(self, left: float, first_norm: float, first_error: float) -> float:
        """Halve a change that has overshot, until it lowers the residual. Returns the share that is then left.

        Where a source or a flux bends sharply, whole updates would jump to and fro, however short the step.
        """
        with np.errstate(all="ignore"):
            for length in SHORTER_UPDATES:
                self.change.scale(0.5)
                self._equations.residual(self.change, self._residual)
                shorter = min(self._residual.norm() / first_norm, self._error_norm(self._residual) / first_error)
                if shorter < 1 - length / 4:
                    self._length *= length
                    return float(shorter)
            self.change.scale(1 / SHORTER_UPDATES[-1])
            self._equations.residual(self.change, self._residual)
        return left

    def invert(self, rhs: PETSc.Vec, solution: PETSc.Vec, tolerance: float) -> bool:
        """Improve a solution with the Jacobian, and return whether its error is now well below its size.

        The tolerance is on GMRES's norm, which understates the error by the least singular value of its matrix.
        """
        self._hand_memory_to(self._by_error)
        ksp = self._by_error.getKSP()
        before, iterations = ksp.getTolerances(), 0
        ksp.setOperators(self._equations.jacobian)
        size, is_solved = solution.norm(), False
        fewest = 0 if size else FEWEST_ERROR_ITERATIONS
        while (left := (fewest if is_solved else MOST_ERROR_CYCLES * before[3]) - iterations) > 0:
            ksp.setInitialGuessNonzero(bool(size))
            # The first aim is a share of the preconditioner's own answer, which may be far larger than the true one.
            aim = tolerance * size * (1e-3 if is_solved else 0.5)
            ksp.setTolerances(rtol=0.0 if size else tolerance, atol=aim or 1e-300, max_it=left)
            with _own_errors(), np.errstate(all="ignore"):
                ksp.solve(rhs, solution)
            size, taken = solution.norm(), ksp.getIterationNumber()
            if ksp.getConvergedReason() < 0 or not math.isfinite(size):
                break
            if taken:
                tolerance = min(tolerance, ESTIMATE_ACCURACY * ksp.computeExtremeSingularValues()[1])
            iterations, is_solved = iterations + taken, ksp.getResidualNorm() <= 2 * tolerance * size
            if not taken:
                break
        ksp.setTolerances(*before)
        ksp.setInitialGuessNonzero(False)
        self._work += Work(0, 0, iterations)
        return bool(is_solved)

    def take_work(self) -> Work:
        """The work since the last call."""
        work, self._work = self._work, Work()
        return work
