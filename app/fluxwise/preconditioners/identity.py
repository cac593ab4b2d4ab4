"""No preconditioner, and no copy either.

PETSc's `none` copies the vector in every iteration, which costs almost half as much as our product. A shell may
instead say how preconditioner and operator act together. petsc4py does not wrap that, so it is done through C.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.routine import Argument, Step, ValueOf

from ..parallel.routines import call_now, petsc_call, routine
from ..parallel.runtime import PETSc

SPARED_A_COPY = ("gmres", "lgmres", "pgmres", "bcgs", "bcgsl", "cgs", "tfqmr")


class Identity:
    """Must outlive the PC's last use. `before_product` gives steps to take on each vector that a product will fill."""

    def __init__(self, pc: Any, before_product: Callable[[Argument], list[Step]] | None) -> None:
        self._before_product, operator = before_product, np.zeros(1, dtype=np.int64)  # its steps need it to live
        steps = before_product(Argument(3)) if before_product else []
        steps.append(petsc_call("PCGetOperators", Argument(0), operator, 0))
        steps.append(petsc_call("MatMult", ValueOf(operator), Argument(2), Argument(3)))
        self._alone, self._with_operator = routine([petsc_call("VecCopy", Argument(1), Argument(2))]), routine(steps)
        pc.setType(PETSc.PC.Type.SHELL)
        call_now("PCShellSetName", pc, b"type: none, without its copy")
        call_now("PCShellSetApply", pc, self._alone.callback)
        call_now("PCShellSetApplyBA", pc, self._with_operator.callback)
