"""The shallow water equations over a flat, wet bed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .base import AXES, Law


class ShallowWater(Law):
    """Height and momentum, with the hydrostatic pressure g h^2 / 2."""

    positive = ("height",)

    def __init__(self, dimensions: int = 1, gravity: float = 9.81) -> None:
        if gravity <= 0:
            raise ValueError(f"gravity must be positive, not {gravity}")
        self.gravity = gravity
        self.components = ("height", *(f"momentum_{axis}" for axis in AXES[:dimensions]))
        self.primitives = ("height", *(f"velocity_{axis}" for axis in AXES[:dimensions]))
        self.momentum = tuple(range(1, 1 + dimensions))

    def to_primitive(self, u: np.ndarray) -> Any:
        return np.array([u[0], *(u[1:] / u[0])])

    def to_conserved(self, primitive: np.ndarray) -> Any:
        return np.array([primitive[0], *(primitive[1:] * primitive[0])])

    def flux(self, u: np.ndarray, axis: int) -> Any:
        result = np.array([u[1 + axis], *(u[1:] * (u[1 + axis] / u[0]))])
        result[1 + axis] += self.gravity / 2 * u[0] ** 2
        return result

    def wave_speed(self, u: np.ndarray, axis: int) -> Any:
        return abs(u[1 + axis] / u[0]) + np.sqrt(self.gravity * u[0])

    def entropy(self, u: np.ndarray) -> Any:
        """The total energy."""
        return (sum(u[1:] ** 2) / u[0] + self.gravity * u[0] ** 2) / 2
