"""No preconditioner, and no copy either.

PETSc's `none` copies the vector in every iteration, which costs almost half as much as our product. A shell may
instead say how preconditioner and operator act together. petsc4py does not wrap that, so it is done through C.
"""

from __future__ import annotations

import ctypes
from typing import Any

from ..parallel.runtime import PETSc, petsc_library

SPARED_A_COPY = ("gmres", "lgmres", "pgmres", "bcgs", "bcgsl", "cgs", "tfqmr")
HANDLE = ctypes.c_void_p


@ctypes.CFUNCTYPE(ctypes.c_int, HANDLE, HANDLE, HANDLE)
def _apply(pc: int, x: int, y: int) -> int:
    return int(petsc_library().VecCopy(HANDLE(x), HANDLE(y)))


@ctypes.CFUNCTYPE(ctypes.c_int, HANDLE, ctypes.c_int, HANDLE, HANDLE, HANDLE)
def _apply_with_operator(pc: int, side: int, x: int, y: int, work: int) -> int:
    library, operator = petsc_library(), HANDLE()
    failure = library.PCGetOperators(HANDLE(pc), ctypes.byref(operator), None)
    return int(failure or library.MatMult(operator, HANDLE(x), HANDLE(y)))


def use_identity(pc: Any) -> None:
    pc.setType(PETSc.PC.Type.SHELL)
    library, handle = petsc_library(), HANDLE(pc.handle)
    library.PCShellSetName(handle, b"type: none, without its copy")
    library.PCShellSetApply(handle, _apply)
    library.PCShellSetApplyBA(handle, _apply_with_operator)
