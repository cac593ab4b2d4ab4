"""Steady solves with the default solver, from a uniform start to a residual down by 1e-8. Times are in yardsticks."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from validation import bodies, cavities
from validation import turbulent as figures
from validation.figures import Figure, near
from validation.runs import Run

from fluxwise.parallel import launcher

from .programs import ROOT, SCRATCH, Timing, execute, in_turn, ours, show, yardstick

UPWIND = {"space.flux": "all-mach", "space.reconstruction": "muscl", "time.steady": True}
OWN = UPWIND | {"problem.file": str(Path(__file__).with_name("problems.py"))}
CUBE = OWN | {"problem.shape": "cube", "grid.cells": 64, "grid.stretch": 1.5, "space.limiter": "none"}
CYLINDER = OWN | {"problem.shape": "cylinder", "grid.cells": [40, 128]}
PITOT_PRESSURE = 82.87  # Rayleigh's, at Mach 8
Check = Callable[[Run], list[Figure]]


def _shipped(name: str) -> Path:
    return ROOT / f"runs/{name}.toml"


def _time(label: str, repeats: int, check: Check | None, settings: Mapping[str, Any], *file: Path) -> Timing:
    (run,) = in_turn(repeats, partial(ours, settings, *file))
    steps, iterations = run.summary["steps"], run.summary["work"]["krylov_iterations"]
    detail = f"{steps} steps and {iterations} iterations on its own grid"
    if check:
        is_met = all(figure.is_met for figure in check(Run(Path(SCRATCH.name, "out"))))
        detail += "; meets its figures" if is_met else "; MISSES its figures"
    show(label, f"{run.solve_seconds / yardstick():.2f}", detail)
    return run


def _stagnation(run: Run) -> list[Figure]:
    return [near("stagnation pressure", run.field("pressure")[0].max(), PITOT_PRESSURE, 2)]


def steady(repeats: int) -> None:
    """Laminar and inviscid flow in 2D, with the coarser grids and the error bars."""
    _time("heated cavity", repeats, cavities.heated_cavity, {}, _shipped("heated-cavity"))
    _time("lid-driven cavity", repeats, cavities.lid_driven_cavity, {}, _shipped("lid-driven-cavity"))
    for mach in (0.5, 0.8):
        _time(f"NACA 0012 at Mach {mach}", repeats, bodies.naca0012, {"problem.mach": mach}, _shipped("naca0012"))
    _time("cylinder at Mach 8", repeats, _stagnation, CYLINDER)


def turbulent(repeats: int) -> None:
    """The plate and the aerofoil, on our own grids with as many cells as NASA's 137 x 97 and 225 x 65 nodes have."""
    for model in ("spalart-allmaras", "sst"):
        settings = {"problem.turbulence": model, "grid.cells": [136, 96]}
        _time(f"plate, {model}", repeats, figures.plate, settings, _shipped("turbulent-plate"))
    aerofoil = _shipped("turbulent-aerofoil")
    _time("aerofoil, 224 x 64", repeats, figures.aerofoil_on_nasas_grid, {"grid.cells": [224, 64]}, aerofoil)
    _time("aerofoil as shipped", repeats, figures.aerofoil, {}, aerofoil)


def polar(repeats: int) -> None:
    """The turbulent aerofoil on 256 x 64 cells at 11 angles, from 0 to 10 degrees."""
    folder = Path(SCRATCH.name, "polar")
    words = ["polar", _shipped("turbulent-aerofoil"), "--set", "grid.cells=[256,64]", "--angles", "0:10:1"]
    wall = execute(launcher.command([*map(str, words), "--out", str(folder)], 1)).seconds
    summaries = [json.loads(path.read_text()) for path in folder.rglob("summary.json")]
    finished = sum(summary["status"] == "finished" for summary in summaries)
    detail = f"{finished} of {len(summaries)} angles finished; {wall / yardstick():.1f} with start-up and output"
    show("all solves", f"{sum(summary['solve_seconds'] for summary in summaries) / yardstick():.1f}", detail)


def cube(repeats: int) -> None:
    """A lid-driven cube at Re 400 and Mach 0.1, on 64 x 64 x 64 stretched and curved cells."""
    run = _time("time", repeats, None, CUBE)
    show("kB of peak memory for each cell", f"{run.peak_bytes / math.prod(run.summary['cells']) / 1e3:.1f}")


def iteration(repeats: int) -> None:
    """Nanoseconds for each cell in a preconditioned Krylov iteration, and in building the preconditioner."""
    for label, settings, file in (
        ("heated cavity", {}, [_shipped("heated-cavity")]),
        ("NACA 0012", {}, [_shipped("naca0012")]),
        ("turbulent plate", {}, [_shipped("turbulent-plate")]),
        ("cube, 32 x 32 x 32", CUBE | {"grid.cells": 32}, []),
    ):
        (run,) = in_turn(repeats, partial(ours, settings | {"time.coarse_grids": False}, *file, "-log_view"))
        # The log has wall times, so only its shares are taken.
        unit = run.solve_seconds / run.event("FluxwiseStep")[1] / math.prod(run.summary["cells"]) * 1e9
        product, cycle, assembly, factors = (
            unit * seconds / calls
            for calls, seconds, *_ in (
                run.event(f"Fluxwise{name}") for name in ("Product", "Inverse", "Assemble", "Factor")
            )
        )
        iterations, orthogonalising, *_ = run.event("KSPGMRESOrthog")
        whole = unit * run.event("FluxwiseStep")[1] / iterations
        detail = f"product {product:.0f}, cycle {cycle:.0f}; with all other work {whole:.0f}; "
        detail += f"assembling {assembly:.0f} and factoring {factors:.0f} in each build"
        show(label, f"{product + cycle + unit * orthogonalising / iterations:.0f}", detail)


def _slower_of_two_at_once(settings: Mapping[str, Any], *file: Path) -> float:
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda out: ours(settings, *file, out=out).solve_seconds, ("first", "second")))


def two_ranks(repeats: int) -> None:
    """Parallel efficiency from 1 to 2 ranks, beside what the machine gives two runs that never wait for each other."""
    for label, settings, file, turns in (
        ("turbulent aerofoil", {}, [_shipped("turbulent-aerofoil")], 5 * repeats),
        ("cube", CUBE, [], repeats),
    ):
        efficiencies, ceilings = [], []
        for _ in range(max(2, turns)):
            two, one = (ours(settings, *file, ranks=ranks) for ranks in (2, 1))
            efficiencies.append(one.solve_seconds / two.solve_seconds / 2)
            ceilings.append(one.solve_seconds / _slower_of_two_at_once(settings, *file))
        low, middle, high = statistics.quantiles(efficiencies, method="inclusive")
        iterations = " and ".join(str(run.summary["work"]["krylov_iterations"]) for run in (one, two))
        detail = f"quartiles {low:.0%} and {high:.0%}; two separate runs {statistics.median(ceilings):.0%}"
        show(label, f"{middle:.0%}", f"{detail}; {iterations} iterations")
