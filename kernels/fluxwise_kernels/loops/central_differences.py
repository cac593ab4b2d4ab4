"""Central differences along one axis of a uniform box."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..compiler.native import compiled

PERIODIC, EVEN, ODD = 0, 1, -1
"""How a field goes on beyond the box: from its other end, or as its mirror image with this sign."""


@functools.cache
def differencer(source_width: int, target_width: int, adds: bool) -> Any:
    """The widths are the fields' numbers of components. Each field is a flat array that starts at the one to use."""

    @compiled("void(f8[::1], f8[::1], i8, i8, i8, i8, f8)", variant=(source_width, target_width, adds))
    def difference(
        source: np.ndarray, target: np.ndarray, cells: int, length: int, stride: int, beyond: int, weight: float
    ) -> None:
        """The axis has `length` cells, and their numbers are `stride` apart."""
        slab, last, mirrored = length * stride, (length - 1) * stride, beyond != PERIODIC
        sign, inwards = float(beyond) if mirrored else 1.0, stride if length > 1 else 0
        # Each piece has its first cell, its count, and the first cell and the sign of its neighbours below and above.
        pieces = (
            (0, stride, 0 if mirrored else last, sign, inwards, 1.0 if length > 1 else sign),
            (stride, last - stride, 0, 1.0, 2 * stride, 1.0),
            (last, inwards, last - inwards, 1.0, last if mirrored else 0, sign),
        )
        for start in range(0, cells, slab):
            for first, count, low, low_sign, high, high_sign in pieces:
                below, above = source[(start + low) * source_width :], source[(start + high) * source_width :]
                own = target[(start + first) * target_width :]
                for cell in range(count):
                    change = weight * (high_sign * above[cell * source_width] - low_sign * below[cell * source_width])
                    own[cell * target_width] = own[cell * target_width] + change if adds else change

    return difference
