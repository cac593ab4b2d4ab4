"""Menter's shear stress transport model, "SSTm" of NASA's Turbulence Modeling Resource.

Menter, AIAA J. 32 (1994), 1598-1605. In this variant the production is the eddy viscosity times the square of the
strain rate, and the turbulent kinetic energy k adds nothing to the mean flow's stress or energy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base import dot
from .model import Flow, Model

BETA_STAR, KAPPA, A_1 = 0.09, 0.41, 0.31
PRODUCTION_LIMIT = 20.0  # times the dissipation of k
AMBIENT_K, AMBIENT_RATIO = 9e-9, 0.009  # k over the speed of sound squared, and the eddy over the molecular viscosity
STIRRED_RATIO = 10.0  # The ratio that goes with a given intensity. With calm air's, that would die in the first cell.


class Constants(NamedTuple):
    sigma_k: Any
    sigma_omega: Any
    beta: Any
    gamma: Any


def _constants(sigma_k: float, sigma_omega: float, beta: float) -> Constants:
    return Constants(sigma_k, sigma_omega, beta, beta / BETA_STAR - sigma_omega * KAPPA**2 / BETA_STAR**0.5)


INNER, OUTER = _constants(0.85, 0.5, 0.075), _constants(1.0, 0.856, 0.0828)


def _blended(f_1: Any) -> Constants:
    return Constants(*(outer + f_1 * (inner - outer) for inner, outer in zip(INNER, OUTER, strict=True)))


def _nearness(flow: Flow) -> tuple[Any, Any]:
    """The length of the eddies, and that of the viscous sublayer squared, each relative to the wall distance."""
    (k, omega), inverse = flow.variables, 1 / flow.wall_distance
    return np.sqrt(np.maximum(k, 0)) / omega * inverse / BETA_STAR, 500 * flow.viscosity / omega * inverse**2


def _cross_diffusion(flow: Flow) -> Any:
    return 2 * OUTER.sigma_omega * dot(*flow.variable_gradients) / flow.variables[1]


def _f_1(flow: Flow) -> Any:
    """One near a wall and zero outside the boundary layer.

    The paper keeps the cross diffusion above 1e-20, which has units. That floor only avoids a division by zero.
    Where k has undershot, the bound is dropped. It would switch a wall's cell to the outer constants and back again.
    """
    argument, cross = np.maximum(*_nearness(flow)), _cross_diffusion(flow)
    bound = 4 * OUTER.sigma_omega * flow.variables[0] * (1 / flow.wall_distance) ** 2
    return np.tanh(np.where((argument * cross > bound) & (bound > 0), bound / cross, argument) ** 4)


def _eddy_rate(flow: Flow) -> Any:
    """k over the eddy viscosity. That is omega, unless the shear stress would exceed A_1 k."""
    eddies, sublayer = _nearness(flow)
    f_2 = np.tanh(np.maximum(2 * eddies, sublayer) ** 2)
    return np.maximum(flow.variables[1], flow.vorticity * f_2 / A_1)


@dataclass(frozen=True)
class ShearStressTransport(Model):
    names = positive = ("k", "omega")
    largest_y_plus = 0.7  # Omega's value on the wall is only of first order. The friction is then about 6% low.
    may_undershoot = ("k",)  # Beside a wall it dies in far less than a step, which no scheme of order two can follow.

    def __post_init__(self) -> None:
        if self.intensity is not None and self.intensity >= 1:
            raise ValueError("turbulence_intensity is a share of the speed, so write 5% as 0.05")

    def ambient(self, viscosity: Any, sound_squared: Any, speed_squared: Any) -> list[Any]:
        k = AMBIENT_K * sound_squared
        if self.intensity is not None:  # gas at rest has no speed that an intensity could refer to
            k = np.where(speed_squared > 0, 3 / 2 * self.intensity**2 * speed_squared, k)
        ratio = self.viscosity_ratio or (AMBIENT_RATIO if self.intensity is None else STIRRED_RATIO)
        return [k, k / (ratio * viscosity)]

    def at_wall(self, viscosity: Any, first_distance: Any) -> list[Any]:
        return [0, 60 * viscosity / (INNER.beta * first_distance**2)]

    def eddy_viscosity(self, flow: Flow) -> Any:
        return np.maximum(flow.variables[0], 0) / _eddy_rate(flow)

    def diffusivities(self, flow: Flow) -> list[Any]:
        constants, eddy = _blended(_f_1(flow)), self.eddy_viscosity(flow)
        return [flow.viscosity + constants.sigma_k * eddy, flow.viscosity + constants.sigma_omega * eddy]

    def source(self, flow: Flow) -> list[Any]:
        (k, omega), f_1 = flow.variables, _f_1(flow)
        constants, dissipation = _blended(f_1), BETA_STAR * omega * k
        production = np.minimum(self.eddy_viscosity(flow) * flow.strain_squared, PRODUCTION_LIMIT * abs(dissipation))
        of_omega = constants.gamma * flow.strain_squared - constants.beta * omega**2
        return [production - dissipation, of_omega + (1 - f_1) * _cross_diffusion(flow)]
