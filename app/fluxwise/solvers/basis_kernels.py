"""Quicker vector operations for GMRES's basis, on grids that do not fit in cache.

There GMRES spends most of its time streaming the basis through VecMDot, VecMAXPY and VecNorm. PETSc takes four vectors
at a time, and reads the result again for its norm; one pass does both in about half the time. The algorithm
stays PETSc's: only these three operations of its basis vectors are replaced, through VecSetOperation.
"""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fluxwise_kernels.loops.multivector import Multivector

from ..parallel.runtime import MPI, PETSc, c_callback, petsc_library

HANDLE = ctypes.c_void_p
COUNT: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
REALS, HANDLES = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(HANDLE)
# Places in a vector's table of operations. PETSc does not promise them, so `is_possible` tries them out.
MDOT, NORM, MAXPY = 4, 5, 14
FEWEST_ENTRIES = 2**18  # for each rank; on shorter vectors the calls would cost more than they save
NOT_SUPPORTED = 56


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


def _address(vector: int) -> int:
    library, address = petsc_library(), HANDLE()
    library.VecGetArrayRead(HANDLE(vector), ctypes.byref(address))
    found = address.value or 0
    library.VecRestoreArrayRead(HANDLE(vector), ctypes.byref(address))
    return found


class BasisKernels:
    """Must outlive the vectors that it has adopted."""

    def __init__(self, template: Any, comm: Any) -> None:
        self._size, self._comm = template.getLocalSize(), comm
        self._kernels = Multivector(self._size)
        self._known_squares: dict[int, float] = {}
        self._operations: dict[int, Callable[..., int]] = {
            MDOT: c_callback(self._mdot, HANDLE, COUNT, HANDLES, REALS),
            NORM: c_callback(self._norm, HANDLE, ctypes.c_int, REALS),
            MAXPY: c_callback(self._maxpy, HANDLE, COUNT, REALS, HANDLES),
        }

    @staticmethod
    def pay_off(template: Any, comm: Any) -> bool:
        return bool(template.getSize() >= FEWEST_ENTRIES * comm.size) and is_possible()

    def adopt(self, vector: int) -> None:
        self._known_squares.clear()
        for place, operation in self._operations.items():
            petsc_library().VecSetOperation(HANDLE(vector), place, operation)

    def _addresses(self, vectors: list[int]) -> list[int]:
        PETSc.Log.logFlops(2.0 * self._size * len(vectors))
        return [_address(vector) for vector in vectors]

    def _mdot(self, x: int, count: int, others: Any, results: Any) -> int:
        products = np.ctypeslib.as_array(results, (count,))
        products[:] = self._kernels.inner_products(_address(x), self._addresses(others[:count]))
        self._comm.Allreduce(MPI.IN_PLACE, [products, MPI.DOUBLE])
        return 0

    def _maxpy(self, x: int, count: int, weights: Any, others: Any) -> int:
        squares = self._kernels.add_combination(_address(x), self._addresses(others[:count]), weights[:count])
        self._known_squares = {x: squares}  # Gram-Schmidt asks for the norm next
        return 0

    def _norm(self, x: int, kind: int, result: Any) -> int:
        if kind != PETSc.NormType.NORM_2:
            return NOT_SUPPORTED
        squares = np.array([self._known_squares.pop(x, math.nan)])
        if math.isnan(squares[0]):
            squares[:] = self._kernels.inner_products(_address(x), self._addresses([x]))
        self._comm.Allreduce(MPI.IN_PLACE, squares)
        result[0] = math.sqrt(squares[0])
        return 0
