"""Quicker vector operations for GMRES's basis.

Without a preconditioner, GMRES spends half its time streaming the basis through VecMDot, VecMAXPY and VecNorm. PETSc
takes four vectors at a time, is seldom compiled for the processor's widest instructions, and reads the result again for
its norm. The algorithm stays PETSc's: only these three operations of its basis vectors are replaced, through
VecSetOperation.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.routine import Argument, Remember, Step, address_of_function
from fluxwise_kernels.loops.gram_schmidt import GramSchmidt

from ..parallel.routines import petsc_call, routine
from ..parallel.runtime import MPI, PETSc, c_callback, petsc_library

HANDLE = ctypes.c_void_p
COUNT: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
# Places in a vector's table of operations. PETSc does not promise them, so `is_possible` tries them out.
MDOT, NORM, MAXPY = 4, 5, 14
FEWEST_ENTRIES = 2**12  # for each rank; on shorter vectors the kernels would not repay their loading


@functools.cache
def is_possible() -> bool:
    library, reached, numbers = petsc_library(), list[int](), (ctypes.c_double * 2)(1, 1)

    def note(place: int) -> int:
        reached.append(place)
        return 0

    for place in (MDOT, NORM, MAXPY):
        x, y = (PETSc.Vec().createSeq(2, comm=PETSc.COMM_SELF) for _ in range(2))
        x.array[:] = y.array[:] = 1
        spy = c_callback(functools.partial(note, place))
        handle, others = HANDLE(x.handle), (HANDLE * 1)(y.handle)
        library.VecSetOperation(handle, place, spy)
        if place == MDOT:
            library.VecMDot(handle, COUNT(1), others, numbers)
        elif place == MAXPY:
            library.VecMAXPY(handle, COUNT(1), numbers, others)
        else:
            x.norm()
        x.destroy()
        y.destroy()
    return reached == [MDOT, NORM, MAXPY]


class BasisKernels:
    """Must outlive the vectors that it has adopted."""

    def __init__(self, template: PETSc.Vec, comm: MPI.Comm) -> None:
        size, library = template.getLocalSize(), petsc_library()
        lend, take_back = map(address_of_function, (library.VecGetArrayRead, library.VecRestoreArrayRead))
        self._kernels = kernels = GramSchmidt(size, lend, take_back, PETSc.NormType.NORM_2)
        first, second, third, fourth = map(Argument, range(4))
        count, address = np.zeros((2, 1), dtype=np.int64)

        def how_many() -> int:
            return ctypes.c_int32(count.item()).value  # the rest of the argument's register is undefined

        def add_up(numbers: int) -> None:
            comm.Allreduce(MPI.IN_PLACE, [(ctypes.c_double * numbers).from_address(address.item()), MPI.DOUBLE])

        products: list[Step] = [Remember(second, count), kernels.inner_products(first, second, third, fourth)]
        combination: list[Step] = [Remember(second, count), kernels.add_combination(first, second, third, fourth)]
        squares: list[Step] = [kernels.squares(first, second, third)]
        if comm.size > 1:
            products += [Remember(fourth, address), lambda: add_up(how_many())]
            squares += [Remember(third, address), lambda: add_up(1)]
        if PETSc.Log.isActive():
            for steps in (products, combination):
                steps.append(lambda: PETSc.Log.logFlops(2.0 * size * how_many()))
        norm = [*squares, kernels.take_root(third)]
        self._operations = {MDOT: routine(products), MAXPY: routine(combination), NORM: routine(norm)}

    @staticmethod
    def pay_off(template: PETSc.Vec, comm: MPI.Comm) -> bool:
        return bool(template.getSize() >= FEWEST_ENTRIES * comm.size) and is_possible()

    def adopting(self, vector: Argument) -> list[Step]:
        """For a vector that a product is about to fill."""
        operations = self._operations.items()
        replacing = [petsc_call("VecSetOperation", vector, place, own.callback.value) for place, own in operations]
        return [self._kernels.forget_squares(), *replacing]
