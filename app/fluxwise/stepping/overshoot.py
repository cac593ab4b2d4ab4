"""Notice the overshoot that an implicit scheme of order two or more leaves behind a front that it steps over.

No such scheme keeps bounds beyond a CFL number of about one (Spijker, Numer. Math. 42 (1983)). A system has no bounds
to hold the state against, so the overshoot is found in each cell's history: the value jumps in one step, falls back in
the next, and then stops falling. A wave that the steps resolve keeps falling after its crest, and so does the expansion
behind a shock.
"""

from __future__ import annotations

import math
from operator import add, truediv

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.compiler.routine import Argument
from fluxwise_kernels.compiler.vector_code import Reduction
from fluxwise_kernels.formulas.expression import scalar
from fluxwise_kernels.formulas.stencil import array

from ..case import Case
from ..diagnostics.measures import Measures
from ..parallel.routines import aiming, routine
from ..parallel.runtime import MPI, PETSc
from ..space.discretisation import Space

LEAST_RANGE = 1e-8  # Of a component's scale. In a flow that varies less, the solves' own errors would pass for wiggles.


def can_overshoot(case: Case) -> bool:
    return not (case.time.steady or case.time.scheme.is_explicit) and case.time.scheme.order > 1


class Overshoot:
    def __init__(self, space: Space) -> None:
        self._space, size = space, space.description.law.size
        self._earlier, self._steps = [space.vector(), space.vector()], list[float]()
        self._greatest = space.scalars.view("overshoot", 4 * size).reshape(4, size)
        self._ranges, self._step_ratio = [0.0] * size, space.scalars.view("step ratio", 1)
        first, second, third, last = (array(name, size) for name in ("first", "second", "third", "last"))
        upwards = np.array([np.where(change > 0, 1, -1) for change in second - first])
        jump, fall, further = (upwards * change for change in (second - first, second - third, third - last))
        # A fall that goes on at half its pace or more belongs to the flow.
        wiggles = [
            np.minimum(up, down - 2 * np.maximum(0, on) * scalar(("step ratio", 0)))
            for up, down, on in zip(jump, fall, further, strict=True)
        ]
        values = enumerate([*wiggles, *jump, *last, *-last])
        sweep = space.sweep([Result({}, {("overshoot", at): (Reduction.MAX, value) for at, value in values})])
        states = dict(zip(("first", "second", "third", "last"), map(Argument, range(4)), strict=True))
        self._sweep = routine([*aiming(sweep, **states), *sweep.steps])

    def after_step(self, old: PETSc.Vec, new: PETSc.Vec, dt: float, measures: Measures) -> float:
        """The greatest overshoot that the last three steps show, over the greatest range that the flow has had."""
        comm, (first, second), figure = self._space.comm, self._earlier, 0.0
        if len(self._steps) == 2 and self._steps[0] * (measures.cfl_rate + measures.stiff_rate) > 1:
            self._step_ratio[0] = self._steps[1] / dt
            self._sweep(first.handle, second.handle, old.handle, new.handle)
            if comm.size > 1:
                comm.Allreduce(MPI.IN_PLACE, self._greatest, op=MPI.MAX)
            wiggles, jumps, highest, minus_lowest = self._greatest.tolist()
            self._ranges = list(map(max, self._ranges, jumps, map(add, highest, minus_lowest)))
            scales = [scale or math.inf for scale in measures.scales()]
            figure = max(0.0, *map(truediv, wiggles, scales)) / max(LEAST_RANGE, *map(truediv, self._ranges, scales))
        old.copy(first)
        self._earlier, self._steps = [second, first], [*self._steps[-1:], dt]
        return figure
