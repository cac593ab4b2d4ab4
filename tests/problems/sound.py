"""A sound wave of any amplitude, or a pulse on its way out of the domain."""

import numpy as np

import fluxwise


def problem(amplitude=1e-6, pulse=False, wind=0.0):
    def exact(x, t):
        ahead = x - (1 + wind) * t
        wave = amplitude * (np.exp(-200 * (ahead - 0.5) ** 2) if pulse else np.cos(2 * np.pi * ahead))
        return 1.4 * (1 + wave), wind + wave, 1 + 1.4 * wave

    sides = {"all": {"kind": "far-field", "state": [1.4, wind, 1]}} if pulse else "periodic"
    return fluxwise.Problem(fluxwise.Euler(1), [(0, 1)], lambda x: exact(x, 0), sides, exact)
