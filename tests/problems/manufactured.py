"""A smooth, nonlinear, unsteady solution, with the source that makes it one and its own values on the boundary."""

import numpy as np

import fluxwise
from fluxwise_kernels.formulas.calculus import tangents


class ViscousBurgers(fluxwise.Burgers):
    def viscous_flux(self, u, gradient, axis):
        return 0.05 * gradient[:, axis]


def skewed(*lines):
    """Periodic, so that it serves any boundary."""
    waves = [np.sin(2 * np.pi * line) for line in lines]
    return [
        line + 0.04 * (sum(waves) - wave) + 0.02 * np.prod(waves, axis=0)
        for line, wave in zip(lines, waves, strict=True)
    ]


def problem(dimensions=1, law_name="euler", periodic=False, skew=False, amplitude=0.2, stiffness=0.0, pace=1.0):
    gas = {
        "euler": fluxwise.Euler(dimensions),
        "navier-stokes": fluxwise.NavierStokes(dimensions, 1.4, 1, [0.02, 1, 0.4]),
    }
    law = gas.get(law_name) or {"burgers": fluxwise.Burgers, "viscous-burgers": ViscousBurgers}[law_name](dimensions)

    def exact(*arguments):
        *x, t = arguments
        means = [1.0, *[0.5, -0.3, 0.2][:dimensions], 1.0] if law_name in gas else [1.0]
        waves = [
            sum(np.sin(2 * np.pi * y + (i + 1) * (axis + pace * t)) for axis, y in enumerate(x))
            for i in range(len(means))
        ]
        return [mean + amplitude * wave / dimensions for mean, wave in zip(means, waves, strict=True)]

    def source(u, x, t):
        primitive = np.array(exact(*x, t))
        wanted, gradient = law.to_conserved(primitive), np.transpose([tangents(primitive, [y], [1]) for y in x])
        fluxes = [law.flux(wanted, axis) - law.viscous_flux(wanted, gradient, axis) for axis in range(dimensions)]
        rates = tangents(wanted, [t], [1]) + sum(tangents(flux, [y], [1]) for flux, y in zip(fluxes, x, strict=True))
        return rates - stiffness * (u - wanted)

    sides = "periodic" if periodic else {"all": exact}
    mapping = skewed if skew else None
    return fluxwise.Problem(
        law, [(0, 1)] * dimensions, lambda *x: exact(*x, 0.0), sides, exact, source=source, mapping=mapping
    )
