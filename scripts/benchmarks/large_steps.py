"""The price of the flux-form update."""

from __future__ import annotations

import numpy as np

import fluxwise

from .programs import show

VORTEX = {"grid.cells": 128, "time.scheme": "radau-iia-2", "time.dt": 0.05, "time.end": 0.1, "time.control": "fixed"}


def update(repeats: int) -> None:
    """The two updates with ILU at Mach 0.1: drift, and the RMS distance from a converged solve."""
    case = VORTEX | {"problem.mach": 0.1, "solver.preconditioner": "ilu", "time.end": 0.5}
    converged = fluxwise.run(case, {"solver.tolerance": 1e-12}).solution
    for tolerance in (1e-4, 1e-6, 1e-8):
        for form in ("stages", "flux"):
            summary, state = fluxwise.run(case, {"solver.tolerance": tolerance, "solver.update": form})
            distance = np.sqrt(np.mean((state - converged) ** 2))
            show(f"tolerance {tolerance:g}, {form}: drift", f"{summary['drift']:.0e}", f"distance {distance:.1e}")
