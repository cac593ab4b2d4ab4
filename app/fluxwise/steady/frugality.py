"""A steady solve on a large grid is bound by memory, so it saves bytes where one on a small grid saves arithmetic.

It keeps the finest level's factors in single precision, rebuilds them less often, and holds one Krylov basis at a time.
"""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Iterable

import numpy as np

from ..diagnostics.measures import Measures

FEWEST_UNKNOWNS = 2**17  # a matrix of so many rows no longer fits into a processor's cache


def is_large(cells: int, components: int) -> bool:
    """By the whole grid, so that the number of ranks does not change the method."""
    return cells * components >= FEWEST_UNKNOWNS


def has_one_basis(cells: int, components: int, options: Iterable[str]) -> bool:
    """FGMRES saves one cycle in each solve, for a second basis. The user's own preconditioner may need it."""
    return is_large(cells, components) and not any("pc_" in name or "ksp_type" in name for name in options)


def is_too_slow_to_round(measures: Measures) -> bool:
    """Whether single precision would lose the pressure's relative differences, which are the Mach number squared."""
    return bool(measures.flow_speed**2 < 10 * float(np.finfo(np.float32).eps) * measures.wave_speed**2)


def return_free_memory() -> None:
    """What was freed leaves holes in the heap, which the next vectors may not fit. Only glibc has this call."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
