"""Judge each component's residual against what the step changes in it, down to its own round-off."""

from __future__ import annotations

import math
import operator
import sys

from ..laws.base import is_fluid
from ..space.discretisation import Space
from ..space.measures import Measures
from ..space.stages import Sizes
from .plan import SolverPlan

EPSILON = sys.float_info.epsilon
TIGHTEST, LOOSEST, LOOSEST_UNAIDED = 1e-8, 1e-3, 1e-4
LOOSEST_FOR_FOLLOWERS = 4e-3  # such as the pressure in slow flow, whose error does not add up from step to step
LEADING_SHARE = 0.1  # of the greatest change for its scale: the components above it are those that carry the motion
SHARE_OF_TIME_ERROR = 0.02
MOST_REWEIGHING = 1e5
STALLED_NOISE = 32  # a residual that has stopped falling is round-off if it is within this of the estimate
RELIABLE_VARIANCE = 1e-10  # of the mean square, from which it is found by subtraction
OUT_OF_SCALE = 1e3


class Judge:
    """Call `begin_step` before each step's solves."""

    def __init__(self, space: Space, plan: SolverPlan, order: int) -> None:
        self._space, self._plan, self._order = space, plan, order
        scheme = space.description.scheme
        self._damps = not scheme.is_symmetric
        self._is_aided = plan.is_automatic and plan.is_preconditioned and not plan.is_steady
        self._reach, self._emphasis = 1.0, [1.0] * space.grid.components
        self._judged: Sizes | None = None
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
        self._space.weights[:] = list(map(operator.mul, self.natural_weights(), self._emphasis))

    def begin_stage(self, node: float) -> None:
        """Of a step that is solved stage by stage: an early stage changes only its share of what the step does."""
        self._reach = min(1.0, max(node, 0.25))

    def learn(self, last: Sizes) -> None:
        """Weigh the components so that the next Krylov solve brings all to their targets at about the same time."""
        if self._is_aided and self._plan.is_weighted:
            targets = list(map(operator.mul, self.targets(last), self.natural_weights()))
            self._emphasis = [min(MOST_REWEIGHING, max(targets) / target) if target else 1.0 for target in targets]
            self._weigh()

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

    def _tolerances(self, changes: list[float]) -> list[float]:
        """A step that moves a wave by the phase theta is wrong by about theta^order / order! of its change."""
        if not self._follows_time_error:
            return [TIGHTEST] * len(changes)
        measures, volume, phase = self._measures, self._space.grid.total_volume, 0.0
        shares = [change / (scale or math.inf) for change, scale in zip(changes, self.scales, strict=True)]
        leading = LEADING_SHARE * max(shares)
        for change, share, square, total in zip(changes, shares, measures.mean_squares, measures.totals, strict=True):
            if share >= leading and (variance := square - (total / volume) ** 2) > RELIABLE_VARIANCE * square:
                phase = max(phase, change / math.sqrt(variance))
        error = min(phase, 1.0) ** self._order / math.factorial(self._order)
        tolerance = min(max(SHARE_OF_TIME_ERROR * error, TIGHTEST), LOOSEST if self._is_aided else LOOSEST_UNAIDED)
        if not self._is_aided:
            return [tolerance] * len(changes)
        return [min(LOOSEST_FOR_FOLLOWERS, tolerance * max(shares) / share) if share else tolerance for share in shares]

    def targets(self, sizes: Sizes) -> list[float]:
        if sizes is not self._judged:
            self._judged, self._targets = sizes, self._targets_of(sizes)
        return self._targets

    def _targets_of(self, sizes: Sizes) -> list[float]:
        changes = [change / self._reach for change in self.changes(sizes.change)]
        parts = zip(self._tolerances(changes), changes, self.noise, strict=True)
        return [(tolerance + EPSILON * self._cfl) * change + noise for tolerance, change, noise in parts]

    def generous_noise(self) -> list[float]:
        return [STALLED_NOISE * EPSILON * (1 + self._cfl) * scale for scale in self.scales]

    def is_converged(self, now: Sizes, before: Sizes | None) -> bool:
        for index, (residual, target) in enumerate(zip(now.residual, self.targets(now), strict=True)):
            has_stalled = before is not None and residual > before.residual[index] / 2
            if not (residual <= target or (has_stalled and residual <= self.generous_noise()[index])):
                return False
        return True

    def reduction_needed(self, now: Sizes, is_first: bool) -> float:
        """By which the residual must still fall. Before any iteration, it is itself the best guess of the change."""
        expected = now if any(now.change) else Sizes(now.residual, now.residual)
        failing = [
            (t, r, w)
            for t, r, w in zip(self.targets(expected), now.residual, self._space.weights.tolist(), strict=True)
            if r > t
        ]
        if not failing or (is_first and not self._is_aided):
            return min((target / residual for target, residual, _ in failing), default=1.0)
        # The Krylov method sees one norm, and a component that is small in it gains nothing until the others have.
        return min(target * weight for target, _, weight in failing) / self.norm(now)

    def norm(self, sizes: Sizes) -> float:
        return math.hypot(*map(operator.mul, sizes.residual, self._space.weights.tolist()))

    def left_and_changed(self, last: Sizes) -> tuple[list[float], list[float]]:
        """What a solve left, and what it changed."""
        changes, noise = self.changes(last.change), self.generous_noise()
        # What may be round-off counts only where it would raise no alarm.
        parts = zip(last.residual, changes, noise, strict=True)
        return [
            0.0 if LOOSEST_FOR_FOLLOWERS * change < left <= level else left for left, change, level in parts
        ], changes
