"""A case, set up on PETSc: its state, and the steps that advance it."""

from __future__ import annotations

import contextlib
import math
import re
import time
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import __version__
from ..case import Case
from ..foundation.errors import InputError
from ..foundation.formats import FORMAT_VERSION
from ..parallel.options import Options
from ..parallel.runtime import Owner, PETSc, event
from ..solvers.report import Report
from ..space.discretisation import Space
from ..space.measures import Meter, error_norms, reject_initial_state, set_initial_state, try_exact_solution
from . import memory
from .control import SLIVER, StepControl
from .progress import Progress
from .schemes import make_stepper

RECYCLING_OPTIONS = ("ksp_guess_type", "ksp_fischer_guess", "ksp_hpddm_recycle")


@dataclass(frozen=True)
class StepRecord:
    step: int
    time: float
    dt: float
    c: float | None
    drifts: dict[str, float]
    entropy: float
    report: Report
    setbacks: list[str]


def is_preconditioned(case: Case, options: Options) -> bool:
    if case.time.scheme.is_explicit or case.solver.method == "pseudo-time":
        return False
    preconditioned = options.chosen.get("pc_type", case.solver.preconditioner) != "none"
    if preconditioned and case.solver.method != "newton-krylov":
        raise InputError(f"-pc_type has no meaning for {case.solver.method}. Remove it, or use newton-krylov")
    return preconditioned


def _resolved(case: Case, options: Options, preconditioned: bool) -> Case:
    """Fill in the defaults that depend on PETSc's options."""
    solver = case.solver
    consistent = not preconditioned if solver.consistent is None else solver.consistent
    update = solver.update or ("flux" if preconditioned or case.time.scheme.v is None else "stages")
    solver = replace(solver, consistent=consistent, update=update)
    return replace(case, solver=solver, petsc=MappingProxyType(options.lasting()))


def _why_no_c(case: Case, options: Options, preconditioned: bool) -> str | None:
    if case.solver.update == "flux" or case.time.scheme.is_explicit:
        return None
    inner = [kind for name, kind in options.chosen.items() if re.fullmatch(r"(npc|lead_in_\d+)_pc_type", name)]
    if preconditioned or set(inner) - {"none"}:
        return "a preconditioner treats each cell and component differently, so no one factor describes the waves"
    if options.chosen.keys() & RECYCLING_OPTIONS:
        return "the linear solver reuses vectors from earlier steps, so its iterate is no polynomial in this step's"
    return None


class Simulation:
    """Follow construction with `begin` or `resume`, then call `advance` until `is_finished`."""

    def __init__(self, case: Case, comm: Any, options: Options, owner: Owner) -> None:
        self.comm, self.options = comm, options
        preconditioned = is_preconditioned(case, options)
        self.case = case = _resolved(case, options, preconditioned)
        self.why_no_c = _why_no_c(case, options, preconditioned)
        memory.check_fit(case, options.chosen, preconditioned, comm)
        with options.blamed():
            self.space = Space(case, comm, options.chosen, owner)
            self.stepper = make_stepper(self.space, options, preconditioned)
        try_exact_solution(self.space)
        self.state, self._spare = self.space.vector(), self.space.vector()
        self._meter = Meter(self.space)
        self.control = StepControl(self.stepper, self._meter)
        self.has_stepped = False

    @property
    def solution(self) -> np.ndarray:
        """This rank's cells of the state."""
        return self.space.cells(self.space.read(self.state))

    @cached_property
    def physics(self) -> dict[str, Any]:
        """Taken once, as the user's files may be edited while the run goes on."""
        return self.case.physics()

    def begin(self) -> None:
        set_initial_state(self.space, self.state)
        self.measures = measures = self._meter(self.state)
        if not measures.is_physical:
            raise reject_initial_state(self.space, self.state)
        if not math.isfinite(measures.cfl_rate):
            raise InputError("the law's wave_speed is not finite on the initial data. Check both")
        totals, magnitudes = measures.totals.tolist(), measures.magnitudes.tolist()
        self.progress = Progress(totals, magnitudes, measures.cfl_rate, [0.0] * len(totals), [0.0] * len(totals))
        self.space.calibrate_outflow(totals)

    def resume(self, progress: Progress) -> None:
        """Go on from the state that has been read into `state`."""
        self.progress, self.measures = progress, self._meter(self.state)
        self.space.calibrate_outflow(progress.first_totals)
        if progress.remaining(self.case.time.end) < -SLIVER * progress.time:
            raise InputError(
                f"the run has already reached t = {progress.time:.9g}, beyond time.end = {self.case.time.end:.9g}. "
                "Set a later time.end"
            )

    @property
    def is_finished(self) -> bool:
        return self.progress.time >= self.case.time.end

    def advance(self) -> StepRecord:
        progress, started = self.progress, time.perf_counter()
        # PETSc finds some contradictions among its options only when it first solves.
        blame = contextlib.nullcontext() if self.has_stepped else self.options.blamed()
        try:
            with blame, event("FluxwiseStep"):
                step = self.control.advance(self.state, self._spare, progress, self.measures)
        finally:
            progress.solve_seconds += time.perf_counter() - started
        self.has_stepped = True
        self.state, self._spare, self.measures = self._spare, self.state, step.measures

        progress.steps += 1
        progress.elapsed += Fraction(step.dt)
        progress.time = self.case.time.end if step.is_last else float(progress.elapsed)
        progress.count_outflow(step.measures.outflow)
        progress.work += step.report.work
        progress.retries += len(step.setbacks)
        progress.c_reason = progress.c_reason or self.why_no_c
        c = None if self.why_no_c else step.measures.clock / step.dt
        if c is not None:
            progress.count_c(c, step.dt)
        did_nothing = self.stepper.solver and all(len(solve) < 2 for solve in step.report.solves)
        progress.frozen_steps += bool(did_nothing and self.case.solver.update == "stages")
        return StepRecord(
            progress.steps, progress.time, step.dt, c, self.drifts(), step.measures.entropy, step.report, step.setbacks
        )

    def drifts(self) -> dict[str, float]:
        drifts = self.progress.drifts(self.measures.totals, self.measures.magnitudes)
        return dict(zip(self.space.law.components, drifts.tolist(), strict=True))

    def summary(self, status: str) -> dict[str, Any]:
        progress, drifts = self.progress, self.drifts()
        c_reason = progress.c_reason or (None if progress.steps else "no step was taken")
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "time": progress.time,
            "steps": progress.steps,
            "ranks": self.comm.size,
            "cells": list(self.case.grid.cells),
            "cfl": progress.first_cfl_rate * progress.time / progress.steps if progress.steps else None,
            "solution": None,
        }
        if error := error_norms(self.space, self.state, progress.time):
            summary["error"] = error
            if not progress.c_reason:
                retarded = progress.time - progress.lost_time
                is_on_time = retarded == progress.time
                summary["error_modified"] = error if is_on_time else error_norms(self.space, self.state, retarded)
        c = {"mean": progress.c_sum / max(1, progress.steps), "min": progress.c_min, "max": progress.c_max}
        return summary | {
            "c": None if c_reason else c,
            "c_reason": c_reason,
            "retarded_time": None if progress.c_reason else progress.time - progress.lost_time,
            "drift": max(drifts.values()),
            "drift_by_component": drifts,
            "frozen_steps": progress.frozen_steps,
            "retries": progress.retries,
            "work": dict(vars(progress.work)),
            "solve_seconds": self.comm.allreduce(progress.solve_seconds, op=max),
            "versions": {"fluxwise": __version__, "petsc": ".".join(map(str, PETSc.Sys.getVersion()))},
        }
