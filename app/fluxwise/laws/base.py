"""What every conservation law provides, and the fluxes that work for any of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

AXES = "xyz"
NumericalFlux = Callable[[Any, np.ndarray, np.ndarray, int], Any]


def flux_central(law: Law, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the two physical fluxes. It has no dissipation, so it is for smooth flow."""
    return (np.asarray(law.flux(left, axis)) + np.asarray(law.flux(right, axis))) / 2


def rusanov_dissipation(law: Law, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    return np.maximum(law.wave_speed(left, axis), law.wave_speed(right, axis)) / 2 * (right - left)


def flux_rusanov(law: Law, left: np.ndarray, right: np.ndarray, axis: int) -> np.ndarray:
    """The central flux, damped at the fastest wave's speed: the local Lax-Friedrichs flux."""
    return flux_central(law, left, right, axis) - rusanov_dissipation(law, left, right, axis)


class Law:
    """u_t + div f(u) = 0. A subclass names its `components`, and defines `flux` and `wave_speed`.

    A state `u` is an array whose first index is the component. The methods are called with numbers, with arrays of
    cells, and with symbols from which the compiled kernels and their derivatives are made.
    """

    components: tuple[str, ...] = ("u",)
    primitives: tuple[str, ...] = ()
    """The names of what `to_primitive` returns, where that is not the components."""
    positive: tuple[str, ...] = ()
    """The primitive variables that must stay above zero."""
    momentum: tuple[int, ...] = ()
    """For each axis, the component that a wall reverses. A law without them has no walls."""
    fluxes: ClassVar[Mapping[str, NumericalFlux]] = {"central": flux_central, "rusanov": flux_rusanov}

    def flux(self, u: np.ndarray, axis: int) -> Any:
        raise NotImplementedError(f"{type(self).__name__} must define flux(self, u, axis)")

    def wave_speed(self, u: np.ndarray, axis: int) -> Any:
        """The largest absolute eigenvalue of the flux Jacobian, or a bound on it."""
        raise NotImplementedError(f"{type(self).__name__} must define wave_speed(self, u, axis)")

    def to_primitive(self, u: np.ndarray) -> Any:
        """The variables in which users give states, and in which MUSCL reconstructs."""
        return u

    def to_conserved(self, primitive: np.ndarray) -> Any:
        return primitive

    def entropy(self, u: np.ndarray) -> Any:
        return sum(value * value for value in u) / 2


def primitive_names(law: Law) -> tuple[str, ...]:
    return tuple(law.primitives or law.components)


def positive_indices(law: Law) -> list[int]:
    return [primitive_names(law).index(name) for name in law.positive]


def flux_by_axis(law: Law, u: np.ndarray, dimensions: int) -> np.ndarray:
    """The physical flux of one state, shaped (axis, component)."""
    return np.array([np.ravel(law.flux(u, axis)) for axis in range(dimensions)], dtype=float)
