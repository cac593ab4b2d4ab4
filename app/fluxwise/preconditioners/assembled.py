"""PETSc's preconditioners, on the assembled matrix of one stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..case.schema import SolverSettings
from ..foundation.errors import InputError
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.stages import StageEquations
from .jacobian import BlockJacobian

RECIPES: dict[str, dict[str, object]] = {
    "ilu": {"pc_type": "bjacobi", "sub_pc_type": "ilu"},
    "asm": {"pc_type": "asm", "sub_pc_type": "ilu"},
    "sor": {"pc_type": "sor"},
    "jacobi": {"pc_type": "pbjacobi"},
}
# GAMG's own defaults are for symmetric elliptic matrices, and diverge on ours.
MULTIGRID_FOR_TRANSPORT = {
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "bjacobi",
}
WORKS_ON_BLOCKS = {"bjacobi", "asm", "ilu", "lu", "sor", "pbjacobi", "jacobi"}
PARALLEL_LU = ("mumps", "superlu_dist")


def apply_to_arrays(pc: Any, views: tuple[Any, Any], rhs: np.ndarray, out: np.ndarray) -> None:
    for view, array in zip(views, (rhs, out), strict=True):
        view.placeArray(array)
    try:
        pc.apply(*views)
    finally:
        for view in views:
            view.resetArray()


class AssembledInverses:
    uses_per_rebuild = 30

    def __init__(self, equations: StageEquations, settings: SolverSettings, options: Options) -> None:
        self._space = space = equations.space
        if "pc_type" not in options.chosen:
            options.default(**RECIPES[settings.preconditioner])
        kind = options.chosen.get("pc_type") or RECIPES[settings.preconditioner]["pc_type"]
        is_parallel_lu = kind == "lu" and space.comm.size > 1
        if is_parallel_lu and not any(map(PETSc.Sys.hasExternalPackage, PARALLEL_LU)):
            raise InputError(
                "-pc_type lu on several ranks needs a PETSc built with MUMPS or SuperLU_DIST. "
                "Use -pc_type asm -sub_pc_type lu"
            )
        if kind == "gamg":
            options.default(**MULTIGRID_FOR_TRANSPORT)
        # PETSc has no parallel ILU, so each rank factors its own cells' block, with the same options.
        self._is_local = kind == "ilu" and space.comm.size > 1
        # Blocks are faster and pivot within a cell, but not every preconditioner takes them.
        kinds = {kind, options.chosen.get("sub_pc_type", "ilu")}
        self._in_blocks = kinds <= WORKS_ON_BLOCKS and space.grid.components > 1 and not is_parallel_lu
        self._jacobian = BlockJacobian(space, equations.solution)
        self._pairs: list[tuple[Any, Any]] = []
        self._add_pair()
        self._views = tuple(map(space.owner.own, self._operator(self._pairs[0][0]).createVecs()))

    def _operator(self, matrix: Any) -> Any:
        return matrix.getDiagonalBlock() if self._is_local else matrix

    def _add_pair(self) -> None:
        space = self._space
        matrix = space.owner.own(self._jacobian.new_matrix(self._in_blocks))
        pc = space.owner.own(PETSc.PC().create(PETSc.COMM_SELF if self._is_local else space.comm))
        pc.setOperators(self._operator(matrix))
        pc.setFromOptions()
        self._pairs.append((matrix, pc))

    def rebuild(self, point: Any, taus: list[float]) -> None:
        blocks = self._jacobian.blocks(point)
        while len(self._pairs) < len(taus):
            self._add_pair()
        for (matrix, pc), tau in zip(self._pairs, taus, strict=False):
            self._jacobian.fill(matrix, blocks, tau)
            pc.setOperators(self._operator(matrix))
            pc.setUp()
            pc.setUpOnBlocks()

    def apply(self, which: int, state: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> None:
        apply_to_arrays(self._pairs[which][1], self._views, rhs, out)

    def view(self, viewer: Any) -> None:
        if self._is_local:
            viewer.printfASCII("  type: ilu, on each rank's own cells\n")
        else:
            self._pairs[0][1].view(viewer)
