"""Side by side with earlier releases, which are taken from the repository's history."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

from fluxwise.parallel import launcher

from .programs import FIXED_WORK, ROOT, SCRATCH, is_cpu_time, ours, require_same_answer, show

RELEASE, PREVIOUS = "6908a96", "1261a70"
SMALL = {
    "an explicit step on 32 x 32 cells": {"grid.cells": 32, "time.scheme": "ssprk3", "time.dt": 0.002, "time.end": 10},
    "an implicit step on 200 cells in 1D": {"problem.name": "sod", "time.cfl": 0.5, "time.end": 0.25},
}
SHIPPED: list[tuple[str, dict[str, Any]]] = [
    *((name, {}) for name in ("fixed-work", "slow-vortex", "sod", "shu-osher", "advected-wave", "density-wave")),
    ("rising-bubble", {"time.end": 200, "time.dt": 40}),
    *((name, {}) for name in ("heated-cavity", "lid-driven-cavity", "naca0012", "flat-plate", "cylinder-40")),
    *((name, {}) for name in ("smooth-bump", "supersonic-vortex", "nozzle", "couette")),
]
DIVERGENCE = "from benchmarks.in_process import divergence_seconds; print(divergence_seconds())"


def _path_to(tree: Path) -> dict[str, str]:
    own = [str(tree / part) for part in ("app", "kernels", "scripts")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, [*own, os.environ.get("PYTHONPATH")]))}


def _unpacked(commit: str) -> Path:
    archive, tree = Path(SCRATCH.name, "release.tar"), Path(SCRATCH.name, commit)
    if subprocess.run(["git", "-C", ROOT, "archive", "--output", archive, commit]).returncode:
        raise SystemExit("this part needs a clone with the project's whole history")
    with tarfile.open(archive) as files:
        files.extractall(tree)
    return tree


def _compare_shipped(old: Path, name: str, settings: dict[str, Any], repeats: int) -> None:
    """Both run the case as the release shipped it."""
    trees, file = [_path_to(old), _path_to(ROOT)], old / f"runs/{name}.toml"
    rounds = [
        [ours(settings, file, variables=tree, out=f"{old.name}-{at}").solve_seconds for at, tree in enumerate(trees)]
        for _ in range(max(2, repeats))
    ]
    _show_ratio(" ".join([name, *(f"{key}={value}" for key, value in settings.items())]), rounds, "s")


def _show_ratio(label: str, rounds: list[list[float]], unit: str) -> None:
    """Each round has its own ratio, since the machine's speed drifts by more than the two differ."""
    low, middle, high = statistics.quantiles([then / now for then, now in rounds], method="inclusive")
    then, now = map(statistics.median, zip(*rounds, strict=True))
    show(label, f"{middle:.2f}", f"quartiles {low:.2f} and {high:.2f}; {then:.3g} and {now:.3g} {unit}")


def release(repeats: int) -> None:
    """The first release's time over today's."""
    old = _unpacked(RELEASE)
    trees, turns = [_path_to(old), _path_to(ROOT)], range(5 * repeats)

    def compare(label: str, *arguments: Any, ranks: int = 1) -> None:
        # Each in its own folder, since the release refuses to replace a newer format.
        rounds = [
            [ours(*arguments, ranks=ranks, variables=tree, out=f"out{at}") for at, tree in enumerate(trees)]
            for _ in turns
        ]
        require_same_answer(rounds[0][0], rounds[0][1], 1e-4)
        _show_ratio(label, [[run.solve_seconds for run in runs] for runs in rounds], "s")

    for ranks in (1,) if is_cpu_time() else (1, 2):
        compare(f"the fixed-work case on {ranks} rank(s)", {}, FIXED_WORK, ranks=ranks)
    for label, settings in SMALL.items():
        compare(label, settings)
    for name in ("advected-wave", "density-wave"):
        _compare_shipped(old, name, {}, len(turns))
    words = [sys.executable, "-c", DIVERGENCE]
    rounds = [
        [float(subprocess.check_output(words, env=launcher.environment() | tree)) / 512**2 * 1e9 for tree in trees]
        for _ in turns
    ]
    _show_ratio("the divergence alone", rounds, "ns a cell")


def previous(repeats: int) -> None:
    """The previous release's time over today's, on shipped cases."""
    old = _unpacked(PREVIOUS)
    for name, settings in SHIPPED:
        _compare_shipped(old, name, settings, repeats)
    with_bytecode = {"PYTHONDONTWRITEBYTECODE": ""}  # as Python has it by default
    trees = list(enumerate(_path_to(tree) | with_bytecode for tree in (old, ROOT)))
    rounds = [
        [ours({}, variables=tree, out=f"start-{at}").wall_seconds for at, tree in trees] for _ in range(5 * repeats)
    ]
    _show_ratio("the whole process of the default run", rounds[1:], "s")  # the first round fills the cache
