"""Run a shipped case as a user does, and read what it leaves."""

from __future__ import annotations

import csv
import json
import subprocess
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import fluxwise
from fluxwise.parallel import launcher

RUNS = Path(__file__).parents[2] / "runs"


class RunFailed(Exception):
    pass


class Run:
    """A finished run's folder. Arrays end with the x axis."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.case = fluxwise.load_case(self.folder / "case.toml")
        self.keys, self.problem = self.case.problem_table, self.case.problem
        self.law: Any = self.problem.law

    @cached_property
    def _frames(self) -> dict[float, Path]:
        frames = {}
        for path in sorted(self.folder.glob("frames/*.h5")):
            with h5py.File(path) as file:
                frames[float(file.attrs["time"])] = path
        return frames

    @property
    def times(self) -> list[float]:
        return list(self._frames)

    def primitive(self, time: float | None = None) -> np.ndarray:
        """The variables, in the frame at that time or in the last."""
        with h5py.File(self._frames[self.times[-1] if time is None else time]) as file:
            return self.law.to_primitive(np.moveaxis(file["state"][:], -1, 0))

    @cached_property
    def nodes(self) -> np.ndarray:
        """With the coordinate first."""
        grid, lines = self.case.grid, []
        for axis, (low, high) in enumerate(self.problem.domain):
            xi, stretch = np.linspace(-1, 1, grid.cells[axis] + 1), grid.stretch[axis] if grid.stretch else 0
            lines.append(low + (high - low) * (1 + (np.tanh(stretch * xi) / np.tanh(stretch) if stretch else xi)) / 2)
        points = np.meshgrid(*lines[::-1], indexing="ij")[::-1]
        return np.array(self.problem.mapping(*points) if self.problem.mapping else points)

    @cached_property
    def centres(self) -> np.ndarray:
        points = self.nodes
        for axis in range(1, points.ndim):
            points = (np.delete(points, 0, axis) + np.delete(points, -1, axis)) / 2
        return points

    def history(self, column: str) -> np.ndarray:
        with open(self.folder / "history.csv", newline="", encoding="utf-8") as file:
            return np.array([float(row[column]) for row in csv.DictReader(file)])


def solve(name: str, settings: Mapping[str, Any], folder: Path, ranks: int = 1) -> Run:
    sets = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    words = launcher.command(["run", str(RUNS / f"{name}.toml"), "--out", str(folder), "--overwrite", *sets], ranks)
    job = subprocess.run(
        words, env=launcher.environment(bind=False), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if job.returncode:
        raise RunFailed(job.stderr.strip() or f"it ended with status {job.returncode}")
    return Run(folder)
