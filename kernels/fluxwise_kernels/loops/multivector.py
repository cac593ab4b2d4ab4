"""One vector against many, in a single pass over memory. Vectors are given by their addresses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..compiler.native import compiled

BLOCK = 64  # short, so that the processor fetches from all vectors at once
STREAMS = 10  # but it can follow only so many
ANY_ORDER = {"reassoc", "contract"}


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    kind = numba.types.CPointer(numba.float64)
    return kind(numba.int64), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(kind)
    )


doubles_at: Callable[[int], Any] = _pointer


@compiled("void(i8, i8, i8[::1], f8[::1])", fastmath=ANY_ORDER)
def inner_products(size: int, x_at: int, others_at: np.ndarray, products: np.ndarray) -> None:
    for other in range(len(products)):
        products[other] = 0.0
    for first in range(0, len(others_at), STREAMS):
        for start in range(0, size, BLOCK):
            x = doubles_at(x_at + 8 * start)
            for other in range(first, min(first + STREAMS, len(others_at))):
                y, total = doubles_at(others_at[other] + 8 * start), 0.0
                for index in range(min(BLOCK, size - start)):
                    total += x[index] * y[index]
                products[other] += total


@compiled("f8(i8, i8, i8[::1], f8[::1])", fastmath=ANY_ORDER)
def add_combination(size: int, x_at: int, others_at: np.ndarray, weights: np.ndarray) -> float:
    """x += the weighted sum of the others. Returns the sum of the squares of the new x."""
    squares = 0.0
    for first in range(0, len(others_at), STREAMS):
        squares = 0.0
        for start in range(0, size, BLOCK):
            x, length = doubles_at(x_at + 8 * start), min(BLOCK, size - start)
            for other in range(first, min(first + STREAMS, len(others_at))):
                y, weight = doubles_at(others_at[other] + 8 * start), weights[other]
                for index in range(length):
                    x[index] += weight * y[index]
            for index in range(length):
                squares += x[index] * x[index]
    return squares
