"""Steps of compiled routines that call PETSc. PETSc can call such a routine back with no Python in between."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.routine import Call, Routine, Step, address_of_function
from fluxwise_kernels.loops.sweep import Sweep

from .runtime import PETSc, event, petsc_library

UNCHANGED = -2  # PETSC_CURRENT, once called PETSC_DEFAULT


def routine(steps: Iterable[Step]) -> Routine:
    return Routine(steps, PETSc.Error)


def petsc_call(name: str, *arguments: Any) -> Call:
    """PETSc's objects among the arguments must outlive it."""
    plain = [given.handle if isinstance(given, PETSc.Object) else given for given in arguments]
    return Call(address_of_function(getattr(petsc_library(), name)), plain, returns_error=True)


def call_now(name: str, *arguments: Any) -> None:
    plain = [ctypes.c_void_p(given.handle) if isinstance(given, PETSc.Object) else given for given in arguments]
    if code := getattr(petsc_library(), name)(*plain):
        raise PETSc.Error(code)


def logged(name: str, steps: Iterable[Step]) -> list[Step]:
    """As a row of -log_view."""
    return [event(name).begin, *steps, event(name).end] if PETSc.Log.isActive() else list(steps)


def aiming(sweep: Sweep, **vectors: Any) -> list[Step]:
    """Point the sweep's arrays at vectors. Asking for `out` as writable makes PETSc forget its norm."""
    steps, returned = list[Step](), np.zeros(1, dtype=np.int64)
    for name, vector in vectors.items():
        if name in sweep.addresses:
            kind = "Array" if name == "out" else "ArrayRead"
            steps.append(petsc_call(f"VecGet{kind}", vector, sweep.addresses[name]))
            steps.append(petsc_call(f"VecRestore{kind}", vector, returned))
    return steps
