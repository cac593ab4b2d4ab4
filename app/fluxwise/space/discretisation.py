"""The flux divergence D, acting on PETSc vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fluxwise_kernels.loops.divergence import TALLY_SCALE, Divergence, FaceFormula, Form
from fluxwise_kernels.loops.sweep import TALLY_CELLS

from ..case import Case
from ..laws.base import flux_by_axis
from ..parallel.runtime import Owner, PETSc, event
from .grid import Grid
from .halo import Halo


class Space:
    """On each rank a vector holds, stage after stage, the DMDA's cells and then two tallies.

    The tallies obey d(outflow)/dt = the flux out through this rank's part of the boundary, and d(clock)/dt = 1, in
    the same equations as the cells. Whatever a solver does to the flow it does to them, so after a step the clock
    shows c dt, and the outflow what really crossed the boundary.
    """

    def __init__(self, case: Case, comm: Any, options: Mapping[str, str], owner: Owner) -> None:
        self.case, self.comm, self.owner, self.law = case, comm, owner, case.problem.law
        self.grid = Grid(case, comm, options, owner)
        self._formula = FaceFormula(*case.face_formula())
        self._stage_shape = (self.grid.block.cells + TALLY_CELLS, self.grid.components)
        self._kernels: dict[tuple[Form, int, int], Divergence] = {}
        self._halos: dict[tuple[int, str], Halo] = {}

    def vector(self, stages: int = 1) -> Any:
        """It lives as long as the space."""
        size = stages * self._stage_shape[0] * self._stage_shape[1]
        vector = self.owner.own(PETSc.Vec().create(self.comm))
        vector.setSizes((size, PETSc.DECIDE), bsize=self.grid.components)
        vector.setType(PETSc.Vec.Type.STANDARD)
        vector.set(0.0)
        return vector

    def read(self, vector: Any) -> np.ndarray:
        """The vector's entries, shaped (stages, cells and tallies, components)."""
        return vector.getArray(readonly=True).reshape(-1, *self._stage_shape)

    def write(self, vector: Any) -> np.ndarray:
        """As `read`. Ask anew for each change, since asking is what makes PETSc forget the vector's norm."""
        return vector.getArray().reshape(-1, *self._stage_shape)

    def cells(self, entries: np.ndarray, stage: int = 0) -> np.ndarray:
        """One stage's cells among a vector's entries, shaped like this rank's part of a frame."""
        return entries[stage, :-TALLY_CELLS].reshape(self.grid.array_shape)

    def tallies(self, state: Any) -> tuple[np.ndarray, float]:
        """This rank's outflow and its clock."""
        outflow, clock = self.read(state)[0, -TALLY_CELLS:] / TALLY_SCALE
        return outflow * self.grid.cell_volume, float(clock[0])

    def calibrate_outflow(self, totals: Sequence[float]) -> None:
        """Tell the kernels made so far of the flux of the mean state."""
        mean = np.array(totals) / (self.grid.cell_volume * math.prod(self.grid.cells))
        with np.errstate(all="ignore"):
            flux = flux_by_axis(self.law, mean, len(self.grid.cells))
        for kernel in self._kernels.values():
            kernel.set_typical_flux(np.where(np.isfinite(flux), flux, 0.0))

    def halo(self, template: Any, role: str = "state") -> Halo:
        """Halos of different roles have their own storage."""
        stages = len(self.read(template))
        if (stages, role) not in self._halos:
            self._halos[stages, role] = Halo(self.grid, self.law, template, stages, self.owner)
        return self._halos[stages, role]

    def kernel(self, form: Form, stages: int, outputs: int | None = None) -> Divergence:
        key = (form, stages, outputs or stages)
        if key not in self._kernels:
            self._kernels[key] = Divergence(self._formula, self.grid.block, *key)
        return self._kernels[key]


class Sweep:
    """One form of the divergence, with its ghost exchange. Making it compiles it, so that no step has to."""

    def __init__(self, space: Space, form: Form, template: Any, outputs: int | None = None) -> None:
        self._space, self._halo = space, space.halo(template)
        self._kernel = space.kernel(form, len(space.read(template)), outputs)

    def __call__(
        self, out: Any, state: Any, coupling: Any, base: Any = None, weights: tuple[float, float] = (1.0, 0.0)
    ) -> None:
        space = self._space
        with event("FluxwiseResidual"):
            base_entries = None if base is None else space.read(base)
            halo = self._halo.fill(state)
            self._kernel(space.write(out), space.read(state), halo, coupling, base=base_entries, weights=weights)
