"""Judge each iterate of a solve: whether it will do, and if not, how far the next linear solve should go."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.routine import Step
from fluxwise_kernels.formulas.expression import scalar

from ..diagnostics.measures import Measures
from ..parallel.routines import routine
from ..parallel.runtime import MPI
from ..space.stages import StageEquations
from .plan import SolverPlan
from .targets import LOOSEST_FOR_FOLLOWERS, REACH, StepStart, Targets, greatest, least, ratio

MOST_REWEIGHING = 1e5  # A greater ratio of weights would leave the lightest component below the Krylov norm's accuracy.
OUT_OF_SCALE = 1e3  # A first residual so far above what the state's own fluxes can give comes from outside.
# A forcing term is the factor by which one linear solve lowers the residual.
FIRST_FORCING = 1e-4  # The tightest in a first iteration. A good first guess makes the equations about that linear.
LATER_FORCING = 1e-5  # The tightest in a later iteration, which otherwise follows the residual's last fall.
UNAIDED_FORCING = 1e-2
"""The tightest in any iteration without a preconditioner. A digit then costs more than a new linearisation, and with a
limiter one linearisation seldom holds for over two digits."""
LOOSEST_FORCING = 0.3  # A looser solve would not repay the evaluation that follows it.
SETBACK, CYCLING = 0.9, 0.3
"""Newton's method is cycling if its residual has twice stayed above the first share of the one before, and is still
above the second share of the least so far. A converging iteration gains far more in three iterates."""
LEAST_REACH = 0.25  # A stage at the step's very start must not get a target of zero.
ITERATES, NORM, LEAST_NORM, SETBACKS = (scalar((name, 0)) for name in ("iterates", "norm", "least norm", "setbacks"))
"""What is known of the solve's earlier iterates."""


class Judge:
    """Call `begin_step` before each step's solves, and `assess` after each iterate's residual.

    Its findings are views of the space's scalars. They are compiled, as on a small grid they would otherwise take
    longer than the solve. Sizes are root mean squares over the cells and stages.
    """

    def __init__(self, equations: StageEquations, plan: SolverPlan, order: int) -> None:
        space = equations.space
        scalars, size = space.scalars, space.grid.components
        self._equations, self._plan, self._targets = equations, plan, Targets(space, plan, order)
        self.scales, self.slowness = self._targets.start.scales, self._targets.start.slowness
        self.round_off = scalars.view("round-off", 1)
        """A generous bound on what round-off leaves of a residual that has the natural weights."""
        self.residual, self.natural_weights, self.inverse_weights = (
            scalars.view(name, size) for name in ("residual", "natural weight", "inverse weight")
        )
        self._target, self._emphasis, self._left, self._changed, self._beyond = (
            scalars.view(name, size) for name in ("target", "emphasis", "left", "changed", "out of scale")
        )
        self.is_converged, self.forcing, self.share_to_take = (
            scalars.view(name, 1) for name in ("is converged", "forcing", "share to take")
        )
        self.overall = scalars.view("overall", 1)
        """The residual's size over all components."""
        self._iterates, self._reach = scalars.view("iterates", 1), scalars.view(REACH[0], 1)
        self._emphasis[:] = self._reach[:] = 1.0
        self._weigh = routine([scalars.assigning(self._weights())])
        shared = functools.partial(space.comm.Allreduce, MPI.IN_PLACE, space.squares)
        steps: list[Step] = [shared] if space.comm.size > 1 else []
        self.assess = routine([*steps, scalars.assigning(self._findings())])

    def _each(self, name: str) -> list[Any]:
        return [scalar((name, index)) for index in range(len(self.scales))]

    def _weights(self) -> dict[Any, list[Any]]:
        targets = self._targets
        weights = list(map(operator.mul, targets.natural_weights, self._each("emphasis")))
        weighing = {
            "weight": weights,
            "inverse weight": [1 / weight for weight in weights],
            "clock unit": [np.where(scale > 0, scale, 1) / targets.dt for scale in targets.scales],
        }
        round_off = greatest(list(map(operator.mul, targets.generous_noise, targets.natural_weights)))
        return {"natural weight": targets.natural_weights, "round-off": [round_off]} | (
            weighing if self._plan.is_weighted else {}
        )

    def _findings(self) -> dict[Any, list[Any]]:
        targets, weights, size = self._targets, self._each("weight"), len(self.scales)
        self._equations.space.scalars.update({"count": self._equations.count})
        sizes = [np.sqrt(scalar(("squares", index)) / scalar("count")) for index in range(2 * size)]
        if self._equations.weighted:
            sizes = [value / abs(weight) for value, weight in zip(sizes, weights * 2, strict=True)]
        residual, change, is_later = sizes[:size], sizes[size:], ITERATES > 0
        wanted, changed = targets(change), targets.joint(change)
        norm = np.sqrt(sum((own * weight) ** 2 for own, weight in zip(residual, weights, strict=True)))

        largest = greatest(residual)  # in the user's units, whose squares could overflow
        overall = largest * np.sqrt(sum(ratio(own, largest) ** 2 for own in residual) / size)

        is_met, left = [], []
        for own, before, target, moved, noise in zip(
            residual, self._each("residual"), wanted, changed, targets.generous_noise, strict=True
        ):
            is_met.append((own <= target) | (is_later & (own > before / 2) & (own <= noise)))
            # What may be round-off counts only where it would raise no alarm.
            left.append(np.where((LOOSEST_FOR_FOLLOWERS * moved < own) & (own <= noise), 0, own))
        most = [OUT_OF_SCALE * (1 + targets.cfl) * scale for scale in targets.scales]
        # Beside a shock, whole steps can jump to and fro between two choices of stencil.
        setbacks = np.where(is_later, SETBACKS + (norm > SETBACK * NORM), 0)
        least_norm = np.where(is_later, np.minimum(LEAST_NORM, NORM), math.inf)
        is_cycling = (ITERATES >= 3) & (setbacks >= 2) & (norm > CYCLING * least_norm)
        return {
            "residual": residual, "overall": [overall], "target": wanted, "left": left, "changed": changed,
            "out of scale": [(limit < own) & (own < math.inf) for limit, own in zip(most, residual, strict=True)],
            "is converged": [functools.reduce(operator.and_, is_met)],
            "forcing": [self._forcing(residual, change, norm)], "share to take": [np.where(is_cycling, 0.5, 1)],
            "iterates": [ITERATES + 1], "norm": [norm],
            "least norm": [least_norm], "setbacks": [setbacks],
        }  # fmt: skip

    def _forcing(self, residual: list[Any], change: list[Any], norm: Any) -> Any:
        """As far as is needed, but no further than the linearisation seems to hold."""
        # Before any iteration, the residual is itself the best guess of the change.
        expected = [np.where(greatest(change) > 0, *pair) for pair in zip(change, residual, strict=True)]
        needs = []
        for target, own, weight in zip(self._targets(expected), residual, self._each("weight"), strict=True):
            # The Krylov method sees one norm, and a component that is small in it gains nothing until the others have.
            in_norm = target * weight / norm
            need = in_norm if self._plan.is_aided else np.where(ITERATES > 0, in_norm, target / own)
            needs.append(np.where(own > target, need, 1))
        first, tightest = (FIRST_FORCING, LATER_FORCING) if self._plan.is_preconditioned else (UNAIDED_FORCING,) * 2
        later = np.maximum(tightest, 0.1 * np.minimum(1, ratio(norm, NORM, norm)) ** 1.5)
        return np.minimum(np.maximum(np.where(ITERATES > 0, later, first), least(needs) / 2), LOOSEST_FORCING)

    def begin_step(self, measures: Measures, dt: float, slowness: float) -> None:
        start = StepStart(
            measures.scales(), measures.mean_squares, measures.flux_mean_squares, measures.totals,
            dt, slowness, measures.cfl_rate, measures.stiff_rate, measures.wave_speed,
        )  # fmt: skip
        self._targets.set_start(start)
        self._weigh()

    def begin_stage(self, node: float) -> None:
        """Of a step that is solved stage by stage: an early stage changes only its share of what the step does."""
        self._reach[0] = min(1.0, max(node, LEAST_REACH))

    def begin_solve(self) -> None:
        self._iterates[0] = 0.0

    def learn(self) -> None:
        """Weigh the components so that the next Krylov solve brings all to their targets at about the same time."""
        if self._plan.is_aided and self._plan.is_weighted:
            targets = (self._target * self.natural_weights).tolist()
            self._emphasis[:] = [min(MOST_REWEIGHING, max(targets) / target) if target else 1.0 for target in targets]
            self._weigh()

    def reweigh(self) -> bool:
        """Where a boundary or a source brings in far more than the state holds, that is the component's scale."""
        if not any(self._beyond.tolist()):
            return False
        self.scales[:] = np.where(self._beyond, self.residual, self.scales)
        clock_unit = self._equations.space.clock_unit.copy()  # earlier stages have counted in it
        self._weigh()
        self._equations.space.clock_unit[:] = clock_unit
        return self._plan.is_weighted

    def left_and_changed(self) -> tuple[list[float], list[float]]:
        """What a solve left, and what it changed."""
        return self._left.tolist(), self._changed.tolist()
