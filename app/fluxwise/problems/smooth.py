"""Smooth flows: vortices, waves and a shear layer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..laws import Advection, Burgers, Euler
from .base import Problem, settings
from .common import require_positive

Array: TypeAlias = np.ndarray


def isentropic_vortex(
    mach: float = 0.5,
    strength: float = 5.0,
    gamma: float = 1.4,
    domain: Sequence[Sequence[float]] = ((-5.0, 15.0), (-5.0, 5.0)),
    centre: Sequence[float] = (0.0, 0.0),
    velocity: Sequence[float] = (1.0, 0.0),
    density: float = 1.0,
    pressure: float | None = None,
) -> Problem:
    """The paper's 2D Euler vortex, carried by a uniform flow. `mach` is one over that flow's speed of sound."""
    law = Euler(2, gamma)
    if pressure is not None and mach != 0.5:
        raise ValueError("mach and pressure both set the speed of sound. Give only one")
    require_positive(mach=mach, density=density)
    far_pressure = density / (gamma * mach**2) if pressure is None else pressure
    require_positive(pressure=far_pressure)
    for name, value in (("domain", domain), ("centre", centre), ("velocity", velocity)):
        if len(value) != 2:
            raise ValueError(f"{name} needs two entries, for x and y")
    depth = strength**2 * (gamma - 1) * density / (gamma * far_pressure * 8 * np.pi**2)
    if depth * np.e >= 1:
        raise ValueError("the vortex would have a vacuum at its core. Lower strength or mach")

    def exact(x: Array, y: Array, t: float) -> Any:
        x, y = (
            (position - start - speed * t + (high - low) / 2) % (high - low) - (high - low) / 2
            for position, start, speed, (low, high) in zip((x, y), centre, velocity, domain, strict=True)
        )
        bell = np.exp((1 - x * x - y * y) / 2)
        temperature, swirl = 1 - depth * bell**2, strength / (2 * np.pi) * bell
        ratio = temperature ** (1 / (gamma - 1))
        return density * ratio, velocity[0] - y * swirl, velocity[1] + x * swirl, far_pressure * ratio * temperature

    defaults = settings(100, "chandrashekar", 0.1, "lobatto-iiic-3", dt_over_dx=0.25)
    return Problem(law, domain, lambda x, y: exact(x, y, 0.0), exact=exact, defaults=defaults)


def _travelling_sine(arguments: Sequence[Any], velocity: Sequence[float]) -> Array:
    *points, t = arguments
    return np.sin(2 * np.pi * sum(x - speed * t for x, speed in zip(points, velocity, strict=False)))


def advected_wave(dimensions: int = 1, velocity: Sequence[float] = (1.0, 1.0, 1.0), amplitude: float = 0.5) -> Problem:
    """Linear advection of a sine wave along the diagonal of the periodic unit box."""

    def exact(*arguments: Any) -> Array:
        return 1 + amplitude * _travelling_sine(arguments, velocity)

    defaults = settings(64, "rusanov", 0.25, "radau-iia-2", cfl=1.0)
    law, domain = Advection(dimensions, velocity), [(0, 1)] * dimensions
    return Problem(law, domain, lambda *points: exact(*points, 0.0), exact=exact, defaults=defaults)


def density_wave(
    dimensions: int = 1, velocity: Sequence[float] = (1.0, 1.0, 1.0), amplitude: float = 0.2, gamma: float = 1.4
) -> Problem:
    """A sine wave of density in a uniform Euler flow, along the diagonal of the periodic unit box."""
    flow = Advection(dimensions, velocity).velocity

    def exact(*arguments: Any) -> Any:
        return 1 + amplitude * _travelling_sine(arguments, flow), *flow, 1.0

    defaults = settings(64, "hllc", 0.25, "radau-iia-2", cfl=2.0)
    law, domain = Euler(dimensions, gamma), [(0, 1)] * dimensions
    return Problem(law, domain, lambda *points: exact(*points, 0.0), exact=exact, defaults=defaults)


def burgers_wave(dimensions: int = 1, mean: float = 1.0, amplitude: float = 0.5) -> Problem:
    """A sine wave in the periodic unit box that steepens into a shock under Burgers' equation."""

    def initial(*points: Array) -> Array:
        return mean + amplitude * np.sin(2 * np.pi * sum(points))

    defaults = settings(64, "rusanov", 0.2, "implicit-euler", cfl=1.0)
    return Problem(Burgers(dimensions), [(0, 1)] * dimensions, initial, defaults=defaults)


def gresho_vortex(mach: float = 0.1, gamma: float = 1.4) -> Problem:
    """A steady 2D vortex whose pressure balances its rotation: a test of dissipation at low Mach numbers."""
    require_positive(mach=mach)

    def initial(x: Array, y: Array) -> Any:
        x, y = x - 0.5, y - 0.5
        radius = np.hypot(x, y)
        ring = np.clip(radius, 0.2, 0.4)
        angular = np.where(radius < 0.2, 5, 2 / ring - 5)
        rise = np.where(radius < 0.2, 12.5 * radius**2, 12.5 * ring**2 + 4 * (1 - 5 * ring + np.log(5 * ring)))
        return 1.0, -angular * y, angular * x, 1 / (gamma * mach**2) + rise

    defaults = settings(64, "chandrashekar", 0.2, "radau-iia-2", dt_over_dx=0.5)
    return Problem(Euler(2, gamma), [(0, 1)] * 2, initial, exact=lambda x, y, t: initial(x, y), defaults=defaults)


def kelvin_helmholtz(thickness: float = 0.025, kick: float = 0.05, gamma: float = 1.4) -> Problem:
    """A dense band that shears against its surroundings in the periodic unit square, and rolls up."""
    require_positive(thickness=thickness)

    def initial(x: Array, y: Array) -> Any:
        band = (np.tanh((y - 0.25) / thickness) - np.tanh((y - 0.75) / thickness)) / 2
        return 1 + band, band - 0.5, kick * np.sin(4 * np.pi * x), 2.5

    return Problem(Euler(2, gamma), [(0, 1)] * 2, initial, defaults=settings(128, "hllc", 1.5, "sdirk-2", cfl=4.0))


def taylor_green(mach: float = 0.1, gamma: float = 1.4) -> Problem:
    """The inviscid 3D Taylor-Green vortex in a periodic box of side 2 pi."""
    require_positive(mach=mach)

    def initial(x: Array, y: Array, z: Array) -> Any:
        pressure = 1 / (gamma * mach**2) + (np.cos(2 * x) + np.cos(2 * y)) * (np.cos(2 * z) + 2) / 16
        return 1.0, np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z), 0.0, pressure

    defaults = settings(32, "chandrashekar", 1.0, "radau-iia-2", dt_over_dx=0.25)
    return Problem(Euler(3, gamma), [(0, 2 * np.pi)] * 3, initial, defaults=defaults)
