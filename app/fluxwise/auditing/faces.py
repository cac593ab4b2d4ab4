"""Numerical fluxes face by face, from the same description that the solver runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.formulas.expression import scalar

from ..space.discretisation import Space
from ..space.forms import face_results
from ..space.halo import Halo
from ..terms.formulas import CUTOFF_SPEED
from ..terms.inviscid import JUMPS_BESIDE


class _OfStages:
    def __init__(self, space: Space, stages: int) -> None:
        self.state, self.direction = space.vector(stages), space.vector(stages)
        self.halo = Halo(space, self.state, space.description)
        self.direction_halo = Halo(space, self.state, space.description, self.halo)
        self.sweeps = [space.sweep(face_results(space.description, stages, change), stages) for change in (False, True)]


class Faces:
    """Arrays of faces are shaped (stages, cells + 1, face, component): a cell's low and high face along each axis, and
    last its source.

    The extra cell lies in a uniform state, the `probe`. Whatever is done to the fluxes is done to its faces too, and
    so shows what the result is consistent with.
    """

    def __init__(self, space: Space, sample: np.ndarray) -> None:
        self._space, grid, description = space, space.grid, space.description
        self._of_stages: dict[int, _OfStages] = {}
        law, axes = description.law, list(grid.geometry.axes)
        inverse = [1 / grid.spacing[axis] if grid.is_uniform else 1 / grid.volumes.reshape(-1, 1) for axis in axes]
        factors = [sign * weight for weight in inverse for sign in (-1, 1)]
        self._factors = np.hstack([np.broadcast_to(factor, (grid.own_cells, 1)) for factor in (*factors, -1.0)])

        # The state with the largest flux, since every flux is consistent with a flux of zero.
        stride = max(1, grid.own_cells // 64)
        states, local = (
            sample.reshape(-1, law.size)[::stride].T,
            [c.ravel()[::stride] for c in space.fields.own_coefficients()],
        )
        numerical = substitute(
            np.concatenate(description.scheme.fluxes), [scalar(CUTOFF_SPEED), JUMPS_BESIDE], [1.0, 0.0]
        )
        fluxes = law.compute([*np.concatenate(law.fluxes), *numerical], states, local).T.reshape(
            len(states.T), 2, -1, law.size
        )
        strongest = max(space.comm.allgather(max(fluxes, key=_strength)), key=_strength)
        self.physical_probe_flux, self.numerical_probe_flux = strongest[:, axes]

    def _sweep(self, cells: np.ndarray, direction: np.ndarray | None, times: np.ndarray) -> np.ndarray:
        space, stages = self._space, len(cells)
        if stages not in self._of_stages:
            self._of_stages[stages] = _OfStages(space, stages)
        own, out = self._of_stages[stages], space.entries_like(stages, self._factors.shape[1] * cells.shape[-1])
        space.times[:stages], space.all_cells(space.write(own.state))[:] = times, cells
        arrays: dict[str, Any] = {"out": out, "state": space.read(own.state), "state_halo": own.halo.fill(own.state)}
        if direction is not None:
            space.all_cells(space.write(own.direction))[:] = direction
            arrays |= {"direction": space.read(own.direction), "direction_halo": own.direction_halo.fill(own.direction)}
        own.sweeps[direction is not None](**arrays)
        return out[:, : cells.shape[1] + 1].reshape(stages, -1, self._factors.shape[1], cells.shape[-1])

    def of(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        """f(U), for cells shaped (stages, cells, components)."""
        faces = self._sweep(cells, None, times)
        faces[:, -1, :-1] = np.repeat(self.numerical_probe_flux, 2, axis=0)
        return faces

    def change(self, cells: np.ndarray, direction: np.ndarray, times: np.ndarray) -> np.ndarray:
        """f'(U) V. A uniform state stays as it is, so the probe does not change."""
        return self._sweep(cells, direction, times)

    def of_probe(self, faces: np.ndarray) -> np.ndarray:
        return faces[-1, :-1:2]

    def divergence(self, faces: np.ndarray) -> np.ndarray:
        """Less the source."""
        differences = faces[..., :-1, 1:-1:2, :] - faces[..., :-1, :-1:2, :]
        return np.sum(differences * self._factors[:, 1:-1:2, None], axis=-2) - faces[..., :-1, -1, :]

    def largest_term(self, cells: np.ndarray, time: float) -> np.ndarray:
        """Of the divergence, in each cell."""
        return np.abs(self.of(cells[None], np.array([time]))[0, :-1] * self._factors[..., None]).max(axis=1)


def _strength(fluxes: np.ndarray) -> float:
    return float(np.abs(fluxes[0]).sum())
