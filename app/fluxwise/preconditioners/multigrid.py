"""Multigrid with block ILU on the way up. Smoothing on the way down too would save only a few iterations.

Our kernels smooth, since PETSc's need a copy of each matrix, another for its factors, and a pass over both. PETSc
solves on the coarsest level. If the user gives any of its options for multigrid, it runs the whole cycle.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fluxwise_kernels.loops.blocks import add_rows
from fluxwise_kernels.loops.incomplete_lu import factoriser, residual_summer, smoother

from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from .blocks import Blocks, PetscCopy
from .coarsening import Coarsening
from .coarsest import Coarsest
from .inverse import PetscInverse

COARSEST_CELLS = {1: 4000, 2: 300, 3: 100}  # solved by LU, whose fill grows with the dimension
REPEATED_LEVEL = 1
"""Summed equations overstate diffusion, so their correction falls short. A second visit to the first coarse level makes
up for most of that. A W-cycle, which repeats on every level, would need too many messages on many ranks."""
OPTIONS = {
    "pc_mg_type": "kaskade",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "ilu",
}


class _Level:
    """One that our kernels smooth, after the `coarser` ones have given it a start."""

    def __init__(self, space: Space, coarsening: Coarsening, coarser: _Level | Coarsest, repeats: bool) -> None:
        """If it `repeats`, it asks the coarser levels a second time, for what its first solution leaves."""
        self._blocks, self._parents, self._coarser = coarsening.fine, coarsening.parents, coarser
        cells, size, ghosts = self._blocks.layout.own_cells, self._blocks.size, self._blocks.ghosts
        self._repeats, self._sum_residuals = repeats, residual_summer(size)
        self._pivots = np.empty((cells * repeats, size, size))
        self.follow_precision()
        self.rhs = np.zeros((cells, size))
        self._change = np.zeros_like(self.rhs) if repeats else self.rhs
        self._solution = np.zeros((cells + len(ghosts), size))
        self._ghosted = None
        if space.comm.size > 1:
            numbers, entries = ghosts.astype(PETSc.IntType), self._solution.reshape(-1)
            self._ghosted = PETSc.Vec().createGhostWithArray(numbers, entries, (cells * size, None), size, space.comm)
            space.owner.own(self._ghosted)

    def follow_precision(self) -> None:
        blocks, size = self._blocks, self._blocks.size
        self._factor, self._smooth = factoriser(size, blocks.kind), smoother(size, blocks.kind)
        self._inverses = np.empty((blocks.layout.own_cells, size, size), blocks.values.dtype)

    def rebuild(self) -> None:
        self._factor(*self._blocks.pattern, self._blocks.values, self._inverses, self._pivots)
        self._coarser.rebuild()

    def _exchange(self) -> None:
        if self._ghosted is not None:
            self._ghosted.ghostUpdate()

    def _improve(self) -> None:
        self._exchange()
        blocks = self._blocks
        self._smooth(
            *blocks.pattern, blocks.values, self._inverses, blocks.share, self.rhs, self._solution, self._change
        )

    def solve(self) -> np.ndarray:
        coarser, parents, own = self._coarser, self._parents, self._solution[: len(self.rhs)]
        add_rows(self.rhs, parents, coarser.rhs)
        coarser.solve().take(parents, 0, own, "clip")
        self._improve()
        if self._repeats:
            self._exchange()
            coarser.rhs.fill(0.0)
            matrix = *self._blocks.pattern, self._blocks.values, self._pivots
            self._sum_residuals(*matrix, self.rhs, self._solution, parents, coarser.rhs)
            own += coarser.solve().take(parents, 0, self._change, "clip")
            self._improve()
        return own

    def stop_repeating(self) -> None:
        self._repeats = False
        if isinstance(self._coarser, _Level):
            self._coarser.stop_repeating()

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  multigrid: block ILU on {self._blocks.layout.cell_count} cells\n")
        self._coarser.view(viewer)


class _PetscCycle(PetscInverse):
    def __init__(self, space: Space, coarsenings: list[Coarsening], options: Options) -> None:
        self._copies = [PetscCopy(space, step.fine, True) for step in coarsenings]
        self._copies.append(PetscCopy(space, coarsenings[-1].coarse, space.comm.size == 1))
        super().__init__(space, coarsenings[0].fine, self._copies[0].matrix)
        options.default(**OPTIONS)
        if not space.grid.is_box:
            options.default(mg_levels_sub_pc_factor_mat_ordering_type="rcm")
        self.pc.setType("mg")
        self.pc.setMGLevels(len(self._copies))
        for level, copy in enumerate(self._copies[::-1]):
            self.pc.getMGSmoother(level).setOperators(copy.matrix)
        for level, step in enumerate(coarsenings[::-1], 1):
            size, coarse = step.fine.size, step.coarse.layout
            columns = ((coarse.first + step.parents[:, None].astype(PETSc.IntType)) * size + np.arange(size)).ravel()
            rows = (
                np.arange(len(columns) + 1, dtype=PETSc.IntType),
                columns.astype(PETSc.IntType),
                np.ones(len(columns)),
            )
            sizes = ((len(columns), None), (coarse.own_cells * size, None))
            self.pc.setMGInterpolation(level, space.owner.own(PETSc.Mat().createAIJ(sizes, csr=rows, comm=space.comm)))
        self.pc.setFromOptions()

    def rebuild(self) -> None:
        for copy in self._copies:
            copy.update()
        self.pc.setUp()


def is_left_to_petsc(options: Mapping[str, object]) -> bool:
    return options.get("pc_type") == "mg" or any(name.startswith(("mg_", "pc_mg_")) for name in options)


class Multigrid:
    """An `Inverse`."""

    def __init__(self, space: Space, options: Options, may_round: bool = False) -> None:
        """If it `may_round`, the finest level's factors are in single precision, which halves their bytes."""
        self.blocks = coarsest = Blocks.of_neighbours(space, for_ilu=True)
        dimensions = max(1, *(sum(size > 1 for size in cells) for cells in space.grid.topology.cells))
        self._coarsenings: list[Coarsening] = []
        while coarsest.layout.cell_count > max(COARSEST_CELLS[dimensions], coarsest.layout.part_count):
            self._coarsenings.append(Coarsening(coarsest, space.grid.is_box))
            coarsest = self._coarsenings[-1].coarse
        self._cycle: _Level | Coarsest | _PetscCycle
        if self._coarsenings and is_left_to_petsc(options.chosen):
            self._cycle = _PetscCycle(space, self._coarsenings, options)
        else:
            if may_round and self._coarsenings and dimensions > 1:  # along a single line, ILU is a direct solve
                self.blocks.round_values(self._coarsenings[0].coarse)
            self._cycle = Coarsest(space, coarsest, COARSEST_CELLS[dimensions], options)
            for number, coarsening in reversed(list(enumerate(self._coarsenings))):
                repeats = number == REPEATED_LEVEL
                self._cycle = _Level(space, coarsening, self._cycle, repeats)
        self.rhs, self.solve, self.view = self._cycle.rhs, self._cycle.solve, self._cycle.view

    def rebuild(self) -> None:
        for coarsening in self._coarsenings:
            coarsening.update()
        self._cycle.rebuild()

    def stop_repeating(self) -> None:
        """Visit each level once from now on. At a strong shock, the second visit amplifies the first one's error."""
        if isinstance(self._cycle, _Level):
            self._cycle.stop_repeating()

    def stop_rounding(self) -> None:
        """Keep the finest level in double precision from now on. It must then be assembled anew."""
        if isinstance(self._cycle, _Level):
            self.blocks.round_values(None)
            self._cycle.follow_precision()
