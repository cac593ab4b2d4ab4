"""Air in SI units, uniform at first, for a case to put boundaries around."""

import numpy as np

import fluxwise


def reflect(inside, normal, x, t):
    velocity = inside[1:-1] - 2 * sum(inside[1:-1] * normal) * normal
    return [inside[0], *velocity, inside[-1]]


def problem(dimensions=1, speed=0.0, pressure=1e5, own_wall=False, shape="box", fold=0.0, mirrored=False):
    def mapping(*lines):
        if shape == "ring":
            angle = (-2 if mirrored else 2) * np.pi * lines[0]
            return (1 + lines[1]) * np.cos(angle), (1 + lines[1]) * np.sin(angle), *lines[2:]
        return [a + (0.05 + fold) * np.sin(5 * b + 3 * a) for a, b in zip(lines, [*lines[1:], lines[0]], strict=True)]

    state = [pressure / (287 * 300), speed, *[0.0] * (dimensions - 1), pressure]
    sides = {"all": {"kind": "formula", "state": reflect}} if own_wall else {"all": state}
    law, box = fluxwise.Euler(dimensions, 1.4, 287), [(0, 1)] * dimensions
    return fluxwise.Problem(law, box, lambda *x: state, sides, mapping=None if shape == "box" else mapping)
