"""Shorten Newton steps that would make density or pressure negative."""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.loops.cellwise import CellReduction

from ..laws.base import positive_indices
from ..space.discretisation import Space

KEPT_SHARE = 0.1  # of each positive variable, in one Newton step
MOST_HALVINGS = 30


class PositivityDamping:
    """A line search's pre-check. It scales the whole update by one number, which keeps it conservative."""

    def __init__(self, space: Space) -> None:
        self._space, law = space, space.law
        self.last_length = 1.0

        def violations(u: np.ndarray, update: np.ndarray, length: Any) -> list[Any]:
            before, after = law.to_primitive(u), law.to_primitive(u - length * update)
            return [sum(np.where(after[i] > KEPT_SHARE * before[i], 0, 1) for i in positive_indices(law)), 0]

        self._violations = CellReduction(violations, [space.grid.components] * 2, scalars=1)

    def __call__(self, point: Any, update: Any) -> bool:
        space = self._space
        points, updates = space.read(point), space.read(update)
        pairs = [(space.cells(points, stage), space.cells(updates, stage)) for stage in range(len(points))]
        halvings = 0
        while halvings < MOST_HALVINGS and any(self._violations(*pair, scalars=[0.5**halvings])[0] for pair in pairs):
            halvings += 1
        halvings = space.comm.allreduce(halvings, op=max)
        self.last_length = 0.5**halvings
        if halvings:
            update.scale(self.last_length)
        return bool(halvings)
