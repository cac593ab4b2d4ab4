"""Choose each step's length, and try a failed step again with a shorter one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..case import Case
from ..diagnostics.faults import find_fault
from ..diagnostics.measures import Measures, Meter
from ..diagnostics.tuning import Tuning
from ..foundation.errors import SolverError
from ..foundation.tableaux import BDF2
from ..parallel.arguments import as_words
from ..parallel.runtime import PETSc
from ..solvers.dual_time import DualTimeSolver
from ..solvers.plan import SolverPlan, Stop
from ..solvers.report import Report
from ..solvers.targets import LOOSEST
from . import forcing
from .cell_memory import CellMemory
from .cell_speeds import CellSpeeds
from .error_estimate import ErrorEstimate
from .progress import Progress
from .relaxation import Relaxation
from .resolution import Resolution
from .schemes import ImplicitStepper, Stepper
from .stability import Stability

BeforeRetry = Callable[[float], None]
"""It is told the next attempt's length, and may raise an exception to abandon the step."""

DEFAULT_RETRIES = 8  # A step that fails at 1/256 of its length has another fault than its length.
RECOVERY = 1.25  # A shortened step grows back by this factor with each success, which a preconditioner can follow.
SLIVER = 1e-9  # Of a step. What remains of the run beyond that is rounding, not time.
SAFETY, LEAST_FACTOR, MOST_FACTOR = 0.9, 0.2, 3.0  # The usual ones: Hairer, Norsett and Wanner, section II.4.
MOST_BDF2_FACTOR = 2.0  # BDF2 is unstable if each step is over 1 + sqrt(2) times the one before.
MOST_REJECTIONS = 30  # Even halving makes a step a billion times shorter in so many attempts.
FEWEST_STEPS = 100  # Where no wave moves yet, so that no CFL number can size the step.
FLOW_STEP_GROWTH, FEWEST_FLOW_STEPS = 2.0, 4  # A flow that starts from rest is far slower than it will be.
EXPLICIT_SURPRISE, IMPLICIT_SURPRISE = 2.0, 4.0
"""A step is taken again if the waves at its end make its CFL number so many times what was asked for. An implicit
step stays stable then, and only loses accuracy."""
UNSTABLE_LOAD = 1.05  # The limits are those of linear advection, so they are only about this sharp.

NO_REPORT = Report()


class Step(NamedTuple):
    dt: float
    reached: float | None
    """The end or the output time on which the step has landed, if any."""
    report: Report
    """The work of all attempts, and the solves of the one that succeeded."""
    measures: Measures
    setbacks: list[str]
    c: float | None = None
    """The mean over the cells, if c differs among them. Otherwise the measures' clock shows it."""


def _rate(case: Case, measures: Measures) -> float:
    """What the case's CFL number refers to."""
    if case.time.flow_cfl:
        return measures.flow_rate
    return measures.cfl_rate + measures.stiff_rate if case.time.scheme.is_explicit else measures.cfl_rate


def nominal_step(case: Case, measures: Measures, is_forced: bool) -> float:
    if case.fixed_step:
        return case.fixed_step
    rate, cfl, end = _rate(case, measures), case.time.flow_cfl or case.time.cfl or 1.0, case.time.end or 1.0
    # Sources and boundaries may set a still state in motion, and the flow may be far slower than it will be.
    if rate == 0 or ((is_forced or case.time.flow_cfl) and cfl > rate * end):
        return end / FEWEST_STEPS
    return cfl / rate


class StepControl:
    def __init__(
        self,
        case: Case,
        plan: SolverPlan,
        stepper: Stepper,
        meter: Meter,
        tuning: Tuning,
        first: Measures,
        progress: Progress,
        memory: CellMemory,
        is_forced: bool,
    ) -> None:
        self._stepper, self._meter, self._space, self._tuning = stepper, meter, stepper.space, tuning
        self._case, self._plan, self._settings, self._first, self._is_forced = case, plan, case.time, first, is_forced
        self.end, settings = case.time.end, case.time
        self._estimate = None
        if settings.control == "error":
            # Gauss-Seidel sweeps may leave this share of a step's change, and what they leave is rough.
            roughness = LOOSEST if plan.is_dual_time and plan.is_preconditioned else 0.0
            self._estimate = ErrorEstimate(stepper, settings.error_tolerance, progress, roughness)
        self._relaxation = Relaxation(stepper) if settings.relaxation else None
        self._stability = Stability(case, self._space.description.scheme) if plan.is_explicit else None
        self.speeds = CellSpeeds(self._space, memory, not plan.is_preconditioned) if plan.has_cell_speeds else None
        self.resolution = Resolution(self._space, case, progress)
        self._most_factor = MOST_BDF2_FACTOR if stepper.tableau is BDF2 else MOST_FACTOR
        self._follows_waves = settings.control == "auto" and not case.fixed_step
        self._surprise = (EXPLICIT_SURPRISE if plan.is_explicit else IMPLICIT_SURPRISE) * (
            settings.flow_cfl or settings.cfl or 1
        )
        self._output_times = sorted(case.output.times or ())
        self._has_output_times = bool(self._output_times or case.output.interval)
        self.retries = settings.retries or 0
        if settings.retries is None and settings.control != "fixed":
            # The paper's fixed counts mean a fixed step too, and an unstable explicit run is better stopped.
            adapts = (
                self._follows_waves and not self.instability(first) if plan.is_explicit else plan.stop is not Stop.COUNT
            )
            self.retries = DEFAULT_RETRIES if adapts or self._estimate else 0

    def nominal_step(self, progress: Progress, measures: Measures) -> float:
        if self._settings.flow_cfl and self._follows_waves and progress.next_dt:
            by_flow = self._settings.flow_cfl / measures.flow_rate if measures.flow_rate else math.inf
            return min(by_flow, FLOW_STEP_GROWTH * progress.next_dt, self.end / FEWEST_FLOW_STEPS)
        return nominal_step(self._case, self._first if self._settings.control == "fixed" else measures, self._is_forced)

    def instability(self, measures: Measures, dt: float | None = None) -> str | None:
        """A warning, if an explicit step is beyond the scheme's limit."""
        if not self._stability or self._estimate:
            return None
        dt = dt or nominal_step(self._case, measures, self._is_forced)
        if (load := self._stability.load(measures, dt)) <= UNSTABLE_LOAD:
            return None
        cfl = dt * _rate(self._case, measures)
        return (
            f"The explicit step is beyond the stability limit of {self._stepper.tableau.name} with this flux: its CFL "
            f"number is {cfl:.3g}, and the limit about {cfl / load:.3g}. Set time.cfl below that, or use an implicit "
            "scheme."
        )

    def _next_stop(self, time: float) -> float:
        """The first output time after this one, or the end."""
        stop, later = self.end, time * (1 + 1e-13)
        if interval := self._case.output.interval:
            stop = min(stop, (math.floor(later / interval) + 1) * interval)
        stop = min(stop, next((wanted for wanted in self._output_times if wanted > later), stop))
        return self.end if stop * (1 + 1e-13) >= self.end else stop

    def advance(
        self, state: PETSc.Vec, new: PETSc.Vec, progress: Progress, measures: Measures, before_retry: BeforeRetry
    ) -> Step:
        """Put the next state into `new`, or raise SolverError. Updates the progress's memory of step lengths."""
        nominal, stop = (
            self.nominal_step(progress, measures),
            self._next_stop(progress.time) if self._has_output_times else self.end,
        )
        wanted = progress.next_dt or nominal if self._estimate else nominal * progress.step_share
        if (resolving := self.resolution.longest_step(state, progress, wanted)) < wanted:
            wanted, nominal = resolving, resolving / progress.step_share
        remaining = progress.remaining(stop)
        report, failures, surprises = NO_REPORT, 0, 0
        setbacks: list[str] = []
        if self._stepper.tableau is BDF2 and 1 + SLIVER < remaining / wanted < 1 + 1 / MOST_BDF2_FACTOR:
            # Two equal steps land on the stop, since the step after a sliver would be far longer than it.
            wanted, nominal = remaining / 2, nominal * remaining / (2 * wanted)
        self._space.clear_tallies(state)
        while True:
            dt = remaining if remaining < wanted * (1 - SLIVER) else wanted
            attempt, error, taken = self._attempt(state, new, progress.time, dt, wanted, measures)
            if error > 1 and forcing.is_within_a_jump(progress.episodes, progress.time, dt):
                error = 1.0
            report = Report(report.work) + attempt if report is not NO_REPORT else attempt
            # A relaxed step is a little longer or shorter than was asked for, except where it must land on a time.
            lands = remaining <= max(wanted, taken) * (1 + SLIVER)
            taken = (dt if remaining <= wanted * (1 + SLIVER) else remaining) if lands else taken
            after = measures if attempt.failure else self._meter(new, progress.time + taken)
            if attempt.failure or not after.is_physical:
                setbacks.append(self._describe(attempt, new))
                failures, wanted = failures + 1, dt / 2
                if self._is_hopeless(failures, dt, nominal, progress, measures):
                    raise self._give_up(progress, dt, failures, setbacks[-1], report)
                if self._stepper.preconditioner:
                    self._stepper.preconditioner.discard()
                before_retry(wanted)
            elif (
                self._follows_waves
                and (cfl := dt * _rate(self._case, after)) > self._surprise
                and surprises < MOST_REJECTIONS
            ):
                surprises, wanted = surprises + 1, dt * max(LEAST_FACTOR, self._surprise / cfl / 2)
                nominal = min(nominal, wanted)
            elif self.resolution.has_outgrown(new, progress, dt) and surprises < MOST_REJECTIONS:
                surprises, wanted = surprises + 1, dt / 2
                nominal = min(nominal, wanted)
            elif error > 1:
                setbacks.append(f"the error estimate was {error:.3g} times time.error_tolerance")
                wanted = dt * max(LEAST_FACTOR, self._factor(error))
                if len(setbacks) > MOST_REJECTIONS or wanted < SLIVER**1.5 * self.end:
                    raise self._give_up(progress, dt, len(setbacks), setbacks[-1], report)
            else:
                break

        if self._estimate:
            progress.next_dt = (
                wanted if dt < wanted else dt * min(1.0 if setbacks else self._most_factor, self._factor(error))
            )
        else:
            progress.step_share = wanted / nominal if failures else min(1.0, progress.step_share * RECOVERY)
            progress.next_dt = wanted if self._settings.flow_cfl else None
        if self._stepper.preconditioner:
            self._stepper.preconditioner.step_taken()
        if "stability" not in progress.doubts and (warning := self._stability and self.instability(measures, dt)):
            progress.doubts["stability"] = warning
        c = self._count_cell_speeds(taken)
        self._stepper.accept(state, new, progress.time, taken, after)
        self.resolution.after_step(state, new, progress, taken, after, lands)
        return Step(taken, stop if lands else None, report, after, setbacks, c)

    def _is_hopeless(self, failures: int, dt: float, nominal: float, progress: Progress, measures: Measures) -> bool:
        """Whether to end the run, now that a step has failed so often, and last with the length `dt`."""
        if self.retries and self._settings.retries is None:
            # Initial data need not fit the walls, and then the flow begins on the time scale of the thinnest cells.
            if not progress.steps and dt * (measures.cfl_rate + measures.stiff_rate) > 1:
                return failures > MOST_REJECTIONS
            nominal = min(nominal, progress.time or nominal)
        # Steps that shrink a little each time must end too, or the run would crawl for ever.
        has_dwindled = not self._estimate and dt / 2 < nominal * 0.5 ** (self.retries + 4)
        return failures > self.retries or has_dwindled

    def _count_cell_speeds(self, dt: float) -> float | None:
        stepper, speeds, clocks = self._stepper, self.speeds, None
        if not speeds:
            return None
        assert isinstance(stepper, ImplicitStepper)
        assert isinstance(stepper.solver, DualTimeSolver)
        if not stepper.solver.sweeps:
            clocks = stepper.cell_clocks(stepper.solver.reached, speeds.last_clocks, dt)
        return speeds.count(stepper.motion, clocks, dt)

    def _factor(self, error: float) -> float:
        return float(SAFETY * max(error, 1e-10) ** (-1 / (self._stepper.tableau.estimated_order + 1)))

    def _attempt(
        self, state: PETSc.Vec, new: PETSc.Vec, time: float, dt: float, wanted: float, measures: Measures
    ) -> tuple[Report, float, float]:
        """Also returns the error over its tolerance, and the time by which the state has moved."""
        stepper, error = self._stepper, 0.0
        if not self._plan.is_explicit:
            self._tuning.follow_step(measures, wanted)
            stepper.prepare(measures, dt, self._tuning.slowness(measures))
        if self._estimate:
            report, error = self._estimate.step(state, new, time, dt, measures)
        else:
            report = stepper.step(state, new, time, dt)
        if report.failure or error > 1 or not self._relaxation:
            return report, error, dt
        if self._estimate and not stepper.has_own_estimate:
            report += stepper.step(state, new, time, dt)  # relaxation needs the stages of one whole step
        report.work.evaluations += 1
        if (factor := self._relaxation(state, new, time, dt)) is None:
            report.failure = "relaxation found no length of the step at which it produces no entropy"
        report.unrelaxed_dt, report.relaxation = dt, factor or 1.0
        return report, error, dt * report.relaxation

    def _describe(self, attempt: Report, new: PETSc.Vec) -> str:
        equations = self._stepper.equations
        if not attempt.failure:
            return find_fault(self._space, new) or "the state is not finite"
        fault = find_fault(self._space, equations.solution) if equations else None
        return f"{attempt.failure}; in its last iterate {fault}" if fault else attempt.failure

    def _give_up(self, progress: Progress, dt: float, attempts: int, cause: str, report: Report) -> SolverError:
        progress.work += report.work
        plan, cures = self._plan, ["a shorter step (time.dt or time.cfl)"]
        if not self.retries:
            cures.append("time.retries = 8, which shortens the step by itself")
        if "error estimate" in cause:
            cures = ["a larger time.error_tolerance, or a smaller solver.tolerance"]
        if plan.is_dual_time:
            if "did not finish" in cause:
                cures += ["more solver.max_pseudo_iterations", 'solver.method = "newton-krylov"']
                cures += ["the default solver.pseudo_cfl"] * ("solver.pseudo_cfl" in self._case.given)
            else:
                cures.insert(0, "a smaller solver.pseudo_cfl")
        elif "pseudo" in plan.settings.method and not plan.is_explicit:
            cures.append("smaller solver.pseudo_steps")
        elif report.failure and not plan.is_explicit:
            cures.append(f'solver.preconditioner = "{"direct" if plan.preconditioner == "multigrid" else "multigrid"}"')
        if report.failure and plan.stop is Stop.TOLERANCE:
            cures.append("a looser solver.tolerance, or solver.accept_round_off = true if the residual is at round-off")
        if self._space.description.scheme.is_symmetric:
            cures.append('a flux with dissipation, such as space.flux = "rusanov", if the flow has shocks')
        if report.failure and self._case.petsc:
            cures.append(f"leaving out the PETSc options {' '.join(as_words(self._case.petsc))}")
        tries = f" at each of {attempts} attempts, the last" if attempts > 1 else ""
        doubts = "".join(f". {doubt.rstrip('.')}" for subject, doubt in progress.doubts.items() if subject == "speed")
        return SolverError(
            f"step {progress.steps + 1}, from t = {progress.time:.6g}, failed{tries} with dt = {dt:.3g}: {cause}. "
            f"Try {'; or '.join(cures)}{doubts}"
        )
