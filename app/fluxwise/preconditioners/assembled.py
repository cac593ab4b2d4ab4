"""PETSc's preconditioners, on the assembled matrix of one stage."""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.loops.cellwise import CellMap

from ..foundation.errors import InputError
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from ..terms.description import Description
from .blocks import Blocks, PetscCopy
from .inverse import Inverse, PetscInverse
from .jacobian import BlockJacobian
from .multigrid import Multigrid
from .recipe import Recipe

PETSC_OPTIONS: dict[str, dict[str, object]] = {
    "ilu": {"pc_type": "bjacobi", "sub_pc_type": "ilu"},
    "asm": {"pc_type": "asm", "sub_pc_type": "ilu"},
    "sor": {"pc_type": "sor"},
    "jacobi": {"pc_type": "pbjacobi"},
    "direct": {"pc_type": "lu"},
}
# GAMG's own defaults are for symmetric elliptic matrices, and diverge on ours.
MULTIGRID_FOR_TRANSPORT = {
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "bjacobi",
}
WORKS_ON_BLOCKS = {"bjacobi", "asm", "ilu", "lu", "sor", "pbjacobi", "jacobi"}
PARALLEL_LU = ("mumps", "superlu_dist")


class OneLevel(PetscInverse):
    """A PC of PETSc's own. It knows the DMDA, so field splits may use the components' names."""

    def __init__(self, space: Space, recipe: Recipe, options: Options) -> None:
        defaults = PETSC_OPTIONS.get(recipe.name, {})
        kind, is_parallel = recipe.pc_type or defaults["pc_type"], space.comm.size > 1
        options.default(**(MULTIGRID_FOR_TRANSPORT if kind == "gamg" else defaults))
        if kind == "lu" and is_parallel and not any(map(PETSc.Sys.hasExternalPackage, PARALLEL_LU)):
            raise InputError(
                "LU on several ranks needs a PETSc built with MUMPS or SuperLU_DIST. "
                'Use solver.preconditioner = "multigrid", or -pc_type asm -sub_pc_type lu'
            )
        # Blocks are faster and pivot within a cell, but not every preconditioner takes them.
        needs_entries = recipe.needs_entries or (kind == "lu" and is_parallel)
        in_blocks = {kind, recipe.sub_pc_type} <= WORKS_ON_BLOCKS and not needs_entries
        blocks = Blocks.of_neighbours(space, for_ilu=False)
        self._whole = PetscCopy(space, blocks, in_blocks)
        # PETSc has no parallel ILU, so each rank factors its own cells' block, with the same options.
        self._is_local = kind == "ilu" and is_parallel
        super().__init__(space, blocks, self.matrix)
        if kind == "fieldsplit" and not space.grid.has_blocks:  # no DMDA spans blocks, so their splits go by number
            self.pc.setDM(space.grid.dmdas[0])
        self.pc.setFromOptions()

    @property
    def matrix(self) -> PETSc.Mat:
        return self._whole.matrix.getDiagonalBlock() if self._is_local else self._whole.matrix

    def rebuild(self) -> None:
        self._whole.update()
        self.pc.setOperators(self.matrix)
        self.pc.setUp()
        self.pc.setUpOnBlocks()


class AssembledInverses:
    """The matrix is mass + tau volume D', in components of size one: PETSc's tests of pivots are absolute."""

    def __init__(
        self, space: Space, description: Description, recipe: Recipe, natural_weights: np.ndarray, options: Options
    ) -> None:
        """The solver keeps `natural_weights`, the inverses of the components' sizes, up to date."""
        self._space, self._natural_weights, size = space, natural_weights, space.grid.components
        self._jacobian = BlockJacobian(space, description)
        is_multigrid = recipe.name == "multigrid"
        self.inertia: np.ndarray | float = 1.0
        """A factor on each cell's mass, for the next rebuild. A step in pseudo-time raises it."""
        self.uses_per_rebuild = 100 if recipe.name in ("multigrid", "direct") else 30
        self._new_solver = lambda: Multigrid(space, options) if is_multigrid else OneLevel(space, recipe, options)
        self._solvers: list[Inverse] = [self._new_solver()]  # now, so that a bad option shows before any work
        self._scale_in = CellMap(lambda r, mass, *factors: r * factors * mass[0], [size, 1], [size], size)
        self._scale_out = CellMap(lambda z, *factors: z / factors, [size], [size], size)

    def rebuild(self, point: PETSc.Vec, taus: list[float]) -> None:
        self._weights, self._taus = self._natural_weights.copy(), taus
        while len(self._solvers) < len(taus):
            self._solvers.append(self._new_solver())
        solvers, largest = self._solvers[: len(taus)], max(taus)
        assembled = solvers[taus.index(largest)].blocks
        assembled.clear(1.0)
        self._jacobian.blocks(point, self._weights, largest, assembled)
        for solver, tau in zip(solvers, taus, strict=True):
            if solver.blocks is not assembled:
                np.multiply(assembled.values, tau / largest, out=solver.blocks.values)
        for solver in solvers:
            solver.blocks.add_to_diagonal(self._jacobian.masses * self.inertia)
            solver.rebuild()

    def apply(self, which: int, state: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> None:
        solver, factors = self._solvers[which], (self._weights / self._space.weights).tolist()
        self._scale_in(rhs, self._jacobian.masses, solver.rhs, scalars=factors)
        self._scale_out(solver.solve(), out, scalars=factors)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._solvers[0].view(viewer)
