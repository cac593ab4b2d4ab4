"""Run a stencil formula over a rank's block of cells, in one pass over memory.

`passes` cuts the formula into row functions, and `schedule` lists their calls. Here they are made.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ..compiler.native import call_row, compiled, lanes
from ..compiler.passes import MARGIN, TIME, Result, compile_passes, find_layers
from ..compiler.vector_code import Reduction
from .block import FIELD_GHOSTS, TALLY_CELLS, Block
from .cellwise import Memory, address_of, aligned
from .scalars import Scalars
from .schedule import Schedule, Task, pitch

FUNCTION, FIRST_SCALAR, PLACES, FIRST_MEMORY = range(4)  # the columns of the table of tasks
MAX = Reduction.MAX.value


@compiled("void(i4[::1], i8[:, ::1], i8[::1], f8[::1])")
def _make_calls(calls: np.ndarray, tasks: np.ndarray, memories: np.ndarray, scalars: np.ndarray) -> None:
    addresses = np.empty(tasks.shape[1], dtype=np.int64)
    at = 0
    while at < len(calls):
        task, count = calls[at], calls[at + 1]
        for slot in range(tasks[task, PLACES]):
            addresses[slot] = memories[tasks[task, FIRST_MEMORY + slot]] + 8 * calls[at + 2 + slot]
        own_scalars = np.int64(scalars.ctypes.data) + 8 * tasks[task, FIRST_SCALAR]
        call_row(tasks[task, FUNCTION], count, addresses.ctypes.data, own_scalars)
        at += 2 + tasks[task, PLACES]


@compiled("void(i8[::1], i4[::1], i8, i8[:, ::1], f8[::1], i8[::1], f8[:, :, ::1], i8[:, ::1])")
def _sweep(
    memories: np.ndarray,
    calls: np.ndarray,
    tallies_start: int,
    tasks: np.ndarray,
    scalars: np.ndarray,
    scalars_read: np.ndarray,
    accumulators: np.ndarray,
    reductions: np.ndarray,
) -> None:
    for index in range(len(reductions)):
        for lane in range(accumulators.shape[2]):
            accumulators[index, 0, lane] = -np.inf if reductions[index, 0] == MAX else 0.0
            accumulators[index, 1, lane] = 0.0
    _make_calls(calls[:tallies_start], tasks, memories, scalars[scalars_read])
    for index in range(len(reductions)):
        result = accumulators[index, 0, 0] - accumulators[index, 1, 0]
        for lane in range(1, accumulators.shape[2]):
            value = accumulators[index, 0, lane] - accumulators[index, 1, lane]
            result = max(result, value) if reductions[index, 0] == MAX else result + value
        scalars[reductions[index, 1]] = 0.0 if result == -np.inf else result
    _make_calls(calls[tallies_start:], tasks, memories, scalars[scalars_read])


class Sweep:
    """Results of a stencil formula, compiled for one block and so many stages.

    Arrays are shaped (stages, cells + TALLY_CELLS, width), or lack the stages if they are `shared`. Halos are shaped
    (stages, ghost cells, width). `fields` gives a field by name, as `padded_field` made it.
    """

    def __init__(
        self,
        results: Sequence[Result],
        block: Block,
        scalars: Scalars,
        fields: Callable[[Hashable], np.ndarray],
        stages: int = 1,
        shared: frozenset[str] = frozenset(),
        fused: bool = True,
    ) -> None:
        layers = find_layers(results)
        self.passes = compile_passes(results, layers, pitch(block), fused)
        places = [place for work in self.passes for place in work.places]
        self._fields = {place.name: fields(place.name) for place in places if place.kind == "field"}
        strides = {name: _strides(values) for name, values in self._fields.items()}
        schedule = Schedule(self.passes, layers, block, stages, strides, shared)

        reductions = [(kind.value, name) for work in self.passes for name, (kind, _) in work.reductions.items()]
        self._accumulators = aligned(len(reductions) * 2 * lanes()).reshape(-1, 2, lanes())
        self._scratch = aligned(schedule.scratch_size)
        self._addresses: dict[Hashable, int] = {"scratch": self._scratch.ctypes.data}
        for name, values in self._fields.items():
            self._addresses["field", name] = values.ctypes.data
        first = 0
        for work in self.passes:
            self._addresses["accumulators", id(work)] = self._accumulators[first:].ctypes.data if work.reductions else 0
            first += len(work.reductions)

        self._sizes: dict[Hashable, int] = {}
        table = self._task_table(schedule.tasks, block, shared)
        read = [
            (TIME, task.stage) if task.work.layer and name == (TIME, 0) else name
            for task in schedule.tasks
            for name in task.work.scalars
        ]
        self._memories = np.array(list(self._addresses.values()), dtype=np.int64)
        self._given = [(str(name), list(self._addresses).index(name), size) for name, size in self._sizes.items()]
        targets = np.array([[kind, scalars.places([name])[0]] for kind, name in reductions], dtype=np.int64)
        self._arguments = (
            schedule.calls, schedule.tallies_start, table, scalars.values, scalars.places(read),
            self._accumulators, targets.reshape(-1, 2),
        )  # fmt: skip

    def _task_table(self, tasks: Sequence[Task], block: Block, shared: frozenset[str]) -> np.ndarray:
        table = np.zeros((len(tasks), FIRST_MEMORY + max(len(task.work.places) for task in tasks)), dtype=np.int64)
        first_scalar = 0
        for row, (work, stage, in_halo) in zip(table, tasks, strict=True):
            row[:FIRST_MEMORY] = work.row.address, first_scalar, len(work.places)
            first_scalar += len(work.scalars)
            for slot, place in enumerate(work.places):
                own: dict[str, Hashable] = {"layer": "scratch", "field": ("field", place.name)}
                memory = (own | {"accumulators": ("accumulators", id(work))}).get(place.kind)
                if memory is None:
                    memory = f"{place.name}_halo" if in_halo else place.name
                    stages = 1 if place.name in shared or place.kind != "array" else stage + place.stage + 1
                    cells = block.halo_cells + block.spare_cells if in_halo else block.cells + TALLY_CELLS
                    size = stages * place.width * cells
                    self._sizes[memory] = max(size, self._sizes.get(memory, 0))
                self._addresses.setdefault(memory, 0)
                row[FIRST_MEMORY + slot] = list(self._addresses).index(memory)
        return table

    def __call__(self, **arrays: Any) -> None:
        """Takes each array, or its `Memory`, by name, and its halo as NAME_halo. No output may be read at an offset."""
        memories = self._memories
        for name, memory, size in self._given:
            given = arrays[name]
            is_known = type(given) is Memory and given.size >= size
            memories[memory] = given.address if is_known else address_of(given, size)
        _sweep(memories, *self._arguments)

    def bound(self, **memories: Memory | None) -> Callable[[], None]:
        """The sweep on these arrays, to be called many times. They and the sweep must outlive it."""
        addresses = self._memories.copy()
        for name, place, size in self._given:
            memory = memories[name]
            assert memory
            addresses[place] = address_of(memory.array, size)
        return functools.partial(_sweep, addresses, *self._arguments)


def padded_field(values: np.ndarray, block: Block) -> np.ndarray:
    """From an array that broadcasts to the block with FIELD_GHOSTS all round. Rows that repeat are kept once."""
    shape = [*values.shape[:-1], block.shape[0] + 2 * FIELD_GHOSTS]
    rows = np.ones(int(np.prod(shape)) + MARGIN)[:-MARGIN].reshape(shape)  # a vector may read past the last row
    rows[:] = values
    return rows


def _strides(values: np.ndarray) -> np.ndarray:
    strides = [stride // 8 * (size > 1) for stride, size in zip(values.strides, values.shape, strict=True)]
    return np.array(strides[::-1] + [0] * (3 - values.ndim))
