"""A viscous gas between a wavy floor and a sliding lid."""

import numpy as np

import fluxwise


def problem():
    return fluxwise.Problem(
        fluxwise.NavierStokes(2, viscosity=0.05),
        [(0, 1), (0, 1)],
        lambda x, y: (1, 0, 0, 1),
        {"x": "periodic", "y_low": "no-slip", "y_high": {"kind": "no-slip", "velocity": [0.3, 0], "temperature": 1}},
        mapping=lambda x, y: (x, y + 0.05 * (1 - y) * np.sin(2 * np.pi * x)),
    )
