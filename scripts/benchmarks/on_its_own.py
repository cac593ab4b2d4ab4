"""Fluxwise by itself: start-up, rates, products and communication."""

from __future__ import annotations

import math
import tempfile
from functools import partial

from .programs import FIXED_WORK, SCRATCH, Timing, in_turn, ours, ours_on_fixed_work, require_same_answer, show

RATES: dict[str, dict[str, object]] = {
    "Newton-GMRES, 512 x 512": {},
    "pseudo-time, 512 x 512": {
        "solver.method": "pseudo-time",
        "solver.newton_iterations": "default",
        "solver.krylov_iterations": "default",
    },
    "Newton-GMRES, MUSCL with HLLC, 512 x 512": {"space.flux": "hllc", "space.reconstruction": "muscl"},
    "Newton-GMRES, 64 x 64 x 64": {"problem.name": "taylor-green", "grid.cells": 64, "time.dt": 0.01},
    "explicit SSPRK3, 512 x 512": {"time.scheme": "ssprk3", "time.cfl": 1.5},
}
REDUCING_CALLS = {"gmres": ("VecMDot", "VecNormalize"), "pgmres": ("VecReduceBegin", "VecNormalize")}


def start_up(repeats: int) -> None:
    """The whole process of the default `fluxwise run`."""

    def cold() -> Timing:
        empty = tempfile.mkdtemp(dir=SCRATCH.name)
        return ours({}, variables={"FLUXWISE_CACHE": empty, "NUMBA_CACHE_DIR": empty})

    ours({})
    for label, run in zip(("warm", "cold"), in_turn(repeats, partial(ours, {}), cold), strict=True):
        show(f"seconds with a {label} cache", f"{run.wall_seconds:.2f}")


def rates(repeats: int) -> None:
    """Nanoseconds for each cell and evaluation, with all of the solver's own work."""
    for label, settings in RATES.items():
        (run,) = in_turn(repeats, partial(ours, settings, FIXED_WORK))
        show(label, f"{run.solve_seconds / run.evaluations / math.prod(run.summary['cells']) * 1e9:.1f}")


def products(repeats: int) -> None:
    """Exact products against the paper's finite differences, on the fixed-work case."""
    kinds = ("exact", "finite-difference")
    runs = in_turn(repeats, *(partial(ours, {"solver.jacobian": kind}, FIXED_WORK) for kind in kinds))
    require_same_answer(runs[0], runs[1])
    for kind, run in zip(kinds, runs, strict=True):
        show(f"seconds with {kind} products", f"{run.solve_seconds:.2f}", f"drift {run.summary['drift']:.0e}")


def communication(repeats: int) -> None:
    """For each Krylov iteration and rank, from -log_view: messages, their bytes, and global reductions."""
    gmres = None
    for ranks, kind in ((2, "gmres"), (4, "gmres"), (8, "gmres"), (8, "pgmres")):
        run = ours_on_fixed_work(512, 2, "-log_view", "-ksp_type", kind, ranks=ranks)
        require_same_answer(gmres := gmres or run, run)
        products, _, messages, length, _ = run.event("FluxwiseProduct")
        iterations = run.summary["work"]["krylov_iterations"]
        # By calls, as the log's own column misses reductions that are only begun, or made by our basis kernels.
        reductions = sum(run.event(name)[0] for name in REDUCING_CALLS[kind])
        detail = (
            f"messages of {length:.0f} bytes in a product; {products / iterations:.2f} products and "
            f"{reductions / iterations:.2f} reductions"
        )
        show(f"{kind} on {ranks} ranks", f"{messages / ranks / products:.1f}", detail)
