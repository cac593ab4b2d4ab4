"""Strong shocks that meet a wave, each other, and a wall."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..laws import Euler
from .base import Problem
from .common import GAMMA, require_between, require_positive

FOOT = 1 / 6  # where the wall of the double Mach reflection begins


def _weno(cells: int | list[int], flux: str, end: float) -> dict[str, dict[str, Any]]:
    return {
        "grid": {"cells": cells},
        "space": {"flux": flux, "reconstruction": "weno5"},
        "time": {"scheme": "ssprk3", "end": end, "cfl": 0.6},
    }


def _behind_shock(mach: float, density: float) -> tuple[float, float, float]:
    """Density, speed and pressure, when it runs into gas at rest at a pressure of 1."""
    require_between(1, np.inf, mach=mach)
    compression = (GAMMA + 1) / (GAMMA - 1 + 2 / mach**2)
    speed = mach * (GAMMA / density) ** 0.5 * (1 - 1 / compression)
    return density * compression, speed, (2 * GAMMA * mach**2 - GAMMA + 1) / (GAMMA + 1)


def shu_osher(mach: float = 3.0, amplitude: float = 0.2, wavenumber: float = 5.0) -> Problem:
    """A shock runs from x = -4 into a sine wave of density, and leaves short waves behind."""
    require_between(-1, 1, amplitude=amplitude)
    behind = _behind_shock(mach, 1.0)

    def initial(x: np.ndarray) -> Any:
        ahead = (1 + amplitude * np.sin(wavenumber * x), 0.0, 1.0)
        return [np.where(x < -4, *values) for values in zip(behind, ahead, strict=True)]

    boundaries = {"x_low": behind, "x_high": "outflow"}
    return Problem(Euler(1, GAMMA), [(-5, 5)], initial, boundaries, defaults=_weno(400, "hllc", 1.8))


def woodward_colella(left: float = 1000.0, middle: float = 0.01, right: float = 100.0) -> Problem:
    """Two blast waves collide between walls. The keys are the pressures at the start."""
    require_positive(left=left, middle=middle, right=right)

    def initial(x: np.ndarray) -> Any:
        return 1.0, 0.0, np.select([x < 0.1, x < 0.9], [left, middle], right)

    return Problem(Euler(1, GAMMA), [(0, 1)], initial, "wall", defaults=_weno(800, "hllc", 0.038))


def double_mach_reflection(mach: float = 10.0, angle: float = 30.0) -> Problem:
    """A shock meets a wedge of `angle` degrees, whose surface is the x axis beyond 1/6."""
    require_between(0, 60, angle=angle)
    density, speed, pressure = _behind_shock(mach, GAMMA)
    cos, sin = float(np.cos(np.radians(angle))), float(np.sin(np.radians(angle)))
    behind, ahead = (density, speed * cos, -speed * sin, pressure), (GAMMA, 0.0, 0.0, 1.0)

    def incident(x: np.ndarray, y: np.ndarray, t: float = 0.0) -> Any:
        has_passed = (x - FOOT) * cos - y * sin < mach * t
        return [np.where(has_passed, *values) for values in zip(behind, ahead, strict=True)]

    ground = [{"kind": "state", "state": behind, "until": FOOT}, {"kind": "wall"}]
    boundaries = {"x_low": behind, "x_high": "outflow", "y_low": ground, "y_high": incident}
    return Problem(Euler(2, GAMMA), [(0, 4), (0, 1)], incident, boundaries, defaults=_weno([480, 120], "all-mach", 0.2))
