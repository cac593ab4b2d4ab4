"""Conservation laws and their numerical fluxes, as plain NumPy formulas."""

from typing import Any

from .base import Law, NumericalFlux
from .euler import Euler
from .scalar import Advection, Burgers
from .shallow_water import ShallowWater

LAWS: dict[str, Any] = {"advection": Advection, "burgers": Burgers, "shallow-water": ShallowWater, "euler": Euler}

__all__ = ["LAWS", "Advection", "Burgers", "Euler", "Law", "NumericalFlux", "ShallowWater"]
