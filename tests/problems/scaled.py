"""One flow for each law, in any units. `mass` scales the first component, and `dye` that of the dye alone."""

import numpy as np

import fluxwise


class Dyed(fluxwise.Law):
    components = ("height", "momentum", "dye")

    def __init__(self, gravity):
        self.gravity = gravity

    def flux(self, u, axis):
        return u * u[1] / u[0] + np.array([0, self.gravity * u[0] ** 2 / 2, 0])

    def wave_speed(self, u, axis):
        return abs(u[1] / u[0]) + np.sqrt(self.gravity * u[0])


def problem(law_name="euler", length=1.0, time=1.0, mass=1.0, dye=1.0, mach=1.0):
    speed = length / time

    def bump(x, y=0.45 * length):
        return np.exp(-40 * ((x / length - 0.4) ** 2 + (y / length - 0.45) ** 2)) + 0.3 * (x > 0.62 * length)

    def gas(x, y):
        swirl = mach * speed * np.sin(2 * np.pi * y / length + 0.3)
        return mass * (1 + bump(x, y)), swirl, 0.0, mass * speed**2 * (1 + mach**2 * bump(x, y))

    square, gravity = [(0, length)] * 2, speed**2 / mass
    match law_name:
        case "advection":
            return fluxwise.Problem(fluxwise.Advection(1, [speed]), square[:1], lambda x: mass * bump(x))
        case "burgers":
            return fluxwise.Problem(
                fluxwise.Burgers(1), square[:1], lambda x: 0 * x, {"x": [speed], "x_high": "outflow"}
            )
        case "shallow-water":
            law = fluxwise.ShallowWater(1, gravity)
            return fluxwise.Problem(law, square[:1], lambda x: (mass * (1 + bump(x)), 0), "wall")
        case "dyed":
            return fluxwise.Problem(Dyed(gravity), square[:1], lambda x: (mass + 0 * x, mass * speed, dye * bump(x)))
        case "euler":
            return fluxwise.Problem(fluxwise.Euler(2), square, gas)
    law = fluxwise.NavierStokes(2, gas_constant=speed**2 / dye, viscosity=0.01 * mass * speed * length)
    sides = {"all": "no-slip", "x_low": {"kind": "no-slip", "temperature": 1.1 * dye}}
    return fluxwise.Problem(law, square, gas, sides, gravity=[0, -0.2 * speed / time])
