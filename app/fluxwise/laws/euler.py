"""The compressible Euler equations of an ideal gas, and their entropy-conserving fluxes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fluxwise_kernels.formulas.expression import rarely

from .all_mach import flux_all_mach
from .base import AXES, Fluid, Law, NumericalFlux, Waves, dot, rusanov_dissipation
from .riemann import flux_hll, flux_hllc

# Of ((a - b)/(a + b))^2: below these, three and five terms of either series are exact to round-off.
SHORT_LIMIT, LONG_LIMIT = 9e-6, 1e-3


def _series(x: Any, coefficients: list[float]) -> Any:
    return coefficients[0] + x * _series(x, coefficients[1:]) if len(coefficients) > 1 else coefficients[0]


def _without_cancellation(a: Any, b: Any, closed_form: Any, factor: Any, coefficients: list[float]) -> Any:
    x = ((a - b) / (a + b)) ** 2
    short, long = (_series(x, coefficients[:terms]) * factor for terms in (3, 5))
    return rarely(x > SHORT_LIMIT, rarely(x > LONG_LIMIT, closed_form, long), short)


def log_mean(a: Any, b: Any) -> Any:
    """(a - b) / (log a - log b), from a series where nearly equal values would cancel."""
    with np.errstate(invalid="ignore", divide="ignore"):
        closed_form = (a - b) / np.log(a / b)
    return _without_cancellation(a, b, closed_form, a + b, [1 / 2, -1 / 6, -2 / 45, -22 / 945, -214 / 14175])


def inverse_log_mean(a: Any, b: Any) -> Any:
    """One over `log_mean`, from a series of its own, which saves a division."""
    with np.errstate(invalid="ignore", divide="ignore"):
        closed_form = np.log(a / b) / (a - b)
    return _without_cancellation(a, b, closed_form, 1 / (a + b), [2, 2 / 3, 2 / 5, 2 / 7, 2 / 9])


def flux_chandrashekar(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Conserves entropy and preserves kinetic energy. It has no dissipation, so it is for smooth flow.

    Chandrashekar, Commun. Comput. Phys. 14 (2013), 1252-1286. Here beta = rho/p, twice the beta there.
    """
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = law.split(left), law.split(right)
    beta_l, beta_r = rho_l / p_l, rho_r / p_r
    velocity = (v_l + v_r) / 2
    pressure = (rho_l + rho_r) / (beta_l + beta_r)
    mass = log_mean(rho_l, rho_r) * velocity[axis]
    momentum = mass * velocity
    momentum[axis] += pressure
    # The product of the two velocities equals twice the square of their mean, less the mean of their squares.
    specific_energy = inverse_log_mean(beta_l, beta_r) / (law.gamma - 1) + sum(v_l * v_r) / 2
    return np.array([mass, *momentum, mass * specific_energy + pressure * velocity[axis]])


def flux_ranocha(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Conserves entropy, and preserves kinetic energy and a uniform pressure. It has no dissipation.

    Ranocha, Generalised summation-by-parts operators and entropy stability of numerical methods (thesis, 2018).
    """
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = law.split(left), law.split(right)
    velocity = (v_l + v_r) / 2
    mass = log_mean(rho_l, rho_r) * velocity[axis]
    momentum = mass * velocity
    momentum[axis] += (p_l + p_r) / 2
    specific_energy = inverse_log_mean(rho_l / p_l, rho_r / p_r) / (law.gamma - 1) + sum(v_l * v_r) / 2
    return np.array([mass, *momentum, mass * specific_energy + (p_l * v_r[axis] + p_r * v_l[axis]) / 2])


def flux_chandrashekar_es(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Chandrashekar's flux with Rusanov's dissipation: entropy stable, because the entropy is convex."""
    return flux_chandrashekar(law, left, right, axis) - rusanov_dissipation(law, left, right, axis)


class Euler(Fluid):
    """Density, momentum and total energy per volume. The primitive variables are density, velocity and pressure."""

    positive = ("density", "pressure")
    fluxes: ClassVar[Mapping[str, NumericalFlux]] = {
        **Law.fluxes,
        "chandrashekar": flux_chandrashekar,
        "chandrashekar-es": flux_chandrashekar_es,
        "hll": flux_hll,
        "hllc": flux_hllc,
        "ranocha": flux_ranocha,
        "all-mach": flux_all_mach,
    }

    def __init__(self, dimensions: int = 1, gamma: float = 1.4, gas_constant: float = 1.0) -> None:
        if gamma <= 1:
            raise ValueError(f"gamma must be above 1, not {gamma}")
        if gas_constant <= 0:
            raise ValueError(f"gas_constant must be positive, not {gas_constant}")
        self.gamma, self.gas_constant = gamma, gas_constant
        self.components = ("density", *(f"momentum_{axis}" for axis in AXES[:dimensions]), "energy")
        self.primitives = ("density", *(f"velocity_{axis}" for axis in AXES[:dimensions]), "pressure")
        self.momentum = tuple(range(1, 1 + dimensions))

    def split(self, u: np.ndarray) -> tuple[Any, np.ndarray, Any]:
        """Density, the velocity vector and pressure."""
        velocity = u[1:-1] / u[0]
        return u[0], velocity, (self.gamma - 1) * (u[-1] - sum(u[1:-1] * velocity) / 2)

    def to_primitive(self, u: np.ndarray) -> Any:
        density, velocity, pressure = self.split(u)
        return np.array([density, *velocity, pressure])

    def to_conserved(self, primitive: np.ndarray) -> Any:
        density, velocity, pressure = primitive[0], primitive[1:-1], primitive[-1]
        momentum = density * velocity
        return np.array([density, *momentum, pressure / (self.gamma - 1) + sum(momentum * velocity) / 2])

    def flux(self, u: np.ndarray, axis: int) -> Any:
        _, velocity, pressure = self.split(u)
        result = np.array([u[1 + axis], *(u[1:-1] * velocity[axis]), (u[-1] + pressure) * velocity[axis]])
        result[1 + axis] += pressure
        return result

    def sound_speed(self, u: np.ndarray) -> Any:
        density, _, pressure = self.split(u)
        return np.sqrt(self.gamma * pressure / density)

    def wave_speed(self, u: np.ndarray, axis: int) -> Any:
        return abs(self.split(u)[1][axis]) + self.sound_speed(u)

    def temperature(self, u: np.ndarray) -> Any:
        density, _, pressure = self.split(u)
        return pressure / density / self.gas_constant

    def slowness_squared(self, primitive: Any) -> Any:
        return primitive[0] / primitive[-1] / self.gamma

    def waves(self, primitive: Any, normal: Any, fastest: Any = None) -> Waves:
        """Sound against and along the normal, entropy, and the components of the velocity across the normal."""
        density, speed = primitive[0], dot(primitive[1:-1], normal)
        compressibility = self.slowness_squared(primitive)
        sound = np.sqrt(self.gamma * primitive[-1] / density)
        impedance = density * (sound if fastest is None else np.minimum(sound, fastest))

        def split(change: Any) -> list[Any]:
            along, pressure = dot(change[1:-1], normal), change[-1]
            across = [value - along * n for value, n in zip(change[1:-1], normal, strict=True)]
            entropy = change[0] - pressure * compressibility
            return [pressure - impedance * along, pressure + impedance * along, entropy, *across]

        def join(waves: Any) -> list[Any]:
            pressure, along = (waves[0] + waves[1]) / 2, (waves[1] - waves[0]) / impedance / 2
            velocity = [value + along * n for value, n in zip(waves[3:], normal, strict=True)]
            return [waves[2] + pressure * compressibility, *velocity, pressure]

        return Waves([speed - sound, speed + sound, *[speed] * (1 + len(normal))], split, join)

    def entropy(self, u: np.ndarray) -> Any:
        """The mathematical entropy -rho s / (gamma - 1), which physical solutions never increase."""
        density, _, pressure = self.split(u)
        return -density * (np.log(pressure) - self.gamma * np.log(density)) / (self.gamma - 1)
