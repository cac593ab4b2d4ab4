"""One implicit Euler step in pseudo-time, as equations for the change that it makes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.calculus import tangents
from fluxwise_kernels.formulas.stencil import array
from fluxwise_kernels.loops.cellwise import CellMap

from ..parallel.runtime import PETSc, event
from ..space.forms import weights
from ..space.halo import Halo
from .cells import Cells
from .holding import HeldTotals

LONGEST_STEP = 1e14
"""In explicit steps of the cell itself. Round-off cannot tell anything slower from what does not move at all."""


class StepEquations:
    """F(y) = W h D(u + y / W) + m y = 0, for the change y of the state u.

    W holds a weight for each component. h is each cell's step at a CFL number of one, in proportion to its width. The
    *inertia* m is one over the CFL number, so that without it the step is Newton's. The held totals stay as they are.
    This object is also the context of the matrix-free Jacobian.
    """

    def __init__(self, cells: Cells, held: HeldTotals) -> None:
        self.cells, self.held, space, size = cells, held, cells.space, cells.size
        space.owner.lend_to(self)
        self.point = space.vector()
        """The state at which F was last evaluated."""
        self.on_result: Callable[[int], None] = lambda handle: None
        """It is shown each vector that a product or the preconditioner has filled."""
        self._pace = space.entries_like(1, 2)
        self.caution = np.ones(len(cells.volumes))
        """By how much each cell's step is shorter than the CFL number says."""
        self.steps, self.inertia = space.all_cells(self._pace)[0].T

        description, direction, (step, inertia) = space.description, array("direction", size), array("pace", 2)
        slope = tangents(description.divergence, description.state, direction / weights(size))
        self._product = space.sweep([Result({("out", 0): weights(size) * slope * step + inertia * direction})])
        self._point_halo = Halo(space, self.point, description)
        self._direction_halo = Halo(space, self.point, description, self._point_halo, weighted=True)
        self._move = CellMap(lambda u, y, *w: u + y / w, [size, size], [size], size)
        self._close = CellMap(lambda d, y, pace, *w: d * w * pace[0] + y * pace[1], [size, size, 2], [size], size)

        sizes = self.point.getSizes()
        self.jacobian = space.owner.own(PETSc.Mat().createPython((sizes, sizes), self, comm=space.comm))
        self.jacobian.setUp()

    def pose(self, state: PETSc.Vec, unit: float, cfl: float) -> None:
        """`unit` is the smallest cell's step at a CFL number of one."""
        self.state, self.unit, self.cfl = state, unit, cfl
        self.steps[:] = unit * self.cells.widths
        least = self.steps * self.cells.fastest_rates(state) / LONGEST_STEP
        self.inertia[:] = np.maximum(self.caution / cfl, least)
        is_longest = cfl >= LONGEST_STEP and bool(((least >= 1 / cfl) | (least == 0)).all())
        self.is_newtons = self.cells.space.comm.allreduce(is_longest, op=min)
        """Whether no cell's step could be longer."""

    def shorten_steps(self, rates: np.ndarray | float) -> None:
        """Add these rates to one over each cell's step."""
        self.inertia += self.steps * rates
        self.is_newtons = self.is_newtons and self.cells.space.comm.allreduce(not np.any(rates), op=min)

    def keep_in_time(self) -> None:
        """Give every cell the smallest cell's step, so that the step is one in physical time."""
        np.maximum(self.inertia, self.cells.widths / self.cfl, out=self.inertia)

    def weigh(self, weights: np.ndarray) -> None:
        self.cells.space.weights[:] = weights
        self.held.pose(weights, self.steps, self.inertia)

    def residual(self, change: PETSc.Vec, out: PETSc.Vec) -> None:
        cells, factors = self.cells, self.cells.space.weights.tolist()
        self._move(cells.read(self.state), cells.read(change), cells.write(self.point), scalars=factors)
        pace = cells.space.all_cells(self._pace)[0]
        self._close(cells.divergence(self.point), cells.read(change), pace, cells.write(out), scalars=factors)
        self.held.balance(cells.write(out))

    def linearise(self, point: PETSc.Vec) -> None:
        """Products use the vector in place, so it must not change until the linear solve is over."""
        self._product.aim(state=self.cells.space.read(point), state_halo=self._point_halo.fill(point), pace=self._pace)
        self.jacobian.assemble()  # which is how PETSc learns that it has changed

    def mult(self, matrix: PETSc.Mat, direction: PETSc.Vec, out: PETSc.Vec) -> None:
        space = self.cells.space
        self.cells.evaluations += 1
        with event("FluxwiseProduct"):
            halo = self._direction_halo.fill(direction)
            self._product.aim(direction=space.read(direction), direction_halo=halo, out=space.write(out))
            self._product.run()
        self.held.balance(self.cells.write(out))
        self.on_result(out.handle)

    def view(self, matrix: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  matrix-free, exact products\n")
