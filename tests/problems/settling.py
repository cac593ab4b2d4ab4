"""Small problems whose steady states are known, or known not to exist. `kind` names one of the functions."""

import numpy as np

import fluxwise

AIR = {"gamma": 1.4, "gas_constant": 287.0, "viscosity": 1.85e-5, "prandtl": 0.71}


class Species(fluxwise.Law):
    """Each component is carried at one speed and diffuses at one rate."""

    def __init__(self, components=("u",), speed=0.0, diffusivity=0.0):
        self.components, self.speed, self.diffusivity = components, speed, diffusivity

    def flux(self, u, axis):
        return self.speed * u * (axis == 0)

    def wave_speed(self, u, axis):
        return self.speed * (axis == 0)


class Diffusing(Species):
    def viscous_flux(self, u, gradient, axis):
        return self.diffusivity * gradient[:, axis]


def ripple(x, *others):
    return 1 + 0.5 * np.cos(2 * np.pi * x)


def air_at_rest(*x):
    return [1e5 / (287 * 300) + 0 * x[0], *[0 * x[0]] * len(x), 1e5 + 0 * x[0]]


def conduction(length=1.0, hot=310.0, axes=1):
    walls = {"x_low": {"kind": "no-slip", "temperature": hot}, "x_high": {"kind": "no-slip", "temperature": 300}}
    law = fluxwise.NavierStokes(axes, **AIR)
    return fluxwise.Problem(law, [(0, length)] * axes, air_at_rest, {"all": "no-slip"} | walls)


def layers(contrast=1e-6):
    law = Diffusing(diffusivity=fluxwise.Field(lambda x: np.where(x < 0.5, 1.0, contrast)))
    return fluxwise.Problem(law, [(0, 1)], lambda x: 0 * x, {"x_low": [1.0], "x_high": [0.0]})


def insulated_core(contrast=1e-7):
    """A thin ring in the middle of a plate. By symmetry, what it encloses ends halfway between the two ends."""
    ring = fluxwise.Field(lambda x, y: np.where(abs(np.hypot(x - 0.5, y - 0.5) - 0.06) < 0.01, contrast, 1.0))
    sides = {"x_low": [1.0], "x_high": [0.0], "y": "periodic"}
    return fluxwise.Problem(Diffusing(diffusivity=ring), [(0, 1)] * 2, lambda x, y: 0 * x, sides)


def rolls(rayleigh=1e4):
    """Air between a warm floor and a cool ceiling. It has steady states with two rolls and with four."""
    viscosity, warm, cool, gravity, gas = 1.8e-5, 301.0, 299.0, 9.81, 287.0
    height = (rayleigh * (viscosity * gas * 300 / 1e5) ** 2 / 0.71 * 300 / gravity / (warm - cool)) ** (1 / 3)

    def initial(x, y):
        seed = 2e-3 * np.cos(np.pi * x / height) * np.sin(np.pi * y / height)
        pressure = 1e5 * (1 - gravity * y / (gas * 300))
        return pressure / gas / (warm + (cool - warm) * y / height + seed), 0, 0, pressure

    floor, ceiling = ({"kind": "no-slip", "temperature": temperature} for temperature in (warm, cool))
    law, sides = (
        fluxwise.NavierStokes(2, 1.4, gas, viscosity, 0.71),
        {"x": "periodic", "y_low": floor, "y_high": ceiling},
    )
    return fluxwise.Problem(law, [(0, 2 * height), (0, height)], initial, sides, gravity=[0, -gravity])


def fast_reaction(rate=1e9):
    def source(u, x, t):
        return [rate * (u[1] - u[0]), rate * (u[0] - u[1])]

    ends = {"x_low": [2.0, 2.0], "x_high": "outflow"}
    return fluxwise.Problem(Species(("a", "b"), 1.0), [(0, 1)], lambda x: (1 + 0 * x, 0 * x), ends, source=source)


def dimer(amount=1.0, rate=1.0):
    """2 a <-> b keeps a + 2 b, and ends at b = a^2 / amount."""

    def source(u, x, t):
        joining = rate * (u[0] ** 2 / amount - u[1])
        return [-2 * joining, joining]

    law = Diffusing(("a", "b"), diffusivity=0.1)
    return fluxwise.Problem(law, [(0, 1)], lambda x: (amount * ripple(x), 0 * x), "periodic", source=source)


def rod(source=None, ends="outflow", start=1.0):
    rates = {
        None: None,
        "wave": lambda u, x, t: [np.cos(2 * np.pi * x[0])],
        "constant": lambda u, x, t: [1.0],
        "wobbling": lambda u, x, t: [2 + np.sin(u[0])],
        "draining": lambda u, x, t: [-1.0],
        "logistic": lambda u, x, t: [u[0] * (1 - u[0])],
        "explosive": lambda u, x, t: [np.exp(u[0])],
        "weak loss": lambda u, x, t: [1 - 1e-9 * u[0]],
        "ramp": lambda u, x, t: [np.tanh(t) - u[0]],
    }
    return fluxwise.Problem(
        Diffusing(diffusivity=0.1), [(0, 1)], lambda x: start * ripple(x), ends, source=rates[source]
    )


def ramped_end():
    ends = {"x_low": lambda x, t: [1 + np.minimum(t, 1e3) + 0 * x], "x_high": [0.0]}
    return fluxwise.Problem(Diffusing(diffusivity=0.1), [(0, 1)], ripple, ends)


def parted_rod():
    """Nothing crosses the middle, so each half keeps its own total."""
    law = Diffusing(diffusivity=fluxwise.Field(lambda x: np.where(abs(x - 0.5) < 0.1, 0.0, 0.1)))
    return fluxwise.Problem(law, [(0, 1)], lambda x: 1 + x * x, "outflow")


def reflect(inside, normal, x, t):
    return [inside[0], *(inside[1:-1] - 2 * sum(inside[1:-1] * normal) * normal), inside[-1]]


def box(walls="no-slip", gravity=0.0, viscosity=0.05):
    law = fluxwise.NavierStokes(1, viscosity=viscosity) if viscosity else fluxwise.Euler(1)
    walls = {"kind": "formula", "state": reflect} if walls == "formula" else walls
    return fluxwise.Problem(law, [(0, 1)], lambda x: (ripple(x), 0 * x, 1 + 0 * x), {"x": walls}, gravity=[gravity])


def column():
    """So much air that its viscosity cannot still what the scheme stirs up."""
    walls = {"x": {"kind": "no-slip", "temperature": 300}}
    return fluxwise.Problem(fluxwise.NavierStokes(1, **AIR), [(0, 1000)], air_at_rest, walls, gravity=[-9.81])


def couette():
    walls = {"x": "periodic", "y_low": "no-slip", "y_high": {"kind": "no-slip", "velocity": [0.3, 0]}}
    law = fluxwise.NavierStokes(2, viscosity=0.01)
    return fluxwise.Problem(law, [(0, 1), (0, 1)], lambda x, y: (1 + 0 * x, 0 * x, 0 * x, 1 + 0 * x), walls)


def annulus(spin=0.1):
    return fluxwise.Problem(
        fluxwise.NavierStokes(2, viscosity=0.05),
        [(1, 2), (0, 2 * np.pi)],
        lambda x, y: (1 + 0.01 * np.hypot(x - 3, y), -spin * y, spin * (x - 3), 1 + 0 * x),
        {"x": "wall", "y": "periodic"},
        mapping=lambda r, angle: (3 + r * np.cos(angle), r * np.sin(angle)),
    )


def convection(rayleigh=1e4, warming=10.0):
    gravity, nu = 9.81, AIR["viscosity"] * 287 * 300 / 1e5
    height = (rayleigh * nu * nu / AIR["prandtl"] * 300 / (gravity * warming)) ** (1 / 3)

    def initial(x, y):
        temperature = 300 + warming * (0.5 - y / height)
        pressure = 1e5 * (temperature / (300 + warming / 2)) ** (gravity * height / (287 * warming))
        roll = 0.01 * warming / 300 * np.cos(np.pi * x / height) * np.sin(np.pi * y / height)
        return pressure / (287 * temperature) * (1 + roll), 0 * x, 0 * x, pressure

    walls = {
        f"y_{end}": {"kind": "no-slip", "temperature": 300 + sign * warming / 2}
        for end, sign in (("low", 1), ("high", -1))
    }
    law, domain = fluxwise.NavierStokes(2, **AIR), [(0, 2 * height), (0, height)]
    return fluxwise.Problem(law, domain, initial, {"x": "periodic"} | walls, gravity=[0, -gravity])


def blunt_body(mach=8.0):
    """Laminar flow past a cold cylinder, on cells that are thin at its wall."""
    stream = [1.4, mach, 0.0, 1.0]

    def mapping(angle, outwards):
        outwards = np.expm1(6 * outwards) / np.expm1(6)
        return -(1 + 0.8 * outwards) * np.cos(angle), (1 + 2.2 * outwards) * np.sin(angle)

    law = fluxwise.NavierStokes(2, viscosity=[1.4 * mach / 1e5, 1 / 1.4, 0.88 / 1.4])
    sides = {"x": "outflow", "y_low": {"kind": "no-slip", "temperature": 2.35 / 1.4}, "y_high": stream}
    return fluxwise.Problem(law, [(-np.pi / 2, np.pi / 2), (0, 1)], lambda x, y: stream, sides, mapping=mapping)


def problem(kind, keys=()):
    return globals()[kind](**dict(keys))
