"""A steady solve on a large grid is bound by memory, so it saves bytes where one on a small grid saves arithmetic.

It keeps the finest level's factors in single precision, rebuilds them less often, and holds one Krylov basis at a time.
"""

from __future__ import annotations

import contextlib
import ctypes

FEWEST_UNKNOWNS = 2**18  # a matrix of so many rows no longer fits into a processor's cache


def is_large(cells: int, components: int) -> bool:
    """By the whole grid, so that the number of ranks does not change the method."""
    return cells * components >= FEWEST_UNKNOWNS


def return_free_memory() -> None:
    """Setting up a grid leaves holes in the heap that are too small for its vectors. Only glibc has this call."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
