"""The time loop, which hands each step to the console and the recorder, and concludes however it ends."""

from __future__ import annotations

import contextlib
import math
import time
from typing import Any

import numpy as np

from ..foundation.errors import FluxwiseError, InputError, OutputError, SolverError
from ..observers.callback import Callback
from ..observers.readings import Observers
from ..output.checkpoint import Checkpoint
from ..output.history import history_row
from ..output.recorder import Recorder
from ..parallel.runtime import MPI
from ..parallel.stopping import stop_reason
from ..stepping.simulation import Simulation, StepRecord
from . import verdict
from .coarse_grids import CoarseGrids
from .console import Console
from .grid_error import grid_errors
from .summary import summary_of

WALL_LIMIT, CALLBACK = "time.wall_limit", "the callback"
STEADY_STEPS_A_LINE = 5
QUIET_SECONDS = 2.0  # a step that has taken longer reports each of its retries


class _AbandonedError(Exception):
    """The run was told to stop between two attempts at a step."""


class TimeLoop:
    def __init__(
        self,
        simulation: Simulation,
        observers: Observers,
        recorder: Recorder | None,
        callback: Callback | None,
        console: Console,
        started: float,
    ) -> None:
        self._observers, self._callback = observers, callback
        self._simulation, self._recorder, self._console, self._started = simulation, recorder, console, started

    def run(self, checkpoint: Checkpoint | None) -> dict[str, Any]:
        simulation, recorder = self._simulation, self._recorder
        try:
            if recorder:
                recorder.open(checkpoint, self._console.warn)
            coarse_grids = CoarseGrids(simulation, self._console, self._must_stop)
            coarse_grids.start()
            if not (stop := self._march()) and not coarse_grids.finish():
                stop = self._why_it_must_stop()
            if recorder:
                recorder.save()
        except InputError:
            if recorder and not checkpoint and not simulation.has_stepped:
                recorder.discard()  # so that the mended command can use the same folder
            raise
        except SolverError as error:
            with contextlib.suppress(OutputError):
                if recorder and not isinstance(error, OutputError):
                    recorder.save()
                    error.args = (f"{error}. The last good state is kept, and --resume goes on from it",)
            with contextlib.suppress(FluxwiseError):
                error.summary = {}  # filled in place, so that it survives a summary.json that cannot be written
                self._conclude(error.summary, "failed", str(error))
            raise
        message = stop and f"stopped by {stop}" + ("; go on with --resume" if recorder else "")
        return self._conclude({}, "interrupted" if stop else "finished", message)

    def _must_stop(self) -> bool:
        """Whether a signal has come or the time is up, on any rank."""
        limit = self._simulation.case.time.wall_limit
        wish = bool(stop_reason() or (limit and time.monotonic() - self._started > limit))
        return bool(self._simulation.comm.allreduce(wish, op=MPI.LOR))

    def _why_it_must_stop(self) -> str:
        return str(self._simulation.comm.allreduce(stop_reason() or "", op=max) or WALL_LIMIT)

    def _before_retry(self, dt: float) -> None:
        """A step's attempts may take minutes, in which the run must neither be silent nor deaf."""
        progress = self._simulation.progress
        if time.monotonic() - self._step_began > QUIET_SECONDS:
            self._console.item("retry", f"step {progress.steps + 1} has failed, and is tried again with dt = {dt:.3g}")
        if self._must_stop():
            raise _AbandonedError

    def _march(self) -> str | None:
        """Returns what stopped the run early, if anything did."""
        simulation, console, case = self._simulation, self._console, self._simulation.case
        console.start_progress(0.0 if case.time.steady else simulation.progress.time / (case.time.end or 1))
        last_checkpoint = time.monotonic()
        wishes = np.zeros(4, dtype=np.int32)
        while not simulation.is_finished:
            self._step_began = before = time.monotonic()
            try:
                record = simulation.advance(self._before_retry)
            except _AbandonedError:
                return self._why_it_must_stop()
            now, wishes[3] = time.monotonic(), self._observe(record)
            # Clocks and signals differ between ranks, so they vote. Another step must fit into the wall time.
            is_late = case.time.wall_limit and now + (now - before) - self._started > case.time.wall_limit
            wishes[:3] = bool(stop_reason()), bool(is_late), now - last_checkpoint > case.output.checkpoint_seconds
            if simulation.comm.size > 1:
                simulation.comm.Allreduce(MPI.IN_PLACE, wishes, op=MPI.MAX)
            if self._recorder:
                self._recorder.keep(record, checkpoint_is_due=bool(wishes[2]))
            last_checkpoint = now if wishes[2] else last_checkpoint
            if steady := simulation.progress.steady:
                drop = steady.drop
                share = min(1.0, max(0.0, math.log(drop or 1e-300) / math.log(case.time.residual_drop)))
                text = f"step {record.step}, residual {drop:.1e} of the first, CFL {steady.cfl:.1e}"
                console.progress(share, text, record.step % STEADY_STEPS_A_LINE == 0)
            else:
                console.progress(record.time / case.time.end, f"t = {record.time:.4g}, step {record.step}")
            if (wishes[0] or wishes[1]) and not simulation.is_finished:
                return (stop_reason() or "a signal") if wishes[0] else WALL_LIMIT
            if wishes[3] and not simulation.is_finished:
                return CALLBACK
        return None

    def _observe(self, record: StepRecord) -> bool:
        """Whether the callback wants to stop, on this rank."""
        if not (self._recorder or self._callback):
            return False
        row = history_row(self._simulation, self._observers, record)
        probes = self._observers.probes() if self._observers.probes else {}
        if self._recorder:
            self._recorder.log(record, row, probes)
        return bool(self._callback and self._callback.wants_to_stop(row, probes))

    def _conclude(self, summary: dict[str, Any], status: str, message: str | None) -> dict[str, Any]:
        simulation = self._simulation
        simulation.check_wave_speed()  # again, as the run may have reached other states
        simulation.view_state()
        summary |= summary_of(simulation, self._observers, status) | {"message": message}
        summary |= grid_errors(simulation, summary) if simulation.progress.steady else {}
        checks = verdict.checks(simulation, summary)
        summary |= {"warnings": verdict.warnings(checks), "checks": [check.as_plain() for check in checks]}
        # Some options are read only in a solve.
        summary["unused_options"] = simulation.options.unused() if simulation.has_stepped else []
        for name in summary["unused_options"]:
            self._console.warn(
                f"nothing used the PETSc option -{name}. Check its spelling, and that it suits this solver"
            )
        if self._recorder:
            self._recorder.write_summary(summary)
        return summary
