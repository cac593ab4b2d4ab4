"""Hold conserved totals fixed within the linear solves.

The steady equations say nothing about such a total, so their Jacobian is singular. Here the total's own equation takes
the place of the missing one. Then Newton's method converges as fast as it does in an open domain.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fluxwise_kernels.formulas.expression import vector
from fluxwise_kernels.loops.cellwise import CellMap

from .cells import Cells
from .totals import energy_index


class HeldTotals:
    """Changes and residuals have a row for each cell, and are multiplied by the components' weights.

    A total's factors are the same in all cells, but for those of the potential energy. So they are kept as
    *coefficients*, shaped (total, profile, component), on one or two *profiles*: a one in each cell, and the potential.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells, size = cells, cells.size
        self.totals = np.zeros((0, size))
        self._has_potential = cells.space.description.gravity is not None
        self._subtract = CellMap(lambda values, other, factor: values - factor * other, [1, 1], [1], 1)
        self._spread = CellMap(lambda values, profile, *row: values - profile[0] * vector(row), [size, 1], [size], size)

    def hold(self, rows: list[list[float]]) -> None:
        """Each row has a total's factors on the components. The energy includes the potential energy."""
        self.totals = totals = np.reshape(rows, (-1, self._cells.size))
        self._coefficients = np.zeros((len(totals), 1 + self._has_potential, self._cells.size))
        self._coefficients[:, 0] = totals
        if self._has_potential:
            self._coefficients[:, 1, 0] = totals[:, energy_index(self._cells.space.description)]

    def _profiles(self, factors: np.ndarray) -> np.ndarray:
        return np.array([factors, factors * self._cells.potential] if self._has_potential else [factors])

    def _sums(self, coefficients: np.ndarray, profiles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """One for each total."""
        return self._cells.total(coefficients.reshape(len(coefficients), -1) @ (profiles @ values).ravel())

    def pose(self, weights: np.ndarray, steps: np.ndarray, inertia: np.ndarray) -> None:
        if not len(self.totals):
            return
        self._weighted = weighted = self._coefficients / weights
        self._in_changes = self._profiles(self._cells.volumes)
        self._in_residuals = self._in_changes / steps
        # Steps of different lengths would change a total. A source spread over the cells makes up for that.
        self._in_sources = self._profiles(inertia)
        overlaps = self._cells.total(self._in_residuals @ self._in_sources.T)
        self._sources = _dual(np.einsum("apc,pq,bqc->ab", weighted, overlaps, weighted), weighted)

    def learn(self, precondition: Callable[[np.ndarray, np.ndarray], None]) -> None:
        """Find how the state answers those sources: it is the way to change a total with the least residual."""
        if len(self.totals):
            answers = np.empty((len(self.totals), len(self._cells.volumes), self._cells.size))
            for source, answer in zip(self._sources, answers, strict=True):
                precondition(self._in_sources.T @ source, answer)
            sums = [self._sums(self._weighted, self._in_changes, answer) for answer in answers]
            self._answers = _dual(np.transpose(sums), answers)

    def balance(self, residual: np.ndarray) -> None:
        """Take from a residual the part that only a change of the totals could remove."""
        if len(self.totals):
            excess = self._sums(self._weighted, self._in_residuals, residual)
            for profile, row in zip(self._in_sources, _combined(excess, self._sources).tolist(), strict=True):
                self._spread(residual, profile, residual, scalars=row)

    def project(self, change: np.ndarray) -> None:
        """Take from a change whatever would alter the totals."""
        if len(self.totals):
            excess = self._sums(self._weighted, self._in_changes, change)
            for amount, answer in zip(excess.tolist(), self._answers, strict=True):
                self._subtract(change, answer, change, scalars=[amount])

    def amounts(self, values: np.ndarray) -> np.ndarray:
        """The totals of unweighted values, over the mean volume."""
        if not len(self.totals):
            return np.zeros(0)
        return self._sums(self._coefficients, self._profiles(self._cells.volumes), values)

    def rescale(self, values: np.ndarray, wanted: np.ndarray, components: list[int]) -> None:
        """Give a state the totals of another, by factors on these components. So what is zero stays zero."""
        if len(self.totals):
            factors = self._profiles(np.ones(len(values))).T @ self._coefficients
            ways = factors * (abs(values) * np.isin(np.arange(self._cells.size), components))
            ways = _dual(np.transpose([self.amounts(way) for way in ways]), ways)
            values += _combined(self.amounts(wanted - values), ways)

    def add(self, state: np.ndarray, amounts: np.ndarray) -> None:
        """Raise the totals of a state by these amounts, which only round-off has taken from them."""
        space = self._cells.space
        state += _combined(amounts / space.mean_volume, self._answers) / space.weights


def _combined(factors: np.ndarray, arrays: np.ndarray) -> np.ndarray:
    return np.asarray(factors @ arrays.reshape(len(arrays), -1)).reshape(*factors.shape[:-1], *arrays.shape[1:])


def _dual(sums: np.ndarray, arrays: np.ndarray) -> np.ndarray:
    """The combinations of the arrays of which each has a sum of one for its own total, and of zero for the others.

    `sums` is shaped (total, array).
    """
    if not np.isfinite(sums).all():
        return arrays * np.nan  # the linear solve then fails, and the step is tried again
    by_row = abs(sums).max(axis=1, keepdims=True) + 1e-300
    by_column = abs(sums / by_row).max(axis=0, keepdims=True) + 1e-300
    return _combined(np.linalg.pinv(sums / by_row / by_column).T / by_row / by_column, arrays)
