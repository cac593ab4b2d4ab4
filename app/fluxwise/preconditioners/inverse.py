"""What the solvers ask of an approximate inverse of one assembled matrix."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from .blocks import Blocks


class Inverse(Protocol):
    blocks: Blocks
    """Fill in their values before each `rebuild`, which may overwrite them."""
    rhs: np.ndarray
    """Fill it in before each `solve`, which may overwrite it. It is shaped (cells, components)."""

    def rebuild(self) -> None: ...

    def solve(self) -> np.ndarray:
        """The result lasts until the next call."""

    def view(self, viewer: PETSc.Viewer) -> None: ...


class PetscInverse:
    """An `Inverse` whose work a PC does."""

    def __init__(self, space: Space, blocks: Blocks, matrix: PETSc.Mat) -> None:
        self.blocks, self._is_local = blocks, matrix.comm.size < space.comm.size
        self.rhs, self._solution = np.zeros((2, blocks.layout.own_cells, blocks.size))
        self._vectors = [
            space.owner.own(PETSc.Vec().createWithArray(entries, (entries.size, None), blocks.size, matrix.comm))
            for entries in (self.rhs, self._solution)
        ]
        self.pc = space.owner.own(PETSc.PC().create(matrix.comm))
        self.pc.setOperators(matrix)

    def solve(self) -> np.ndarray:
        self._vectors[0].getArray()  # so that PETSc forgets the vector's norm
        self.pc.apply(*self._vectors)
        return self._solution

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._is_local:
            viewer.printfASCII("  type: ilu, on each rank's own cells\n")
        else:
            self.pc.view(viewer)
