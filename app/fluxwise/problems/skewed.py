"""Exact solutions for measuring the order of accuracy, on grids that `skew` distorts: not at all at 0, most at 1."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..laws import Euler, NavierStokes
from .base import Problem
from .common import GAMMA, SMOOTH_FLOW, inverse, require_between, require_positive, steady

SQUARE = [(0, 1)] * 2


def _skewing(skew: float) -> Callable[..., Any]:
    """The lines eta = 0 and 1 stay in place, and the others meet them at up to 37 degrees from the normal."""
    if not 0 <= skew <= 1:
        raise ValueError(f"skew must be from 0 to 1, not {skew}")

    def mapping(xi: np.ndarray, eta: np.ndarray) -> Any:
        wave = skew * np.sin(2 * np.pi * eta)
        return xi + 0.12 * wave, eta + 0.06 * wave * np.sin(2 * np.pi * xi)

    return mapping


def couette(mach: float = 2.0, reynolds: float = 10.0, skew: float = 0.0) -> Problem:
    """Gas between a wall at rest and one that slides at speed 1. Friction heats it, and its mass sets its pressure."""
    require_positive(mach=mach, reynolds=reynolds)
    law, cold = NavierStokes(2, GAMMA, viscosity=1 / reynolds), 1 / (GAMMA * mach**2)
    heating = law.prandtl * (GAMMA - 1) / (2 * GAMMA)
    root = np.sqrt(1 + 4 * cold / heating)
    pressure = heating * root / (4 * np.arctanh(1 / root))  # at which the mean density is 1
    wall = {"kind": "no-slip", "temperature": cold}
    return Problem(
        law,
        SQUARE,
        lambda x, y: (1.0, 0.0, 0.0, cold),
        {"y_low": wall, "y_high": wall | {"velocity": (1.0, 0.0)}},
        exact=lambda x, y, t: (pressure / (cold + heating * y * (1 - y)), y, 0.0, pressure),
        mapping=_skewing(skew) if skew else None,
        defaults=steady({"cells": 32}),
    )


def becker_shock(mach: float = 2.0, reynolds: float = 25.0, speed: float = 0.2, skew: float = 0.0) -> Problem:
    """The inside of a shock at a Prandtl number of 3/4. It moves at `speed`, and gas of density 1 enters it at 1."""
    require_between(1, np.inf, mach=mach)
    require_positive(reynolds=reynolds)
    behind, enthalpy = (GAMMA - 1 + 2 / mach**2) / (GAMMA + 1), 1 / 2 + 1 / ((GAMMA - 1) * mach**2)
    width = 8 * GAMMA / (3 * (GAMMA + 1) * reynolds)

    def position(velocity: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            lost, left = (np.log(2 * change / (1 - behind)) for change in (1 - velocity, velocity - behind))
        return width * (lost - behind * left) / (1 - behind)

    def exact(x: np.ndarray, y: np.ndarray, t: float) -> Any:
        velocity = inverse(position, x - 0.5 - speed * t, np.ones_like(x), behind)
        return 1 / velocity, velocity + speed, 0.0, (GAMMA - 1) / GAMMA * (enthalpy - velocity**2 / 2) / velocity

    return Problem(
        NavierStokes(2, GAMMA, viscosity=1 / reynolds, prandtl=0.75),
        SQUARE,
        lambda x, y: exact(x, y, 0.0),
        {"x": exact},
        exact=exact,
        mapping=_skewing(skew) if skew else None,
        defaults={"grid": {"cells": 64}, "space": SMOOTH_FLOW, "time": {"scheme": "sdirk-2", "end": 0.5, "cfl": 8.0}},
    )


def supersonic_vortex(mach: float = 2.25, skew: float = 0.0) -> Problem:
    """Isentropic flow around a quarter bend between radii 1 and 1.384, at `mach` on the inner wall."""
    require_positive(mach=mach)
    skewing = _skewing(skew)

    def exact(x: np.ndarray, y: np.ndarray, t: float = 0.0) -> Any:
        square = x * x + y * y
        density = (1 + (GAMMA - 1) / 2 * mach**2 * (1 - 1 / square)) ** (1 / (GAMMA - 1))
        return density, mach * y / square, -mach * x / square, density**GAMMA / GAMMA

    def mapping(xi: np.ndarray, eta: np.ndarray) -> Any:
        along, across = skewing(xi, eta)
        # The bend is five times as long as it is wide, so the same angles need a fifth of the shift along it.
        angle, radius = np.pi / 2 * (xi + (along - xi) / 5), 1 + 0.384 * across
        return radius * np.sin(angle), radius * np.cos(angle)

    return Problem(
        Euler(2, GAMMA),
        SQUARE,
        exact,
        {"x": {"kind": "far-field", "state": exact}, "y": "wall"},
        exact=exact,
        mapping=mapping,
        defaults=steady({"cells": [96, 32]}),
    )
