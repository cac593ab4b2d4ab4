"""A whole run: from a case to its folder, its summary and its verdict."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import verdict
from .case import Case, CaseSource, build_case, case_layers
from .case.layers import Layers
from .console import Console
from .errors import FluxwiseError, InputError, OutputError, SolverError
from .output.checkpoint import Checkpoint, find_checkpoints, restore
from .output.folder import RunFolder, fresh_folder, locked, numbered_folders
from .output.recorder import Recorder
from .parallel.arguments import PetscOptions, as_options
from .parallel.options import Options
from .parallel.runtime import MPI, Owner, communicator, on_first_rank, together
from .parallel.stopping import stop_on_signals, stop_reason
from .simulation import Simulation


@dataclass(frozen=True)
class Result:
    """Unpacks as `summary, solution`. `solution` is this rank's part of a frame's `state`: that at `region`."""

    summary: dict[str, Any]
    solution: np.ndarray
    region: tuple[slice, ...]
    folder: Path | None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.summary, self.solution))

    def __getitem__(self, index: int) -> Any:
        return (self.summary, self.solution)[index]


class NumberedFolder:
    """As `out`: a new folder under results/, or when resuming the newest one for the case's name."""


def run(
    case: CaseSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | NumberedFolder | None = None,
    options: PetscOptions = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Any = None,
    quiet: bool = True,
) -> Result:
    """Solve a case: a TOML file, nested tables, or None for the paper's vortex. Every rank of `comm` must call it.

    `overrides` maps keys such as "grid.cells" to values. `options` are PETSc's, as a string, a list or a mapping.
    Without `out` nothing is written. Raises InputError or SolverError.
    """
    started = time.monotonic()
    comm = communicator(comm)
    console = Console(comm.rank == 0 and not quiet)
    if resume and (overwrite or out is None):
        raise InputError("--resume needs a folder to go on in, and contradicts --overwrite")
    with stop_on_signals(), Owner() as owner:
        folder, checkpoints = None, list[Checkpoint]()
        if resume:
            folder = _folder_to_resume(case, overrides, out, comm)
            _claim(folder, comm, owner, may_hold_results=True)
            checkpoints = find_checkpoints(folder, comm, console.warn)
        with together(comm):
            checked = _load(case, overrides, folder, checkpoints)
        petsc_options = owner.enter_context(Options(as_options(options), checked.petsc))
        simulation = Simulation(checked, comm, petsc_options, owner)
        checkpoint = restore(simulation, checkpoints, console.warn) if checkpoints else None
        if not checkpoint:
            simulation.begin()
        if out is not None and not folder:
            is_numbered = isinstance(out, NumberedFolder)
            folder = RunFolder(on_first_rank(comm, lambda: fresh_folder(checked.name)) if is_numbered else Path(out))  # type: ignore[arg-type]
            _claim(folder, comm, owner, may_hold_results=overwrite)

        dt = simulation.control.nominal_step(simulation.progress, simulation.measures)
        console.header(simulation.case, comm.size, dt)
        if resume:
            console.item("resuming", f"from {checkpoint.path}" if checkpoint else "from the start: no checkpoint yet")
        recorder = Recorder(folder, simulation, owner) if folder else None
        summary = _Loop(simulation, recorder, console, started).run(checkpoint)
        console.verdict(summary, folder and folder.path)
        return Result(summary, simulation.solution.copy(), simulation.space.grid.region, folder and folder.path)


def _folder_to_resume(case: CaseSource, overrides: Mapping[str, Any] | None, out: Any, comm: Any) -> RunFolder:
    if not isinstance(out, NumberedFolder):
        folder = RunFolder(Path(out))
        if case is None and not overrides and not on_first_rank(comm, folder.results):
            raise InputError(f"there is no run to resume in {out}. Check the path, or give the case to start it")
        return folder
    with together(comm):
        name = _load(case, overrides, None, []).name
    if folders := on_first_rank(comm, lambda: numbered_folders(name)):
        return RunFolder(folders[-1])
    raise InputError(f"there is no results/{name} to resume. Name the run's folder with --out")


def _claim(folder: RunFolder, comm: Any, owner: Owner, may_hold_results: bool) -> None:
    def claim() -> None:
        owner.enter_context(locked(folder.path))
        folder.refuse_foreign_case()
        if not may_hold_results:
            folder.refuse_results()

    on_first_rank(comm, claim)


def _load(
    case: CaseSource, overrides: Mapping[str, Any] | None, folder: RunFolder | None, checkpoints: list[Checkpoint]
) -> Case:
    """A resumed run that is given no case takes its own."""
    if folder and not checkpoints and any(step > 0 for step in folder.series("frames")):
        raise InputError(
            f"{folder.path} has frames but no checkpoint. Start anew in another --out, or with --overwrite"
        )
    if case is None and checkpoints:
        record = checkpoints[0].record
        layers, name = Layers().add(record["case"], str(checkpoints[0].path)), record["name"]
    else:
        layers, name = case_layers(folder.case if case is None and folder and folder.case.exists() else case)
    return build_case(layers.add(overrides or {}, "--set"), name)


class _Loop:
    """The time loop, which hands each step to the console and the recorder."""

    def __init__(self, simulation: Simulation, recorder: Recorder | None, console: Console, started: float) -> None:
        self._simulation, self._recorder, self._console, self._started = simulation, recorder, console, started

    def run(self, checkpoint: Checkpoint | None) -> dict[str, Any]:
        simulation, recorder = self._simulation, self._recorder
        try:
            if recorder:
                recorder.open(checkpoint, self._console.warn)
            stop = self._march()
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
                self._conclude(error.__dict__.setdefault("summary", {}), "failed", str(error))
            raise
        message = stop and f"stopped by {stop}" + ("; go on with --resume" if recorder else "")
        return self._conclude({}, "interrupted" if stop else "finished", message)

    def _march(self) -> str | None:
        """Returns what stopped the run early, if anything did."""
        simulation, console, case = self._simulation, self._console, self._simulation.case
        console.start_progress(simulation.progress.time / (case.time.end or 1))
        last_checkpoint = time.monotonic()
        wishes = np.zeros(3, dtype=np.int32)
        while not simulation.is_finished:
            before = time.monotonic()
            record = simulation.advance()
            now = time.monotonic()
            # Clocks and signals differ between ranks, so they vote. Another step must fit into the wall time.
            is_late = case.time.wall_limit and now + (now - before) - self._started > case.time.wall_limit
            wishes[:] = bool(stop_reason()), bool(is_late), now - last_checkpoint > case.output.checkpoint_seconds
            simulation.comm.Allreduce(MPI.IN_PLACE, wishes, op=MPI.MAX)
            if self._recorder:
                self._recorder.on_step(record, checkpoint_is_due=bool(wishes[2]))
            last_checkpoint = now if wishes[2] else last_checkpoint
            console.progress(record.time / case.time.end, f"t = {record.time:.4g}, step {record.step}")
            if wishes[:2].any() and not simulation.is_finished:
                return (stop_reason() or "a signal") if wishes[0] else "time.wall_limit"
        return None

    def _conclude(self, summary: dict[str, Any], status: str, message: str | None) -> dict[str, Any]:
        simulation = self._simulation
        summary |= simulation.summary(status) | {"message": message}
        summary["warnings"] = verdict.warnings(simulation.case, summary)
        # Some options are read only in a solve.
        summary["unused_options"] = simulation.options.unused() if simulation.has_stepped else []
        for name in summary["unused_options"]:
            self._console.warn(
                f"nothing used the PETSc option -{name}. Check its spelling, and that it suits this solver"
            )
        if self._recorder:
            self._recorder.write_summary(summary)
        return summary
