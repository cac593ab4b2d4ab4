"""Strong shocks. These cases have no exact solution as a whole, so the parts that have one are checked."""

from __future__ import annotations

import numpy as np

from fluxwise.problems.exact_riemann import EulerRiemann
from fluxwise.problems.strong_shocks import FOOT

from .figures import Figure, crossings, front, near, small
from .runs import Run


def shu_osher(run: Run) -> list[Figure]:
    """The gas keeps its entropy behind the shock, so each short wave holds the mass of one wave ahead of it."""
    x, (density, _, pressure), gamma = run.coordinates[0], run.primitive(), run.law.gamma
    shock, entropy = front(x, pressure, 5.0), np.log(pressure / density**gamma)
    short = (x > shock - 1.5) & (x < shock - 0.1)
    waves = crossings(np.cumsum(density)[short] * (x[1] - x[0]), entropy[short], entropy[short].mean())
    return [
        near("mean speed of the shock", (shock + 4) / run.summary["time"], run.keys["mach"] * gamma**0.5, 1),
        near("mass in a short wave", np.diff(waves).mean(), 2 * np.pi / run.keys["wavenumber"], 2),
    ]


def woodward_colella(run: Run) -> list[Figure]:
    """At the first frame, t = 0.01, no reflection has yet caught up with either shock."""
    time, x, figures = run.times[1], run.coordinates[0], []
    pressure, half = run.primitive(time)[-1], len(x) // 2
    for side, from_wall in (("left", pressure), ("right", pressure[::-1])):
        star = EulerRiemann((1, 0, run.keys[side]), (1, 0, run.keys["middle"]), run.law.gamma)
        speed = (front(x[:half], from_wall[:half], star.pressure / 2) - 0.1) / time
        figures.append(
            near(f"speed of the {side} shock", speed, (star.pressure - run.keys["middle"]) / star.velocity, 2)
        )
    first, last = (run.field("energy", frame).sum() for frame in (0, -1))
    return [*figures, small("change of energy, after the collision", last / first - 1, 1e-12)]


def double_mach_reflection(run: Run) -> list[Figure]:
    """The flow is self-similar, so the Mach stem has a constant speed, which sets the pressure behind it."""
    (x, y), gamma, angle = run.coordinates, run.law.gamma, np.radians(run.keys["angle"])
    halfway, end = run.times[-2:]
    row, pressure = int(0.8 * len(y)), run.primitive()[-1]
    travelled = (front(x[row], pressure[row], pressure[row, 0] / 2) - FOOT) * np.cos(angle) - y[row, 0] * np.sin(angle)
    early, late = (front(x[0], run.primitive(t)[-1, 0], pressure[row, 0] * 0.8) - FOOT for t in (halfway, end))
    speed = (late - early) / (end - halfway)  # the speed of sound ahead is 1
    # The pressure goes on rising behind the stem, so it is extrapolated there from cells that are clear of the shock.
    nearer, further = np.interp(FOOT + late - np.array([3, 4]) * (x[0, 1] - x[0, 0]), x[0], pressure[0])
    behind = nearer + 3 * (nearer - further)
    return [
        near("speed of the incident shock", travelled / end, run.keys["mach"], 1),
        near("growth of the stem's distance", late / early, end / halfway, 1),
        near("pressure behind the stem", behind, (2 * gamma * speed**2 - gamma + 1) / (gamma + 1), 2),
    ]
