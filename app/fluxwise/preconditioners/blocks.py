"""A rank's rows of a sparse matrix that has a block for each pair of neighbouring cells."""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.loops.blocks import column_placer, diagonal_adder
from fluxwise_kernels.loops.incomplete_lu import Pattern

from ..mesh.layout import Layout
from ..parallel.runtime import PETSc
from ..space.discretisation import Space


def _starts(rows: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])


def _along_the_joins(rows: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """The reverse Cuthill-McKee order. ILU copes with thin cells only if it takes a grid line's cells in turn."""
    table = _starts(rows, count).astype(PETSc.IntType), columns.astype(PETSc.IntType), np.ones(len(rows))
    graph = PETSc.Mat().createAIJ((count, count), csr=table, comm=PETSc.COMM_SELF)
    by_row, by_column = graph.getOrdering("rcm")
    order = by_row.getIndices().copy()
    for thing in (by_row, by_column, graph):
        thing.destroy()
    return order


class Blocks:
    """The blocks lie in the order in which ILU takes them. A cell's number is that in the `layout`."""

    def __init__(self, layout: Layout, size: int, rows: np.ndarray, columns: np.ndarray, is_box: bool) -> None:
        """There is a block for each pair of `rows` and `columns`, which may repeat, as they do on a thin grid."""
        self.layout, self.size, count, total = layout, size, layout.own_cells, layout.cell_count
        pairs, places = np.unique((rows - layout.first) * total + columns, return_inverse=True)
        rows, columns = np.divmod(pairs, total)
        cells = columns - layout.first
        is_own = (cells >= 0) & (cells < count)
        self.ghosts, ghost_numbers = np.unique(columns[~is_own], return_inverse=True)
        """The cells of other ranks that the rows read. In the pattern they come after this rank's own."""
        cells[~is_own] = count + ghost_numbers
        order = np.arange(count) if is_box else _along_the_joins(rows[is_own], cells[is_own], count)
        turns = np.full(count + len(self.ghosts), -1)
        turns[order] = np.arange(count)

        part = np.sign(turns[rows] - turns[cells]) % 3  # 0, 1 and 2 stand for the diagonal, L and U
        lines = part * count + turns[rows]
        stored = np.argsort(lines, kind="stable")
        numbers = np.empty(len(pairs), dtype=np.int32)
        numbers[stored] = np.arange(len(pairs))
        self.places = numbers[places.ravel()]
        """The block of each pair that was given."""
        self.diagonal = turns[:count].astype(np.int32)
        """The block of each cell with itself."""

        mirrors, lower = np.full(len(pairs), -1), np.flatnonzero((part == 1) & is_own)
        wanted = cells[lower] * total + rows[lower] + layout.first
        found = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1)
        mirrors[lower] = np.where(pairs[found] == wanted, numbers[found], -1)
        starts = _starts(lines, 3 * count)
        tables = order, starts[count : 2 * count + 1], starts[2 * count :], cells[stored], mirrors[stored]
        self.pattern = Pattern(*(table.astype(np.int32) for table in tables))
        self.values: np.ndarray = np.empty((len(pairs), size, size))
        """Shaped (block, column, row)."""
        self.share = 1.0
        """The values are the matrix times this."""
        self._targets, self._sums = np.empty(0, np.int32), np.empty((0, size, size))
        self._choose_kernels()

    def _choose_kernels(self) -> None:
        self._place_column, self._add_to_diagonal = column_placer(self.size, self.kind), diagonal_adder(self.kind)

    @classmethod
    def of_neighbours(cls, space: Space, for_ilu: bool) -> Blocks:
        """Its `places` follow those of the grid's `neighbours`."""
        grid, columns = space.grid, space.grid.neighbours()
        rows = np.repeat(columns[:, 0], columns.shape[1])
        return cls(grid.layout, grid.components, rows, columns.ravel(), grid.is_box or not for_ilu)

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """For each block, the numbers of the cells of its row and of its column."""
        order, lower, upper, cells, _ = self.pattern
        numbers = np.concatenate([self.layout.first + np.arange(len(order)), self.ghosts])
        rows = np.concatenate([order, np.repeat(order, np.diff(lower)), np.repeat(order, np.diff(upper))])
        return numbers[rows], numbers[cells]

    @property
    def kind(self) -> str:
        """The values' type, as the kernels name it."""
        return f"f{self.values.itemsize}"

    @property
    def is_rounded(self) -> bool:
        return bool(len(self._targets))

    def round_values(self, coarse: Blocks | None) -> None:
        """Keep the values in single precision, or with None in double again. They must then be assembled anew.

        Smooth errors hide behind cancellations that rounding would spoil. So the `coarse` matrix, whose `places` say
        where each of our blocks belongs, is summed from the entries as they arrive, in double precision.
        """
        self.values = np.empty(self.values.shape, np.float32 if coarse else float)
        self._targets, self._sums = (coarse.places, coarse.values) if coarse else (self._targets[:0], self._sums[:0])
        self._choose_kernels()

    def clear(self, magnitude: float) -> None:
        """Begin a matrix whose entries are of about that size."""
        self.share = 1 / magnitude if self.is_rounded else 1.0
        self.values.fill(0.0)
        self._sums.fill(0.0)

    def add_column(
        self, changes: np.ndarray, column: int, has_moved: np.ndarray, places: np.ndarray, masses: np.ndarray
    ) -> None:
        """The arguments are those of `column_placer`'s kernel."""
        self._place_column(
            changes, column, has_moved, places, masses, self.values, self.share, self._targets, self._sums
        )

    def add_to_diagonal(self, values: np.ndarray, least: float = 0.0) -> None:
        """Each cell's entries gain its value, but at least that share of their own size."""
        self._add_to_diagonal(self.diagonal, values, least, self.values, self.share, self._targets, self._sums)


class PetscCopy:
    """The same matrix for PETSc's preconditioners. A DMDA's own know no joins, and have no block format in 1D."""

    def __init__(self, space: Space, blocks: Blocks, in_blocks: bool) -> None:
        self._blocks, size, first, cells = blocks, blocks.size, blocks.layout.first, blocks.layout.own_cells
        self._rows, self._columns = (numbers.astype(PETSc.IntType)[:, None] for numbers in blocks.coordinates())
        is_own, rows = blocks.pattern.cells < cells, self._rows[:, 0] - first
        counts = [np.bincount(rows[part], minlength=cells).astype(PETSc.IntType) for part in (is_own, ~is_own)]
        in_blocks = in_blocks and size > 1
        create = PETSc.Mat().createBAIJ if in_blocks else PETSc.Mat().createAIJ
        nonzeros = tuple(counts if in_blocks else (np.repeat(count * size, size) for count in counts))
        self.matrix = space.owner.own(create(((cells * size, None),) * 2, bsize=size, nnz=nonzeros, comm=space.comm))
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def update(self) -> None:
        values = self._blocks.values
        self.matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        self.matrix.setValuesBlockedRCV(self._rows, self._columns, values.reshape(len(values), -1))
        self.matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, True)
        self.matrix.assemble()
