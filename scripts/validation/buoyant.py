"""Flows that gravity drives."""

from __future__ import annotations

import numpy as np

from .figures import Figure, front, near
from .runs import Run

LINEAR_TIMES = (3.0, 4.0)  # the fastest mode has taken over, and its height is still 1% of its length


def greatest_updraught(run: Run) -> float:
    return float(run.field("velocity_y").max())


def rising_bubble(run: Run) -> list[Figure]:
    return [near("greatest w at 700 s, m/s", greatest_updraught(run), 2.54, 2)]


def density_current(run: Run) -> list[Figure]:
    chill = -run.field("theta_departure")
    return [
        near("the -1 K front, km", front(run.coordinates[0][0], chill[0], 1.0) / 1000, (15.4, 15.54), 2),
        near("least theta', K", -chill.max(), -9.77, 2),
    ]


def rayleigh_growth_rate(atwood: float, thickness: float, points: int = 800) -> float:
    """The greatest s of Rayleigh's equation k^2 rho w - (rho w')' = g k^2 rho' w / s^2, with w = 0 on the walls."""
    step, wavenumber = 2 / points, 2 * np.pi
    density = 1 + atwood * np.tanh((np.arange(points) + 0.5 - points / 2) * step / thickness)
    difference = np.diff(np.eye(points), axis=0) / step
    inertia = difference * density @ difference.T + np.diag(wavenumber**2 * (density[1:] + density[:-1]) / 2)
    drive = np.diag(wavenumber * np.sqrt(difference @ density))
    return float(np.sqrt(np.linalg.eigvalsh(drive @ np.linalg.solve(inertia, drive))[-1]))


def rayleigh_taylor(run: Run) -> list[Figure]:
    early, late = (np.linalg.norm(np.fft.rfft(run.field("velocity_y", time=time))[:, 1]) for time in LINEAR_TIMES)
    rate = np.log(late / early) / (LINEAR_TIMES[1] - LINEAR_TIMES[0])
    return [near("linear growth rate", rate, rayleigh_growth_rate(run.keys["atwood"], run.keys["thickness"]), 2)]
