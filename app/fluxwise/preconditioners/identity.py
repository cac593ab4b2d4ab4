"""No preconditioner, and no copy either.

PETSc's `none` copies the vector in every iteration, which costs almost half as much as our product. A shell may
instead say how preconditioner and operator act together. petsc4py does not wrap that, so it is done through C.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

from ..parallel.runtime import PETSc, c_callback, petsc_library

SPARED_A_COPY = ("gmres", "lgmres", "pgmres", "bcgs", "bcgsl", "cgs", "tfqmr")
FEWEST_ENTRIES_TO_SPARE = 2**14  # for each rank: a shorter copy costs less than the call that spares it
HANDLE = ctypes.c_void_p


class Identity:
    """Must outlive the PC's last use. `on_product` is shown the handle of each vector that a product will fill."""

    def __init__(self, pc: Any, on_product: Callable[[int], None] | None) -> None:
        self._on_product = on_product
        self._alone = c_callback(self._apply, HANDLE, HANDLE, HANDLE)
        self._with_operator = c_callback(self._multiply, HANDLE, ctypes.c_int, HANDLE, HANDLE, HANDLE)
        pc.setType(PETSc.PC.Type.SHELL)
        library, handle = petsc_library(), HANDLE(pc.handle)
        library.PCShellSetName(handle, b"type: none, without its copy")
        library.PCShellSetApply(handle, self._alone)
        library.PCShellSetApplyBA(handle, self._with_operator)

    def _apply(self, pc: int, x: int, y: int) -> int:
        return int(petsc_library().VecCopy(HANDLE(x), HANDLE(y)))

    def _multiply(self, pc: int, side: int, x: int, y: int, work: int) -> int:
        if self._on_product:
            self._on_product(y)
        library, operator = petsc_library(), HANDLE()
        failure = library.PCGetOperators(HANDLE(pc), ctypes.byref(operator), None)
        return int(failure or library.MatMult(operator, HANDLE(x), HANDLE(y)))
