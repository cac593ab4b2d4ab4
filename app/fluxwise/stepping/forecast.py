"""A first guess for a stage, extrapolated from the stages before it."""

from __future__ import annotations

from typing import Any

from fluxwise_kernels.loops.cellwise import CellMap

from ..parallel.runtime import PETSc
from ..solvers.damping import PositivityDamping
from ..space.discretisation import Space

LEAST_SPAN = 0.1  # of a step: stages that are closer in time would magnify their solves' errors
SIMILAR = 1.5  # steps within this ratio miss the line alike


def _learned(stage: Any, latest: Any, trend: Any, span: Any, gain: Any) -> list[Any]:
    """What the line missed, and its new slope and end."""
    miss = (stage - latest) - span * trend
    return [*miss, *(trend + gain * miss), *stage]


class Forecast:
    """A straight line through the last two stages, plus what that missed in the same stage of the step before.

    It goes by the stages and not by the steps' states, in which the flux update has left some stiff noise.
    """

    def __init__(self, space: Space, stages: int, damping: PositivityDamping | None) -> None:
        self._latest, self._trend, self._damping = space.vector(), space.vector(), damping
        self._misses = [space.vector() for _ in range(stages)]
        self._learn = CellMap(_learned, [1] * 3, [1] * 3, scalars=2)
        self._combine = CellMap(lambda trend, miss, span, share: span * trend + share * miss, [1, 1], [1], scalars=2)
        self.forget()

    def forget(self) -> None:
        self._time, self._has_trend = 0.0, False
        self._missed_with: dict[int, float] | None = None

    def learn(self, number: int, stage: PETSc.Vec, time: float, dt: float) -> None:
        if self._missed_with is None:
            self._missed_with = {}
            stage.copy(self._latest)
            self._trend.set(0.0)
        else:
            span, latest, trend = time - self._time, self._latest.array, self._trend.array
            gain = 1 / span if abs(span) > LEAST_SPAN * dt else 0.0
            self._learn(stage.array_r, latest, trend, self._misses[number].array, trend, latest, scalars=[span, gain])
            if self._has_trend:
                self._missed_with[number] = dt
            self._has_trend |= bool(gain)
        self._time = time

    def guess(self, number: int, stage: PETSc.Vec, time: float, dt: float) -> bool:
        """While nothing is known, it leaves the stage as it is and returns False."""
        if self._missed_with is None or not self._has_trend:
            return False
        ratio = self._missed_with.get(number, 0.0) / dt
        shares = [self._time - time, -(ratio**-2) if 1 / SIMILAR < ratio < SIMILAR else 0.0]
        self._combine(self._trend.array_r, self._misses[number].array_r, stage.array, scalars=shares)
        if self._damping:
            self._damping(self._latest, stage)
        stage.aypx(-1.0, self._latest)
        return True
