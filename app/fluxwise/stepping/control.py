"""Choose each step's length, and try a failed step again with a shorter one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxwise_kernels.loops.sweep import TALLY_CELLS

from ..foundation.errors import SolverError
from ..solvers.report import Report
from ..space.measures import Measures, Meter, find_fault
from .progress import Progress
from .schemes import Stepper

DEFAULT_RETRIES = 8
RECOVERY = 1.25  # a shortened step grows back by this factor with each success
SLIVER = 1e-9  # of a step: what remains of the run beyond that is rounding, not time
SAFETY, LEAST_FACTOR, MOST_FACTOR, MOST_REJECTIONS = 0.9, 0.2, 3.0, 30


@dataclass(frozen=True)
class Step:
    dt: float
    is_last: bool
    report: Report
    """The work of all attempts, and the solves of the one that succeeded."""
    measures: Measures
    setbacks: list[str]


class StepControl:
    def __init__(self, stepper: Stepper, meter: Meter) -> None:
        self._stepper, self._meter, self._space = stepper, meter, stepper.space
        self._case, self._settings = stepper.space.case, stepper.space.case.time
        self.end = self._settings.end
        self.retries = self._settings.retries or 0
        if self._settings.retries is None and self._settings.control != "fixed":
            # The paper's fixed counts mean a fixed step too, and an unstable explicit run is better stopped.
            adapts = self._settings.control == "error" or (stepper.solver and not stepper.solver.has_fixed_work)
            self.retries = DEFAULT_RETRIES if adapts else 0
        if self._settings.control == "error":
            self._whole, self._half = self._space.vector(), self._space.vector()

    def nominal_step(self, progress: Progress, measures: Measures) -> float:
        if self._case.fixed_step:
            return self._case.fixed_step
        rate = progress.first_cfl_rate if self._settings.control == "fixed" else measures.cfl_rate
        # Where no wave moves, any step will do.
        return (self._settings.cfl or 1.0) / rate if rate > 0 else self._settings.end

    def advance(self, state: Any, new: Any, progress: Progress, measures: Measures) -> Step:
        """Put the next state into `new`, or raise SolverError. Updates the progress's memory of step lengths."""
        nominal, remaining = self.nominal_step(progress, measures), progress.remaining(self.end)
        wanted = progress.next_dt or nominal if self._settings.control == "error" else nominal * progress.step_share
        report, setbacks, failures = Report(), list[str](), 0
        self._space.write(state)[0, -TALLY_CELLS:] = 0.0
        while True:
            is_last = remaining <= wanted * (1 + SLIVER)
            dt = remaining if remaining < wanted * (1 - SLIVER) else wanted
            attempt, error = self._attempt(state, new, dt, measures.cfl_rate)
            report = Report(report.work) + attempt
            after = measures if attempt.failure else self._meter(new)
            if attempt.failure or not after.is_physical:
                setbacks.append(self._describe(attempt, new))
                failures, wanted = failures + 1, dt / 2
                # Steps that shrink a little each time must end too, or the run would crawl for ever.
                has_dwindled = self._settings.control != "error" and wanted < nominal * 0.5 ** (self.retries + 4)
                if failures > self.retries or has_dwindled:
                    raise self._give_up(progress, dt, failures, setbacks[-1], report)
                if self._stepper.preconditioner:
                    self._stepper.preconditioner.discard()
                continue
            factor = SAFETY * max(error, 1e-10) ** (-1 / (self._stepper.tableau.order + 1))
            if error <= 1:
                break
            setbacks.append(f"the error estimate was {error:.3g} times time.error_tolerance")
            wanted = dt * max(LEAST_FACTOR, factor)
            if len(setbacks) > MOST_REJECTIONS or wanted < SLIVER**1.5 * self.end:
                raise self._give_up(progress, dt, len(setbacks), setbacks[-1], report)

        if self._settings.control == "error":
            progress.next_dt = wanted if dt < wanted else dt * min(1.0 if setbacks else MOST_FACTOR, factor)
        else:
            progress.step_share = wanted / nominal if failures else min(1.0, progress.step_share * RECOVERY)
        if self._stepper.preconditioner:
            self._stepper.preconditioner.step_taken()
        return Step(dt, is_last, report, after, setbacks)

    def _attempt(self, state: Any, new: Any, dt: float, cfl_rate: float) -> tuple[Report, float]:
        """Also returns the error over its tolerance, found by step doubling, which suits any tableau and solver."""
        if self._settings.control != "error":
            return self._stepper.step(state, new, dt, cfl_rate), 0.0
        report = Report()
        for source, target, length in (
            (state, self._whole, dt),
            (state, self._half, dt / 2),
            (self._half, new, dt / 2),
        ):
            report += self._stepper.step(source, target, length, cfl_rate)
            if report.failure:
                return report, 0.0
        space = self._space
        fine, coarse = (space.cells(space.read(vector)) for vector in (new, self._whole))
        with np.errstate(all="ignore"):
            squares = space.comm.allreduce(float(np.sum(((fine - coarse) / (1 + np.abs(fine))) ** 2)))
        mean = squares / (math.prod(space.grid.cells) * space.grid.components)
        error = math.sqrt(mean) / (2**self._stepper.tableau.order - 1) / self._settings.error_tolerance
        return report, error if math.isfinite(error) else math.inf

    def _describe(self, attempt: Report, new: Any) -> str:
        equations = self._stepper.equations
        if not attempt.failure:
            return find_fault(self._space, new) or "the state is not finite"
        fault = find_fault(self._space, equations.solution) if equations else None
        return f"{attempt.failure}; in its last iterate {fault}" if fault else attempt.failure

    def _give_up(self, progress: Progress, dt: float, attempts: int, cause: str, report: Report) -> SolverError:
        progress.work += report.work
        case, cures = self._case, ["a shorter step (time.dt or time.cfl)"]
        if not self.retries:
            cures.append("time.retries = 8, which shortens the step by itself")
        if "error estimate" in cause:
            cures = ["a larger time.error_tolerance, or a smaller solver.tolerance"]
        if "pseudo" in case.solver.method and self._stepper.solver:
            cures.append("smaller solver.pseudo_steps")
        elif report.failure:
            cures.append('solver.preconditioner = "ilu", or "low-mach" for slow flow')
        if report.failure:
            cures.append("a looser solver.tolerance, or solver.accept_round_off = true if the residual is at round-off")
        if case.space.flux in ("central", "chandrashekar"):
            cures.append('a flux with dissipation, such as space.flux = "rusanov", if the flow has shocks')
        tries = f" at each of {attempts} attempts, the last" if attempts > 1 else ""
        return SolverError(
            f"step {progress.steps + 1}, from t = {progress.time:.6g}, failed{tries} with dt = {dt:.3g}: {cause}. "
            f"Try {'; or '.join(cures)}"
        )
