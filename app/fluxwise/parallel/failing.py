"""End all ranks with one message, whichever of them failed."""

from __future__ import annotations

import sys
import time

from .startup import launched_as

PATIENCE = 2.0  # seconds to wait for the other ranks to fail too


def report_failure(message: str, status: int) -> int:
    """Returns the exit status if every rank has failed. Otherwise the rest may wait for ever, so it aborts them."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1:
        if launched_as()[1] == 0:
            print(message, file=sys.stderr, flush=True)
        else:
            time.sleep(PATIENCE)  # or the launcher might kill the first process before it has spoken
        return status
    world = mpi.COMM_WORLD
    everyone = world.Ibarrier()
    # Staggered, so that the first of several failing ranks has ended the others before they speak.
    deadline = time.monotonic() + PATIENCE * (1 + 2 * world.rank / world.size)
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"{message} (on rank {world.rank})", file=sys.stderr, flush=True)
            world.Abort(status)
        time.sleep(0.005)
    if world.rank == 0:
        print(message, file=sys.stderr, flush=True)
    world.Barrier()
    return status
