"""Against other codes: HyPar by its published times, and PyClaw side by side."""

from __future__ import annotations

import json
import math
import statistics
import subprocess
import sys
import venv
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fluxwise

from .programs import SCRATCH, show, yardstick

VORTEX = {"domain": [[0, 10], [0, 10]], "centre": [5, 5], "strength": 0.5, "pressure": 1}
# HyPar's example: the stream's speed, the end, its error and its time in yardsticks; and the quickest settings found.
HYPAR: dict[str, tuple[float, float, float, float, dict[str, Any]]] = {
    "implicit": (0.5, 20, 7.2e-4, 0.7, {
        "grid.cells": 18, "time": {"scheme": "gauss-2", "dt": 0.5},
        "solver": {"newton_iterations": 1, "krylov_iterations": 4},
    }),
    "explicit CRWENO5": (0.5, 20, 9.1e-7, 3.2, {"grid.cells": 43, "time": {"scheme": "rk4", "dt": 0.125}}),
    "low Mach IMEX": (0.1, 100, 1.28e-5, 10, {"grid.cells": 29, "time": {"scheme": "rk4", "dt": 0.28}}),
}  # fmt: skip
HERE = Path(__file__).parent
# For each of races.py's problems: PyClaw's cells, those of the reference, and our settings on grids to try in turn.
RACES: dict[str, tuple[int, int, dict[str, Any], tuple[int, ...]]] = {
    "pulse": (
        192, 768, {"space": {"flux": "central", "order": 8}, "time": {"scheme": "rk4", "cfl": 1.6}},
        (48, 52, 56, 64, 72),
    ),
    "shu-osher": (
        1200, 9600,
        {"space": {"flux": "hllc", "reconstruction": "muscl3", "limiter": "mc"},
         "time": {"scheme": "ssprk3", "cfl": 1.1}},
        (1800, 1900, 2000, 2100, 2200, 2400),
    ),
    "dam-break": (
        200, 800,
        {"space": {"flux": "rusanov", "reconstruction": "muscl", "limiter": "mc"},
         "time": {"scheme": "ssprk3", "cfl": 1.15}},
        (280, 300, 310, 320, 330, 340, 360),
    ),
}  # fmt: skip


def _median_run(repeats: int, case: dict[str, Any]) -> fluxwise.Result:
    return sorted((fluxwise.run(case) for _ in range(repeats)), key=lambda r: r.summary["solve_seconds"])[repeats // 2]


def hypar(repeats: int) -> None:
    """HyPar's three vortex examples, to its error, with order 8."""
    for label, (speed, end, wanted, theirs, settings) in HYPAR.items():
        case = {"problem": VORTEX | {"velocity": [speed, 0]}, "space": {"flux": "ranocha", "order": 8}, "time.end": end}
        summary, state = _median_run(repeats, case | settings)
        error = math.sqrt(sum(norms["l2"] ** 2 for norms in summary["error"].values()) / (100 * 4 * np.mean(state**2)))
        if error > wanted:
            raise SystemExit(f"{label}: our error of {error:.2e} misses HyPar's {wanted:.2e}")
        ours = summary["solve_seconds"] / yardstick()
        show(f"HyPar's time over ours: {label}", f"{theirs / ours:.0f}", f"{ours:.4f} Y, error {error:.2e}")


def _clawpack_python() -> str:
    """In an environment of its own, as it wants a NumPy that PETSc's may not suit."""
    folder = Path(sys.prefix, "pyclaw")
    python = str(folder / "bin/python")
    if not folder.exists() or subprocess.run([python, "-c", "import clawpack"], capture_output=True).returncode:
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "clawpack", "matplotlib"], check=True)
    return python


def _pyclaw(name: str, cells: int) -> tuple[float, np.ndarray]:
    words = [_clawpack_python(), str(HERE / "races_in_pyclaw.py"), name, str(cells), "claw.npy"]
    seconds = json.loads(subprocess.check_output(words, cwd=SCRATCH.name).splitlines()[-1])
    return seconds, np.load(Path(SCRATCH.name, "claw.npy"))


def _distance(values: np.ndarray, reference: np.ndarray) -> float:
    """The mean distance from the reference, which is interpolated to the cells' centres."""
    centres, fine = ((np.arange(len(array)) + 0.5) / len(array) for array in (values, reference))
    for axis in range(values.ndim):
        reference = np.apply_along_axis(partial(np.interp, centres, fine), axis, reference)
    return float(np.abs(values - reference).mean())


def pyclaw(repeats: int) -> None:
    """PyClaw's classic solver over our best settings, in time to the same L1 error of the first component."""
    ratios = []
    for name, (cells, finest, settings, grids) in RACES.items():
        case = {"problem": {"file": str(HERE / "races.py"), "race": name}} | settings
        # A neutral truth: for shocks PyClaw's own on a far finer grid, and for smooth flow ours, which is converged.
        reference = (
            fluxwise.run(case, {"grid.cells": finest}).solution[..., 0] if name == "pulse" else _pyclaw(name, finest)[1]
        )
        wanted = _distance(_pyclaw(name, cells)[1], reference)
        errors = (
            (size, _distance(fluxwise.run(case, {"grid.cells": size}).solution[..., 0], reference)) for size in grids
        )
        size, error = next(((size, error) for size, error in errors if error <= wanted), (0, 0.0))
        if not size:
            raise SystemExit(f"{name}: none of our grids reaches PyClaw's error of {wanted:.2e}")
        # Each round has its own ratio, since the machine's speed drifts by more than the two differ.
        rounds = [
            (_pyclaw(name, cells)[0], fluxwise.run(case, {"grid.cells": size}).summary["solve_seconds"])
            for _ in range(3 * repeats)
        ]
        ratios.append(statistics.median(theirs / ours for theirs, ours in rounds))
        seconds, ours = map(statistics.median, zip(*rounds, strict=True))
        detail = f"{seconds:.3f} s on {cells} cells, error {wanted:.2e}; {ours:.3f} s on {size}, error {error:.2e}"
        show(name, f"{ratios[-1]:.2f}", detail)
    show("geometric mean", f"{statistics.geometric_mean(ratios):.2f}")
