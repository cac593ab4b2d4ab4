"""A queue of cars sets off when the light turns green: a law, a flux and a problem of one's own."""

import numpy as np

import fluxwise


class Traffic(fluxwise.Law):
    components = ("cars",)

    def flux(self, u, axis):
        return u * (1 - u)

    def wave_speed(self, u, axis):
        return abs(1 - 2 * u[0])


def flux_godunov(law, left, right, axis):
    demand = law.flux(min(left[0], 0.5), axis)
    supply = law.flux(max(right[0], 0.5), axis)
    return min(demand, supply)


def problem(queue=0.9):
    return fluxwise.Problem(
        law=Traffic(),
        domain=[(-1, 1)],
        initial=lambda x: np.where(x < 0, queue, 0.0),
        exact=lambda x, t: np.clip((1 - x / t) / 2, 0, queue),
        boundaries={"x_low": [queue], "x_high": "outflow"},
        fluxes={"godunov": flux_godunov},
    )
