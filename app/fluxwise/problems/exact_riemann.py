"""Exact solutions of Riemann problems, as functions of x/t."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import sqrt

import numpy as np


def _root_of_increasing(function: Callable[[float], float]) -> float:
    """The positive root, to the last bit. Bisection cannot fail, and is done only once in a run."""
    low, high = 0.0, 1.0
    while function(high) < 0:
        high *= 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return high


def burgers(left: float, right: float, speed: np.ndarray) -> np.ndarray:
    return np.where(speed < (left + right) / 2, left, right) if left > right else np.clip(speed, left, right)


class EulerRiemann:
    """States are (density, velocity, pressure). `pressure` and `velocity` are those between the two outer waves."""

    def __init__(self, left: Sequence[float], right: Sequence[float], gamma: float) -> None:
        self.left, self.right, self.gamma = left, right, gamma

        def gap(pressure: float) -> float:
            return self._velocity_change(left, pressure) + self._velocity_change(right, pressure) + right[1] - left[1]

        if gap(0.0) >= 0:
            raise ValueError("left and right move apart so fast that a vacuum opens. Bring their velocities closer")
        self.pressure = _root_of_increasing(gap)
        self.velocity = left[1] - self._velocity_change(left, self.pressure)

    def _velocity_change(self, state: Sequence[float], star: float) -> float:
        (density, _, pressure), gamma = state, self.gamma
        if star > pressure:
            return (star - pressure) * sqrt(2 / (density * ((gamma + 1) * star + (gamma - 1) * pressure)))
        sound = sqrt(gamma * pressure / density)
        return 2 * sound / (gamma - 1) * ((star / pressure) ** ((gamma - 1) / (2 * gamma)) - 1)

    def __call__(self, speed: np.ndarray) -> np.ndarray:
        # The right half is the left half of the mirrored problem.
        density, velocity, pressure = self.right
        mirrored = self._left_half((density, -velocity, pressure), -self.velocity, -speed)
        mirrored[1] *= -1
        return np.where(speed < self.velocity, self._left_half(self.left, self.velocity, speed), mirrored)

    def _left_half(self, state: Sequence[float], star_velocity: float, speed: np.ndarray) -> np.ndarray:
        (density, velocity, pressure), gamma = state, self.gamma
        sound, ratio = sqrt(gamma * pressure / density), self.pressure / pressure
        if ratio > 1:
            shock = velocity - sound * sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
            compression = ((gamma + 1) * ratio + gamma - 1) / ((gamma - 1) * ratio + gamma + 1)
            behind = (density * compression, star_velocity, self.pressure)
            return np.array([np.where(speed < shock, a, b) for a, b in zip(state, behind, strict=True)], dtype=float)
        tail = star_velocity - sound * ratio ** ((gamma - 1) / (2 * gamma))
        ray = np.clip(speed, velocity - sound, tail)
        local_sound = (2 * sound + (gamma - 1) * (velocity - ray)) / (gamma + 1)
        thinning = (local_sound / sound) ** (2 / (gamma - 1))
        return np.array([density * thinning, ray + local_sound, pressure * thinning**gamma])


def dam_break(deep: float, shallow: float, gravity: float, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Height and velocity, after water at rest is released from the left: a rarefaction and a bore."""

    def behind_fan(height: float) -> float:
        return 2 * (sqrt(gravity * deep) - sqrt(gravity * height))

    def behind_bore(height: float) -> float:
        return (height - shallow) * sqrt(gravity / 2 * (1 / height + 1 / shallow))

    middle = _root_of_increasing(lambda height: behind_bore(height) - behind_fan(height))
    flow, head = behind_fan(middle), sqrt(gravity * deep)
    ray = np.clip(speed, -head, flow - sqrt(gravity * middle))
    celerity, passed = (2 * head - ray) / 3, speed < middle * flow / (middle - shallow)
    return np.where(passed, celerity**2 / gravity, shallow), np.where(passed, ray + celerity, 0.0)
