"""Run a shipped case as a user does, and read what it leaves."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import fluxwise
from fluxwise.laws.base import primitive_names
from fluxwise.output.stored_run import StoredRun
from fluxwise.parallel import launcher

RUNS = Path(__file__).parents[2] / "runs"


class RunFailed(Exception):
    pass


class Run(StoredRun):
    """A finished run's folder, with its case."""

    def __init__(self, folder: str | Path) -> None:
        super().__init__(Path(folder))
        self.case = fluxwise.load_case(self.folder / "case.toml")
        self.keys, self.problem = self.case.problem_table, self.case.problem
        self.law: Any = self.problem.law

    def primitive(self, time: float | None = None) -> np.ndarray:
        """The variables, in the frame at that time or in the last."""
        return np.array([self.field(name, time=time) for name in primitive_names(self.law)])

    def mean(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self.volumes))


def solve(name: str, settings: Mapping[str, Any], folder: Path, ranks: int = 1) -> Run:
    sets = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    words = launcher.command(["run", str(RUNS / f"{name}.toml"), "--out", str(folder), "--overwrite", *sets], ranks)
    job = subprocess.run(
        words, env=launcher.environment(bind=False), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if job.returncode:
        raise RunFailed(job.stderr.strip() or f"it ended with status {job.returncode}")
    return Run(folder)
