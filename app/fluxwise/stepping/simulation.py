"""A case, set up on PETSc: its state, and the steps that advance it."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..case import Case
from ..diagnostics.boundary_flux import BoundaryFlux
from ..diagnostics.faults import find_fault
from ..diagnostics.measures import Measures, Meter
from ..diagnostics.sampling import set_initial_state, try_exact_solution
from ..diagnostics.thin_walls import doubt_about_thin_walls
from ..diagnostics.tuning import Tuning
from ..diagnostics.vetting import doubts_about_wave_speed, refuse_false_equilibrium, refuse_unfit_boundaries
from ..foundation.errors import InputError
from ..foundation.tableaux import BDF2
from ..parallel.options import Options
from ..parallel.runtime import MPI, Owner, event, on_first_rank
from ..solvers.plan import SolverPlan
from ..solvers.planning import Stiffness, make_plan
from ..solvers.report import Report
from ..space.discretisation import Space
from . import forcing, memory
from .bdf2 import Bdf2Stepper
from .cell_memory import CellMemory
from .control import SLIVER, BeforeRetry, Step, StepControl, nominal_step
from .progress import C_THAT_MATTERS, Progress, iteration_errors
from .schemes import Stepper, make_stepper
from .steady import SteadyControl
from .variation import variations
from .watch import Watch, can_watch_entropy

LAG_OVER_RESIDUAL = 10
"""A flow that has moved only c of the way leaves a residual of about 1 - c of its change; we allow this margin."""


class StepRecord(NamedTuple):
    """In a steady solve, the time counts the steps."""

    step: int
    time: float
    dt: float
    c: float | None
    measures: Measures
    report: Report
    setbacks: list[str]
    is_output_time: bool


def _length_moved(step: Step) -> float:
    """The time by which a finished solve moves the state. It differs from dt only if a relaxed step had to land."""
    report = step.report
    return report.unrelaxed_dt * report.relaxation if report.unrelaxed_dt else step.dt


def _speed_factor(step: Step) -> float:
    """The step's c is what the clock shows, unless the residual proves that the flow has not lagged with the clock.

    A Krylov method can solve for a flow of few wavelengths exactly, and leave the clock behind. The flow then lags
    by no more than the share of its change that the solve has left.
    """
    report, clock, moved = step.report, step.measures.clock, _length_moved(step)
    lag = abs(1 - clock / moved)
    if lag > C_THAT_MATTERS and any(report.changed):
        unsolved = max(iteration_errors(report.left, report.changed))
        if LAG_OVER_RESIDUAL * unsolved < lag:
            clock = moved + (clock - moved) * unsolved / lag
    return clock / step.dt


def _resolved(case: Case, plan: SolverPlan, options: Options) -> Case:
    """Fill in the defaults that depend on PETSc's options. Those of "auto" must stay open, or it would not be that."""
    solver = case.solver
    if not (plan.is_automatic or plan.is_steady or plan.is_dual_time) and plan.update != "balanced":
        solver = replace(solver, consistent=plan.consistent, update=plan.update)
        solver = replace(solver, preconditioner="none") if solver.preconditioner == "auto" else solver
    return replace(case, solver=solver, petsc=MappingProxyType(options.lasting()))


class Simulation:
    """Follow construction with `begin` or `resume`, then call `advance` until `is_finished`."""

    control: StepControl | SteadyControl

    def __init__(self, case: Case, comm: MPI.Comm, options: Options, owner: Owner) -> None:
        self.case, self.comm, self.options = case, comm, options
        memory.check_fit(case, make_plan(case, options.chosen, Stiffness()), comm)
        with options.blamed():
            self.space = space = Space(case, comm, options.chosen, owner)
        refuse_unfit_boundaries(space, case)
        refuse_false_equilibrium(space, case.problem)
        try_exact_solution(space, case.problem, case.time.end)
        self.state, self._spare = space.vector(), space.vector()
        self._meter, self._tuning = Meter(space, self.state, can_watch_entropy(case, space)), Tuning(space, case)
        # Until the state's own are known: the boundaries need them for the first measuring.
        self._tuning.set_amplitudes([1e-140] * space.grid.components)
        self._is_forced = space.description.has_source or any(b.has_functions for b in space.description.sides.values())
        self.cell_memory = CellMemory(len(space.volumes))
        self.has_stepped, self._event = False, event("FluxwiseStep")

    @property
    def cells(self) -> np.ndarray:
        """This rank's cells of the state, shaped (cells, components). They are read-only."""
        return self.space.all_cells(self.space.read(self.state))[0]

    @property
    def solution(self) -> Any:
        """The same, shaped like this rank's part of a frame. With several blocks, a dict by the block's number."""
        return self.space.grid.for_users(self.space.grid.split(self.cells))

    @property
    def region(self) -> Any:
        """The slices of a frame's state that `solution` holds."""
        return self.space.grid.for_users([part.region for part in self.space.grid.parts])

    def begin(self) -> None:
        in_pieces = set_initial_state(self.space, self.case.problem, self.state)
        measures = self._meter(self.state, 0.0)
        if not measures.is_physical:
            source = self.case.user_file or self.case.problem_table.get("data") or "[problem]"
            raise InputError(f"the initial data is not physical: {find_fault(self.space, self.state)}. Check {source}")
        size = self.space.grid.components
        progress = Progress(measures.totals, measures.magnitudes, measures.cfl_rate, [0.0] * size, [0.0] * size)
        progress.doubts |= {f"grid {number}": text for number, text in enumerate(self.case.warnings, 1)}
        if thin_walls := on_first_rank(self.comm, lambda: doubt_about_thin_walls(self.case)):
            progress.doubts["walls"] = thin_walls
        progress.doubts |= {"initial": in_pieces} if in_pieces else {}
        self._start(progress, measures)

    def resume(self, progress: Progress) -> None:
        """Go on from the state that has been read into `state`."""
        if not self.case.time.steady and progress.remaining(self.case.time.end) < -SLIVER * progress.time:
            raise InputError(
                f"the run has already reached t = {progress.time:.9g}, beyond time.end = {self.case.time.end:.9g}. "
                "Set a later time.end"
            )
        self._start(progress, self._meter(self.state, 0.0 if self.case.time.steady else progress.time))

    def _start(self, progress: Progress, measures: Measures) -> None:
        space, tuning, self.progress = self.space, self._tuning, progress
        if not progress.first_measures:
            progress.first_measures = list(measures._replace(cfl_rate=progress.first_cfl_rate))
        first = Measures(*progress.first_measures)
        progress.amplitudes = progress.amplitudes or tuning.first_amplitudes(measures)
        tuning.set_amplitudes(progress.amplitudes)
        tuning.calibrate_outflow(progress.first_totals)
        self._watch = Watch(self.case, space, progress, first)
        self._watch.start(measures, tuning)
        self.measures = self._meter(self.state, 0.0 if self.case.time.steady else progress.time)
        self.check_wave_speed()

        self.plan = plan = make_plan(self.case, self.options.chosen, self._stiffness(first))
        if plan.preconditioner == "multigrid":
            self.options.count_as_used("pc_type")  # -pc_type mg selects our multigrid
        if plan.is_aided:
            memory.check_fit(self.case, plan, self.comm)
        self.case = case = _resolved(self.case, plan, self.options)
        if case.time.steady:
            with self.options.blamed():
                self.control = SteadyControl(case, plan, space, self._meter, tuning, first, self.options)
                self.control.start(self.state, progress, self.measures)
            progress.c_reason = plan.why_no_c
            return
        with self.options.blamed():
            self.stepper = stepper = self._new_stepper()
        if plan.is_explicit:
            has_limiter = (
                case.space.reconstruction != "none" or space.description.has_source or not space.grid.is_uniform
            )
            self._meter = Meter(space, self.state, can_watch_entropy(case, space), first, has_limiter)
        dt = nominal_step(case, first, self._is_forced)
        forcing.survey(space, self.state, self._spare, progress, case.time.end, first, dt)
        self.control = StepControl(
            case, plan, stepper, self._meter, tuning, first, progress, self.cell_memory, self._is_forced
        )
        if not self.is_finished and (warning := self.control.instability(self.measures)):
            progress.doubts["stability"] = warning

    def _new_stepper(self) -> Stepper:
        if self.case.time.scheme is BDF2:
            return Bdf2Stepper(self.space, self.case, self.plan, self.options, self.progress, self.cell_memory)
        self.progress.earlier = None  # It would be stale if the run came back to BDF2 later.
        return make_stepper(self.space, self.case, self.plan, self.options)

    def c_field(self) -> np.ndarray:
        """In each of this rank's cells, c over the run so far. Every rank must call it."""
        if isinstance(self.control, StepControl) and self.control.speeds:
            return self.control.speeds.field()
        return np.full(len(self.space.volumes), 1 - self.progress.lost_time / (self.progress.time or 1.0))

    def slowness(self, dt: float, measures: Measures | None = None) -> float:
        """Tune the flux for a step from the present state, or another, and return by how much that stiffens it."""
        self._tuning.follow_step(measures or self.measures, dt)
        return self._tuning.slowness(measures or self.measures)

    def _stiffness(self, first: Measures) -> Stiffness:
        if self.case.time.steady or self.case.time.scheme.is_explicit:
            return Stiffness()
        dt = nominal_step(self.case, first, self._is_forced)
        slowness = self.slowness(dt, first)
        cfl = dt * (first.cfl_rate + first.stiff_rate / slowness)
        # Steps that choose themselves may grow a good deal, and only waves are a pressure solve's business.
        cfl *= 4 if self.case.time.control == "error" else 1
        return Stiffness(cfl, (first.flow_rate + first.stiff_rate) / (first.cfl_rate or 1.0), slowness)

    def check_wave_speed(self) -> None:
        if "speed" not in self.progress.doubts and (doubt := doubts_about_wave_speed(self.space, self.state)):
            self.progress.doubts["speed"] = doubt

    @property
    def is_finished(self) -> bool:
        return self.progress.steady.is_steady if self.progress.steady else self.progress.time >= self.case.time.end

    def _step(self, before_retry: BeforeRetry) -> Step:
        with self._event:
            step = self.control.advance(self.state, self._spare, self.progress, self.measures, before_retry)
            self._watch.after_step(self.measures, step.measures, step.dt)
        return step

    def advance(self, before_retry: BeforeRetry = lambda dt: None) -> StepRecord:
        progress, plan, started = self.progress, self.plan, time.perf_counter()
        try:
            if self.has_stepped and not self.case.petsc:
                step = self._step(before_retry)
            else:  # PETSc finds some contradictions among its options only when it solves.
                with self.options.blamed_under_way() if self.has_stepped else self.options.blamed():
                    step = self._step(before_retry)
        finally:
            progress.solve_seconds += time.perf_counter() - started
        self.has_stepped = True
        self.state, self._spare, self.measures = self._spare, self.state, step.measures

        progress.steps += 1
        elapsed = progress.count_time(step.dt)
        progress.time = elapsed if step.reached is None else step.reached
        progress.work += step.report.work
        progress.retries += len(step.setbacks)
        progress.c_reason = progress.c_reason or plan.why_no_c
        c = None if plan.why_no_c else _speed_factor(step) if step.c is None else step.c
        if c is not None:
            progress.count_c(c, step.dt)
            progress.time_lost_by_landing += step.dt - _length_moved(step)
        if not plan.is_steady:
            progress.count_outflow(step.measures.outflow)
            assert progress.amplitudes
            self._tuning.follow_amplitudes(progress.amplitudes, step.measures)
        if not (plan.is_explicit or plan.is_steady):
            progress.count_solves(step.report, step.dt, variations(step.measures, self.space.grid.total_volume))
            progress.frozen_steps += plan.update == "stages" and not step.report.work.has_iterated
        is_output_time = step.reached is not None
        return StepRecord(
            progress.steps, progress.time, step.dt, c, step.measures, step.report, step.setbacks, is_output_time
        )

    def drifts(self) -> dict[str, float | None]:
        progress, names = self.progress, self.space.law.components
        if isinstance(self.control, SteadyControl):
            assert progress.steady and progress.drift_scales
            drifts = self.control.solver.drifts(progress.steady, self.measures, progress.drift_scales)
            return dict(zip(names, drifts, strict=True))
        return dict(zip(names, self._watch.drifts(self.measures), strict=True))

    @cached_property
    def _boundary_flux(self) -> BoundaryFlux:
        return BoundaryFlux(self.space)

    def boundary_flux(self) -> dict[str, dict[str, float]]:
        """Of the present state. Every rank must call it."""
        return self._boundary_flux(self.state, 0.0 if self.plan.is_steady else self.progress.time)

    def view_state(self) -> None:
        """For -state_view, which takes any of PETSc's viewers."""
        if "state_view" in self.options.chosen:
            with self.options.blamed(), self.space.on_dmdas(self.state) as states:
                for block, vector in states.items():
                    vector.setName(f"block_{block + 1}" if self.space.grid.has_blocks else "state")
                    vector.viewFromOptions("-state_view")
