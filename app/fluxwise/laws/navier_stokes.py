"""The compressible Navier-Stokes equations of an ideal gas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .base import dot
from .euler import Euler


class NavierStokes(Euler):
    """Euler's components, with the stress of a Newtonian gas without bulk viscosity, and Fourier's heat conduction.

    `viscosity` is dynamic: a number, a formula in the temperature, or Sutherland's [viscosity, at temperature, S].
    """

    def __init__(
        self,
        dimensions: int = 1,
        gamma: float = 1.4,
        gas_constant: float = 1.0,
        viscosity: float | Sequence[float] | Callable[[Any], Any] = 1e-3,
        prandtl: float = 0.72,
    ) -> None:
        super().__init__(dimensions, gamma, gas_constant)
        if not callable(viscosity):
            numbers = np.ravel(viscosity)
            are_numbers = all(isinstance(value, (int, float)) and 0 <= value < np.inf for value in numbers.tolist())
            if not are_numbers or len(numbers) not in (1, 3) or (len(numbers) == 3 and not numbers[1]):
                raise ValueError(
                    "viscosity must be a number from zero, a function of the temperature, or Sutherland's "
                    f"[viscosity, at temperature, S], not {viscosity!r}"
                )
            viscosity = numbers.tolist() if len(numbers) == 3 else float(numbers[0])
        if prandtl <= 0:
            raise ValueError(f"prandtl must be positive, not {prandtl}")
        self.viscosity, self.prandtl = viscosity, prandtl

    def viscosity_at(self, temperature: Any) -> Any:
        if callable(self.viscosity):
            return self.viscosity(temperature)
        if not isinstance(self.viscosity, Sequence):
            return self.viscosity
        reference, at, offset = self.viscosity
        return reference * (at + offset) * (temperature / at) ** 1.5 / (temperature + offset)

    def viscous_flux(self, u: np.ndarray, gradient: np.ndarray, axis: int) -> Any:
        density, velocity, pressure = self.split(u)
        viscosity, strain = self.viscosity_at(self.temperature(u)), gradient[1:-1]
        stress = (strain[axis, :] + strain[:, axis]) * viscosity
        stress[axis] -= 2 / 3 * viscosity * sum(strain[other, other] for other in range(len(velocity)))
        # The gradient of p / rho, which is R T.
        warming = (gradient[-1, axis] - pressure / density * gradient[0, axis]) / density
        heat = viscosity * (self.gamma / (self.gamma - 1) / self.prandtl) * warming
        return np.array([0 * density, *stress, dot(stress, velocity) + heat])
