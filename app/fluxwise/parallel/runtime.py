"""MPI and PETSc, started. Every other module takes them from here, so that they start in the right order."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ..foundation.errors import FluxwiseError
from . import startup

startup.start()

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "Owner", "PETSc", "c_callback", "communicator", "event", "on_first_rank", "petsc_library", "together"]
T = TypeVar("T")
INTERNAL_ERROR = 77  # PETSC_ERR_PLIB


def communicator(comm: Any) -> Any:
    """An mpi4py communicator, from one of mpi4py's or PETSc's, or from None for all ranks."""
    return MPI.COMM_WORLD if comm is None else comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


@functools.cache
def petsc_library() -> ctypes.CDLL:
    """For the few public C functions that petsc4py does not wrap in every supported version."""
    return ctypes.CDLL(PETSc.__file__)


def c_callback(function: Callable[..., int], *arguments: Any) -> Any:
    """A function for PETSc's C code to call. ctypes would swallow an exception, and PETSc might take it for success."""

    def guarded(*values: Any) -> int:
        try:
            return function(*values)
        except Exception:
            traceback.print_exc()
            return INTERNAL_ERROR

    return ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(guarded)


@functools.cache
def event(name: str) -> Any:
    """A row of -log_view, to use in a `with` statement."""
    return PETSc.Log.Event(name)


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block fails on any rank, raise that error on all. The block itself must not communicate."""
    failure = None
    try:
        yield
    except FluxwiseError as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, op=MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if comm.rank == first else shared  # type: ignore[misc]


def on_first_rank(comm: Any, action: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give every rank its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


class Owner(contextlib.ExitStack):
    """Destroys PETSc objects at a fixed point and in a fixed order.

    Destruction is collective, which the garbage collector cannot promise, and PETSc 3.18 can crash when Python
    objects outlive the interpreter.
    """

    def __init__(self) -> None:
        super().__init__()
        self._borrowers: list[object] = []

    def __exit__(self, *failure: Any) -> Any:
        error = failure[1]
        while error is not None:  # the frames of a failed callback hold handles too
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        for borrower in self._borrowers:
            vars(borrower).clear()
        return super().__exit__(*failure)

    def lend_to(self, borrower: object) -> None:
        """For an object that keeps handles which PETSc gave it: it is emptied before anything is destroyed."""
        self._borrowers.append(borrower)

    def own(self, thing: T) -> T:
        self.callback(thing.destroy)  # type: ignore[attr-defined]
        return thing
