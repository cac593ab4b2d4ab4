"""Numerical fluxes face by face, from the same compiled functions that the solver runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.loops.cellwise import CellMap
from fluxwise_kernels.loops.divergence import Form
from fluxwise_kernels.loops.sweep import TALLY_CELLS

from ..laws.base import flux_by_axis
from ..space.discretisation import Space


class Faces:
    """Arrays of faces are shaped (stages, cells + 1, axis, low or high, component).

    The extra cell lies in a uniform state, the `probe`. Whatever is done to the fluxes is done to its faces too, and
    so shows what the result is consistent with.
    """

    def __init__(self, space: Space, sample: np.ndarray) -> None:
        self._space, grid = space, space.grid
        self._vectors: dict[int, tuple[Any, Any]] = {}
        count, dimensions = grid.components, len(grid.cells)
        self._shape = (dimensions, 2, count)

        def strength(u: np.ndarray) -> float:
            return float(np.abs(flux_by_axis(space.law, u, dimensions)).sum())

        # The state with the largest flux, since every flux is consistent with a flux of zero.
        candidates = sample.reshape(-1, count)[:: max(1, grid.block.cells // 64)]
        self.probe = max(space.comm.allgather(max(candidates, key=strength).copy()), key=strength)
        self.physical_probe_flux = flux_by_axis(space.law, self.probe, dimensions)
        cells, fluxes = space.case.face_formula()

        def on_uniform_state(u: np.ndarray) -> np.ndarray:
            return substitute(np.concatenate(fluxes), np.concatenate(cells), [*u] * len(cells))

        self.numerical_probe_flux = np.empty((dimensions, count))
        CellMap(on_uniform_state, [count], [count] * dimensions)(self.probe, *self.numerical_probe_flux)

    def _placed(self, cells: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        space, stages = self._space, len(cells)
        if stages not in self._vectors:
            self._vectors[stages] = (space.vector(stages), space.vector(stages))
        vector = self._vectors[stages][which]
        space.write(vector)[:, :-TALLY_CELLS] = cells
        return space.read(vector), space.halo(vector, f"audit {which}").fill(vector, is_direction=bool(which))

    def _sweep(self, form: Form, cells: np.ndarray, probe: Any, **direction: Any) -> np.ndarray:
        out = np.empty((len(cells), cells.shape[1] + TALLY_CELLS, *self._shape))
        self._space.kernel(form, len(cells))(out, *self._placed(cells, 0), **direction)
        out[:, -TALLY_CELLS] = probe
        return out[:, : cells.shape[1] + 1]

    def of(self, cells: np.ndarray) -> np.ndarray:
        """f(U), for cells shaped (stages, cells, components)."""
        return self._sweep(Form.FACES, cells, self.numerical_probe_flux[:, None])

    def change(self, cells: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """f'(U) V. A uniform state stays as it is, so the probe does not change."""
        entries, halo = self._placed(direction, 1)
        return self._sweep(Form.FACE_CHANGES, cells, 0.0, direction=entries, direction_halo=halo)

    def divergence(self, faces: np.ndarray) -> np.ndarray:
        differences = faces[..., :-1, :, 1, :] - faces[..., :-1, :, 0, :]
        return np.sum(differences / np.array(self._space.grid.spacing)[:, None], axis=-2)
