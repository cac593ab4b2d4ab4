"""One vector against many, in a single pass over memory. Vectors are given by their addresses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..compiler.native import Row, compile_row, lanes
from ..compiler.vector_code import Operand, Reduction, RowWork
from ..formulas.expression import scalar
from .cellwise import ROW_TYPE, aligned

STREAMS = 8  # the processor can follow only so many vectors at once
AHEAD = 512  # doubles, a page: the processor's own prefetching stops at the end of each
ACCUMULATORS, X, FIRST_OTHER = range(3)


def _rows(count: int) -> tuple[Row, Row]:
    x, others = Operand(X, 1), [Operand(FIRST_OTHER + at, 1) for at in range(count)]
    soon = [operand._replace(shift=AHEAD) for operand in (x, *others)]
    products = [(Reduction.SUM, x.item(0) * other.item(0)) for other in others]
    new = x.item(0) + sum(scalar(at) * other.item(0) for at, other in enumerate(others))
    return (
        compile_row(RowWork([], products, ACCUMULATORS, soon)),
        compile_row(RowWork([(x, [new])], [(Reduction.SUM, new * new)], ACCUMULATORS, soon)),
    )


class Multivector:
    """For vectors of `size` doubles."""

    def __init__(self, size: int) -> None:
        self._size, self._rows = size, {count: _rows(count) for count in range(1, STREAMS + 1)}
        self._accumulators = aligned(STREAMS * 2 * lanes()).reshape(STREAMS, -1)

    def _passes(self, which: int, x: int, others: Sequence[int], weights: np.ndarray) -> Iterator[list[float]]:
        """Each takes a group of the others, and yields its sums."""
        for first in range(0, len(others), STREAMS):
            group = others[first : first + STREAMS]
            addresses = np.array([self._accumulators.ctypes.data, x, *group], dtype=np.int64)
            self._accumulators[:] = 0.0
            function = ROW_TYPE(self._rows[len(group)][which].address)
            function(self._size, addresses.ctypes.data, weights[first:].ctypes.data)
            yield self._accumulators[: len(group)].sum(axis=1).tolist()

    def inner_products(self, x: int, others: Sequence[int]) -> list[float]:
        return [value for sums in self._passes(0, x, others, np.empty(0)) for value in sums]

    def add_combination(self, x: int, others: Sequence[int], weights: Sequence[float]) -> float:
        """x += the weighted sum of the others. Returns the sum of the squares of the new x."""
        *_, last = self._passes(1, x, others, np.array(weights, dtype=float))
        return last[0]
