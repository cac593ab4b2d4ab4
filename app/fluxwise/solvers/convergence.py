"""Judge each component's residual against what the step changes in it, down to its own round-off."""

from __future__ import annotations

import math
import sys

from ..laws.base import is_fluid
from ..space.discretisation import Space
from ..space.measures import Measures
from ..space.stages import Sizes
from .plan import SolverPlan

EPSILON = sys.float_info.epsilon
TIGHTEST, LOOSEST = 1e-8, 1e-3
SHARE_OF_TIME_ERROR = 0.01
STALLED_NOISE = 32  # a residual that has stopped falling is round-off if it is within this of the estimate
RELIABLE_VARIANCE = 1e-10  # of the mean square, from which it is found by subtraction
OUT_OF_SCALE = 1e3


class Judge:
    """Call `begin_step` before each step's solves."""

    def __init__(self, space: Space, plan: SolverPlan, order: int) -> None:
        self._space, self._plan, self._order = space, plan, order
        scheme = space.description.scheme
        self._damps = not scheme.is_symmetric
        self._vector = list(space.law.momentum)
        # Where overshoots have no guard, as in a scalar law with its maximum principle, the solve stays tight.
        self._follows_time_error = plan.is_automatic and bool(space.law.positive)

    def begin_step(self, measures: Measures, dt: float, slowness: float) -> None:
        space, self._measures = self._space, measures
        self.scales = scales = measures.scales()
        waves, others = dt * measures.cfl_rate, dt * measures.stiff_rate
        self._cfl = waves * slowness + others
        per_speed = waves / (measures.wave_speed or math.inf)
        self.noise = []
        """For each component, the residual that round-off alone would leave."""
        for index, (own, flux) in enumerate(zip(measures.mean_squares, measures.flux_mean_squares, strict=True)):
            damping = self._damps * waves * (1 if index in self._vector else slowness)
            self.noise.append(EPSILON / 2 * (math.sqrt(own) * (1 + damping + others) + math.sqrt(flux) * per_speed))
        # In slow flow, what balances the mass and the energy is a momentum of the flow's speed and not of sound's.
        self._slow = [slowness if index in self._vector and is_fluid(space.law) else 1 for index in range(len(scales))]
        if self._plan.is_weighted:
            self._weigh()
            space.clock_unit[:] = [(scale or 1.0) / dt for scale in scales]

    def natural_weights(self) -> list[float]:
        return [slow / (scale or 1.0) for scale, slow in zip(self.scales, self._slow, strict=True)]

    def _weigh(self) -> None:
        self._space.weights[:] = self.natural_weights()

    def reweigh(self, first: Sizes) -> bool:
        """Where a boundary or a source brings in far more than the state holds, that is the component's scale."""
        most = OUT_OF_SCALE * (1 + self._cfl)
        beyond = [i for i, size in enumerate(first.residual) if most * self.scales[i] < size < math.inf]
        for index in beyond:
            self.scales[index] = first.residual[index]
        if beyond and self._plan.is_weighted:
            self._weigh()
        return bool(beyond) and self._plan.is_weighted

    def changes(self, changes: list[float]) -> list[float]:
        """The parts of a vector are judged together, since one of them may well stay zero."""
        shares = [changes[index] / self.scales[index] for index in self._vector if self.scales[index]]
        return [max(shares) * self.scales[i] if shares and i in self._vector else own for i, own in enumerate(changes)]

    def _tolerance(self, changes: list[float]) -> float:
        """A step that moves a wave by the phase theta is wrong by about theta^order / order! of its change."""
        if not self._follows_time_error:
            return TIGHTEST
        measures, volume, phases = self._measures, self._space.grid.total_volume, []
        for change, square, total in zip(changes, measures.mean_squares, measures.totals, strict=True):
            if (variance := square - (total / volume) ** 2) > RELIABLE_VARIANCE * square:
                phases.append(change / math.sqrt(variance))
        error = min(*phases, 1.0, 1.0) ** self._order / math.factorial(self._order) if phases else 0.0
        return min(max(SHARE_OF_TIME_ERROR * error, TIGHTEST), LOOSEST)

    def targets(self, sizes: Sizes) -> list[float]:
        changes = self.changes(sizes.change)
        tolerance = self._tolerance(changes)
        return [
            (tolerance + EPSILON * self._cfl) * change + noise
            for change, noise in zip(changes, self.noise, strict=True)
        ]

    def generous_noise(self) -> list[float]:
        return [STALLED_NOISE * EPSILON * (1 + self._cfl) * scale for scale in self.scales]

    def is_converged(self, now: Sizes, before: Sizes | None) -> bool:
        limits = zip(self.targets(now), self.generous_noise(), strict=True)
        return all(
            residual <= target or (before is not None and before.residual[index] / 2 < residual <= generous)
            for index, (residual, (target, generous)) in enumerate(zip(now.residual, limits, strict=True))
        )

    def reduction_needed(self, now: Sizes, is_first: bool) -> float:
        """By which the residual must still fall. Before any iteration, it is itself the best guess of the change."""
        expected = Sizes(now.residual, now.change if any(now.change) else now.residual)
        failing = [
            (t, r, w)
            for t, r, w in zip(self.targets(expected), now.residual, self._space.weights.tolist(), strict=True)
            if r > t
        ]
        if not failing or is_first:
            return min((target / residual for target, residual, _ in failing), default=1.0)
        # The Krylov method sees one norm, and a component that is small in it gains nothing until the others have.
        norm = math.hypot(*(now.residual * self._space.weights))
        return min(target * weight for target, _, weight in failing) / norm

    def left_and_changed(self, last: Sizes) -> tuple[list[float], list[float]]:
        """What a solve left above round-off, and what it changed."""
        noise = self.generous_noise()
        left = [0.0 if residual <= level else residual for residual, level in zip(last.residual, noise, strict=True)]
        return left, [change + level for change, level in zip(self.changes(last.change), noise, strict=True)]
