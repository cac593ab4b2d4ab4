"""The compressible Euler equations of an ideal gas, and their fluxes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fluxwise_kernels.formulas.expression import rarely

from .base import AXES, Law, NumericalFlux, rusanov_dissipation

SERIES_LIMIT = 1e-3  # of ((a - b)/(a + b))^2: below it, five terms of either series are exact to round-off


def log_mean(a: Any, b: Any) -> Any:
    """(a - b) / (log a - log b), without the cancellation that nearly equal values would cause."""
    x = ((a - b) / (a + b)) ** 2
    series = (a + b) * (1 / 2 - x * (1 / 6 + x * (2 / 45 + x * (22 / 945 + x * (214 / 14175)))))
    with np.errstate(invalid="ignore", divide="ignore"):
        return rarely(x > SERIES_LIMIT, (a - b) / np.log(a / b), series)


def inverse_log_mean(a: Any, b: Any) -> Any:
    """One over `log_mean`, from a series of its own, which saves a division."""
    x = ((a - b) / (a + b)) ** 2
    series = (2 + x * (2 / 3 + x * (2 / 5 + x * (2 / 7 + x * (2 / 9))))) / (a + b)
    with np.errstate(invalid="ignore", divide="ignore"):
        return rarely(x > SERIES_LIMIT, np.log(a / b) / (a - b), series)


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


def flux_chandrashekar_es(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Chandrashekar's flux with Rusanov's dissipation: entropy stable, because the entropy is convex."""
    return flux_chandrashekar(law, left, right, axis) - rusanov_dissipation(law, left, right, axis)


def _signal_speeds(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> tuple[Any, Any]:
    """Davis's bounds on the slowest and the fastest wave."""
    v_l, v_r = law.split(left)[1][axis], law.split(right)[1][axis]
    c_l, c_r = law.sound_speed(left), law.sound_speed(right)
    return np.minimum(v_l - c_l, v_r - c_r), np.maximum(v_l + c_l, v_r + c_r)


def flux_hll(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Harten, Lax and van Leer's flux, with one state between two waves. Robust, but it smears contacts."""
    slow, fast = _signal_speeds(law, left, right, axis)
    slow, fast = np.minimum(slow, 0), np.maximum(fast, 0)
    return (fast * law.flux(left, axis) - slow * law.flux(right, axis) + slow * fast * (right - left)) / (fast - slow)


def flux_hllc(law: Euler, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """Toro, Spruce and Speares's flux: HLL with the contact wave restored."""
    slow, fast = _signal_speeds(law, left, right, axis)
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = law.split(left), law.split(right)
    swept_l, swept_r = rho_l * (slow - v_l[axis]), rho_r * (fast - v_r[axis])
    contact = (p_r - p_l + swept_l * v_l[axis] - swept_r * v_r[axis]) / (swept_l - swept_r)

    from_left = contact >= 0
    u, p = np.where(from_left, left, right), np.where(from_left, p_l, p_r)
    v, swept = np.where(from_left, v_l[axis], v_r[axis]), np.where(from_left, swept_l, swept_r)
    signal = np.where(from_left, slow, fast)
    # Where every wave moves one way, the face sees the upwind state itself.
    speed = np.where(slow * fast < 0, contact, v)
    star_pressure = p + swept * (speed - v)
    star = u * (signal - v)
    star[1 + axis] += star_pressure - p
    star[-1] += star_pressure * speed - p * v
    result = star * (speed / (signal - speed))
    result[1 + axis] += star_pressure
    result[-1] += star_pressure * speed
    return result


class Euler(Law):
    """Density, momentum and total energy per volume. The primitive variables are density, velocity and pressure."""

    positive = ("density", "pressure")
    fluxes: ClassVar[Mapping[str, NumericalFlux]] = {
        **Law.fluxes,
        "chandrashekar": flux_chandrashekar,
        "chandrashekar-es": flux_chandrashekar_es,
        "hll": flux_hll,
        "hllc": flux_hllc,
    }

    def __init__(self, dimensions: int = 1, gamma: float = 1.4) -> None:
        if gamma <= 1:
            raise ValueError(f"gamma must be above 1, not {gamma}")
        self.gamma = gamma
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

    def entropy(self, u: np.ndarray) -> Any:
        """The mathematical entropy -rho s / (gamma - 1), which physical solutions never increase."""
        density, _, pressure = self.split(u)
        return -density * (np.log(pressure) - self.gamma * np.log(density)) / (self.gamma - 1)
