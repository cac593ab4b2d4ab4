"""Side by side with the first release, which is taken from the repository's history."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path
from typing import Any

from fluxwise.parallel import launcher

from .programs import FIXED_WORK, ROOT, SCRATCH, in_turn, ours, require_same_answer, show

RELEASE = "6908a96"
SMALL = {
    "an explicit step on 32 x 32 cells": {"grid.cells": 32, "time.scheme": "ssprk3", "time.dt": 0.002, "time.end": 10},
    "an implicit step on 200 cells in 1D": {"problem.name": "sod", "time.cfl": 0.5, "time.end": 0.25},
}
DIVERGENCE = "from benchmarks.in_process import divergence_seconds; print(divergence_seconds())"


def _path_to(tree: Path) -> dict[str, str]:
    return {"PYTHONPATH": ":".join(str(tree / part) for part in ("app", "kernels", "scripts"))}


def release(repeats: int) -> None:
    """The release's time over today's."""
    archive, old = Path(SCRATCH.name, "release.tar"), Path(SCRATCH.name, "release")
    if subprocess.run(["git", "-C", ROOT, "archive", "--output", archive, RELEASE]).returncode:
        raise SystemExit("this part needs a clone with the project's whole history")
    with tarfile.open(archive) as files:
        files.extractall(old)
    trees = [_path_to(old), _path_to(ROOT)]

    def compare(label: str, *arguments: Any, ranks: int = 1) -> None:
        # Each in its own folder, since the release refuses to replace a newer format.
        programs = [
            partial(ours, *arguments, ranks=ranks, variables=tree, out=f"out{at}") for at, tree in enumerate(trees)
        ]
        then, now = in_turn(repeats, *programs)
        require_same_answer(then, now, 1e-4)
        show(
            label,
            f"{then.solve_seconds / now.solve_seconds:.2f}",
            f"{then.solve_seconds:.3f} s and {now.solve_seconds:.3f} s",
        )

    for ranks in (1, 2):
        compare(f"the fixed-work case on {ranks} rank(s)", {}, FIXED_WORK, ranks=ranks)
    for label, settings in SMALL.items():
        compare(label, settings)
    words = [sys.executable, "-c", DIVERGENCE]
    rounds = [
        [float(subprocess.check_output(words, env=launcher.environment() | tree)) for tree in trees]
        for _ in range(repeats)
    ]
    then, now = (statistics.median(seconds) / 512**2 * 1e9 for seconds in zip(*rounds, strict=True))
    show("the divergence alone", f"{then / now:.2f}", f"{then:.1f} and {now:.1f} ns a cell")
