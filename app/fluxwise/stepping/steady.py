"""Drive the steady solver as if it stepped in time, so that a run records, stops and resumes in the same way."""

from __future__ import annotations

import functools

from ..case import Case
from ..diagnostics.measures import Measures, Meter
from ..diagnostics.tuning import Tuning
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..preconditioners.assembled import OneLevel
from ..preconditioners.multigrid import Multigrid
from ..solvers.plan import SolverPlan
from ..solvers.planning import damping_flux
from ..space.describing import describe
from ..space.discretisation import Space
from ..steady.frugality import is_large
from ..steady.preconditioner import Assembled, Preconditioning
from ..steady.solver import SteadySolver
from .control import BeforeRetry, Step
from .progress import Progress
from .sources import Growth


def _preconditioning(case: Case, plan: SolverPlan, space: Space, options: Options) -> Preconditioning:
    for_steps, multigrid = (
        None,
        functools.partial(Multigrid, space, options, is_large(space.cell_count, space.grid.components)),
    )
    if plan.is_preconditioned:
        inverse = multigrid() if plan.recipe.name == "multigrid" else OneLevel(space, plan.recipe, options)
        for_steps = Assembled(describe(case, plan.recipe.flux), inverse)
        if plan.recipe.name in ("multigrid", "direct"):
            return Preconditioning(for_steps, for_steps)
    with options.without("pc_type"):
        return Preconditioning(for_steps, Assembled(describe(case, damping_flux(case)), multigrid()))


class SteadyControl:
    """Each step counts as one unit of time."""

    def __init__(
        self,
        case: Case,
        plan: SolverPlan,
        space: Space,
        meter: Meter,
        tuning: Tuning,
        first: Measures,
        options: Options,
    ) -> None:
        preconditioning = _preconditioning(case, plan, space, options)
        self.solver = SteadySolver(case, space, meter, tuning, first, preconditioning, Growth.of(space), options)

    def start(self, state: PETSc.Vec, progress: Progress, measures: Measures) -> None:
        progress.steady = self.solver.start(state, progress.steady, progress.steps, measures, progress.doubts)

    def nominal_step(self, progress: Progress, measures: Measures) -> float:
        return 1.0

    def advance(self, state: PETSc.Vec, new: PETSc.Vec, progress: Progress, measures: Measures, _: BeforeRetry) -> Step:
        assert progress.steady
        try:
            return Step(1.0, None, *self.solver.advance(state, new, progress.steady, progress.steps, measures))
        finally:
            progress.work += self.solver.take_work()  # that of a step which failed
