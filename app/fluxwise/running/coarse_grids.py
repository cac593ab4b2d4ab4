"""Solve a steady case on coarser grids: beforehand for a good start, and in the end for the grid's error."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..case import Case
from ..foundation.errors import InputError, SolverError
from ..observers.probes import Probes
from ..observers.readings import Observers
from ..parallel.runtime import Owner, PETSc
from ..problems.from_files import ArrayData
from ..refinement.halving import Lines, halved
from ..refinement.transfer import transfer
from ..steady.frugality import is_large, return_free_memory
from ..steady.solver import SteadySolver
from ..stepping.simulation import Simulation
from ..stepping.steady import SteadyControl
from .console import Console

ERROR_GRIDS = 2  # with the case's own, they show the order of convergence
FEWEST_TO_START = 16  # cells along an axis, on average: a coarser grid may lose the flow's character
FEWEST_TO_TELL = 4  # cells along the longest axis of a block, or along an axis of the whole grid on average
THIRDS = "thirds"  # the record of the grid with a third of the cells along each axis, which shows the scatter
START_DROP = 1e-4  # a grid that only gives the start is not worth a tighter solve
MOST_STEPS = 300  # on a coarse grid, whose failure costs nothing but its time


class Level(NamedTuple):
    case: Case
    lines: Lines
    """They relate it to the next finer grid."""


def _mean_side(case: Case, axes: int) -> float:
    return round(float(case.topology.total_cells ** (1 / axes)), 9)  # the cube root of 4096 falls just short of 16


def levels_of(case: Case) -> list[Level]:
    """From the finest to the coarsest. There are none if the initial state is known on the case's own grid alone."""
    levels: list[Level] = []
    axes = varying_axes(case)
    while case.time.steady and case.time.coarse_grids and not isinstance(case.problem.initial, ArrayData):
        coarse, lines = halved(case)
        is_for_error = len(levels) < ERROR_GRIDS
        has_room = max(_mean_side(coarse, axes), *map(max, coarse.topology.cells)) >= FEWEST_TO_TELL
        has_shrunk = coarse.topology.total_cells < case.topology.total_cells / 1.5
        if not (has_room and has_shrunk and (is_for_error or _mean_side(coarse, axes) >= FEWEST_TO_START)):
            break
        drop = case.time.residual_drop if is_for_error else max(case.time.residual_drop, START_DROP)
        settings = replace(case.time, residual_drop=drop, max_steps=min(case.time.max_steps, MOST_STEPS))
        case = replace(coarse, time=settings, output=replace(case.output, fields=None))
        levels.append(Level(case, lines))
    return levels


def _thirds(case: Case, like: Case) -> Level | None:
    """Only a user's data and a source can jump. Given nodes would be interpolated, which has a scatter of its own."""
    is_smooth = "name" in case.problem_table and not case.problem.source
    if is_smooth or case.node_file or case.problem.stream:
        return None
    coarse, lines = halved(case, 3)
    return Level(replace(coarse, time=like.time, output=like.output), lines)


def varying_axes(case: Case) -> int:
    return max(1, *(sum(count > 1 for count in cells) for cells in case.topology.cells))


def parabolic_probes(simulation: Simulation) -> dict[str, Any]:
    return {"probes": Probes(simulation, is_parabolic=True)()} if simulation.case.output.probes else {}


class CoarseGrids:
    """Each solved grid leaves a record in the run's progress. Every rank must call every method."""

    def __init__(self, simulation: Simulation, console: Console, must_stop: Callable[[], bool]) -> None:
        self._simulation, self._console, self._must_stop = simulation, console, must_stop
        self._levels = levels_of(simulation.case)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[Owner]:
        started = time.perf_counter()
        self._tidy_the_heap()
        with Owner() as owner:
            yield owner
        self._tidy_the_heap()
        self._simulation.progress.solve_seconds += time.perf_counter() - started

    def _tidy_the_heap(self) -> None:
        if is_large(self._simulation.space.cell_count, self._simulation.space.grid.components):
            self._simulation.space.grid.forget_scaffolding()
            return_free_memory()

    def start(self) -> None:
        """Replace the initial state by the steady state of the next coarser grid, if that can be found."""
        simulation, axes = self._simulation, varying_axes(self._simulation.case)
        starts = [level for level in self._levels if _mean_side(level.case, axes) >= FEWEST_TO_START]
        steady = simulation.progress.steady
        if not (starts and steady) or simulation.progress.steps or steady.is_steady or steady.has_borrowed_start:
            return
        if not _solver_of(simulation).may_borrow(simulation.state):
            return
        with self._timed() as owner:
            source: tuple[Simulation, Lines] | None = None
            for number, level in reversed(list(enumerate(starts))):
                solved = self._solve(str(number), level.case, source, owner)
                if solved and solved.progress.steady and solved.progress.steady.feeds_itself:
                    steady.coarse.clear()
                    return
                source = (solved, [[line.reversed() for line in axes] for axes in level.lines]) if solved else None
            if source:
                _start_from(simulation, *source)

    def finish(self) -> bool:
        """Solve those grids for the error that gave no start, from the answer. False means that the run was stopped."""
        simulation, steady = self._simulation, self._simulation.progress.steady
        if not (steady and steady.is_certified and len(self._levels) >= ERROR_GRIDS):
            return True
        levels = self._levels
        wanted = {str(at): Level(levels[at].case, _composed(levels[: at + 1])) for at in range(ERROR_GRIDS)}
        if thirds := _thirds(simulation.case, levels[0].case):
            wanted[THIRDS] = thirds
        with self._timed() as owner:
            for name, (case, lines) in wanted.items():
                is_known = "readings" in steady.coarse.get(name, {})
                if not (is_known or self._solve(name, case, (simulation, lines), owner)) and self._must_stop():
                    return False
        return True

    def _solve(self, name: str, case: Case, source: tuple[Simulation, Lines] | None, owner: Owner) -> Simulation | None:
        """None if the grid has no steady state, or cannot be used at all."""
        fine = self._simulation
        assert fine.progress.steady
        record = fine.progress.steady.coarse[name] = {"cells": case.topology.total_cells, "steps": 0}
        try:
            coarse = Simulation(case, fine.comm, fine.options, owner)
            coarse.begin()
            _solver_of(coarse).skip_the_path_check()
            if source:
                _start_from(coarse, *source)
            while not coarse.is_finished:
                if self._must_stop():
                    raise SolverError("the run was stopped")
                coarse.advance()
                record["steps"] += 1
            assert coarse.progress.steady
            if not coarse.progress.steady.is_certified:
                raise SolverError("its state could not be certified")
            if name == THIRDS or int(name) < ERROR_GRIDS:
                record |= {
                    "readings": Observers(coarse).readings() | parabolic_probes(coarse),
                    "error": max(coarse.progress.steady.errors or []),
                }
        except (InputError, SolverError) as error:
            record["failure"] = str(error).split(". ")[0]
        outcome = f"failed: {record['failure']}" if "failure" in record else f"steady after {record['steps']} steps"
        self._console.item("coarser", f"{record['cells']} cells {outcome}")
        return None if "failure" in record else coarse


def _composed(levels: list[Level]) -> Lines:
    """From the case's own grid to the last of these."""
    lines = levels[0].lines
    for level in levels[1:]:
        lines = [
            [after._replace(fine=before.in_fine(after.fine)) for before, after in zip(*pair, strict=True)]
            for pair in zip(lines, level.lines, strict=True)
        ]
    return lines


def _solver_of(simulation: Simulation) -> SteadySolver:
    assert isinstance(simulation.control, SteadyControl)
    return simulation.control.solver


def _start_from(target: Simulation, source: Simulation, lines: Lines) -> None:
    def fill(out: PETSc.Vec) -> None:
        transfer(source.space, source.state, target.space, out, lines)

    assert target.progress.steady
    target.measures = _solver_of(target).borrow_start(target.state, target.progress.steady, fill) or target.measures
