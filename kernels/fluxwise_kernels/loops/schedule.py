"""Plan a sweep: which row function runs on which piece of memory, and when.

The block is cut into tiles. A front marches through each tile along the slowest axis, and every layer runs just far
enough ahead of it. A layer keeps only the planes that are still to be read, in a ring, so what passes between the
layers stays in cache and the arrays are read once.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiler.layers import MARGIN, Layer
from ..compiler.native import cache_bytes
from ..compiler.passes import TALLIES, Pass, Place
from ..formulas.stencil import CELLS
from .block import FIELD_GHOSTS, TALLY_CELLS, Block

TILE_ROWS = 16
CACHE_PER_COLUMN = 2048  # bytes: the layers' rows in 2D, and as much again for the arrays that stream past
NARROWEST, WIDEST = 128, 1024


def tile_cells(block: Block) -> int:
    """Along x. Long rows stream best, as long as the layers stay in a core's own cache. In 3D they keep planes."""
    fitting = cache_bytes() // CACHE_PER_COLUMN // (4 if len(block.shape) == 3 else 1)
    return min(WIDEST, max(NARROWEST, fitting // MARGIN * MARGIN))


def pitch(block: Block) -> int:
    return tile_cells(block) + 3 * MARGIN


class Task(NamedTuple):
    """A pass on one stage, which reads either the arrays or their halos."""

    work: Pass
    stage: int
    in_halo: bool = False


@dataclass
class _Rows:
    """Many pieces of rows at once. Each array has one column for each piece, and a row for each axis."""

    first: np.ndarray
    count: np.ndarray
    corner: np.ndarray
    """The first cell of the piece's tile."""

    def only(self, chosen: np.ndarray) -> _Rows:
        return _Rows(self.first[:, chosen], self.count[chosen], self.corner[:, chosen])

    def within(self, low: float, high: float) -> _Rows:
        """The parts from x = low to before x = high."""
        start, stop = (np.clip(end, low, high).astype(int) for end in (self.first[0], self.first[0] + self.count))
        return _Rows(np.vstack([start, self.first[1:]]), stop - start, self.corner).only(stop > start)


class Schedule:
    """`calls` holds, call after call: the task's number, the count of cells, and an offset for each of its places.

    Those from `tallies_start` on run after the reductions are complete.
    """

    def __init__(
        self,
        passes: Sequence[Pass],
        layers: Mapping[Hashable, Layer],
        block: Block,
        stages: int,
        field_strides: Mapping[Hashable, np.ndarray],
        shared: frozenset[str],
    ) -> None:
        self._block, self._layers, self._field_strides, self._shared = block, layers, field_strides, shared
        self._shape = block.in_3d()[0]
        self._start, self._stop = np.zeros(3, int), self._shape.copy()
        wanted = {work.where for work in passes if not work.layer}
        if len(wanted) == 1 and isinstance(side := wanted.pop(), tuple):  # only one side's cells need the layers
            self._start[side[0]] = side[1] * (self._shape[side[0]] - 1)
            self._stop[side[0]] = self._start[side[0]] + 1
        self._tile = self._stop - self._start
        self._tile[0] = MARGIN * math.ceil(self._tile[0] / math.ceil(self._tile[0] / tile_cells(block)) / MARGIN)
        if len(block.shape) == 3:
            self._tile[1] = min(self._tile[1], TILE_ROWS)
        self._lay_out_scratch(stages)
        self._joined = next((work for work in passes if work.joined), None)

        self.tasks: list[Task] = []
        tables, keys = [], []
        for order, work in enumerate(passes):
            for stage in range(stages if work.layer else 1):
                for in_halo, rows in self._pieces(work):
                    task = Task(work, stage, in_halo)
                    offsets = [self._offsets(place, task, rows) for place in work.places]
                    tables.append(np.stack(np.broadcast_arrays(len(self.tasks), rows.count, *offsets), -1))
                    front = rows.first - (work.layer.high if work.layer else np.zeros(3, int))[:, None]
                    when = (rows.first[0], stage, order, *front[1:], *rows.corner[:2], work.where == TALLIES)
                    keys.append(np.array(np.broadcast_arrays(*when), dtype=np.int32))
                    self.tasks.append(task)
        self._put_in_order(tables, np.hstack(keys))

    def _put_in_order(self, tables: list[np.ndarray], keys: np.ndarray) -> None:
        lengths = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
        order, starts = np.lexsort(keys), np.empty(len(lengths), dtype=np.int64)
        starts[order] = np.cumsum(lengths[order]) - lengths[order]
        self.tallies_start = int(lengths[keys[-1] == 0].sum())
        self.calls = np.empty(lengths.sum(), dtype=np.int32)
        for table, own in zip(tables, np.split(starts, np.cumsum([len(t) for t in tables])), strict=False):
            if table.size and np.abs(table).max() > np.iinfo(np.int32).max:
                raise MemoryError("a rank's block has over 2^31 numbers")
            self.calls[own[:, None] + np.arange(table.shape[1])] = table

    def _lay_out_scratch(self, stages: int) -> None:
        """For each layer: its start, and how many rows it keeps along y and z."""
        self.scratch_size, self._scratch = 0, {}
        slowest = len(self._block.shape) - 1
        for name, layer in self._layers.items():
            kept = self._tile + layer.high - layer.low
            # A layer that no later plane reads needs only a ring of rows, too.
            for axis in range(slowest, 0, -1):
                kept[axis] = layer.high[axis] - layer.oldest[axis] + 1
                if kept[axis] > 1:
                    break
            self._scratch[name] = (self.scratch_size, kept[1], kept[2])
            self.scratch_size += stages * kept[1] * kept[2] * len(layer.values) * pitch(self._block)

    def _rows_of_tiles(self, low: np.ndarray, high: np.ndarray) -> _Rows:
        starts = list(map(np.arange, self._start, self._stop, self._tile))
        reach = [np.arange(low[axis], self._tile[axis] + high[axis]) for axis in (1, 2)]
        *corner, j, k = (grid.ravel() for grid in np.meshgrid(*starts, *reach, indexing="ij"))
        corners = np.array(corner)
        first = corners + np.array([np.full_like(j, low[0]), j, k])
        stop = np.minimum(corners + self._tile[:, None], self._stop[:, None]) + high[:, None]
        return _Rows(first, stop[0] - first[0], corners).only(first[1] < stop[1])

    def _pieces(self, work: Pass) -> Iterator[tuple[bool, _Rows]]:
        """The pieces of rows on which a pass runs, and whether they are ghost cells to be read from a halo."""
        shape, layer, origin = self._shape, work.layer, np.zeros((3, 1), int)
        if work.where == TALLIES:
            yield False, _Rows(origin + np.array([[self._block.cells], [0], [0]]), np.array([TALLY_CELLS]), origin)
            return
        rows = self._rows_of_tiles(*((layer.low, layer.high) if layer else np.zeros((2, 3), int)))
        if (both := self._joined) and not work.where and (layer is both.joined or work.result is both.result):
            inner = slice(1, len(self._block.shape))
            is_inside = ((rows.first >= rows.corner) & (rows.first < shape[:, None] - 1))[inner].all(axis=0)
            rows = rows.only(is_inside if work.joined else ~is_inside)
        if isinstance(work.where, tuple):
            axis, side = work.where
            index = shape[axis] - 1 if side else -1 if layer else 0  # the low side is the high face of a ghost cell
            if self._block.open_sides[axis][side]:
                yield False, rows.only(rows.first[axis] == index) if axis else rows.within(index, index + 1)
        elif layer and layer.name == CELLS:
            is_own = ((rows.first[1:] >= 0) & (rows.first[1:] < shape[1:, None])).all(axis=0)
            own = rows.only(is_own)
            yield from ((True, own.within(-np.inf, 0)), (False, own.within(0, shape[0])))
            yield from ((True, own.within(shape[0], np.inf)), (True, rows.only(~is_own)))
        else:
            yield False, rows

    def _offsets(self, place: Place, task: Task, rows: _Rows) -> np.ndarray | int:
        """In doubles, from the start of the memory that the place is in."""
        block, stage = self._block, 0 if place.name in self._shared else task.stage + place.stage
        i, j, k = index = rows.first + np.array(place.offset)[:, None]
        if place.kind == "accumulators":
            return 0
        if place.kind == "field":
            return self._field_strides[place.name] @ (index + FIELD_GHOSTS)
        if place.kind == "layer":
            start, kept_rows, kept_planes = self._scratch[place.name]
            row = (stage * kept_planes + k % kept_planes) * kept_rows + j % kept_rows
            low = 0 if place.name == CELLS else self._layers[place.name].low[0]
            return start + row * place.width * pitch(block) + MARGIN + i - rows.corner[0] - low
        if task.in_halo:
            return (stage * (block.halo_cells + block.spare_cells) + block.halo_place(i, j, k)) * place.width
        if place.kind != "array":  # only to be fetched into cache: what this row of the front, or the next, will use
            ahead = self._layers[CELLS].high + np.array([0, 1, 0]) if place.kind == "ahead" else np.zeros(3, int)
            _, j, k = index + (ahead - (task.work.layer.high if task.work.layer else 0))[:, None]
        cell = (k * self._shape[1] + j) * self._shape[0] + i
        return (stage * (block.cells + TALLY_CELLS) + cell) * place.width
