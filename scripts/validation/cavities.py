"""The heated and the lid-driven cavity."""

from __future__ import annotations

import numpy as np

from .figures import Figure, near, peak, small
from .runs import Run

HEATED = {(1e6, False): (8.85978, 0.856338), (1e7, True): (16.2410, 0.92263)}
"""By the Rayleigh number and whether the viscosity is Sutherland's: Nu and P/P0."""
LID_DRIVEN = {100: (-0.21404, 0.17957, -0.25380), 1000: (-0.38857, 0.37694, -0.52708)}


def _nusselt_pressure_mass(run: Run) -> tuple[float, float, float]:
    """The mean pressure and the mass are over their first values."""
    law, (first_density, _, _, first_pressure) = run.law, run.problem.initial(0, 0)
    temperature = first_pressure / (first_density * law.gas_constant)
    conductivity = law.viscosity_at(temperature) * law.gas_constant * law.gamma / (law.gamma - 1) / law.prandtl
    heat = -run.summary["boundary_flux"]["x_low"]["energy"]
    density, _, _, pressure = map(run.mean, run.primitive())
    nusselt = heat / (conductivity * 2 * run.keys["contrast"] * temperature)
    return nusselt, pressure / first_pressure, density / first_density


def heated_cavity(run: Run) -> list[Figure]:
    nusselt, pressure, mass = _nusselt_pressure_mass(run)
    truths = HEATED[run.keys["rayleigh"], run.keys["sutherland"]]
    return [
        near("Nu", nusselt, truths[0], 0.2),
        near("P/P0", pressure, truths[1], 0.1),
        small("change of mass", mass - 1, 1e-12),
    ]


def leaking_cavity(run: Run) -> list[Figure]:
    """With local steps that nothing corrects. It is there for comparison, and has no tolerance."""
    return [Figure(figure.label, figure.ours, figure.truth) for figure in heated_cavity(run)]


def _middle(values: np.ndarray) -> np.ndarray:
    """On the line halfway along the first axis."""
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


def lid_driven_cavity(run: Run) -> list[Figure]:
    (_, u, v, _), (x, y) = run.primitive(), run.coordinates
    ours = -peak(y[:, 0], -_middle(u.T)), peak(x[0], _middle(v)), -peak(x[0], -_middle(v))
    labels = "least u on x = 0.5", "greatest v on y = 0.5", "least v on y = 0.5"
    return [near(*row, 1) for row in zip(labels, ours, LID_DRIVEN[run.keys["reynolds"]], strict=True)]
