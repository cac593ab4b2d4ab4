"""The DMDA, and where each cell lives."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fluxwise_kernels.loops.divergence import Block

from ..case import Case
from ..foundation.errors import InputError
from ..parallel.runtime import Owner, PETSc
from .partition import process_grid

PIECE_CELLS = 2**15  # NumPy works through a block in pieces, so that its temporaries stay small


class Grid:
    """Tuples over the axes start with x. Arrays, and the slices that index them, end with x."""

    def __init__(self, case: Case, comm: Any, options: Mapping[str, str], owner: Owner) -> None:
        self.comm, self.cells, self.spacing = comm, case.grid.cells, case.spacing
        self.boundaries, self.domain = case.boundaries, case.problem.domain
        self.components = len(case.problem.law.components)
        self.cell_volume = math.prod(self.spacing)
        periodic = [low == "periodic" for low, _ in self.boundaries]
        self.ranks = process_grid(self.cells, comm.size, options)
        for name in options:
            if name.startswith(("da_grid_", "da_refine")):
                raise InputError(f"-{name} would change the grid behind the case's back. Set grid.cells instead")
        kinds = PETSc.DM.BoundaryType
        self.dmda = owner.own(
            PETSc.DMDA().create(
                dof=self.components, sizes=self.cells, proc_sizes=self.ranks, comm=comm, setup=False,
                boundary_type=[kinds.PERIODIC if is_periodic else kinds.NONE for is_periodic in periodic],
                stencil_type=PETSc.DMDA.StencilType.STAR, stencil_width=1,
            )
        )  # fmt: skip
        self.dmda.setFromOptions()
        self.dmda.setUp()
        self.ranges = [(int(start), int(stop)) for start, stop in self.dmda.getRanges()]
        self.region = tuple(slice(*ends) for ends in self.ranges[::-1])
        open_sides = tuple(
            (not wraps and start == 0, not wraps and stop == size)
            for wraps, (start, stop), size in zip(periodic, self.ranges, self.cells, strict=True)
        )
        ghosts = 2 if case.space.reconstruction == "muscl" else 1
        self.block = Block(tuple(stop - start for start, stop in self.ranges), self.spacing, open_sides, ghosts)
        self.array_shape = (*self.block.shape[::-1], self.components)

        self._widths = [np.array(widths, dtype=np.int64) for widths in self.dmda.getOwnershipRanges()]
        self.cells_by_rank = np.ravel(math.prod(np.ix_(*self._widths[::-1])))
        self.first_by_rank = np.cumsum(self.cells_by_rank) - self.cells_by_rank

    def locate(self, indices: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The owner and the place there of each cell in the product of these indices, shaped like an array."""
        rank, place = np.zeros((), dtype=np.int64), np.zeros((), dtype=np.int64)
        for index, widths in zip(np.ix_(*indices[::-1]), self._widths[::-1], strict=True):
            ends = np.cumsum(widths)
            part = np.searchsorted(ends, index, side="right")
            rank = rank * len(widths) + part
            place = place * widths[part] + index - (ends - widths)[part]
        return rank, place

    def shifted(self, axis: int, positions: np.ndarray) -> list[np.ndarray]:
        """The block's indices with other positions along one axis. Outside the grid, the cells that ghosts copy."""
        size, (low, high) = self.cells[axis], self.boundaries[axis]
        if low == "periodic":
            positions = positions % size
        if low == "wall":
            positions = np.where(positions < 0, np.minimum(-1 - positions, size - 1), positions)
        if high == "wall":
            positions = np.where(positions >= size, 2 * size - 1 - positions, positions)
        inside = np.clip(positions, 0, size - 1)
        return [inside if other == axis else np.arange(*ends) for other, ends in enumerate(self.ranges)]

    def neighbours(self, axis: int, offset: int) -> np.ndarray:
        """In the DMDA's numbering, the cell that lies `offset` along the axis from each cell of the block."""
        rank, place = self.locate(self.shifted(axis, np.arange(*self.ranges[axis]) + offset))
        return (self.first_by_rank[rank] + place).astype(PETSc.IntType)

    def centre(self, axis: int, index: Any) -> Any:
        return self.domain[axis][0] + (index + 0.5) * self.spacing[axis]

    def slices(self) -> list[slice]:
        """The block in pieces, along its first array axis."""
        length = self.block.shape[-1]
        thickness = max(1, PIECE_CELLS * length // self.block.cells)
        return [slice(start, start + thickness) for start in range(0, length, thickness)]

    def pieces(self) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Each of the slices with its cells' coordinates."""
        lines = [self.centre(axis, np.arange(*ends)) for axis, ends in enumerate(self.ranges)]
        for piece in self.slices():
            yield piece, list(np.meshgrid(lines[-1][piece], *lines[-2::-1], indexing="ij"))[::-1]
