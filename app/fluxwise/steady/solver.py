"""Reach a steady state by implicit Euler steps that grow until they are Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..case import Case
from ..diagnostics.circulation import Circulation
from ..diagnostics.faults import find_fault
from ..diagnostics.measures import Measures, Meter
from ..diagnostics.sampling import set_initial_state
from ..diagnostics.tuning import Tuning
from ..foundation.errors import SolverError
from ..laws.navier_stokes import model_of
from ..parallel.arguments import as_words
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..solvers.report import Report, Work
from ..space.discretisation import Space
from . import control, doubts, scheme, stability
from .accounts import Accounts
from .cells import Cells
from .certificate import LINEAR_CHANGE, Certifier
from .equations import StepEquations
from .examiner import Examiner
from .following import Follower
from .frugality import is_large, is_too_slow_to_round
from .heading import Growth, Heading
from .holding import HeldTotals
from .newton import NEARLY_LINEAR, Attempt, StepSolver
from .preconditioner import Preconditioning, StepPreconditioner
from .progress import SteadyProgress
from .reaction import Reaction
from .scalars import ScalarGrowth
from .signs import Signs
from .sizes import sizes_of, unit_step
from .stalls import Sample, StallWatch
from .vanishing import Vanishing

LEAST_WEIGHT = 1e-8  # so that a turbulence model is still solved where the flow has no residual at all
CORRECTED = Attempt(None, 0.0, 0.0, 1.0, [])
"""What a step that takes the error estimate's correction counts as."""


class SteadyStep(NamedTuple):
    report: Report
    measures: Measures
    setbacks: list[str]


class SteadySolver:
    """Call `start`, and then `advance` until the progress says that the state is steady."""

    def __init__(
        self, case: Case, space: Space, meter: Meter, tuning: Tuning, first: Measures, preconditioning: Preconditioning,
        growth: Growth | None, options: Options,
    ) -> None:  # fmt: skip
        self._case, self._space, self._meter, self._tuning, self._first = case, space, meter, tuning, first
        space.owner.lend_to(self)  # its parts refer back to it, and the cycle would keep every array alive
        self._cells = cells = Cells(space)
        self._equations = equations = StepEquations(cells, HeldTotals(cells))
        self._preconditioner = StepPreconditioner(equations, preconditioning)
        self._solver = StepSolver(equations, self._preconditioner, case.solver, options)
        self._certifier = Certifier(equations, self._preconditioner, self._solver)
        self._heading, self._scalar_growth = Heading(equations, growth), ScalarGrowth(cells)
        self._spare, self._built_at, self._circulation = self._solver.spares[0], -math.inf, Circulation(case, space)
        self._left = math.inf
        """The share of its residual that the last step left, if that step was a whole one."""
        self._reaction = reaction = Reaction.of(cells)
        self._follower = reaction and Follower(equations, reaction, case.time.max_steps)
        self._signs = reaction and Signs(cells, equations.held)
        self._solver.guard = self._signs.guard_update if self._signs else None
        self._vanishing = Vanishing(cells, equations.held, reaction) if growth or reaction else None

    def _initial_state(self) -> PETSc.Vec:
        set_initial_state(self._space, self._case.problem, self._spare)
        return self._spare

    def start(
        self, state: PETSc.Vec, steady: SteadyProgress | None, steps: int, measures: Measures, warnings: dict[str, str]
    ) -> SteadyProgress:
        """`steady` is that of a checkpoint, if there is one. `warnings` takes what the solve comes to doubt."""
        cells, first, settings = self._cells, self._first, self._case.time
        initial = self._initial_state() if steady else state
        scheme.set_scheme(self._tuning, first, scheme.wanted_speed(first, 0))
        residuals = cells.norms(cells.divergence(initial))
        scales = np.maximum(first.scales(), residuals * unit_step(first, settings.end))
        if not steady:
            weights = 1 / np.where(scales > 0, scales, 1.0)
            residual = float(np.linalg.norm(residuals * weights))
            cfl = float(self._case.given.get("time.cfl", control.FIRST_CFL))
            steady = SteadyProgress(cfl, weights.tolist(), residual, residual)

        # A stiff source would make a component that starts at zero far larger in one step than it will ever be.
        scales = np.where(first.scales(), first.scales(), np.minimum(scales, max(first.scales()) or math.inf))
        scales = np.where(scales > 0, scales, scales.max() or 1.0)
        disturbed = self._solver.change
        self._accounts = accounts = Accounts(cells, self._meter, initial, scales, disturbed, settings.residual_drop)
        if warning := doubts.about_time(cells, disturbed, settings.end):
            warnings["time"] = warning
        steady.kept = accounts.conserved if steady.kept is None else steady.kept
        steady.greatest = steady.greatest or np.sqrt(first.mean_squares).tolist()
        if self._reaction and self._signs and steady.never_negative is None:
            steady.never_negative = self._signs.candidates(initial, self._reaction.components)
        self._warnings = warnings
        steady.speed = steady.speed or scheme.wanted_speed(measures, steps)
        steady.best_step, steady.best_residual = steps, math.inf
        self._stalls = StallWatch(cells, accounts.names, as_words(self._case.petsc))
        self._examiner = Examiner(
            cells, accounts, self._certifier, self._tuning, settings, self._initial_state, warnings
        )
        self._examine(state, measures, steady, steps, 1.0)
        return steady

    def borrow_start(
        self, state: PETSc.Vec, steady: SteadyProgress, fill: Callable[[PETSc.Vec], None]
    ) -> Measures | None:
        """Go on from the state that `fill` writes, if that is physical, and return its measures.

        The first residual and the kept totals remain those of the initial state.
        """
        fill(self._spare)
        if not (measures := self._meter(self._spare, 0.0)).is_physical:
            return None
        self._spare.copy(state)
        self._follow_flow(state, measures)
        steady.has_borrowed_start = steady.has_final_scheme = True
        is_rough = (model := model_of(self._space.law)) and model.positive
        steady.cfl = max(steady.cfl, control.ROUGH_CFL if is_rough else control.BORROWED_CFL)
        steady.best_residual = math.inf
        steady.speed = scheme.wanted_speed(measures, math.inf)
        self._take_sizes(state, measures, steady)
        self._examiner.judge_residual(state, self._sizes, measures, steady)
        steady.errors, steady.is_steady = None, False
        return measures

    def may_borrow(self, state: PETSc.Vec) -> bool:
        """Whether to start from a coarser grid, which may lose the spark that decides where a nonlinear source ends.

        A flow needs such a start, so it takes one unless its source already feeds itself.
        """
        return not self._reaction or bool(self._space.law.momentum and not self._reaction.fastest_growth(state))

    def skip_the_path_check(self) -> None:
        """For a solve on a coarser grid: the case's own grid will make that check."""
        self._examiner.checks_path = False

    def _follow_flow(self, state: PETSc.Vec, measures: Measures) -> None:
        self._circulation.follow(state)
        if self._space.law.momentum and is_too_slow_to_round(measures):
            self._preconditioner.stop_rounding()

    def _take_sizes(self, state: PETSc.Vec, measures: Measures, steady: SteadyProgress) -> None:
        steady.greatest = np.maximum(steady.greatest, np.sqrt(measures.mean_squares)).tolist()
        end = self._case.time.end
        self._sizes = sizes_of(self._cells, state, measures, self._first, end, self._spare, steady.greatest)

    def _examine(
        self,
        state: PETSc.Vec,
        measures: Measures,
        steady: SteadyProgress,
        steps: int,
        moved: float,
        is_correction: bool = False,
    ) -> None:
        if steps or steady.has_borrowed_start:  # the lift and the speed of the initial state mean nothing
            self._follow_flow(state, measures)
        self._take_sizes(state, measures, steady)
        if self._reaction and self._signs:
            steady.never_negative = self._signs.review(state, steady.never_negative or [])
            self._reaction.never_negative = steady.never_negative
        self._examiner.examine(state, self._sizes, measures, steady, steps, moved, is_correction)
        if steady.is_steady and self._examiner.checks_path:
            self._doubt_the_reaction(state, steady)

    def _doubt_the_reaction(self, state: PETSc.Vec, steady: SteadyProgress) -> None:
        if not (self._reaction and self._signs):
            return
        if warning := self._signs.doubt(state, steady.greatest):
            self._warnings["sign"] = warning
        if steady.left_path:
            self._warnings.setdefault("path", doubts.about_ignition(steady.left_path))
        if growth := self._reaction.fastest_growth(state):
            solvers = self._equations, self._preconditioner, self._solver
            if rate := stability.growth_rate(*solvers, state, self._sizes, growth):
                self._warnings["stability"] = doubts.about_instability(rate)

    def advance(
        self, state: PETSc.Vec, new: PETSc.Vec, steady: SteadyProgress, steps: int, measures: Measures
    ) -> SteadyStep:
        """Put the next state into `new`, or raise SolverError. `steps` counts those before this one."""
        self._stalls.refuse_to_go_on(state, steady, steps, self._case.time.max_steps)
        setbacks: list[str] = []
        if steady.krylov_doublings:
            self._preconditioner.play_safe()
        if self._follower:
            self._follower.begin(state, steady, steps, self._sizes.unit)
        attempt, after = CORRECTED, self._correct(state, new, steady)
        while not after:
            attempt = self._attempt(state, new, steady, steps, measures)
            after = self._settle(new)
            setback = self._setback(attempt, state, new, after)
            if not setback and self._follower and self._follower.has_strayed(state, new, steady):
                setback = "the source changed too much in the step"
            if setback:
                after = None
                setbacks.append(setback)
                self._retreat(steady, steps, measures, setback)
        if self._vanishing and self._examiner.is_down and self._vanishing(new, steady.greatest):
            after = self._meter(new, 0.0)
        # A correction is solved only roughly, so it is no evidence that a balance cannot be closed.
        moved = self._moved(state, new)
        is_newtons = self._equations.is_newtons and attempt.length == 1 and attempt is not CORRECTED
        self._heading.note(self._spare, steady.cfl)
        if moved <= LINEAR_CHANGE and self._examiner.is_down:
            attempt = attempt._replace(left=0.0)  # what so small a step leaves is round-off
        steady.cfl = control.next_cfl(steady.cfl, attempt, bool(setbacks))
        if attempt.unsolved > control.CUT_SHORT:
            steady.krylov_doublings += 1
        scheme.follow_speed(steady, after, steps + 1)
        residuals = self._examiner.residuals
        self._examine(new, after, steady, steps + 1, moved, attempt is CORRECTED and not self._vanishing)
        if self._follower and attempt is not CORRECTED and not self._examiner.is_near:
            is_rising = bool((self._examiner.residuals > residuals).any())
            if (longest := self._follower.next_cfl(steady, is_rising, self._sizes.unit)) < steady.cfl:
                steady.cfl, steady.best_step = longest, steps + 1
                self._stalls.forget()
        self._stalls.note(Sample(*self._accounts.trends(after), is_newtons, attempt.unsolved, moved))
        return SteadyStep(Report(self.take_work(), [attempt.iterations]), after, setbacks)

    def take_work(self) -> Work:
        """The work since the last call."""
        work = self._solver.take_work()
        work.evaluations, self._cells.evaluations = self._cells.evaluations, 0
        return work

    def _moved(self, state: PETSc.Vec, new: PETSc.Vec) -> float:
        """How far from linear a step is. It leaves the step's change in the spare vector."""
        self._spare.waxpy(-1.0, state, new)
        return self._sizes.share(self._cells.primitive_change(state, self._spare))

    def _correct(self, state: PETSc.Vec, new: PETSc.Vec, steady: SteadyProgress) -> Measures | None:
        """Take the correction that estimated the error as the step, if it is small and does the residual no harm."""
        if not steady.errors:
            return None
        new.waxpy(1.0, self._certifier.correction, state)
        if self._signs:
            self._signs.guard(self._cells.read(state), self._cells.write(new))
        if self._moved(state, new) > control.LARGEST_CORRECTION or not (after := self._settle(new)).is_physical:
            return None
        if self._examiner.is_down:
            return after
        residual = np.linalg.norm(self._cells.norms(self._cells.divergence(new)) * steady.weights)
        return after if residual < steady.residual / 2 else None

    def _attempt(
        self, state: PETSc.Vec, new: PETSc.Vec, steady: SteadyProgress, steps: int, measures: Measures
    ) -> Attempt:
        equations, sizes, by_error = self._equations, self._sizes, self._examiner.is_down
        equations.held.hold(steady.kept or [] if self._case.time.keep_totals else [])
        equations.pose(state, sizes.unit, steady.cfl)
        if steady.is_following:
            equations.keep_in_time()
        else:
            equations.shorten_steps(self._scalar_growth.rates(state))
        scales = np.where(sizes.scales > 0, sizes.scales, self._examiner.residuals * sizes.unit)
        weights = 1 / np.where(scales > 0, scales, 1.0)
        # In slow flow, what balances the mass and the energy is a momentum of the flow's speed, and not of sound's.
        weights[list(self._space.law.momentum)] *= self._tuning.slowness(measures)
        if turbulence := self._space.description.law.variables.turbulence:
            # The model's residual must not hide the flow's, or a linear solve would end before it has touched the flow.
            parts = self._examiner.residuals * weights
            of_flow = np.delete(parts, turbulence).max()
            weights[turbulence] *= np.clip(of_flow / np.maximum(parts[turbulence], 1e-300), LEAST_WEIGHT, 1)
        equations.weigh(sizes.weights if by_error else weights)
        is_old = by_error or self._examiner.is_near or self._is_due_for_a_rebuild(steady, steps)
        self._preconditioner.follow(by_error, is_old)
        self._built_at = steps if is_old else self._built_at
        attempt = self._solver.step(by_error, steady.krylov_doublings)
        self._left = attempt.left if attempt.length == 1 else math.inf
        equations.point.copy(new)
        return attempt

    def _is_due_for_a_rebuild(self, steady: SteadyProgress, steps: int) -> bool:
        age, lag = steps - self._built_at, self._case.solver.lag
        is_settling = steady.has_borrowed_start and self._left < NEARLY_LINEAR and math.isfinite(age)
        if lag is None and is_settling and is_large(self._cells.count, self._cells.size):
            # The first estimate of the error builds its own.
            return self._preconditioner.has_repaid_its_building and not self._examiner.is_near_after(self._left)
        return age >= (lag or 0)

    def _settle(self, state: PETSc.Vec) -> Measures:
        """Give back what round-off has taken from the held totals, and measure the state."""
        measures, held = self._meter(state, 0.0), self._equations.held
        if not (len(held.totals) and self._case.time.keep_totals and measures.is_physical):
            return measures
        held.add(self._cells.write(state), -self._accounts.changes(held.totals, self._first, measures))
        return self._meter(state, 0.0)

    def _setback(self, attempt: Attempt, state: PETSc.Vec, new: PETSc.Vec, after: Measures) -> str | None:
        """Why the step must be taken again, if it must."""
        if not after.is_physical:
            return find_fault(self._space, new) or attempt.failure or "the state was not finite"
        if attempt.failure:
            return attempt.failure
        is_small = self._moved(state, new) <= LINEAR_CHANGE
        if not (attempt.left < control.REJECTED_SHARE or (is_small and self._examiner.is_down)):
            return "the residual grew"
        if not is_small and self._heading.is_backwards(self._spare):
            return "the step turned a growing disturbance round"
        return None

    def _retreat(self, steady: SteadyProgress, steps: int, measures: Measures, setback: str) -> None:
        steady.cfl, self._built_at = steady.cfl * control.RETREAT, -math.inf
        explicit_steps = steady.cfl * ((measures.cfl_rate + measures.stiff_rate) * self._sizes.unit or 1.0)
        if explicit_steps < control.LEAST_CFL:
            raise SolverError(
                self._stalls.runaway(has_failed=True)
                or f"the steady solve stalled in step {steps + 1}: even at a CFL number of {control.LEAST_CFL:g}, "
                f"{setback}. Check that the boundaries allow a steady state, or start nearer to it"
            )

    def drifts(self, steady: SteadyProgress, measures: Measures, scales: list[float]) -> list[float | None]:
        """For each component, the drift of the conserved totals that it is part of, or None if there is none."""
        kept = np.reshape(steady.kept or [], (-1, len(scales)))
        sizes = abs(kept) @ scales
        drifts = abs(self._accounts.changes(kept, self._first, measures)) / np.where(sizes > 0, sizes, np.inf)
        return [max(drifts[factors != 0].tolist(), default=None) for factors in kept.T]
