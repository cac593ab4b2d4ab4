"""Problems whose fields, forces and geometry are known exactly. A test's case names this file, and a `kind`."""

import numpy as np

import fluxwise

GAS, VISCOSITY, PRESSURE, TEMPERATURE, GRAVITY = 287.0, 0.05, 1e5, 300.0, 9.81
DENSITY, SLIDING, GAP = PRESSURE / GAS / TEMPERATURE, 20.0, 0.01
EXPLICIT = {"time": {"scheme": "ssprk3", "cfl": 0.5, "end": 0}, "grid": {"cells": [12, 9]}}


def wavy(xi, eta):
    return xi + 0.05 * np.sin(2 * np.pi * xi) * eta, eta + 0.05 * np.sin(2 * np.pi * xi)


def ring(xi, eta):
    return (1 + eta) * np.cos(2 * np.pi * xi), (1 + eta) * np.sin(2 * np.pi * xi)


def linear(x, y):
    return 1.2 + 0.1 * x, 30 * y - 5 * x, 20 * x + 2 * y, PRESSURE + 1e3 * y


def waves(x, y):
    return 1.2 + 0.1 * np.sin(2 * np.pi * x) * np.cos(y), 30 * np.sin(y), 10 * np.cos(2 * np.pi * x), PRESSURE


def atmosphere(x, y):
    return DENSITY, 0, 0, PRESSURE - DENSITY * GRAVITY * y


class Diffusion(fluxwise.Law):
    def flux(self, u, axis):
        return 0 * u

    def wave_speed(self, u, axis):
        return 0

    def viscous_flux(self, u, gradient, axis):
        return gradient[:, axis]


def problem(kind, angle=0.0):
    air, viscous = fluxwise.Euler(2, gas_constant=GAS), fluxwise.NavierStokes(2, 1.4, GAS, VISCOSITY)
    box, held = [(0, 1), (0, 1)], {"kind": "no-slip", "temperature": TEMPERATURE}
    stream = [DENSITY, 50 * np.cos(angle), 50 * np.sin(angle), PRESSURE]
    far = {"kind": "far-field", "state": stream}
    if kind == "linear":
        fields = {"head": lambda pressure, speed, density: pressure + density * speed**2 / 2, "one": lambda: 1}
        return fluxwise.Problem(air, box, linear, {"y": "wall"}, mapping=ring, fields=fields, defaults=EXPLICIT)
    if kind == "waves":
        fields = {"moment": lambda u, x, t: u[0] * x[1] * (1 + t)}
        sides = {"y_low": [{"kind": "outflow", "until": 0.3}, held], "y_high": held}
        return fluxwise.Problem(viscous, box, waves, sides, mapping=wavy, fields=fields, defaults=EXPLICIT)
    if kind == "buoyant":
        forces = {"gravity": [0, -GRAVITY], "equilibrium": atmosphere}
        return fluxwise.Problem(air, box, atmosphere, {"y": "wall"}, mapping=ring, defaults=EXPLICIT, **forces)
    if kind == "couette":
        sides = {"y_low": held, "y_high": held | {"velocity": [SLIDING, 0]}}
        return fluxwise.Problem(viscous, [(0, 2), (0, GAP)], lambda x, y: (DENSITY, 0, 0, PRESSURE), sides)
    if kind == "cylinder":
        sides = {"y_low": "wall", "y_high": far}
        return fluxwise.Problem(air, box, lambda x, y: stream, sides, mapping=ring, defaults=EXPLICIT)
    if kind == "lake":
        law = fluxwise.ShallowWater(1, bed=bed)
        return fluxwise.Problem(law, box[:1], lambda x: (1 - bed(x), 0.5))
    assert kind == "rod"
    return fluxwise.Problem(Diffusion(), box[:1], lambda x: 0, {"x": [0.0]}, source=heating)


def bed(x):
    return 0.3 * np.sin(2 * np.pi * x)


def heating(u, x, t):
    """Whose steady state is sin(pi x)."""
    return np.pi**2 * np.sin(np.pi * x[0])
