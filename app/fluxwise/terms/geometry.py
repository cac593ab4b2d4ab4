"""A grid's metrics as a formula sees them. A uniform grid's are scalars, and cost nothing.

A face belongs to the cell below it, and its normal points to the cell above.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import ONE, ZERO, scalar, vector
from fluxwise_kernels.formulas.stencil import HERE, field

from ..foundation.grid_form import GridForm


@dataclass(frozen=True)
class Geometry(GridForm):
    is_box: bool = True
    """Whether the mesh is one block whose only joins are periodic axes."""

    def _vector(self, *name: Hashable, at: Hashable = HERE) -> np.ndarray:
        return vector(field((*name, component), at) for component in range(self.dimensions))

    def centre(self, at: Hashable = HERE) -> np.ndarray:
        return self._vector("centre", at=at)

    def face_centre(self, axis: int, at: Hashable = HERE) -> np.ndarray:
        return self._vector("face centre", axis, at=at)

    def normal(self, axis: int, at: Hashable = HERE) -> np.ndarray:
        return self._vector("normal", axis, at=at) if self.is_curved else vector(np.eye(self.dimensions)[axis])

    def cell_normal(self, axis: int) -> np.ndarray:
        """The mean direction of a cell's two faces across the axis."""
        return self._vector("cell normal", axis) if self.is_curved else self.normal(axis)

    def frame(self, axis: int) -> np.ndarray:
        """Orthonormal rows, of which the first is a face's normal."""
        normal = self.normal(axis)
        if self.dimensions == 2:
            return np.array([normal, [-normal[1], normal[0]]])
        # These are the rows of the reflection that takes the normal to the x axis, on the side where it is well posed.
        x, y, z = normal
        sign = np.where(x < 0, -1, 1)
        shift = -1 / (1 + abs(x))
        return np.array(
            [normal, [-sign * y, 1 + y * y * shift, y * z * shift], [-sign * z, y * z * shift, 1 + z * z * shift]]
        )

    def area(self, axis: int, at: Hashable = HERE) -> Any:
        """The factor on a face's flux. On a uniform grid it is left to `weight`."""
        return ONE if self.is_uniform else field(("area", axis), at)

    def weight(self, axis: int) -> Any:
        """From a difference of face fluxes to a rate of change."""
        return scalar(("inverse spacing", axis)) if self.is_uniform else field(("inverse volume",))

    def volume(self) -> Any:
        """Of a cell, over the mean of all."""
        return ONE if self.is_uniform else field(("relative volume",))

    def gradient_weight(self, axis: int, along: int, component: int) -> Any:
        """On a face across `axis`: how a difference `along` a grid line enters a component of the gradient."""
        if not self.is_curved and along != component:
            return ZERO
        return self.weight(along) if self.is_uniform else field(("gradient", axis, along, component))
