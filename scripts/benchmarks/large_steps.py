"""Preconditioners at low Mach numbers against explicit stepping, and the price of the flux-form update."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import fluxwise

from .programs import in_turn, ours, require_same_answer, show

VORTEX = {"grid.cells": 128, "time.scheme": "radau-iia-2", "time.dt": 0.05, "time.end": 0.1, "time.control": "fixed"}
RECIPES = {0.1: ("none", "ilu", "low-mach"), 0.01: ("low-mach",), 0.001: ("low-mach",)}
# At Mach 0.01 plain GMRES stalls before the default tolerance, so it gets a looser one, and runs only once.
UNAIDED = {"solver.tolerance": 1e-4, "solver.consistent": False, "petsc.ksp_max_it": 10**6}


def largest_stable_cfl(mach: float) -> float:
    """The largest of a falling series of CFL numbers with which SSPRK3's solution stays as good as with CFL 1.

    The trial lasts some 800 steps at any Mach number, so that a weak instability has time to grow.
    """

    def error(cfl: float) -> float:
        settings = VORTEX | {"problem.mach": mach, "time.scheme": "ssprk3", "time.end": 100 * mach}
        try:
            return float(fluxwise.run(settings, {"time.cfl": cfl}).summary["error"]["momentum_x"]["l2"])
        except fluxwise.SolverError:
            return np.inf

    good = error(1.0)
    return next(cfl for cfl in np.arange(2.6, 1.0, -0.02).tolist() if error(cfl) < 1.1 * good)


def low_mach(repeats: int) -> None:
    """The vortex on 128 x 128 cells to t = 0.1: Radau IIA with dt = 0.05, and SSPRK3 at its largest stable step."""
    for mach, recipes in RECIPES.items():
        case: dict[str, Any] = VORTEX | {"problem.mach": mach}
        cfl = largest_stable_cfl(mach)
        explicit = {key: value for key, value in case.items() if key != "time.dt"} | {
            "time.scheme": "ssprk3",
            "time.cfl": cfl,
        }
        programs = [partial(ours, case | {"solver.preconditioner": recipe}) for recipe in recipes]
        *runs, reference = in_turn(repeats, *programs, partial(ours, explicit))
        if mach == 0.01:
            recipes, runs = (*recipes, "none, to 1e-4"), [*runs, ours(case | UNAIDED)]
        for recipe, run in zip(recipes, runs, strict=True):
            require_same_answer(runs[0], run, 0.05)
            iterations = run.summary["work"]["krylov_iterations"] / run.summary["steps"]
            detail = f"{iterations:.0f} iterations a step, error {run.error:.3e}, drift {run.summary['drift']:.0e}"
            show(f"Mach {mach}, {recipe}: seconds", f"{run.solve_seconds:.3f}", detail)
        detail = f"{reference.summary['steps']} steps at CFL {cfl:.2f}, error {reference.error:.3e}"
        show(f"Mach {mach}, explicit: seconds", f"{reference.solve_seconds:.3f}", detail)


def update(repeats: int) -> None:
    """The two updates with ILU at Mach 0.1: drift, and the RMS distance from a converged solve."""
    case = VORTEX | {"problem.mach": 0.1, "solver.preconditioner": "ilu", "time.end": 0.5}
    converged = fluxwise.run(case, {"solver.tolerance": 1e-12}).solution
    for tolerance in (1e-4, 1e-6, 1e-8):
        for form in ("stages", "flux"):
            summary, state = fluxwise.run(case, {"solver.tolerance": tolerance, "solver.update": form})
            distance = np.sqrt(np.mean((state - converged) ** 2))
            show(f"tolerance {tolerance:g}, {form}: drift", f"{summary['drift']:.0e}", f"distance {distance:.1e}")
