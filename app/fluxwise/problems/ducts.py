"""Steady flow through a nozzle, and over a bump in a duct and in a river."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..laws import Euler, ShallowWater
from .base import Problem
from .common import GAMMA, inverse, require_between, require_positive, steady

THROAT, FLARE = 1.5, 2.2  # the nozzle's area is 1 + FLARE (x - THROAT)^2
CREST, BUMP_HEIGHT = 10.0, 0.2
ISENTROPE = GAMMA / (GAMMA - 1)


def _heating(mach: Any) -> Any:
    """The total temperature over the static one."""
    return 1 + (GAMMA - 1) / 2 * mach**2


def reservoir(mach: float) -> dict[str, Any]:
    """The inlet that feeds a stream whose density, speed and gas constant are 1."""
    pressure, heating = 1 / (GAMMA * mach**2), _heating(mach)
    return {"kind": "inlet", "total_pressure": pressure * heating**ISENTROPE, "total_temperature": pressure * heating}


def smooth_bump(mach: float = 0.5, height: float = 0.0625) -> Problem:
    """Subsonic flow through a duct with a Gaussian bump. Its entropy should stay uniform."""
    require_between(0, 1, mach=mach)
    require_between(-0.8, 0.8, height=height)
    outlet = 1 / (GAMMA * mach**2)

    def mapping(x: np.ndarray, up: np.ndarray) -> Any:
        return x, 0.8 * up + (1 - up) * height * np.exp(-25 * x**2)

    return Problem(
        Euler(2, GAMMA),
        [(-1.5, 1.5), (0, 1)],
        lambda x, y: (1.0, 1.0, 0.0, outlet),
        {"x_low": reservoir(mach), "x_high": {"kind": "outlet", "pressure": outlet}, "y": "wall"},
        mapping=mapping,
        defaults=steady({"cells": [192, 64]}),
        fields={"entropy_change": lambda density, pressure: pressure / density**GAMMA / outlet - 1},
    )


def _area(x: Any) -> Any:
    return 1 + FLARE * (x - THROAT) ** 2


def _mach_at(area: Any, is_supersonic: Any) -> Any:
    """In isentropic flow, where the area is so many times the sonic one."""

    def needed(mach: Any) -> Any:
        return (_heating(mach) / _heating(1)) ** ((GAMMA + 1) / (2 * GAMMA - 2)) / mach

    return inverse(needed, area, 1.0, np.where(is_supersonic, 10.0, 0.0))


def _recovery(x: Any) -> Any:
    """The share of the total pressure that is left behind a shock at x."""
    square = _mach_at(_area(x), True) ** 2
    compression, rise = (
        (GAMMA + 1) * square / ((GAMMA - 1) * square + 2),
        (2 * GAMMA * square - GAMMA + 1) / (GAMMA + 1),
    )
    return compression**ISENTROPE * rise ** (1 - ISENTROPE)


def _nozzle_flow(x: Any, shock: Any, is_behind: Any) -> Any:
    total_pressure = np.where(is_behind, _recovery(shock), 1.0)
    mach = _mach_at(_area(x) * total_pressure, np.logical_and(x > THROAT, np.logical_not(is_behind)))
    temperature = 1 / _heating(mach)
    pressure = total_pressure * temperature**ISENTROPE
    return pressure / temperature, mach * np.sqrt(GAMMA * temperature), pressure


def nozzle(back_pressure: float = 0.6784) -> Problem:
    """Quasi-1D flow from a reservoir at pressure and temperature 1, through a throat and a standing shock."""
    end = 2 * THROAT

    def exit_pressure(shock: Any) -> Any:
        return _nozzle_flow(end, shock, True)[-1]

    require_between(exit_pressure(end), exit_pressure(THROAT), back_pressure=back_pressure)
    law, shock = Euler(1, GAMMA), inverse(exit_pressure, back_pressure, end, THROAT)

    def widening(u: np.ndarray, x: np.ndarray, t: Any) -> Any:
        _, (velocity,), pressure = law.split(u)
        rate = -2 * FLARE * (x[0] - THROAT) / _area(x[0]) * velocity
        return rate * u[0], rate * u[1], rate * (u[2] + pressure)

    inlet = {"kind": "inlet", "total_pressure": 1.0, "total_temperature": 1.0}
    return Problem(
        law,
        [(0, end)],
        lambda x: (1.0, 0.0, 1.0),
        {"x_low": inlet, "x_high": {"kind": "outlet", "pressure": back_pressure}},
        exact=lambda x, t: _nozzle_flow(x, shock, x > shock),
        source=widening,
        defaults=steady({"cells": 200}, flux="hllc", limiter="van-albada"),
    )


def _bed(x: Any) -> Any:
    return np.maximum(0, BUMP_HEIGHT - 0.05 * (x - CREST) ** 2)


def bed_bump(discharge: float = 0.18, depth: float = 0.33, gravity: float = 9.81) -> Problem:
    """A river flows over a bump in its bed, towards a given `depth`. If it turns critical there, a jump follows."""
    require_positive(discharge=discharge, gravity=gravity)
    require_between(BUMP_HEIGHT, np.inf, depth=depth)
    critical = (discharge**2 / gravity) ** (1 / 3)

    def head(height: Any) -> Any:
        return height + discharge**2 / (2 * gravity * height**2)

    def thrust(height: Any) -> Any:
        return discharge**2 / height + gravity * height**2 / 2

    upstream = max(head(depth), head(critical) + BUMP_HEIGHT)
    if depth <= critical or thrust(depth) <= thrust(inverse(head, upstream, critical, 0.0)):
        raise ValueError(f"depth {depth} is too low to hold a jump on the bump. Raise it, or lower the discharge")

    def exact(x: np.ndarray, t: float) -> Any:
        """Bernoulli's law on either side of the jump, which stands where the two flows' thrusts are equal."""
        is_fast = (x > CREST) & (upstream > head(depth))
        before = inverse(head, upstream - _bed(x), critical, np.where(is_fast, 0.0, upstream))
        after = inverse(head, head(depth) - _bed(x), critical, upstream)
        height = np.where(is_fast & (thrust(after) > thrust(before)), after, before)
        return height, discharge / height

    return Problem(
        ShallowWater(1, gravity, bed=_bed),
        [(0, 25)],
        lambda x: (depth - _bed(x), discharge / (depth - _bed(x))),
        {
            "x_low": {"kind": "formula", "state": lambda inside, normal, x, t: (inside[0], discharge / inside[0])},
            "x_high": {"kind": "formula", "state": lambda inside, normal, x, t: (depth, inside[0] * inside[1] / depth)},
        },
        exact=exact,
        defaults=steady({"cells": 200}, flux="rusanov", limiter="van-albada"),
    )
