"""Fill a sparse matrix of small square blocks. They are shaped (block, column, row).

A `kind` is "f8", or "f4" for blocks in single precision. Those hold a `share` of each entry, which keeps it in their
range. Whatever a block gains is also added, unrounded, to the block of `sums` that is its target, if it has one.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..compiler.native import compiled
from ..compiler.short_vectors import added, load, scaled, store

BLOCKS, CELLS, INDICES = "f8[:, :, ::1]", "f8[:, ::1]", "i4[::1]"


def blocks_of(kind: str) -> str:
    return f"{kind}[:, :, ::1]"


@functools.cache
def column_placer(size: int, kind: str) -> Any:
    target = f"{blocks_of(kind)}, f8, {INDICES}, {BLOCKS}"

    @compiled(f"void({BLOCKS}, i8, b1[::1], i4[:, ::1], f8[::1], {target})", variant=(size, kind))
    def place_column(
        changes: np.ndarray, column: int, has_moved: np.ndarray, places: np.ndarray, masses: np.ndarray,
        blocks: np.ndarray, share: float, targets: np.ndarray, sums: np.ndarray,
    ) -> None:  # fmt: skip
        """Add masses[cell] changes[neighbour, cell] to a column of the block places[cell, neighbour].

        Neighbour 0 is the cell itself. Either the cell has moved, or all of its other neighbours have.
        """
        for cell in range(len(places)):
            for neighbour in range(0 if has_moved[cell] else 1, 1 if has_moved[cell] else places.shape[1]):
                gain = scaled(masses[cell], load(changes, neighbour * changes.shape[1] + cell, size))
                block = places[cell, neighbour]
                at = block * size + column
                store(blocks, at, added(load(blocks, at, size), share, gain))
                if len(targets):
                    at = targets[block] * size + column
                    store(sums, at, added(load(sums, at, size), 1.0, gain))

    return place_column


@functools.cache
def diagonal_adder(kind: str) -> Any:
    @compiled(f"void({INDICES}, f8[::1], f8, {blocks_of(kind)}, f8, {INDICES}, {BLOCKS})", variant=kind)
    def add_to_diagonal(
        places: np.ndarray, values: np.ndarray, least: float,
        blocks: np.ndarray, share: float, targets: np.ndarray, sums: np.ndarray,
    ) -> None:  # fmt: skip
        """Each diagonal entry of block places[cell] gains the greater of values[cell] and `least` times its size."""
        for cell in range(len(places)):
            block = places[cell]
            for index in range(blocks.shape[1]):
                gain = max(values[cell], least / share * abs(blocks[block, index, index]))
                blocks[block, index, index] += share * gain
                if len(targets):
                    sums[targets[block], index, index] += gain

    return add_to_diagonal


@compiled(f"void({CELLS}, {INDICES}, {CELLS})")
def add_rows(rows: np.ndarray, targets: np.ndarray, sums: np.ndarray) -> None:
    """Each row of `sums` becomes the sum of the rows whose target it is."""
    sums[:] = 0.0
    for row in range(len(targets)):
        given, total = rows[row], sums[targets[row]]
        for index in range(len(given)):
            total[index] += given[index]
