"""Shorten Newton steps that would make density or pressure negative."""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.compiler.vector_code import Reduction
from fluxwise_kernels.formulas.expression import scalar
from fluxwise_kernels.formulas.stencil import array, of_stage

from ..laws.base import positive_indices
from ..parallel.runtime import PETSc
from ..space.discretisation import Space

KEPT_SHARE = 0.1  # of each positive variable, in one Newton step
STEADY_FACTOR = 1.6  # a steady solve takes one Newton step at a time, which must therefore be nearly linear
MOST_HALVINGS = 30


class PositivityDamping:
    """It scales the whole update by one number, which keeps it conservative."""

    def __init__(self, space: Space, stages: int, is_steady: bool) -> None:
        self._space, law, before = space, space.description.law, space.description.cells.own
        self.last_length = 1.0
        self._length, self._violations = (space.scalars.view(name, 1) for name in ("length", "violations"))
        moved = before.conserved - scalar(("length", 0)) * array("update", law.size)
        after, count = law.from_conserved(moved, before.coefficients), 0
        for old, new in np.transpose([before.primitive, after.primitive])[positive_indices(law.law)]:
            is_mild = (STEADY_FACTOR * new > old) & (new < STEADY_FACTOR * old) if is_steady else new > KEPT_SHARE * old
            count += np.where(is_mild, 0, 1)
        total = sum(of_stage([count], stage)[0] for stage in range(stages))
        self._sweep = space.sweep([Result({}, {("violations", 0): (Reduction.SUM, total)})], stages)

    def __call__(self, point: PETSc.Vec, update: PETSc.Vec) -> None:
        """The update is to be subtracted."""
        for halvings in range(MOST_HALVINGS + 1):
            self._length[0] = 0.5**halvings
            self._sweep(state=self._space.memory(point), update=self._space.memory(update))
            if not self._violations[0]:
                break
        if self._space.comm.size > 1:
            halvings = self._space.comm.allreduce(halvings, op=max)
        self.last_length = 0.5**halvings
        if halvings:
            update.scale(self.last_length)
