"""Side by side with the first release, which is taken from the repository's history."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

from fluxwise.parallel import launcher

from .programs import FIXED_WORK, ROOT, SCRATCH, ours, require_same_answer, show

RELEASE = "6908a96"
SMALL = {
    "an explicit step on 32 x 32 cells": {"grid.cells": 32, "time.scheme": "ssprk3", "time.dt": 0.002, "time.end": 10},
    "an implicit step on 200 cells in 1D": {"problem.name": "sod", "time.cfl": 0.5, "time.end": 0.25},
}
DIVERGENCE = "from benchmarks.in_process import divergence_seconds; print(divergence_seconds())"


def _path_to(tree: Path) -> dict[str, str]:
    return {"PYTHONPATH": ":".join(str(tree / part) for part in ("app", "kernels", "scripts"))}


def _show_ratio(label: str, rounds: list[list[float]], unit: str) -> None:
    """Each round has its own ratio, since the machine's speed drifts by more than the two differ."""
    low, middle, high = statistics.quantiles([then / now for then, now in rounds], method="inclusive")
    then, now = map(statistics.median, zip(*rounds, strict=True))
    show(label, f"{middle:.2f}", f"quartiles {low:.2f} and {high:.2f}; {then:.3g} and {now:.3g} {unit}")


def release(repeats: int) -> None:
    """The release's time over today's."""
    archive, old = Path(SCRATCH.name, "release.tar"), Path(SCRATCH.name, "release")
    if subprocess.run(["git", "-C", ROOT, "archive", "--output", archive, RELEASE]).returncode:
        raise SystemExit("this part needs a clone with the project's whole history")
    with tarfile.open(archive) as files:
        files.extractall(old)
    trees, turns = [_path_to(old), _path_to(ROOT)], range(5 * repeats)

    def compare(label: str, *arguments: Any, ranks: int = 1) -> None:
        # Each in its own folder, since the release refuses to replace a newer format.
        rounds = [
            [ours(*arguments, ranks=ranks, variables=tree, out=f"out{at}") for at, tree in enumerate(trees)]
            for _ in turns
        ]
        require_same_answer(rounds[0][0], rounds[0][1], 1e-4)
        _show_ratio(label, [[run.solve_seconds for run in runs] for runs in rounds], "s")

    for ranks in (1, 2):
        compare(f"the fixed-work case on {ranks} rank(s)", {}, FIXED_WORK, ranks=ranks)
    for label, settings in SMALL.items():
        compare(label, settings)
    words = [sys.executable, "-c", DIVERGENCE]
    rounds = [
        [float(subprocess.check_output(words, env=launcher.environment() | tree)) / 512**2 * 1e9 for tree in trees]
        for _ in turns
    ]
    _show_ratio("the divergence alone", rounds, "ns a cell")
