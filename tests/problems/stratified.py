"""An isothermal atmosphere in SI units, a lake over a bed, and sound in layers."""

import numpy as np

import fluxwise


class Layers(fluxwise.Law):
    components, primitives, momentum = ("strain", "momentum"), ("stress", "velocity"), (1,)

    def __init__(self, density):
        self.density = fluxwise.Field(density)

    def to_primitive(self, u):
        return np.array([u[0] * self.density, u[1] / self.density])

    def to_conserved(self, q):
        return np.array([q[0] / self.density, q[1] * self.density])

    def flux(self, u, axis):
        return -self.to_primitive(u)[::-1]

    def wave_speed(self, u, axis):
        return 1.0


def problem(kind="air", kick=0.0, balanced=True, error=0.0, hill=0.0, viscosity=0.0, pixels=False):
    if kind == "layers":
        law = Layers(np.array([1.0, 3.0]) if pixels else lambda x: np.where(x < 0, 1.0, 3.0))
        return fluxwise.Problem(law, [(-1, 1)], lambda x: np.outer([1, -1], np.exp(-150 * (x + 0.45) ** 2)), "outflow")
    if kind == "lake":

        def bed(x, y):
            return 0.6 * np.exp(-20 * ((x - 0.4) ** 2 + (y - 0.5) ** 2))

        def lake(x, y):
            return 1 - bed(x, y), 0, 0

        return fluxwise.Problem(fluxwise.ShallowWater(2, bed=bed), [(0, 1)] * 2, lake, "wall", equilibrium=lake)

    def air(x, y):
        pressure = 1e5 * np.exp(-9.81 * (1 + error) * y / (287 * 250))
        return pressure / (287 * 250), 0, 0, pressure

    def initial(x, y):
        density, _, _, pressure = air(x, y)
        return density, 0, 0, pressure * (1 + kick * np.exp(-((x - 5e3) ** 2 + (y - 5e3) ** 2) / 2e3**2))

    law = fluxwise.NavierStokes(2, 1.4, 287, viscosity) if viscosity else fluxwise.Euler(2, 1.4, 287)
    sides = {"x": "periodic", "y": {"kind": "no-slip", "temperature": 250} if viscosity else "wall"}
    terrain = (lambda x, z: (x, z + hill * (1 - z / 1e4) * np.sin(np.pi * x / 1e4) ** 2)) if hill else None
    return fluxwise.Problem(
        law, [(0, 1e4)] * 2, initial, sides, gravity=[0, -9.81], equilibrium=air if balanced else None, mapping=terrain
    )
