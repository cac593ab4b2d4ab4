"""A first guess for a stage, extrapolated from the stages before it."""

from __future__ import annotations

from ..parallel.runtime import PETSc
from ..solvers.damping import PositivityDamping
from ..space.discretisation import Space

LEAST_SPAN = 0.1  # of a step: stages that are closer in time would magnify their solves' errors
SIMILAR = 1.5  # steps within this ratio miss the line alike


class Forecast:
    """A straight line through the last two stages, plus what that missed in the same stage of the step before.

    It goes by the stages and not by the steps' states, in which the flux update has left some stiff noise.
    """

    def __init__(self, space: Space, stages: int, damping: PositivityDamping | None) -> None:
        self._latest, self._trend, self._damping = space.vector(), space.vector(), damping
        self._misses = [space.vector() for _ in range(stages)]
        self.forget()

    def forget(self) -> None:
        self._time, self._has_trend = 0.0, False
        self._missed_with: dict[int, float] | None = None

    def learn(self, number: int, stage: PETSc.Vec, time: float, dt: float) -> None:
        if self._missed_with is None:
            self._missed_with = {}
        else:
            miss, span = self._misses[number], time - self._time
            miss.waxpy(-1.0, self._latest, stage)
            if self._has_trend:
                miss.axpy(-span, self._trend)
                self._missed_with[number] = dt
            if abs(span) > LEAST_SPAN * dt:
                self._trend.axpby(1 / span, float(self._has_trend), miss)
                self._has_trend = True
        stage.copy(self._latest)
        self._time = time

    def guess(self, number: int, stage: PETSc.Vec, time: float, dt: float) -> None:
        """Leaves the stage as it is while nothing is known."""
        if self._missed_with is None or not self._has_trend:
            return
        stage.axpby(self._time - time, 0.0, self._trend)
        if 1 / SIMILAR < (ratio := self._missed_with.get(number, 0.0) / dt) < SIMILAR:
            stage.axpy(-(ratio**-2), self._misses[number])
        if self._damping:
            self._damping(self._latest, stage)
        stage.aypx(-1.0, self._latest)
