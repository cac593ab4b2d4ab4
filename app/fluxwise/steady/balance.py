"""What enters through each boundary and what the sources make: the rates at which the totals really change."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.compiler.vector_code import Reduction
from fluxwise_kernels.formulas.expression import ZERO, vector
from fluxwise_kernels.formulas.stencil import along, field

from ..parallel.runtime import MPI, PETSc
from ..space.discretisation import Space
from ..terms.description import Description
from ..terms.gravity import POTENTIAL


class Budget(NamedTuple):
    """Rates of gain, with one row for the sources and one for each boundary.

    There is a column for each component. Then come the potential energy, and on a curved grid the angular momenta.
    """

    net: np.ndarray
    gross: np.ndarray
    """The same sums of absolute values."""


def rotation_planes(description: Description) -> list[tuple[int, int]]:
    """The pairs of axes in which walls could let the fluid spin. Only a curved wall can."""
    is_curved = description.geometry.is_curved and len(description.geometry.axes) > 1
    can_spin = description.law.law.momentum and is_curved and description.sides
    return list(itertools.combinations(range(description.law.dimensions), 2)) if can_spin else []


def moments(description: Description, position: np.ndarray, values: np.ndarray) -> list[Any]:
    """Of the momentum among the values, about the origin."""
    push = values[list(description.law.law.momentum)]
    return [position[a] * push[b] - position[b] * push[a] for a, b in rotation_planes(description)]


def _gains(description: Description) -> dict[Any, np.ndarray]:
    """By where they are summed: in all cells, or along a side."""
    geometry, source = description.geometry, description.source
    lifting = 0 if description.gravity is None else -description.divergence[0] * field(POTENTIAL)
    gains: dict[Any, Any] = {None: [*source, lifting, *moments(description, geometry.centre(), source)]}
    for where in description.sides:
        axis, side = where[:2]
        entering = description.face(axis, side) * ((1 - 2 * side) * geometry.weight(axis))
        position = (geometry.centre() + geometry.centre(along(axis, 2 * side - 1))) / 2  # a ghost is a mirror image
        gains[where] = [*entering, 0, *moments(description, position, entering)]
    return {where: vector(values) * geometry.volume() for where, values in gains.items()}


class Balance:
    """Measures the budget of a state from the scheme's own fluxes and sources. Every rank must call it."""

    def __init__(self, space: Space) -> None:
        self._space, gains = space, _gains(space.description)
        shape = (2, len(gains), len(gains[None]))
        self._sums = space.scalars.view("budget", int(np.prod(shape))).reshape(shape)
        places, self._sweeps = np.arange(self._sums.size).reshape(shape).tolist(), []
        for (where, values), net, gross in zip(gains.items(), *places, strict=True):
            sums: dict[Any, Any] = {}
            for value, at_net, at_gross in zip(values, net, gross, strict=True):
                if value is not ZERO:
                    sums["budget", at_net] = (Reduction.EXACT, value)
                    sums["budget", at_gross] = (Reduction.SUM, abs(value))
            self._sweeps += [space.sweep([Result({}, sums, where)])] if sums else []

    def __call__(self, state: PETSc.Vec) -> Budget:
        space = self._space
        space.times[0], self._sums[:] = 0.0, 0.0
        halo = space.halo(state).fill(state)
        for sweep in self._sweeps:
            sweep(state=space.read(state), state_halo=halo)
        space.comm.Allreduce(MPI.IN_PLACE, self._sums)
        return Budget(*(self._sums * space.mean_volume))
