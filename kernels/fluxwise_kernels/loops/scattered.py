"""Formulas on scattered cells of a few arrays, such as the ghost cells beyond each side of the domain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from ..compiler.native import INTEGERS, REALS, call_row, compile_row, compiled
from ..compiler.passes import TIME
from ..compiler.routine import Call
from ..compiler.vector_code import Operand, RowWork
from ..formulas.calculus import leaves_of, substitute
from ..formulas.expression import scalar
from .scalars import Scalars

COLUMNS = 7
FUNCTION, COUNT, INPUTS, FIRST_INDEX, DATA, DATA_STRIDE, FIRST_SCALAR = range(COLUMNS)  # the table of jobs


class Job(NamedTuple):
    """Write `values` to the entries `targets` of the second array.

    `inputs` maps a name in the formula's `array` leaves to the array that it reads (0 or 1) and its entries there.
    `data` maps the label of each `field` leaf to its numbers, shaped (stages, targets).
    """

    values: np.ndarray
    targets: np.ndarray
    inputs: Mapping[str, tuple[int, np.ndarray]]
    data: Mapping[Hashable, np.ndarray]


@compiled(
    f"void({INTEGERS}, i8, {INTEGERS}, {REALS}, {INTEGERS}, {REALS}, i8, {REALS}, {REALS}, i8, i8, i8, {REALS}, i8, "
    f"{INTEGERS})",
    for_c=True,
)
def _run(
    table: Any, job_count: int, indices: Any, scalars: Any, read: Any, gathered: Any, count_read: int,
    first: Any, second: Any, stages: int, entries: int, width: int, buffers: Any, buffer_size: int, addresses: Any,
) -> None:  # fmt: skip
    jobs, first_address = carray(table, (job_count, COLUMNS)), carray(addresses, 1).ctypes.data
    first_scalar = np.int64(carray(gathered, 1).ctypes.data)
    for stage in range(stages):
        for index in range(count_read):
            gathered[index] = scalars[read[stage * count_read + index]]
        for job in range(job_count):
            at, count = jobs[job, FIRST_INDEX], jobs[job, COUNT]
            for slot in range(jobs[job, INPUTS]):
                source = second if indices[at] else first
                for cell in range(count):
                    start = (stage * entries + indices[at + 1 + cell]) * width
                    for item in range(width):
                        buffers[(1 + slot) * buffer_size + cell * width + item] = source[start + item]
                at += 1 + count
            addresses[0] = jobs[job, DATA] + stage * jobs[job, DATA_STRIDE]
            call_row(jobs[job, FUNCTION], count, first_address, first_scalar + 8 * jobs[job, FIRST_SCALAR])
            for cell in range(count):
                start = (stage * entries + indices[at + cell]) * width
                for item in range(width):
                    second[start + item] = buffers[cell * width + item]


class ScatteredMap:
    """`step` runs the jobs in order on two arrays shaped (stages, entries, width). `data[job][label]` may change."""

    def __init__(
        self, jobs: Sequence[Job], first: np.ndarray, second: np.ndarray, scalars: Scalars, fused: bool
    ) -> None:
        stages = len(second)
        table, indices, names = [], list[np.ndarray](), list[Hashable]()
        self._rows, self.data = [], list[dict[Hashable, np.ndarray]]()
        for job in jobs:
            leaves = leaves_of(job.values)
            arrays, fields, own = ([n for n in leaves if n.operation == kind] for kind in ("array", "field", "scalar"))
            read, width, count = list(dict.fromkeys(n.label[0] for n in arrays)), len(job.values), len(job.targets)
            data = np.ones((stages, count, max(1, len(fields))))
            self.data.append({node.label: data[..., at] for at, node in enumerate(fields)} | {None: data})
            for node in fields:
                self.data[-1][node.label][:] = job.data[node.label]
            loads = [Operand(2 + read.index(node.label[0]), width).item(node.label[2]) for node in arrays]
            loads += [*Operand(0, len(fields)).read(), *map(scalar, range(len(own)))]
            values = substitute(job.values, [*arrays, *fields, *own], loads)
            self._rows.append(row := compile_row(RowWork([(Operand(1, width), values)], fused=fused)))
            first_index = sum(map(len, indices))
            table.append([row.address, count, len(read), first_index, data.ctypes.data, data.strides[0], len(names)])
            indices += [*(np.append(*job.inputs[name]) for name in read), job.targets]
            names += [node.label for node in own]
        by_stage = [scalars.places((TIME, s) if name == TIME else name for name in names) for s in range(stages)]
        tabled = np.array(table, dtype=np.int64)
        buffers = np.ones((1 + tabled[:, INPUTS].max(), tabled[:, COUNT].max() * second.shape[2]))
        addresses = np.array([0, *(buffer.ctypes.data for buffer in buffers)], dtype=np.int64)
        arguments = (
            tabled, len(jobs), np.concatenate(indices).astype(np.int64),
            scalars.values, np.array(by_stage, dtype=np.int64), np.zeros(len(names)), len(names),
            first, second, *second.shape, buffers, buffers.shape[1], addresses,
        )  # fmt: skip
        self.step = Call(_run.address, arguments, keeps=(self._rows, self.data))
