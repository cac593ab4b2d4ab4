"""Formulas on scattered cells of a few arrays, such as the ghost cells beyond each side of the domain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..compiler.native import call_row, compile_row, compiled
from ..compiler.passes import TIME
from ..compiler.vector_code import Operand, RowWork
from ..formulas.calculus import substitute
from ..formulas.expression import scalar, walk
from .scalars import Scalars

FUNCTION, COUNT, INPUTS, FIRST_INDEX, DATA, DATA_STRIDE, FIRST_SCALAR = range(7)  # the table of jobs


class Job(NamedTuple):
    """Write `values` to the entries `targets` of the second array.

    `inputs` maps a name in the formula's `array` leaves to the array that it reads (0 or 1) and its entries there.
    `data` maps the label of each `field` leaf to its numbers, shaped (stages, targets).
    """

    values: np.ndarray
    targets: np.ndarray
    inputs: Mapping[str, tuple[int, np.ndarray]]
    data: Mapping[Hashable, np.ndarray]


@compiled("void(i8[:, ::1], i8[::1], f8[::1], i8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1])")
def _run(
    jobs: np.ndarray,
    indices: np.ndarray,
    scalars: np.ndarray,
    scalars_read: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    buffers: np.ndarray,
) -> None:
    width, addresses = second.shape[2], np.empty(len(buffers) + 1, dtype=np.int64)
    for slot in range(len(buffers)):
        addresses[1 + slot] = buffers[slot].ctypes.data
    for stage in range(len(second)):
        own_scalars = scalars[scalars_read[stage]]
        for job in jobs:
            at, count = job[FIRST_INDEX], job[COUNT]
            for slot in range(job[INPUTS]):
                source = second if indices[at] else first
                for cell in range(count):
                    for item in range(width):
                        buffers[1 + slot, cell * width + item] = source[stage, indices[at + 1 + cell], item]
                at += 1 + count
            addresses[0] = job[DATA] + stage * job[DATA_STRIDE]
            call_row(job[FUNCTION], count, addresses.ctypes.data, own_scalars[job[FIRST_SCALAR] :].ctypes.data)
            for cell in range(count):
                for item in range(width):
                    second[stage, indices[at + cell], item] = buffers[0, cell * width + item]


class ScatteredMap:
    """Jobs that run in order on two arrays shaped (stages, entries, width). `data[job][label]` may be rewritten."""

    def __init__(self, jobs: Sequence[Job], stages: int, scalars: Scalars, fused: bool = True) -> None:
        table, indices, names = [], list[np.ndarray](), list[Hashable]()
        self._rows, self.data = [], list[dict[Hashable, np.ndarray]]()
        for job in jobs:
            leaves = [node for node in walk(job.values) if not node.arguments]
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
        self._tables = np.array(table, dtype=np.int64), np.concatenate(indices).astype(np.int64)
        self._scalars = scalars.values, np.array(by_stage, dtype=np.int64)
        most = self._tables[0].max(axis=0)
        self._buffers = np.ones((1 + most[INPUTS], most[COUNT] * len(jobs[0].values)))

    def __call__(self, first: np.ndarray, second: np.ndarray) -> None:
        _run(*self._tables, *self._scalars, first, second, self._buffers)
