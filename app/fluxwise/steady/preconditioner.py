"""The approximate inverse of a pseudo-time step's Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluxwise_kernels.loops.cellwise import CellMap

from ..parallel.runtime import PETSc, event
from ..preconditioners.inverse import Inverse
from ..preconditioners.jacobian import BlockJacobian
from ..preconditioners.multigrid import Multigrid
from ..terms.description import Description
from .cells import EPSILON
from .equations import StepEquations

LEAST_PIVOT = 4 * EPSILON  # of the diagonal entry: a closed domain's last pivot is zero but for round-off


class Assembled(NamedTuple):
    compact: Description
    """The scheme of first order whose Jacobian is assembled."""
    inverse: Inverse


class Preconditioning(NamedTuple):
    for_steps: Assembled | None
    for_errors: Assembled
    """Multigrid or LU. A weaker one does not see smooth errors, which are those that a small residual hides."""


class _Inverse:
    def __init__(self, equations: StepEquations, assembled: Assembled) -> None:
        self._equations, self._inverse, size = equations, assembled.inverse, equations.cells.size
        self._space = space = equations.cells.space
        space.owner.lend_to(self)
        self._jacobian = BlockJacobian(space, assembled.compact, equations.cells.scratch)
        self._scale_in = CellMap(lambda r, row, *factors: r * factors * row[0], [size, 1], [size], size)
        self._scale_out = CellMap(lambda z, *factors: z / factors, [size], [size], size)

    def rebuild(self) -> None:
        equations, cells = self._equations, self._equations.cells
        # With these factors on its rows the matrix is conservative, which multigrid needs, and has no small entries.
        self._rows, self._weights = cells.volumes / cells.widths * equations.cfl, self._space.weights.copy()
        with event("FluxwiseAssemble"):
            blocks = self._inverse.blocks
            blocks.clear(equations.cfl)
            self._jacobian.blocks(equations.state, self._weights, equations.cfl * equations.unit, blocks)
            blocks.add_to_diagonal(self._rows * equations.inertia, LEAST_PIVOT)
        with event("FluxwiseFactor"):
            self._inverse.rebuild()

    def solve(self, given: np.ndarray, out: np.ndarray) -> None:
        factors = (self._weights / self._space.weights).tolist()
        self._scale_in(given, self._rows, self._inverse.rhs, scalars=factors)
        with event("FluxwiseInverse"):
            solution = self._inverse.solve()
        self._scale_out(solution, out, scalars=factors)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._inverse.view(viewer)


class StepPreconditioner:
    """The context of the KSP's Python PC. Whatever it returns keeps the held totals."""

    def __init__(self, equations: StepEquations, preconditioning: Preconditioning) -> None:
        self._equations, (for_steps, for_errors) = equations, preconditioning
        equations.cells.space.owner.lend_to(self)
        self._for_errors = _Inverse(equations, for_errors)
        self._for_steps = self._for_errors if for_steps is for_errors else for_steps and _Inverse(equations, for_steps)
        self._multigrid = for_errors.inverse if isinstance(for_errors.inverse, Multigrid) else None
        self._active: _Inverse | None = None
        self._uses = 0
        self.make_room: Callable[[], None] = lambda: None
        """It is called before each assembly."""
        self.cfl = 0.0
        """That of the step for which it was last built."""

    def attach(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        pc.setOptionsPrefix("stages_")
        pc.setType(PETSc.PC.Type.PYTHON)
        pc.setPythonContext(self)

    @property
    def has_repaid_its_building(self) -> bool:
        """Building it takes two sweeps for each component, and costs about as much as so many iterations."""
        return self._uses >= 2 * self._equations.cells.size

    def play_safe(self) -> None:
        """Call it once a linear solve has failed."""
        self.stop_rounding()
        if self._multigrid:
            self._multigrid.stop_repeating()

    def stop_rounding(self) -> None:
        if self._multigrid and self._multigrid.blocks.is_rounded:
            self._multigrid.stop_rounding()
            self._active = None  # so that it is rebuilt

    def follow(self, by_error: bool, rebuilds: bool) -> None:
        """Call it whenever the equations have been weighed anew."""
        before, self._active = self._active, self._for_errors if by_error else self._for_steps
        if self._active and (rebuilds or self._active is not before):
            self.make_room()
            self._active.rebuild()
            self.cfl, self._uses = self._equations.cfl, 0
        self._equations.held.learn(self._solve)

    def _solve(self, given: np.ndarray, out: np.ndarray) -> None:
        if self._active:
            self._active.solve(given, out)
        else:
            out[:] = given

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        cells, self._uses = self._equations.cells, self._uses + 1
        self._solve(cells.read(x), result := cells.write(y))
        self._equations.held.project(result)
        self._equations.on_result(y.handle)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._active:
            self._active.view(viewer)
