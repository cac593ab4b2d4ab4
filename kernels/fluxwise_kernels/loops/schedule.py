"""Plan a sweep: which row function runs on which piece of memory, and when.

The block is cut into tiles. A front marches through each tile along the slowest axis, and every layer runs just far
enough ahead of it. A layer keeps only the planes that are still to be read, in a ring, so what passes between the
layers stays in cache and the arrays are read once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiler.layers import MARGIN, Layer
from ..compiler.native import cache_bytes
from ..compiler.passes import TALLIES, Pass, Place
from ..formulas.stencil import CELLS, Side
from .block import FIELD_GHOSTS, TALLY_CELLS, Block, Storage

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
    order: int
    """The pass's place among the passes."""
    stage: int
    in_halo: bool


def tasks_of(passes: Sequence[Pass], stages: int) -> list[Task]:
    return [
        Task(work, order, stage, in_halo)
        for order, work in enumerate(passes)
        for stage in range(stages if work.layer else 1)
        for in_halo in ((False, True) if work.layer and work.layer.name == CELLS else (False,))
    ]


def tally_calls(tasks: Sequence[Task], storage: Storage, shared: frozenset[str]) -> np.ndarray:
    """The calls on the tallies, in the form of `Schedule.calls`. They run once all blocks are done."""
    calls = []
    for number, task in enumerate(tasks):
        if task.work.where == TALLIES:
            calls += [number, TALLY_CELLS]
            for place in task.work.places:
                stage = 0 if place.name in shared else place.stage
                calls.append((stage * storage.stage_length(False) + storage.cell_starts[-1]) * place.width)
    return _as_int32(np.array(calls, dtype=np.int64))


def _as_int32(table: np.ndarray) -> np.ndarray:
    if table.size and np.abs(table).max() > np.iinfo(np.int32).max:
        raise MemoryError("a rank's cells hold over 2^31 numbers")
    return table.astype(np.int32)


def _stacked(rows: Sequence[np.ndarray | int], length: int, kind: type) -> np.ndarray:
    table: np.ndarray = np.empty((len(rows), length), kind)
    for index, row in enumerate(rows):
        table[index] = row
    return table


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

    The offsets count from the block's own start in each memory.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        layers: Mapping[Hashable, Layer],
        block: Block,
        storage: Storage,
        field_strides: Mapping[Hashable, np.ndarray],
        shared: frozenset[str],
    ) -> None:
        self._block, self._layers, self._field_strides, self._shared = block, layers, field_strides, shared
        self._shape, self._storage = block.in_3d()[0], storage
        self._start, self._stop = np.zeros(3, int), self._shape.copy()
        self._known_rows: dict[tuple[bytes, bytes], _Rows] = {}
        wanted = {task.work.where for task in tasks if not task.work.layer}
        if len(wanted) == 1 and isinstance(side := wanted.pop(), Side):  # only one side's cells need the layers
            if side not in block.sides:
                self.calls, self.scratch_size = np.empty(0, dtype=np.int32), 0
                return
            self._start[side.axis] = side.end * (self._shape[side.axis] - 1)
            self._stop[side.axis] = self._start[side.axis] + 1
        self._tile = self._stop - self._start
        self._tile[0] = MARGIN * math.ceil(self._tile[0] / math.ceil(self._tile[0] / tile_cells(block)) / MARGIN)
        if len(block.shape) == 3:
            self._tile[1] = min(self._tile[1], TILE_ROWS)
        self._lay_out_scratch(1 + max(task.stage for task in tasks))
        self._joined = next((task.work for task in tasks if task.work.joined), None)

        tables, keys = [], []
        for number, task in enumerate(tasks):
            for rows in filter(lambda rows: len(rows.count), self._pieces(task)):
                offsets = [self._offsets(place, task, rows) for place in task.work.places]
                tables.append(_stacked([number, rows.count, *offsets], len(rows.count), np.int64).T)
                front = rows.first - (task.work.layer.high if task.work.layer else np.zeros(3, int))[:, None]
                when = (rows.first[0], task.stage, task.order, *front[1:], *rows.corner[:2])
                keys.append(_stacked(when, len(rows.count), np.int32))
        self.calls = self._in_order(tables, np.hstack(keys)) if tables else np.empty(0, dtype=np.int32)

    @staticmethod
    def _in_order(tables: list[np.ndarray], keys: np.ndarray) -> np.ndarray:
        lengths = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
        order, starts = np.lexsort(keys), np.empty(len(lengths), dtype=np.int64)
        starts[order] = np.cumsum(lengths[order]) - lengths[order]
        calls = np.empty(lengths.sum(), dtype=np.int32)
        for table, own in zip(tables, np.split(starts, np.cumsum([len(t) for t in tables])), strict=False):
            calls[own[:, None] + np.arange(table.shape[1])] = _as_int32(table)
        return calls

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
        if (key := (low.tobytes(), high.tobytes())) in self._known_rows:
            return self._known_rows[key]
        starts = list(map(np.arange, self._start, self._stop, self._tile))
        reach = [np.arange(low[axis], self._tile[axis] + high[axis]) for axis in (1, 2)]
        *corner, j, k = (grid.ravel() for grid in np.meshgrid(*starts, *reach, indexing="ij"))
        corners = np.array(corner)
        first = corners + np.array([np.full_like(j, low[0]), j, k])
        stop = np.minimum(corners + self._tile[:, None], self._stop[:, None]) + high[:, None]
        return self._known_rows.setdefault(key, _Rows(first, stop[0] - first[0], corners).only(first[1] < stop[1]))

    def _pieces(self, task: Task) -> Iterator[_Rows]:
        """The pieces of rows on which a task runs."""
        work, shape, layer = task.work, self._shape, task.work.layer
        if work.where is not None and work.where not in self._block.sides:
            return
        rows = self._rows_of_tiles(*((layer.low, layer.high) if layer else np.zeros((2, 3), int)))
        if (both := self._joined) and not work.where and (layer is both.joined or work.result is both.result):
            inner = slice(1, len(self._block.shape))
            is_inside = ((rows.first >= rows.corner) & (rows.first < shape[:, None] - 1))[inner].all(axis=0)
            rows = rows.only(is_inside if work.joined else ~is_inside)
        if isinstance(work.where, Side):
            yield from self._on_side(rows, work.where, bool(layer))
        elif layer and layer.name == CELLS:
            is_own = ((rows.first[1:] >= 0) & (rows.first[1:] < shape[1:, None])).all(axis=0)
            own = rows.only(is_own)
            if task.in_halo:
                yield from (own.within(-np.inf, 0), own.within(shape[0], np.inf), rows.only(~is_own))
            else:
                yield own.within(0, shape[0])
        else:
            yield rows

    def _on_side(self, rows: _Rows, side: Side, are_faces: bool) -> Iterator[_Rows]:
        """The parts of the rows that are the side's faces, or the cells that touch them."""
        axis, mask = side.axis, self._block.sides[side]
        mask = mask.reshape((1,) * (3 - mask.ndim) + mask.shape)
        index = self._shape[axis] - 1 if side.end else -1 if are_faces else 0  # a low face is a ghost cell's high one
        rows = rows.only(rows.first[axis] == index) if axis else rows.within(index, index + 1)
        changes = (1 + np.flatnonzero((mask[..., 1:] != mask[..., :-1]).any(axis=(0, 1)))).tolist()
        for start, stop in itertools.pairwise([-np.inf, *changes, np.inf]):
            part = rows.within(start, stop)
            i, j, k = np.clip(part.first, 0, np.array(mask.shape[::-1])[:, None] - 1)
            yield part.only(mask[k, j, i])

    def _offsets(self, place: Place, task: Task, rows: _Rows) -> np.ndarray | int:
        """In doubles, from the start of the memory that the place is in."""
        block, stage = self._block, 0 if place.name in self._shared else task.stage + place.stage
        if place.kind == "accumulators":
            return 0
        index = rows.first + np.array(place.offset)[:, None] if any(place.offset) else rows.first
        i, j, k = index[0], index[1], index[2]  # unpacking an array is several times as slow
        if place.kind == "field":
            return self._field_strides[place.name] @ (index + FIELD_GHOSTS)
        if place.kind == "next field":  # after a tile's last row comes the first of its next plane
            low, high = (task.work.layer.low[1], task.work.layer.high[1]) if task.work.layer else (0, 0)
            end = np.minimum(rows.corner[1] + self._tile[1], self._stop[1]) + high
            is_last = rows.first[1] + 1 >= end
            j = np.where(is_last, rows.corner[1] + low + place.offset[1], j + 1)
            return self._field_strides[place.name] @ (np.array([i, j, k + is_last]) + FIELD_GHOSTS)
        if place.kind == "layer":
            start, kept_rows, kept_planes = self._scratch[place.name]
            row = (stage * kept_planes + k % kept_planes) * kept_rows + j % kept_rows
            low = 0 if place.name == CELLS else self._layers[place.name].low[0]
            return start + row * place.width * pitch(block) + MARGIN + i - rows.corner[0] - low
        if task.in_halo:
            return (stage * self._storage.stage_length(True) + block.halo_place(i, j, k)) * place.width
        if place.kind != "array":  # only to be fetched into cache: what this row of the front, or the next, will use
            ahead = self._layers[CELLS].high + np.array([0, 1, 0]) if place.kind == "ahead" else np.zeros(3, int)
            _, j, k = index + (ahead - (task.work.layer.high if task.work.layer else 0))[:, None]
        cell = (k * self._shape[1] + j) * self._shape[0] + i
        return (stage * self._storage.stage_length(False) + cell) * place.width
