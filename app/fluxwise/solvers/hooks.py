"""What a SNES calls within a Newton iteration, as compiled routines."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence

from fluxwise_kernels.compiler.routine import Argument, Call, Routine, Step, ValueOf, address_of_function

from ..parallel.routines import call_now, petsc_call, routine
from ..parallel.runtime import PETSc
from ..preconditioners.stagewise import StagePreconditioner
from ..space.stages import StageEquations
from .convergence import Judge
from .damping import PositivityDamping
from .plan import SolverPlan, Stop


class Hooks:
    """Make it before the SNES reads its options, and add the other hooks afterwards. It must outlive the solves."""

    def __init__(
        self, snes: PETSc.SNES, equations: StageEquations, plan: SolverPlan, preconditioner: StagePreconditioner | None
    ) -> None:
        self._snes, self._equations, self._plan, self._preconditioner = snes, equations, plan, preconditioner
        equations.space.owner.lend_to(self)
        self.residual, self.jacobian = equations.space.vector(equations.stages), equations.jacobian()
        self._linearise = routine(equations.linearising(Argument(0), Argument(1)))
        self._routines: list[Routine] = []
        self._is_linearised_early = False
        call_now("SNESSetFunction", snes, self.residual, equations.function.callback, None)
        snes.setJacobian(self._on_jacobian, self.jacobian, self.jacobian)

    def _callback(self, steps: Sequence[Step]) -> ctypes.c_void_p:
        self._routines.append(routine(steps))
        return self._routines[-1].callback

    def _on_jacobian(self, snes: PETSc.SNES, point: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        if not self._is_linearised_early:
            self._linearise(point.handle, snes.getFunction()[0].handle)
            if self._preconditioner:
                self._preconditioner.follow(point)
        operator.assemble()  # which is how PETSc learns that it has changed

    def before_linear_solve(self, preparing: Sequence[Step]) -> None:
        """PETSc asks for the Jacobian only afterwards, and a lead-in needs it here."""
        snes, point = self._snes, self._equations.solution
        steps = self._equations.linearising(point, self.residual)
        if self._preconditioner:
            steps.append(functools.partial(self._preconditioner.follow, point))
        call_now("SNESSetUpdate", snes, self._callback([*steps, *preparing]))
        self._is_linearised_early = not snes.hasNPC()
        if self._is_linearised_early and not self._plan.watches_operator:
            call_now("SNESSetJacobian", snes, None, None, self._callback([]), None)

    def before_update(self, judge: Judge, damping: PositivityDamping | None) -> None:
        """The line search's pre-check, which takes the weights off the update and may shorten it."""
        point, update, has_changed = map(Argument, (1, 2, 3))
        steps: list[Step] = [Call(address_of_function(ctypes.memset), (has_changed, 1, 1))]
        if self._plan.is_weighted:
            steps.append(petsc_call("VecStrideScaleAll", update, judge.inverse_weights))
        if self._plan.stop is Stop.CHANGE:
            steps.append(petsc_call("VecScale", update, ValueOf(judge.share_to_take)))
        steps += damping.steps(point, update) if damping else []
        call_now("SNESGetLineSearch", self._snes, ctypes.byref(line_search := ctypes.c_void_p()))
        call_now("SNESLineSearchSetPreCheck", line_search, self._callback(steps), None)
