"""How small each component's residual must become: formulas in what a step starts from, and what it has changed."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.formulas.expression import scalar

from ..laws.base import is_fluid
from ..space.discretisation import Space
from .plan import SolverPlan, Stop

EPSILON = sys.float_info.epsilon
SHARE_OF_TIME_ERROR = 0.02  # A solve that leaves this share of the step's own error changes no convergence study.
TIGHTEST = 1e-8
"""Of the change. Newton's next iteration would reach round-off. The next three are shares of the change too."""
LOOSEST_UNAIDED = 1e-4  # Without a preconditioner, what is left is smooth and adds up from step to step.
LOOSEST = 1e-3  # With one, what is left is mostly stiff, and the next step damps it.
LOOSEST_FOR_FOLLOWERS = 4e-3  # For a component such as the pressure in slow flow, which each step finds anew.
LEADING_SHARE = 0.1  # Of the greatest change for its scale. The components that change more carry the motion.
STALLED_NOISE = 32  # A residual that has stopped falling is round-off if it is within this factor of the estimate.
RELIABLE_VARIANCE = 1e-10  # Of the mean square. The variance is found by subtraction, so less than this is round-off.
REACH = ("reach", 0)
"""The name of a scalar: the share of the step's change that the stage at hand makes."""


def greatest(values: list[Any]) -> Any:
    return functools.reduce(np.maximum, values)


def least(values: list[Any]) -> Any:
    return functools.reduce(np.minimum, values)


def ratio(above: Any, below: Any, otherwise: Any = 0) -> Any:
    return np.where(below > 0, above / below, otherwise)


class StepStart(NamedTuple):
    """What is known before a step's solves: as numbers, as the scalars that hold them, or as symbols for those."""

    scales: Any
    mean_squares: Any
    flux_mean_squares: Any
    totals: Any
    dt: Any
    slowness: Any
    cfl_rate: Any
    stiff_rate: Any
    wave_speed: Any


FOR_EACH_COMPONENT = ("scales", "mean_squares", "flux_mean_squares", "totals")


class Targets:
    """`start` has the scalars that `set_start` fills before each step. Every other attribute is a formula in them."""

    def __init__(self, space: Space, plan: SolverPlan, order: int) -> None:
        size, self._order, self._vector = len(space.law.components), order, list(space.law.momentum)
        self._is_aided = plan.is_aided
        # Dual time gains a digit slowly, so it stops where a preconditioned solve would. A given drop may go further.
        self._fixed_tolerance = (LOOSEST if plan.stop is Stop.CHANGE else 0.0) if plan.is_dual_time else TIGHTEST
        # Where overshoots have no guard, as in a scalar law with its maximum principle, the solve stays tight.
        self._follows_time_error = plan.is_automatic and bool(space.law.positive)
        views, symbols = {}, {}
        for name in StepStart._fields:
            views[name] = space.scalars.view(("step's start", name), size if name in FOR_EACH_COMPONENT else 1)
            each = [scalar((("step's start", name), index)) for index in range(len(views[name]))]
            symbols[name] = each if name in FOR_EACH_COMPONENT else each[0]
        self.start, self._given = StepStart(**views), StepStart(**symbols)
        self._values = space.scalars.values
        self._places = space.scalars.places(
            (("step's start", name), index) for name, view in views.items() for index in range(len(view))
        )
        space.scalars.update({"total volume": space.grid.total_volume})

        given = self._given
        self.scales, self.dt = given.scales, given.dt
        waves, others = given.dt * given.cfl_rate, given.dt * given.stiff_rate
        self.cfl = waves * given.slowness + others
        self.noise = []
        """For each component, the residual that round-off alone would leave."""
        for index, (own, flux) in enumerate(zip(given.mean_squares, given.flux_mean_squares, strict=True)):
            damping = waves * (1 if index in self._vector else given.slowness)
            terms = np.sqrt(own) * (1 + (0 if space.description.scheme.is_symmetric else damping) + others)
            self.noise.append(EPSILON / 2 * (terms + np.sqrt(flux) * ratio(waves, given.wave_speed)))
        self.generous_noise = [STALLED_NOISE * EPSILON * (1 + self.cfl) * scale for scale in self.scales]
        # In slow flow, what balances the mass and the energy is a momentum of the flow's speed and not of sound's.
        slow = [given.slowness if index in self._vector and is_fluid(space.law) else 1 for index in range(size)]
        self.natural_weights = [ratio(own, scale, own) for own, scale in zip(slow, self.scales, strict=True)]

    def set_start(self, start: StepStart) -> None:
        lists, numbers = start[: len(FOR_EACH_COMPONENT)], start[len(FOR_EACH_COMPONENT) :]
        self._values[self._places] = [*itertools.chain(*lists), *numbers]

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
            return [self._fixed_tolerance] * len(changes)
        shares, phases, given = list(map(ratio, changes, self.scales)), [], self._given
        for change, share, square, total in zip(changes, shares, given.mean_squares, given.totals, strict=True):
            variance = square - (total / scalar("total volume")) ** 2
            counts = (share >= LEADING_SHARE * greatest(shares)) & (variance > RELIABLE_VARIANCE * square)
            phases.append(np.where(counts, change / np.sqrt(variance), 0))
        error = np.minimum(greatest(phases), 1) ** self._order / math.factorial(self._order)
        loosest = LOOSEST if self._is_aided else LOOSEST_UNAIDED
        tolerance = np.minimum(np.maximum(SHARE_OF_TIME_ERROR * error, TIGHTEST), loosest)
        if not self._is_aided:
            return [tolerance] * len(changes)
        return [np.minimum(LOOSEST_FOR_FOLLOWERS, tolerance * ratio(greatest(shares), share, 1)) for share in shares]

    def __call__(self, changes: list[Any]) -> list[Any]:
        """The residual that will do in each component, when the solve has made these changes."""
        whole = [change / scalar(REACH) for change in self.joint(changes)]
        parts = zip(self._tolerances(whole), whole, self.noise, strict=True)
        return [tolerance * change + noise for tolerance, change, noise in parts]
