"""The totals of a steady solve: which of them are conserved, and how far the others are from balance."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..diagnostics.measures import Measures, Meter
from ..parallel.runtime import PETSc
from .balance import Balance
from .cells import EPSILON, SHAKES, Cells
from .progress import LOOSEST_ERROR
from .totals import NOISE_MARGIN, Response, imbalances, name_of, respond, steady_totals, with_potential

ERROR_FOR_DROP = 1e3  # the error and the imbalance may be so many times time.residual_drop
WITHIN_NOISE = 4.0  # a net rate within this factor of what shaking the last bits does to it is round-off


class Accounts:
    """A total is a row of factors on the components.

    The *watched* totals are each component's, and any sum of components whose rate no disturbance alters. The
    constructor leaves a disturbed state in `disturbed`.
    """

    _noise: np.ndarray

    def __init__(
        self, cells: Cells, meter: Meter, initial: PETSc.Vec, scales: np.ndarray, disturbed: PETSc.Vec, drop: float
    ) -> None:
        self._cells, self._description, self._balance = cells, cells.space.description, Balance(cells.space)
        self._shaken, self.target = cells.scratch, min(LOOSEST_ERROR, ERROR_FOR_DROP * drop)
        self._meter, self._disturbed = meter, disturbed
        self.response = self._respond(initial, scales)
        unaltered = steady_totals(self._description, self.response)
        self.watched = np.array([*(total for total in unaltered if np.count_nonzero(total) > 1), *np.eye(cells.size)])
        self.names = [name_of(total, cells.space.law.components) for total in self.watched]
        self.measure(initial, scales, measures_noise=True)
        self.conserved = self.still_conserved(unaltered, initial, scales)

    def _respond(self, state: PETSc.Vec, scales: np.ndarray) -> Response:
        return respond(self._cells, self._balance, self._meter, state, scales, [self._disturbed, self._shaken])

    def still_conserved(self, totals: Any, state: PETSc.Vec, scales: np.ndarray) -> list[list[float]]:
        """The totals that the state just measured leaves alone. A source or a boundary may have switched on."""
        if len(self.balanced(totals)) < len(totals):
            # A flux that is nothing but round-off may escape a few shakes of one state, but not those of many states.
            noise = self._respond(state, scales).noise[: len(self._budget.net)]
            # A boundary is closed within the same margin by which no disturbance was seen to open it.
            noise = noise[0] + noise[1:].sum(axis=0) * (NOISE_MARGIN / WITHIN_NOISE)
            self._noise = np.maximum(self._noise, noise)
        return self.balanced(totals)

    def measure(self, state: PETSc.Vec, scales: np.ndarray, measures_noise: bool) -> None:
        """Take the budget of a state. Its round-off is measured only if that could close a balance."""
        self._budget = budget = self._balance(state)
        self._noise = EPSILON * budget.gross.sum(axis=0)
        self._shifts = np.zeros((self._cells.size, self._cells.size))
        for pattern in range(SHAKES):
            if not measures_noise or abs(self.imbalances(self.watched)).max() <= self.target:
                return
            self._cells.shake(state, scales, self._shaken, pattern)
            self._noise = np.maximum(self._noise, abs(self._balance(self._shaken).net - budget.net).sum(axis=0))
        # In a uniform state all cells round alike, so the errors of their sources add up where random ones cancel.
        for index in range(self._cells.size) if self._description.has_source else ():
            state.copy(self._shaken)
            self._cells.write(self._shaken)[:, index] *= 1 + EPSILON
            self._shifts[:, index] = (self._balance(self._shaken).net - budget.net)[0, : self._cells.size]

    def imbalances(self, totals: np.ndarray) -> np.ndarray:
        noise = abs(totals) @ with_potential(self._description, self._noise) + abs(totals @ self._shifts).sum(axis=1)
        return imbalances(self._description, totals, self._budget, WITHIN_NOISE * noise)

    def balanced(self, totals: Any) -> list[list[float]]:
        """Those of the totals that neither grow nor fall."""
        rows = np.reshape(totals, (-1, self._cells.size))
        return list(rows[abs(self.imbalances(rows)) <= self.target].tolist())

    def _amounts(self, totals: np.ndarray, measures: Measures) -> np.ndarray:
        columns = np.array([*measures.totals, measures.potential_energy])
        return np.asarray(totals @ with_potential(self._description, columns))

    def changes(self, totals: np.ndarray, before: Measures, after: Measures) -> np.ndarray:
        return np.asarray(self._amounts(totals, after) - self._amounts(totals, before))

    def trends(self, measures: Measures) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each watched total: its imbalance if that matters, its net gain, its mean and its standard deviation."""
        watched, volume = self.watched, self._cells.space.total_volume
        shares, gains = self.imbalances(watched), with_potential(self._description, self._budget.net).sum(axis=0)
        variances = np.array(measures.mean_squares) - (np.array(measures.totals) / volume) ** 2
        return (
            np.where(abs(shares) > self.target, shares, 0.0),
            watched @ gains,
            self._amounts(watched, measures) / volume,
            abs(watched) @ np.sqrt(np.maximum(variances, 0)),
        )
