"""The pressure equation of slow flow in a uniform box, solved by fast transforms.

With constant coefficients, the equation's eigenvectors are Fourier modes along a periodic axis, and cosines between two
walls. A central difference multiplies a mode whose phase advances by theta from cell to cell by sin(theta) / h.
"""

from __future__ import annotations

import math

import numpy as np

from fluxwise_kernels.loops.central_differences import EVEN, ODD, PERIODIC, differencer

from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from .helmholtz import Medium
from .stagewise import NEARLY_EQUAL


def has_fourier_modes(space: Space) -> bool:
    """Whether one rank holds a uniform box that has no open side."""
    is_closed = not any(boundary.is_open for boundary in space.description.sides.values())
    return space.comm.size == 1 and space.grid.is_uniform and space.grid.is_box and is_closed


def uniform_stand_in(medium: Medium) -> Medium | None:
    """The mean medium, if it is so near this one that it costs at most about one more Krylov iteration."""
    if any(values.max() > NEARLY_EQUAL * values.min() for values in medium):
        return None
    return Medium(*(np.full_like(values, values.mean()) for values in medium))


class FourierHelmholtz:
    def __init__(self, space: Space) -> None:
        from scipy import fft  # it is slow to load

        grid, cells, walled = space.grid, space.grid.topology.cells[0], {side.axis for side in space.description.sides}
        self._fft, self._shape = fft, cells[::-1]
        self._lines = [
            (size, math.prod(cells[:axis]), axis in walled, 0.5 / grid.spacing[axis]) for axis, size in enumerate(cells)
        ]
        self._add_difference = differencer(grid.dimensions, 1, adds=True)
        self._put_difference = differencer(1, grid.dimensions, adds=False)
        # These two count as the axes of an array do, which end with x.
        self._walled = sorted(-1 - axis for axis in grid.geometry.axes if axis in walled)
        self._periodic = sorted(-1 - axis for axis in grid.geometry.axes if axis not in walled)
        self._squared_wavenumbers = np.zeros(())
        for axis in (*self._walled, *self._periodic):
            size = self._shape[axis]
            modes = np.arange(size // 2 + 1 if [axis] == self._periodic[-1:] else size)  # a real transform keeps half
            phases = (np.pi if axis in self._walled else 2 * np.pi) * modes / size
            wavenumbers = np.expand_dims(np.sin(phases) / grid.spacing[-1 - axis], tuple(range(axis + 1, 0)))
            self._squared_wavenumbers = self._squared_wavenumbers + wavenumbers**2

    def rebuild(self, medium: Medium, taus: list[float]) -> None:
        """The medium must be uniform."""
        compliance, mobility = medium.compliance[0], medium.mobility[0]
        self._inverses = [1 / (compliance + tau**2 * mobility * self._squared_wavenumbers) for tau in taus]

    def solve(self, which: int, velocity: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pressure and its gradient, for that one of the taus. It overwrites both arrays."""
        vectors, cells = velocity.ravel(), len(rhs)
        for axis, (size, stride, is_walled, weight) in enumerate(self._lines):
            self._add_difference(vectors[axis:], rhs, cells, size, stride, ODD if is_walled else PERIODIC, weight)
        pressure = self._with_modes_scaled(rhs.reshape(self._shape), self._inverses[which]).ravel()
        for axis, (size, stride, is_walled, weight) in enumerate(self._lines):
            self._put_difference(pressure, vectors[axis:], cells, size, stride, EVEN if is_walled else PERIODIC, weight)
        return pressure, velocity

    def _with_modes_scaled(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        fft, walled, periodic = self._fft, self._walled, self._periodic
        values = fft.dctn(values, axes=walled, overwrite_x=True) if walled else values
        values = fft.rfftn(values, axes=periodic) if periodic else values
        values *= factors
        sizes = [self._shape[axis] for axis in periodic]
        values = fft.irfftn(values, sizes, periodic, overwrite_x=True) if periodic else values
        return fft.idctn(values, axes=walled, overwrite_x=True) if walled else values

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  the pressure by fast Fourier and cosine transforms, with the mean density\n")
