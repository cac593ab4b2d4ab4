"""What can be read off a state: totals, entropy, wave speeds, errors, and cells that are not physical."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import trace
from fluxwise_kernels.loops.cellwise import CellReduction

from ..foundation.errors import InputError
from ..laws import Law
from ..laws.base import AXES, positive_indices, primitive_names
from ..parallel.runtime import MPI, event, together
from ..problems.base import conserved_state
from ..problems.from_files import ArrayData, blamed_on_user
from .discretisation import Space


@dataclass(frozen=True)
class Measures:
    totals: np.ndarray
    magnitudes: np.ndarray
    """Each component's L1 norm."""
    outflow: np.ndarray
    clock: float
    entropy: float
    is_physical: bool
    cfl_rate: float
    """The CFL number of a step of length one."""


def _is_physical(law: Law, u: np.ndarray) -> Any:
    conditions = [abs(value) < np.inf for value in u]
    conditions += [law.to_primitive(u)[index] > 0 for index in positive_indices(law)]
    return functools.reduce(operator.and_, conditions)


class Meter:
    def __init__(self, space: Space) -> None:
        self._space = space
        law, spacing = space.law, space.grid.spacing

        def per_cell(u: np.ndarray, *inverse_spacing: Any) -> list[Any]:
            rate = sum(trace(law.wave_speed, u, axis)[0] * inverse for axis, inverse in enumerate(inverse_spacing))
            return [*u, *abs(u), *trace(law.entropy, u), np.where(_is_physical(law, u), 0, 1), rate]

        self._reduction = CellReduction(per_cell, [space.grid.components], len(spacing))
        self._inverse_spacing = [1 / width for width in spacing]

    def __call__(self, state: Any) -> Measures:
        space, count = self._space, self._space.grid.components
        with event("FluxwiseMeasure"):
            local = self._reduction(space.cells(space.read(state)), scalars=self._inverse_spacing)
            outflow, clock = space.tallies(state)
            sums = np.concatenate([local[:-1] * space.grid.cell_volume, outflow])
            # Every rank has the same clock, but decisions must not hang on its last bit.
            largest = np.array([local[-1], clock])
            space.comm.Allreduce(MPI.IN_PLACE, sums)
            space.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        totals, magnitudes, (entropy, faulty), outflow = np.split(sums, [count, 2 * count, 2 * count + 2])
        return Measures(totals, magnitudes, outflow, float(largest[1]), float(entropy), not faulty, float(largest[0]))


def find_fault(space: Space, vector: Any) -> str | None:
    """Describe the first cell of any stage that is not physical. One that is out of range goes before a NaN."""
    law, grid, entries = space.law, space.grid, space.read(vector)
    faults = []
    for stage in range(len(entries)):
        for piece in grid.slices():
            u = np.moveaxis(space.cells(entries, stage)[piece], -1, 0)
            with np.errstate(all="ignore"):
                primitive = law.to_primitive(u) if law.positive else u
                checks = [(0, primitive_names(law)[i], primitive[i], primitive[i] <= 0) for i in positive_indices(law)]
            checks += [(1, name, values, ~np.isfinite(values)) for name, values in zip(law.components, u, strict=True)]
            for priority, name, values, is_faulty in checks:
                for place in np.argwhere(is_faulty)[:1]:
                    index = place + [region.start for region in grid.region]
                    index[0] += piece.start
                    faults.append((priority, stage, index.tolist(), name, float(values[tuple(place)])))
    found = [fault for fault in space.comm.allgather(min(faults, default=None)) if fault]
    if not found:
        return None
    _, _, index, name, value = min(found)
    cell = index[::-1]
    position = ", ".join(f"{AXES[axis]} = {grid.centre(axis, at):.6g}" for axis, at in enumerate(cell))
    return f"{name} is {'NaN' if np.isnan(value) else f'{value:.4g}'} in cell {cell} ({position})"


def _sample(
    space: Space, what: str, function: Callable[..., Any], points: list[np.ndarray], *time: float
) -> np.ndarray:
    with blamed_on_user(what, space.case.user_file), np.errstate(all="ignore"):
        return conserved_state(space.law, function, points, *time)


def set_initial_state(space: Space, state: Any) -> None:
    cells, initial, grid = space.cells(space.write(state)), space.case.problem.initial, space.grid
    with together(space.comm):
        if isinstance(initial, ArrayData):
            with blamed_on_user("reading the initial data", initial.path):
                cells[:] = initial(grid.region)
        else:
            for piece, points in grid.pieces():
                cells[piece] = _sample(space, "the initial data", initial, points)


def reject_initial_state(space: Space, state: Any) -> InputError:
    source = space.case.user_file or space.case.problem_table.get("data") or "[problem]"
    return InputError(f"the initial data is not physical: {find_fault(space, state)}. Check {source}")


def try_exact_solution(space: Space) -> None:
    """So that a mistake in it shows before the run, and not after."""
    with together(space.comm):
        if exact := space.case.problem.exact:
            _sample(space, "the exact solution", exact, next(space.grid.pieces())[1], space.case.time.end)


def error_norms(space: Space, state: Any, time: float) -> dict[str, dict[str, float]] | None:
    """Against the exact solution at that time, if there is one."""
    if (exact := space.case.problem.exact) is None:
        return None
    grid, cells = space.grid, space.cells(space.read(state))
    sums, largest = np.zeros((2, grid.components)), np.zeros(grid.components)
    with together(space.comm), np.errstate(over="ignore"):
        for piece, points in grid.pieces():
            wanted = _sample(space, "the exact solution", exact, points, time)
            if not np.isfinite(wanted).all():
                raise InputError(f"the exact solution is not finite at t = {time:.6g}. Mend it, or leave it out")
            error = np.abs(np.moveaxis(cells[piece] - wanted, -1, 0)).reshape(grid.components, -1)
            sums += error.sum(axis=1), (error * error).sum(axis=1)
            largest = np.maximum(largest, error.max(axis=1))
    space.comm.Allreduce(MPI.IN_PLACE, sums)
    space.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    norms = zip(space.law.components, *(sums * grid.cell_volume).tolist(), largest.tolist(), strict=True)
    return {name: {"l1": l1, "l2": squares**0.5, "linf": linf} for name, l1, squares, linf in norms}
