"""Keep the steps short enough for the forcing and for a source's growth, and record what was not resolved."""

from __future__ import annotations

import math

from ..case import Case
from ..diagnostics.measures import Measures
from ..parallel.runtime import PETSc
from ..solvers.planning import SLOW_FLOW
from ..space.discretisation import Space
from . import forcing
from .overshoot import Overshoot, can_overshoot
from .progress import Progress
from .sources import Fronts, Growth, resolved_growth

AIMED_GROWTH_ERROR, TOLERATED_GROWTH_ERROR = 0.03, 0.2
"""Relative errors of a growth rate. The gap between them keeps a rate that rises within a step from failing it."""
CLEAR_DECAY = 0.1  # Of the source's rate. At a travelling front growth and diffusion balance, and that is no decay.
LARGEST_TURN = 1.0  # Radians of a source's oscillation in a step. Longer steps erase it, or leave its phase to chance.
UNBALANCED = 0.3  # Of the state. A flow that a step changes less is near its balance, and has little to oscillate.
MOST_SHORTENED_STEPS = 10_000  # Then the case's own step is taken and the verdict warns, so that no run crawls.
FASTEST_FADING = 0.5  # In a step, so that an overshoot of the last few steps still counts.
STEPS_BETWEEN_FRONT_CHECKS = 16  # A check costs about one explicit step.


class Resolution:
    """Its findings go into `progress.worst`, from which the verdict's checks read them."""

    def __init__(self, space: Space, case: Case, progress: Progress) -> None:
        tableau = case.time.scheme
        self._may_shorten = case.time.control == "error" or (case.time.control == "auto" and not case.fixed_step)
        self._episodes = progress.episodes if forcing.steps_needed(progress.episodes) < MOST_SHORTENED_STEPS else []
        # An explicit step is short enough for the source, or else it is announced as unstable.
        self.growth = None if tableau.is_explicit else Growth.of(space)
        if self.growth:
            # Beyond one, the equations of a nonlinear source may have a second solution.
            self._aimed_growth = min(1.0, resolved_growth(tableau, AIMED_GROWTH_ERROR))
            self.tolerated_growth = resolved_growth(tableau, TOLERATED_GROWTH_ERROR)
        self._has_diffusion = bool(space.description.law.viscous_fluxes)
        self.fronts = Fronts.of(space)
        self.overshoot = Overshoot(space) if can_overshoot(case) else None
        self._is_shortened = False
        self._first_rate = self._rate = 0.0

    def _has_leave(self, progress: Progress) -> bool:
        return self._may_shorten and progress.shortened_steps < MOST_SHORTENED_STEPS

    def longest_step(self, state: PETSc.Vec, progress: Progress, wanted: float) -> float:
        """Before a step: the wanted length, or a shorter one where the case leaves the length to us."""
        dt = forcing.longest_step(self._episodes, progress.time, wanted) if self._episodes else wanted
        if self.growth:
            self._first_rate = self._rate = self.growth(state, progress.time, self._aimed_growth / wanted)
            dt = min(dt, self._aimed_growth / self._rate) if self._rate else dt
        self._is_shortened = dt < wanted and self._has_leave(progress)
        return dt if self._is_shortened else wanted

    def has_outgrown(self, new: PETSc.Vec, progress: Progress, dt: float) -> bool:
        """After an attempt: whether the source grows so fast at its end, as at ignition, that it must be repeated."""
        if not self.growth:
            return False
        self._rate = max(self._first_rate, self.growth(new, progress.time + dt, self._aimed_growth / dt))
        is_too_long = dt * self._rate > self.tolerated_growth and self._has_leave(progress)
        self._is_shortened |= is_too_long
        return is_too_long

    def _is_held_by_diffusion(self, old: PETSc.Vec, new: PETSc.Vec, time: float, dt: float, after: Measures) -> bool:
        """Whether a step that was too long for the source alone has followed a change that diffusion makes decay."""
        if not (self.growth and self._has_diffusion and dt * self._rate > self.tolerated_growth):
            return False
        return self.growth.along_step(old, new, time + dt, after.scales()) < -CLEAR_DECAY * self._rate

    def after_step(
        self, old: PETSc.Vec, new: PETSc.Vec, progress: Progress, dt: float, measures: Measures, is_output: bool
    ) -> None:
        """Call it before the progress has counted the step."""
        time = progress.time
        progress.shortened_steps += self._is_shortened
        if progress.episodes and (pulse := forcing.narrowest_pulse(progress.episodes, time, dt)):
            progress.note("pulse", dt / pulse.width, max(time, pulse.start + 2 * pulse.width), dt)
        if self.growth and not self._is_held_by_diffusion(old, new, time, dt, measures):
            progress.note("growth", dt * self._rate, time, dt)
        turn = dt * self.growth.frequency if self.growth else 0.0
        if self.growth and turn > LARGEST_TURN and self.growth.changed_share(old, new, measures.scales()) > UNBALANCED:
            progress.note("oscillation", turn, time, dt)
        if self.fronts and (is_output or (progress.steps + 1) % STEPS_BETWEEN_FRONT_CHECKS == 0):
            progress.unseen_source += self.fronts(new, time + dt) * (time + dt - progress.fronts_checked_at)
            progress.fronts_checked_at = time + dt
        if self.overshoot:
            figure = self.overshoot.after_step(old, new, dt, measures)
            # Diffusion and stiff sources wipe an overshoot out, and in slow flow the scheme is meant to damp sound.
            is_slow = 0 < measures.flow_rate < SLOW_FLOW * measures.cfl_rate
            progress.fade("overshoot", max(FASTEST_FADING, 0 if is_slow else math.exp(-dt * measures.stiff_rate)))
            progress.note("overshoot", figure, time, dt)
