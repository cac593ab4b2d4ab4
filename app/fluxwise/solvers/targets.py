"""How small each component's residual must become: formulas in what a step starts from, and what it has changed."""

from __future__ import annotations

import functools
import math
import sys
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import scalar

from ..laws.base import is_fluid
from ..space.discretisation import Space
from .plan import SolverPlan

EPSILON = sys.float_info.epsilon
TIGHTEST, LOOSEST, LOOSEST_UNAIDED = 1e-8, 1e-3, 1e-4
LOOSEST_FOR_FOLLOWERS = 4e-3  # such as the pressure in slow flow, whose error does not add up from step to step
LEADING_SHARE = 0.1  # of the greatest change for its scale: the components above it are those that carry the motion
SHARE_OF_TIME_ERROR = 0.02
STALLED_NOISE = 32  # a residual that has stopped falling is round-off if it is within this of the estimate
RELIABLE_VARIANCE = 1e-10  # of the mean square, from which it is found by subtraction
GIVEN, REACH = "step's start", ("reach", 0)
"""Names of scalars. The second is the share of the step's change that the stage at hand makes."""


def greatest(values: list[Any]) -> Any:
    return functools.reduce(np.maximum, values)


def least(values: list[Any]) -> Any:
    return functools.reduce(np.minimum, values)


def ratio(above: Any, below: Any, otherwise: Any = 0) -> Any:
    return np.where(below > 0, above / below, otherwise)


class Targets:
    """GIVEN holds each component's scale, mean square, flux's mean square and total; then dt, the slowness, and the
    first state's CFL rate, stiff rate and wave speed.
    """

    def __init__(self, space: Space, plan: SolverPlan, order: int) -> None:
        size, self._order, self._vector = space.grid.components, order, list(space.law.momentum)
        self.is_aided = plan.is_automatic and plan.is_preconditioned and not plan.is_steady
        # Where overshoots have no guard, as in a scalar law with its maximum principle, the solve stays tight.
        self._follows_time_error = plan.is_automatic and bool(space.law.positive)
        self.given = space.scalars.view(GIVEN, 4 * size + 5)
        space.scalars.update({"total volume": space.grid.total_volume})
        given = [scalar((GIVEN, index)) for index in range(len(self.given))]
        self.scales, self._squares, fluxes, self._totals = (given[at * size : (at + 1) * size] for at in range(4))
        self.dt, slowness, cfl_rate, stiff_rate, wave_speed = given[4 * size :]

        waves, others = self.dt * cfl_rate, self.dt * stiff_rate
        self.cfl = waves * slowness + others
        self.noise = []
        """For each component, the residual that round-off alone would leave."""
        for index, (own, flux) in enumerate(zip(self._squares, fluxes, strict=True)):
            damping = 0 if space.description.scheme.is_symmetric else waves * (1 if index in self._vector else slowness)
            size_of_terms = np.sqrt(own) * (1 + damping + others) + np.sqrt(flux) * ratio(waves, wave_speed)
            self.noise.append(EPSILON / 2 * size_of_terms)
        self.generous_noise = [STALLED_NOISE * EPSILON * (1 + self.cfl) * scale for scale in self.scales]
        # In slow flow, what balances the mass and the energy is a momentum of the flow's speed and not of sound's.
        slow = [slowness if index in self._vector and is_fluid(space.law) else 1 for index in range(size)]
        self.natural_weights = [ratio(own, scale, own) for own, scale in zip(slow, self.scales, strict=True)]

    def joint(self, changes: list[Any]) -> list[Any]:
        """The parts of a vector are judged together, since one of them may well stay zero."""
        share = greatest([0, *(ratio(changes[index], self.scales[index]) for index in self._vector)])
        has_scale = greatest([0, *(self.scales[index] for index in self._vector)]) > 0
        return [
            np.where(has_scale, share * scale, own) if index in self._vector else own
            for index, (own, scale) in enumerate(zip(changes, self.scales, strict=True))
        ]

    def _tolerances(self, changes: list[Any]) -> list[Any]:
        """A step that moves a wave by the phase theta is wrong by about theta^order / order! of its change."""
        if not self._follows_time_error:
            return [TIGHTEST] * len(changes)
        shares, phases = list(map(ratio, changes, self.scales)), []
        for change, share, square, total in zip(changes, shares, self._squares, self._totals, strict=True):
            variance = square - (total / scalar("total volume")) ** 2
            counts = (share >= LEADING_SHARE * greatest(shares)) & (variance > RELIABLE_VARIANCE * square)
            phases.append(np.where(counts, change / np.sqrt(variance), 0))
        error = np.minimum(greatest(phases), 1) ** self._order / math.factorial(self._order)
        loosest = LOOSEST if self.is_aided else LOOSEST_UNAIDED
        tolerance = np.minimum(np.maximum(SHARE_OF_TIME_ERROR * error, TIGHTEST), loosest)
        if not self.is_aided:
            return [tolerance] * len(changes)
        return [np.minimum(LOOSEST_FOR_FOLLOWERS, tolerance * ratio(greatest(shares), share, 1)) for share in shares]

    def __call__(self, changes: list[Any]) -> list[Any]:
        whole = [change / scalar(REACH) for change in self.joint(changes)]
        parts = zip(self._tolerances(whole), whole, self.noise, strict=True)
        return [tolerance * change + noise for tolerance, change, noise in parts]
