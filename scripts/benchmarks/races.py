"""The three problems of the race with PyClaw. races_in_pyclaw.py states them for that code."""

from __future__ import annotations

from typing import Any

import numpy as np

import fluxwise


class Acoustics(fluxwise.Law):
    components = ("pressure", "velocity_x", "velocity_y")

    def flux(self, u: np.ndarray, axis: int) -> Any:
        return np.array([u[1 + axis], u[0] * (axis == 0), u[0] * (axis == 1)])

    def wave_speed(self, u: np.ndarray, axis: int) -> Any:
        return 1.0


def problem(race: str = "pulse") -> fluxwise.Problem:
    if race == "pulse":
        return fluxwise.Problem(
            Acoustics(),
            [(-1, 1)] * 2,
            lambda x, y: (np.exp(-25 * (x * x + y * y)), 0, 0),
            defaults={"time": {"end": 0.6}},
        )
    if race == "dam-break":
        return fluxwise.Problem(
            fluxwise.ShallowWater(2, 1.0), [(-2.5, 2.5)] * 2, lambda x, y: (1.0 + (np.hypot(x, y) < 0.5), 0, 0),
            "outflow", defaults={"time": {"end": 1.5}},
        )  # fmt: skip
    return fluxwise.load_case({"problem.name": "shu-osher"}).problem
