"""Block ILU that changes only the diagonal blocks. On the stencil of a cell's nearest neighbours, that is ILU(0).

With A = L + D + U, the factors are (P + L) (I + U'), where U' = U / P and the pivots are P = D - diagonal(L U').
U' takes the place of U, so the factors and the matrix together need only one more block for each cell than the matrix.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ..compiler.native import compiled
from ..compiler.short_vectors import added, load, scaled, store, times
from .blocks import BLOCKS, CELLS, INDICES, blocks_of


class Pattern(NamedTuple):
    """Row n of the matrix is that of the cell order[n], and block n is on its diagonal."""

    order: np.ndarray
    lower: np.ndarray
    """Row n has the blocks from lower[n] to before lower[n + 1] for earlier cells, and for those of other ranks."""
    upper: np.ndarray
    """The same for later cells."""
    cells: np.ndarray
    """For each block, the cell that it multiplies."""
    mirrors: np.ndarray
    """For each block of L, the block of U that couples the same two cells, or -1."""


PATTERN = ", ".join([INDICES] * len(Pattern._fields))


@functools.cache
def factoriser(size: int, kind: str) -> Any:
    @compiled(f"void({PATTERN}, {blocks_of(kind)}, {blocks_of(kind)}, {BLOCKS})", variant=(size, kind))
    def factor(
        order: np.ndarray, lower: np.ndarray, upper: np.ndarray, cells: np.ndarray, mirrors: np.ndarray,
        blocks: np.ndarray, inverses: np.ndarray, pivots: np.ndarray,
    ) -> None:  # fmt: skip
        """Fill in the pivots' `inverses`, and `pivots` unless it is empty. A singular pivot's inverse is infinite."""
        pivot, inverse, identity = np.empty((size, size)), np.empty((size, size)), np.eye(size)
        for row in range(len(order)):
            first = row * size
            for column in range(size):
                total = load(blocks, first + column, size)
                for block in range(lower[row], lower[row + 1]):
                    if mirrors[block] >= 0:
                        total = added(
                            total, -1.0, times(blocks, block, load(blocks, mirrors[block] * size + column, size))
                        )
                store(pivot, column, total)
                store(inverse, column, load(identity, column, size))
                if len(pivots):
                    store(pivots, first + column, total)
            # Gauss and Jordan's elimination on the columns, each time with the largest entry that is left in a row.
            for step in range(size):
                best = step
                for column in range(step + 1, size):
                    if abs(pivot[column, step]) > abs(pivot[best, step]):
                        best = column
                share = 1 / pivot[best, step]
                left, right = scaled(share, load(pivot, best, size)), scaled(share, load(inverse, best, size))
                store(pivot, best, load(pivot, step, size))
                store(inverse, best, load(inverse, step, size))
                for column in range(size):
                    entry = -pivot[column, step]
                    store(pivot, column, added(load(pivot, column, size), entry, left))
                    store(inverse, column, added(load(inverse, column, size), entry, right))
                store(pivot, step, left)
                store(inverse, step, right)
            for column in range(size):
                store(inverses, first + column, load(inverse, column, size))
            for column in range(upper[row] * size, upper[row + 1] * size):
                store(blocks, column, times(inverse, 0, load(blocks, column, size)))

    return factor


@functools.cache
def smoother(size: int, kind: str) -> Any:
    @compiled(
        f"void({PATTERN}, {blocks_of(kind)}, {blocks_of(kind)}, f8, {CELLS}, {CELLS}, {CELLS})", variant=(size, kind)
    )
    def smooth(
        order: np.ndarray, lower: np.ndarray, upper: np.ndarray, cells: np.ndarray, mirrors: np.ndarray,
        blocks: np.ndarray, inverses: np.ndarray, share: float, rhs: np.ndarray, x: np.ndarray, change: np.ndarray,
    ) -> None:  # fmt: skip
        """Add to x what the factors make of its residual. That is formed on the way, in the same pass over them.

        `change` is room to work in, and may be `rhs` itself.
        """
        for row in range(len(order)):
            cell = order[row]
            own = load(x, cell, size)
            left = added(scaled(share, load(rhs, cell, size)), -1.0, times(blocks, row, own))
            ahead = scaled(0.0, own)
            for block in range(upper[row], upper[row + 1]):
                ahead = added(ahead, -1.0, times(blocks, block, load(x, cells[block], size)))
            for block in range(lower[row], lower[row + 1]):
                left = added(left, -1.0, times(blocks, block, load(x, cells[block], size)))
            step = added(ahead, 1.0, times(inverses, row, left))
            store(change, cell, step)
            store(x, cell, added(own, 1.0, step))
        for row in range(len(order) - 1, -1, -1):
            cell = order[row]
            first = load(change, cell, size)
            step = scaled(0.0, first)
            for block in range(upper[row + 1] - 1, upper[row] - 1, -1):
                step = added(step, -1.0, times(blocks, block, load(change, cells[block], size)))
            store(change, cell, added(first, 1.0, step))
            store(x, cell, added(load(x, cell, size), 1.0, step))

    return smooth


@functools.cache
def residual_summer(size: int) -> Any:
    @compiled(f"void({PATTERN}, {BLOCKS}, {BLOCKS}, {CELLS}, {CELLS}, {INDICES}, {CELLS})", variant=size)
    def sum_residuals(
        order: np.ndarray, lower: np.ndarray, upper: np.ndarray, cells: np.ndarray, mirrors: np.ndarray,
        blocks: np.ndarray, pivots: np.ndarray, rhs: np.ndarray, x: np.ndarray, targets: np.ndarray, sums: np.ndarray,
    ) -> None:  # fmt: skip
        """Add each cell's residual to the row of `sums` that is its target. The blocks must be factored."""
        for row in range(len(order)):
            cell = order[row]
            left = added(load(rhs, cell, size), -1.0, times(blocks, row, load(x, cell, size)))
            for block in range(lower[row], lower[row + 1]):
                left = added(left, -1.0, times(blocks, block, load(x, cells[block], size)))
            ahead = scaled(0.0, left)
            for block in range(upper[row], upper[row + 1]):
                ahead = added(ahead, 1.0, times(blocks, block, load(x, cells[block], size)))
            left = added(left, -1.0, times(pivots, row, ahead))
            store(sums, targets[cell], added(load(sums, targets[cell], size), 1.0, left))

    return sum_residuals
