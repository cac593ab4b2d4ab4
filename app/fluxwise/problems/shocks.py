"""Problems that start with a jump."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..laws import Burgers, Euler, Law, ShallowWater
from ..laws.base import AXES
from . import exact_riemann
from .base import Problem, settings


def _tube(
    law: Law, dimensions: int, axis: str, interface: float, fan: Callable[[np.ndarray], Any], flux: str, end: float
) -> Problem:
    """A 1D Riemann problem along one axis of the unit box, periodic along the others."""
    if axis.lower() not in list(AXES[:dimensions]):
        raise ValueError(f"axis must be one of {', '.join(AXES[:dimensions])} on a {dimensions}D grid, not {axis!r}")
    if not 0 < interface < 1:
        raise ValueError(f"interface must lie between 0 and 1, not {interface}")
    along = AXES.index(axis.lower())

    def exact(*arguments: Any) -> Any:
        distance, t = arguments[along] - interface, arguments[-1]
        values = fan(distance / t if t > 0 else np.where(distance < 0, -np.inf, np.inf))
        if not law.momentum:
            return values
        return values[0], *(values[1] if other == along else 0.0 for other in range(dimensions)), *values[2:]

    boundaries = {AXES[other]: "outflow" if other == along else "periodic" for other in range(dimensions)}
    defaults = settings(200, flux, end, "implicit-euler", cfl=1.0)
    return Problem(law, [(0, 1)] * dimensions, lambda *x: exact(*x, 0.0), boundaries, exact, defaults=defaults)


def euler_riemann(
    dimensions: int = 1,
    left: Sequence[float] = (1.0, 0.0, 1.0),
    right: Sequence[float] = (0.125, 0.0, 0.1),
    interface: float = 0.5,
    gamma: float = 1.4,
    axis: str = "x",
) -> Problem:
    """Two states of a gas, each [density, velocity, pressure], that meet on [0, 1]."""
    law = Euler(dimensions, gamma)
    for name, state in (("left", left), ("right", right)):
        if len(state) != 3 or state[0] <= 0 or state[2] <= 0:
            raise ValueError(f"{name} must be [density, velocity, pressure], with positive density and pressure")
    return _tube(law, dimensions, axis, interface, exact_riemann.EulerRiemann(left, right, gamma), "hllc", 0.2)


def sod(dimensions: int = 1, axis: str = "x") -> Problem:
    """Sod's shock tube."""
    return euler_riemann(dimensions, axis=axis)


def burgers_riemann(
    dimensions: int = 1, left: float = 1.0, right: float = 0.0, interface: float = 0.5, axis: str = "x"
) -> Problem:
    """A shock or a rarefaction of Burgers' equation on [0, 1]."""

    def fan(speed: np.ndarray) -> np.ndarray:
        return exact_riemann.burgers(left, right, speed)

    return _tube(Burgers(dimensions), dimensions, axis, interface, fan, "rusanov", 0.4)


def dam_break(
    dimensions: int = 1,
    left: float = 2.0,
    right: float = 1.0,
    interface: float = 0.5,
    gravity: float = 9.81,
    axis: str = "x",
) -> Problem:
    """Shallow water at rest on [0, 1], higher on the left, is released."""
    if not left > right > 0:
        raise ValueError("the heights must satisfy left > right > 0")

    def fan(speed: np.ndarray) -> Any:
        return exact_riemann.dam_break(left, right, gravity, speed)

    return _tube(ShallowWater(dimensions, gravity), dimensions, axis, interface, fan, "rusanov", 0.08)


def four_quadrant() -> Problem:
    """The 2D Riemann problem in which four shocks meet: Lax and Liu's configuration 3."""
    states = np.array([
        [(0.138, 1.206, 1.206, 0.029), (0.5323, 0.0, 1.206, 0.3)],
        [(0.5323, 1.206, 0.0, 0.3), (1.5, 0.0, 0.0, 1.5)],
    ])  # fmt: skip

    def initial(x: np.ndarray, y: np.ndarray) -> Any:
        return np.moveaxis(states[(y > 0.5).astype(int), (x > 0.5).astype(int)], -1, 0)

    return Problem(Euler(2), [(0, 1)] * 2, initial, "outflow", defaults=settings(128, "hll", 0.3, "sdirk-2", cfl=1.5))


def blast_in_a_box(dimensions: int = 2, pressure: float = 5.0, gamma: float = 1.4) -> Problem:
    """A ball of gas at high pressure, off the centre of a unit box with walls."""

    def initial(*points: np.ndarray) -> Any:
        inside = sum((x - centre) ** 2 for x, centre in zip(points, (0.4, 0.45, 0.55), strict=False)) < 0.2**2
        return 1.0, *[0.0] * dimensions, np.where(inside, pressure, 1.0)

    defaults = settings(64, "hllc", 0.4, "implicit-euler", cfl=2.0)
    return Problem(Euler(dimensions, gamma), [(0, 1)] * dimensions, initial, "wall", defaults=defaults)
