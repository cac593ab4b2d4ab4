"""Decide whether a state is steady: by its residual, its balance and its error."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..case.schema import TimeSettings
from ..diagnostics.measures import Measures
from ..diagnostics.tuning import Tuning
from ..parallel.runtime import PETSc
from . import doubts, scheme
from .accounts import Accounts
from .cells import Cells
from .certificate import LINEAR_CHANGE, Certifier
from .overturning import about_overturning
from .progress import LOOSEST_ERROR, SteadyProgress
from .sizes import Sizes

NEAR = 1e3  # times time.residual_drop: from there on Newton's corrections are the steps, and each estimates the error
TRIAL_INTERVAL = 10  # steps in which the residual has not halved, after which the state may have arrived all the same
FAR_WITHIN = 0.01  # of the error that is allowed
MOST_UNSOLVED = 3  # estimates whose linear solves may fail before the solve ends without one
GENEROUS_NOISE = 8.0  # a residual within this factor of what one shake of the last bits gives may be round-off


class Examiner:
    """`examine` writes its findings into the progress. `warnings` takes what it comes to doubt, by subject."""

    def __init__(
        self, cells: Cells, accounts: Accounts, certifier: Certifier, tuning: Tuning, settings: TimeSettings,
        initial_state: Callable[[], PETSc.Vec], warnings: dict[str, str],
    ) -> None:  # fmt: skip
        self._cells, self._accounts, self._certifier, self._tuning = cells, accounts, certifier, tuning
        self._drop, self._initial_state, self._warnings = settings.residual_drop, initial_state, warnings
        self.checks_path = True
        self._unsolved_estimates = 0

    def examine(
        self, state: PETSc.Vec, sizes: Sizes, measures: Measures, steady: SteadyProgress, steps: int, moved: float,
        is_correction: bool,
    ) -> None:  # fmt: skip
        """`moved` is the last step's largest change of any variable, over that variable's variation.

        If the step `is_correction`, it was the last estimate's correction and nothing else.
        """
        earlier, kept = steady.errors if is_correction else None, steady.kept
        self.judge_residual(state, sizes, measures, steady)
        if self.is_near and not steady.has_final_scheme:
            steady.has_final_scheme, speed = True, scheme.wanted_speed(measures, math.inf)
            if self._tuning.is_all_mach and speed < scheme.wanted_speed(measures, steps):
                steady.speed, steady.speed_gap, steady.best_residual = speed, 0.0, math.inf
                self.judge_residual(state, sizes, measures, steady)
        if steady.residual < steady.best_residual / 2:
            steady.best_residual, steady.best_step = steady.residual, steps

        accounts = self._accounts
        accounts.measure(state, sizes.scales, measures_noise=self.is_near)
        steady.kept = accounts.still_conserved(steady.kept or [], state, sizes.scales)
        steady.imbalances = abs(accounts.imbalances(np.eye(self._cells.size))).tolist()
        steady.errors, steady.is_steady = None, False
        waited = steps - steady.best_step
        has_stalled = waited >= TRIAL_INTERVAL and moved <= LINEAR_CHANGE
        is_balanced = len(accounts.balanced(accounts.watched)) == len(accounts.watched)
        # A correction can at worst double the error that it measured, so a tiny one needs no further estimate.
        is_tiny = earlier is not None and max(*earlier, abs(steady.speed_gap)) <= FAR_WITHIN * accounts.target
        if is_tiny and self.is_down and is_balanced and steady.kept == kept:
            steady.errors, steady.is_steady = earlier, True
            if self.checks_path:
                self._certifier.linearise(state, sizes, steady.kept or [], is_new_state=False)
        elif self.is_near or (has_stalled and waited % TRIAL_INTERVAL == 0):
            may_end = (self.is_down or has_stalled) and is_balanced
            self._certify(state, sizes, steady, may_end, has_stalled, is_new_state=moved > LINEAR_CHANGE)
        if steady.is_steady and self.checks_path and (warning := self._doubt_the_path(state, steady)):
            self._warnings["path"] = warning

    def judge_residual(self, state: PETSc.Vec, sizes: Sizes, measures: Measures, steady: SteadyProgress) -> None:
        cells = self._cells
        scheme.set_scheme(self._tuning, measures, steady.speed)
        divergence = cells.divergence(state).copy()
        cells.shake(state, sizes.scales, cells.scratch)
        self.residuals, noise = cells.norms(divergence), cells.norms(cells.divergence(cells.scratch) - divergence)
        steady.residual = float(np.linalg.norm(self.residuals * steady.weights))
        above_noise = float(np.linalg.norm(np.where(self.residuals > noise, self.residuals, 0) * steady.weights))
        steady.at_round_off = bool((self.residuals <= GENEROUS_NOISE * noise).all())
        self.is_down = above_noise <= self._drop * steady.first_residual
        self._residual, self._near = above_noise, min(NEAR * self._drop, self._drop**0.5) * steady.first_residual
        self.is_near = self.is_down or self.is_near_after(1.0)

    def is_near_after(self, share: float) -> bool:
        """Whether the estimates would begin if a step left this share of the residual."""
        return share * self._residual <= self._near

    def _certify(
        self,
        state: PETSc.Vec,
        sizes: Sizes,
        steady: SteadyProgress,
        may_end: bool,
        has_stalled: bool,
        is_new_state: bool,
    ) -> None:
        # A wall's flux feels a rough error most, which a small residual rules out. Round-off may hide that residual.
        is_hidden = steady.residual > self._drop * steady.first_residual
        target = self._accounts.target * (FAR_WITHIN if is_hidden else 1.0)
        estimate = self._certifier.estimate(
            state, sizes, steady.kept or [], target, steady.at_round_off, has_stalled, is_new_state
        )
        if estimate is None:
            self._unsolved_estimates += self.is_down
            steady.krylov_doublings += 1
            steady.is_steady = may_end and self._unsolved_estimates >= MOST_UNSOLVED
        else:
            steady.errors = estimate.errors.tolist()
            # Once the residual has stopped falling, it is enough that the state is safely within the certificate.
            steady.is_steady = may_end and bool(estimate.removable <= max(target, has_stalled * LOOSEST_ERROR / 10))

    def _doubt_the_path(self, state: PETSc.Vec, steady: SteadyProgress) -> str | None:
        if (initial := self._initial_state()).equal(state):
            steady.free_share = 0.0
            return None
        warning = doubts.about_inviscid_box(self._cells.space.description, steady.kept or [])
        warning = warning or doubts.about_spin(self._cells, self._accounts.response, initial, state)
        warning = warning or about_overturning(self._cells, state)
        if not warning and steady.errors:
            steady.free_share = self._certifier.free_share(initial)
            warning = doubts.about_free_modes(steady.free_share or 0.0)
        return warning
