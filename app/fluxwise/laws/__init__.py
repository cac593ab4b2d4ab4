"""Conservation laws and their numerical fluxes, as plain NumPy formulas."""

from typing import Any

from .base import Law, NumericalFlux
from .coefficients import Field
from .euler import Euler
from .navier_stokes import NavierStokes
from .scalar import Advection, Burgers
from .shallow_water import ShallowWater

LAWS: dict[str, Any] = {
    "advection": Advection,
    "burgers": Burgers,
    "shallow-water": ShallowWater,
    "euler": Euler,
    "navier-stokes": NavierStokes,
}

__all__ = ["LAWS", "Advection", "Burgers", "Euler", "Field", "Law", "NavierStokes", "NumericalFlux", "ShallowWater"]
