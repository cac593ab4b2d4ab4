"""Scalar laws whose wave speeds mislead, and profiles of any height."""

import numpy as np

import fluxwise


class TwoPhase(fluxwise.Law):
    def __init__(self, ratio):
        self.ratio = ratio

    def flux(self, u, axis):
        return u**2 / (u**2 + self.ratio * (1 - u) ** 2)

    def wave_speed(self, u, axis):
        return 2 * self.ratio * abs(u[0] - u[0] ** 2) / (u[0] ** 2 + self.ratio * (1 - u[0]) ** 2) ** 2


class Power(fluxwise.Law):
    def __init__(self, exponent, speed):
        self.exponent, self.speed = exponent, speed

    def flux(self, u, axis):
        return u**self.exponent if self.exponent != 1.5 else u * np.sqrt(u)

    def wave_speed(self, u, axis):
        return self.speed or self.exponent * u[0] ** (self.exponent - 1)


def problem(kind="two-phase", ratio=0.5, exponent=1.0, speed=0.0, height=1.0, floor=0.0):
    law = TwoPhase(ratio) if kind == "two-phase" else Power(exponent, speed)
    start = 0.0 if kind == "two-phase" else 0.2
    sides = "outflow" if kind == "two-phase" else "periodic"
    return fluxwise.Problem(law, [(0, 1)], lambda x: floor + height * ((x > start) & (x < start + 0.2)), sides)
