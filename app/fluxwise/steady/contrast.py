"""How much better one material of a problem diffuses than another.

Multigrid joins cells whatever lies between them. So it overlooks an error that is confined behind a thin insulator,
by up to that factor, and a linear solve must be that much tighter to find it.
"""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.formulas.calculus import jacobian, leaves_of, substitute

from ..parallel.runtime import PETSc
from .cells import Cells


class Contrast:
    def __init__(self, cells: Cells) -> None:
        self._cells, law = cells, cells.space.description.law
        fluxes = law.viscous_fluxes if law.fields else []
        slopes = [slope for axis, g in enumerate(fluxes) for slope in np.diag(jacobian(g, law.gradient[:, axis]))]
        others = [*law.gradient.ravel(), law.wall_distance]
        self._diffusivities = [
            slope
            for slope in substitute(slopes, others, np.ones(len(others)))
            if not set(law.local).isdisjoint(leaves_of([slope]))
        ]

    def __call__(self, state: PETSc.Vec) -> float:
        """The greatest ratio of two cells' diffusivities that the law's Fields cause. Every rank must call it."""
        cells, space = self._cells, self._cells.space
        if not self._diffusivities:
            return 1.0
        typical = cells.total(abs(cells.read(state)).sum(axis=0)) / cells.count
        values = abs(space.description.law.compute(self._diffusivities, typical, space.fields.own_coefficients()))
        rows = [row[np.isfinite(row) & (row > 1e-300)] for row in values]
        return max(1.0, *(cells.greatest(row) * cells.greatest(1 / row) for row in rows))
