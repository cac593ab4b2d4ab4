"""Solid walls. Their faces let no mass through, whatever the flux and the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import vector

from ..laws import NavierStokes
from ..laws.base import Law, dot
from .base import Beside, Boundary, Face, key


def _pressing(face: Face, flux: np.ndarray) -> np.ndarray:
    """Only the flux of momentum along the normal."""
    result, momentum = vector([0] * len(flux)), list(face.law.momentum)
    result[momentum] = dot(flux[momentum], face.normal) * face.normal
    return result


@dataclass(frozen=True)
class Wall(Boundary):
    """A slip wall, or a plane of symmetry."""

    kind, is_open, imposes = "wall", False, False

    @classmethod
    def refusal(cls, law: Law) -> str | None:
        return None if law.momentum else "this law has no momentum to reflect. Use outflow or a state"

    def ghost(self, beside: Beside) -> Any:
        velocity = list(beside.law.momentum)
        ghost = beside.continued()
        across = ghost[velocity] - dot(ghost[velocity], beside.normal) * beside.normal
        ghost[velocity] = across - dot(beside.image[velocity], beside.normal) * beside.normal
        return ghost

    def flux(self, face: Face) -> Any:
        return face.total if face.is_mirrored else _pressing(face, face.total)


@dataclass(frozen=True)
class NoSlip(Boundary):
    """A wall that the gas sticks to: adiabatic without a `temperature`, and at rest without a `velocity`."""

    kind, is_open = "no-slip", False
    temperature: Any = key("positive")
    velocity: Any = key("vector")

    @property
    def imposes(self) -> bool:
        return self.temperature is not None or self.velocity is not None

    @classmethod
    def refusal(cls, law: Law) -> str | None:
        is_viscous_gas = isinstance(law, NavierStokes)
        return None if is_viscous_gas else 'that needs the Navier-Stokes equations. Give a viscosity, or use "wall"'

    def ghost(self, beside: Beside) -> Any:
        image, sliding = beside.image, 0
        if self.velocity is not None:
            sliding = beside.value(self.velocity)
            sliding = sliding - dot(sliding, beside.normal) * beside.normal
        pressure = beside.continued()[-1]
        density = image[0] * (pressure / image[-1])
        if self.temperature is not None:
            # The wall's is the geometric mean of the two temperatures, so the ghost's is positive however hot the gas.
            density *= (image[-1] / image[0] / (beside.law.gas_constant * beside.value(self.temperature)[0])) ** 2
        return [density, *(2 * sliding - image[1:-1]), pressure]

    def flux(self, face: Face) -> Any:
        result = _pressing(face, face.total + face.viscous)
        result[1:-1] -= face.viscous[1:-1]
        if self.temperature is not None:
            result[-1] = -face.viscous[-1]
        elif self.velocity is not None:
            result[-1] = -dot(face.viscous[1:-1], face.primitive[1:-1])
        return result
