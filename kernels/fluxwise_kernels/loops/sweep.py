"""Run a stencil formula over a rank's block of cells, in one pass over memory.

`passes` cuts the formula into row functions, and `schedule` lists their calls. Here they are made.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numba import carray

from ..compiler.layers import MARGIN, find_layers
from ..compiler.native import INTEGERS, REALS, call_row, compiled, lanes
from ..compiler.passes import TIME, Result, compile_passes
from ..compiler.routine import Call, Routine
from ..compiler.vector_code import Reduction
from .block import FIELD_GHOSTS, TALLY_CELLS, Block
from .cellwise import address_of, aligned
from .scalars import Scalars
from .schedule import Schedule, Task, pitch

FUNCTION, FIRST_SCALAR, PLACES, FIRST_MEMORY = range(4)  # the columns of the table of tasks
MAX = Reduction.MAX.value


@compiled(f"void(CPointer(i4), i8, {INTEGERS}, i8, {INTEGERS}, {INTEGERS}, {REALS}, {INTEGERS}, {REALS}, i8)", True)
def _make_calls(
    calls: Any, length: int, table: Any, columns: int, memories: Any, addresses: Any,
    scalars: Any, read: Any, gathered: Any, count_read: int,
) -> None:  # fmt: skip
    for index in range(count_read):
        gathered[index] = scalars[read[index]]
    first_address, first_scalar = carray(addresses, 1).ctypes.data, np.int64(carray(gathered, 1).ctypes.data)
    at = 0
    while at < length:
        task, count = calls[at] * columns, calls[at + 1]
        for slot in range(table[task + PLACES]):
            addresses[slot] = memories[table[task + FIRST_MEMORY + slot]] + 8 * calls[at + 2 + slot]
        call_row(table[task + FUNCTION], count, first_address, first_scalar + 8 * table[task + FIRST_SCALAR])
        at += 2 + table[task + PLACES]


@compiled(f"void({REALS}, {INTEGERS}, i8, i8, {REALS})", True)
def _collect(memory: Any, table: Any, count: int, width: int, scalars: Any) -> None:
    """Gather each reduction's lanes into its scalar, and leave its accumulator empty for the next sweep."""
    accumulators, reductions = carray(memory, (count, 2, width)), carray(table, (count, 2))
    for index in range(count):
        is_maximum = reductions[index, 0] == MAX
        result = empty = -np.inf if is_maximum else 0.0
        for lane in range(width):
            value = accumulators[index, 0, lane] - accumulators[index, 1, lane]
            result = max(result, value) if is_maximum else result + value
            accumulators[index, 0, lane], accumulators[index, 1, lane] = empty, 0.0
        scalars[reductions[index, 1]] = 0.0 if result == -np.inf else result


class Sweep:
    """Results of a stencil formula, compiled for one block and so many stages.

    Arrays are shaped (stages, cells + TALLY_CELLS, width), or lack the stages if they are `shared`. Halos are shaped
    (stages, ghost cells, width). `fields` gives a field by name, as `padded_field` made it.

    Call it with its arrays; or, in a routine, fill in `addresses` and then take its `steps`.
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
        layers = find_layers([value for result in results for value in result.values()])
        self.passes = compile_passes(results, layers, pitch(block), stages, fused)
        places = [place for work in self.passes for place in work.places]
        self._fields = {place.name: fields(place.name) for place in places if place.kind == "field"}
        strides = {name: _strides(values) for name, values in self._fields.items()}
        schedule = Schedule(self.passes, layers, block, stages, strides, shared)

        reductions = [(kind.value, name) for result in results for name, (kind, _) in result.reductions.items()]
        self._accumulators = aligned(len(reductions) * 2 * lanes()).reshape(-1, 2, lanes())
        self._accumulators[:] = 0.0
        self._accumulators[[kind == MAX for kind, _ in reductions], 0] = -np.inf
        self._scratch = aligned(schedule.scratch_size)
        self._addresses: dict[Hashable, int] = {"scratch": self._scratch.ctypes.data}
        for name, values in self._fields.items():
            self._addresses["field", name] = values.ctypes.data
        first = 0
        for result in results:
            self._addresses["accumulators", id(result)] = self._accumulators[first:].ctypes.data
            first += len(result.reductions)

        self._sizes: dict[Hashable, int] = {}
        table = self._task_table(schedule.tasks, block, shared)
        read = [
            (TIME, task.stage) if task.work.layer and name == (TIME, 0) else name
            for task in schedule.tasks
            for name in task.work.scalars
        ]
        memories, own = np.array(list(self._addresses.values()), dtype=np.int64), list(self._addresses)
        self.addresses = {str(name): memories[own.index(name) :][:1] for name in self._sizes}
        keeps = (self.passes, self._fields, self._scratch, self._accumulators)

        def making(calls: np.ndarray) -> list[Call]:
            arguments = (
                calls, len(calls), table, table.shape[1], memories, np.zeros(table.shape[1], dtype=np.int64),
                scalars.values, scalars.places(read), np.zeros(len(read)), len(read),
            )  # fmt: skip
            return [Call(_make_calls.address, arguments, keeps=keeps)] if len(calls) else []

        targets = np.array([[kind, scalars.places([name])[0]] for kind, name in reductions], dtype=np.int64)
        collecting = Call(_collect.address, (self._accumulators, targets, len(targets), lanes(), scalars.values))
        cells, tallies = np.split(schedule.calls, [schedule.tallies_start])
        self.steps = [*making(cells), collecting, *making(tallies)]
        self.run = Routine(self.steps)

    def _task_table(self, tasks: Sequence[Task], block: Block, shared: frozenset[str]) -> np.ndarray:
        table = np.zeros((len(tasks), FIRST_MEMORY + max(len(task.work.places) for task in tasks)), dtype=np.int64)
        first_scalar = 0
        for row, (work, stage, in_halo) in zip(table, tasks, strict=True):
            row[:FIRST_MEMORY] = work.row.address, first_scalar, len(work.places)
            first_scalar += len(work.scalars)
            for slot, place in enumerate(work.places):
                own: dict[str, Hashable] = {"layer": "scratch", "field": ("field", place.name)}
                memory = (own | {"accumulators": ("accumulators", id(work.result))}).get(place.kind)
                if memory is None:
                    memory = f"{place.name}_halo" if in_halo else place.name
                    stages = 1 if place.name in shared or place.kind != "array" else stage + place.stage + 1
                    cells = block.halo_cells + block.spare_cells if in_halo else block.cells + TALLY_CELLS
                    size = stages * place.width * cells
                    self._sizes[memory] = max(size, self._sizes.get(memory, 0))
                self._addresses.setdefault(memory, 0)
                row[FIRST_MEMORY + slot] = list(self._addresses).index(memory)
        return table

    def aim(self, **arrays: Any) -> None:
        """Takes arrays by name, and their halos as NAME_halo. They must live until the sweep has run."""
        for name, array in arrays.items():
            if name in self.addresses:
                self.addresses[name][0] = address_of(array, self._sizes[name])

    def __call__(self, **arrays: Any) -> None:
        """No output may be read at an offset."""
        self.aim(**{name: arrays[name] for name in self.addresses})
        self.run()


def padded_field(values: np.ndarray, block: Block) -> np.ndarray:
    """From an array that broadcasts to the block with FIELD_GHOSTS all round. Rows that repeat are kept once."""
    shape = [*values.shape[:-1], block.shape[0] + 2 * FIELD_GHOSTS]
    rows = np.ones(int(np.prod(shape)) + MARGIN)[:-MARGIN].reshape(shape)  # a vector may read past the last row
    rows[:] = values
    return rows


def _strides(values: np.ndarray) -> np.ndarray:
    strides = [stride // 8 * (size > 1) for stride, size in zip(values.strides, values.shape, strict=True)]
    return np.array(strides[::-1] + [0] * (3 - values.ndim))
