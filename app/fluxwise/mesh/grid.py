"""A rank's share of the mesh: its parts of the blocks, where their cells lie, and what lies around them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fluxwise_kernels.loops.block import FIELD_GHOSTS

from ..case import Case
from ..foundation.errors import InputError
from ..laws.base import AXES
from ..parallel.runtime import MPI, Owner, together
from .dmdas import new_dmdas
from .layout import Layout
from .lines import is_box
from .metrics import Metrics, Shapes
from .nodes import NodeStore, with_periods
from .padding import ghost_indices, padded, unpadded
from .partition import share_blocks
from .walking import Paths, Places

PIECE_CELLS = 2**15  # NumPy works through a part in pieces, so that its temporaries stay small


class Grid:
    """Tuples over the axes start with x. Arrays, and the slices that index them, end with x.

    A *flat* array has this rank's cells, part after part. A *padded* array belongs to one part, and has FIELD_GHOSTS
    cells around it; it may have length one along an axis where it does not vary. Methods take a part by its place in
    `parts`, and a cell by its index within that part.
    """

    def __init__(self, case: Case, comm: MPI.Comm, options: Mapping[str, str], owner: Owner) -> None:
        names, self.comm, self.geometry = case.problem.law.components, comm, case.geometry
        self.components, self.is_uniform, self.dimensions = (
            len(names),
            self.geometry.is_uniform,
            case.topology.dimensions,
        )
        self.spacing, self.domain = case.spacing, case.problem.domain
        self.layout = layout = Layout(share_blocks(case.topology, comm.size, options), comm.rank)
        self.parts, self.own_cells = layout.parts, layout.own_cells
        self.dmdas = new_dmdas(case.topology, layout, names, comm, options, owner)
        with together(comm):
            self.topology = with_periods(case, self.parts)
        self.paths, self.is_box = Paths(self.topology), is_box(self.topology)
        self.has_blocks = len(self.topology.cells) > 1
        self._blocks = np.array([part.block for part in self.parts])
        self._starts, self._shapes = np.array([p.start for p in self.parts]), np.array([p.shape for p in self.parts])
        self.metrics: list[Metrics] = []
        """For each part, unless the grid is uniform."""
        self.mean_volume = math.prod(self.spacing)
        self.volumes = np.broadcast_to(self.mean_volume, self.own_cells)
        """A flat array."""
        if not self.is_uniform:
            self._measure(NodeStore(case, layout, self.paths, comm))
        self.total_volume = self.mean_volume * layout.cell_count

    def _measure(self, store: NodeStore) -> None:
        shapes = [Shapes(nodes) for nodes in store.nodes]
        volumes, votes = [cells.volumes() for cells in shapes], np.zeros(len(self.topology.cells))
        # In a block that is numbered left-handed every volume is negative. The majority decides, so that a fold shows.
        votes[self._blocks] = [np.sign(values).sum() for values in volumes]
        self.comm.Allreduce(MPI.IN_PLACE, votes)
        hands, folds = np.where(votes[self._blocks] >= 0, 1.0, -1.0), []
        for part, cells, hand, values in zip(self.parts, shapes, hands, volumes, strict=True):
            for place in np.argwhere(cells.is_folded(hand, values))[:1]:
                index, centre = place + part.start[::-1], cells.centres()[(slice(None), *place)]
                folds.append((part.block, index.tolist(), centre.tolist()))
        if folds := [fold for fold in self.comm.allgather(min(folds, default=None)) if fold]:
            block, index, centre = min(folds)
            raise InputError(
                f"the grid is folded: {self.describe_cell(block, index[::-1], centre)} is turned over or has no "
                "volume. Mend the mapping or the grid file there"
            )
        if self.dimensions == 1 and votes.min() < 0:
            raise InputError("the nodes of a 1D grid must increase. Reverse the mapping or the grid file")
        self.volumes = np.abs(np.concatenate([values.ravel() for values in volumes]))
        self.mean_volume = float(self.comm.allreduce(self.volumes.sum()) / self.layout.cell_count)
        ghosts = np.split(store.corners(self._all_ghosts), self._ghost_starts[1:-1], axis=1)
        self.metrics = list(map(Metrics, shapes, map(Shapes, ghosts), hands))

    def describe_cell(self, block: int, index: Sequence[int], centre: Sequence[float]) -> str:
        """For a message. The block counts from 1, as in its file, and the cell from 0, as in a frame's arrays."""
        position = ", ".join(f"{AXES[axis]} = {x:.6g}" for axis, x in enumerate(centre))
        return f"cell {list(index)}{f' of block {block + 1}' * self.has_blocks} ({position})"

    def find(self, part: np.ndarray, index: np.ndarray) -> Places:
        """The cells with these indices, which may lie outside their parts."""
        inside = np.clip(index, 0, self._shapes[part] - 1)
        return self.paths.walk(self._blocks[part], self._starts[part] + inside, index - inside)

    def numbers(self, places: Places) -> np.ndarray:
        """The layout's number of the cell that each walker stands in."""
        return self.layout.numbers(places.block, places.index)

    def beside(self, axis: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The parts and the indices of the cells at the low or high end of every part, in the order of flat arrays."""
        shapes = np.where(np.arange(self.dimensions) == axis, 1, self._shapes)
        sizes = shapes.prod(axis=1)
        part = np.repeat(np.arange(len(sizes)), sizes)
        within, strides = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[part], np.cumprod(shapes, 1) // shapes
        index = within[:, None] // strides[part] % shapes[part]
        index[:, axis] = end * (self._shapes[part, axis] - 1)
        return part, index

    def flat_places(self, part: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Where these own cells lie in a flat array."""
        return self.layout.numbers(self._blocks[part], self._starts[part] + index) - self.layout.first

    def indices_of(self, cell: int) -> tuple[int, list[int]]:
        """The block of the cell at this place in a flat array, and its index there."""
        part = next(part for part in self.parts if cell < part.cells.stop)
        index = np.unravel_index(cell - part.cells.start, part.shape[::-1])[::-1]
        return part.block, np.add(index, part.start).tolist()

    def in_blocks(self, part: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blocks of these cells, and their indices there."""
        return self._blocks[part], self._starts[part] + index

    def neighbours(self) -> np.ndarray:
        """For each own cell, the numbers of itself and of the cells below and above it along each axis.

        Beyond a boundary, the cell itself stands in.
        """
        own = self.layout.first + np.arange(self.own_cells)
        numbers, strides = (
            np.repeat(own[:, None], 1 + 2 * self.dimensions, 1),
            np.cumprod(self._shapes, 1) // self._shapes,
        )
        for axis, end in itertools.product(range(self.dimensions), (0, 1)):
            column, step = numbers[:, 1 + 2 * axis + end], (2 * end - 1) * np.eye(self.dimensions, dtype=int)[axis]
            column += np.repeat(strides @ step, self._shapes.prod(axis=1))
            part, index = self.beside(axis, end)
            column[self.flat_places(part, index)] = self.numbers(self.find(part, index + step))
        return numbers

    @cached_property
    def _ghost_starts(self) -> np.ndarray:
        return np.cumsum([0, *((self._shapes + 2 * FIELD_GHOSTS).prod(axis=1) - self._shapes.prod(axis=1))])

    @cached_property
    def _all_ghosts(self) -> Places:
        part = np.repeat(np.arange(len(self.parts)), np.diff(self._ghost_starts))
        return self.find(part, np.concatenate([ghost_indices(part.shape) for part in self.parts]))

    def forget_scaffolding(self) -> None:
        """Drop what was kept for making the fields. It is computed again if anything asks for it."""
        vars(self).pop("_all_ghosts", None)
        for metrics in self.metrics:
            vars(metrics).pop("centres", None)

    def ghosts(self, part: int) -> Places:
        """What lies at each of the part's `ghost_indices`."""
        return self._all_ghosts[slice(*self._ghost_starts[part : part + 2])]

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Views of a flat array, each shaped like a part. Any further axes stay last."""
        return [flat[part.cells].reshape(*part.shape[::-1], *flat.shape[1:]) for part in self.parts]

    def flat(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The own cells of one padded array for each part."""
        return np.concatenate([unpadded(a, part.shape).ravel() for a, part in zip(arrays, self.parts, strict=True)])

    def for_users(self, values: Sequence[Any]) -> Any:
        """From one value for each part: that value on a grid of one block, or else a dict by the blocks' numbers."""
        by_block = sorted(zip((self._blocks + 1).tolist(), values, strict=True), key=lambda pair: pair[0])
        return dict(by_block) if self.has_blocks else values[0]

    def centres(self, part: int, face_axis: int | None = None, wrapped: bool = False) -> list[np.ndarray]:
        """Padded coordinates of the cells, or of their high faces. `wrapped` takes periodic images into the domain."""
        start, shape = self.parts[part].start, self.parts[part].shape
        if self.metrics:
            points = self.metrics[part].centres if face_axis is None else self.metrics[part].face_centres(face_axis)
            if wrapped and (shift := self.ghosts(part).shift).any():
                points = points + padded(np.zeros((self.dimensions, *shape[::-1])), shift.T, self.dimensions)
            return list(points)
        centres = []
        for axis, ((low, _), size) in enumerate(zip(self.domain, self.topology.cells[0], strict=True)):
            index = start[axis] + np.arange(-FIELD_GHOSTS, shape[axis] + FIELD_GHOSTS)
            if wrapped and any(join.first.axis == axis for join in self.topology.joins):
                index %= size
            line = low + (index + (1.0 if axis == face_axis else 0.5)) * self.spacing[axis]
            centres.append(line.reshape([-1 if at == axis else 1 for at in reversed(range(self.dimensions))]))
        return centres

    def widths(self, part: int) -> Sequence[Any]:
        """How far each cell extends along each Cartesian axis: padded arrays, or numbers on a uniform grid."""
        return self.metrics[part].widths() if self.metrics else self.spacing

    def nodes(self, part: int) -> np.ndarray:
        """Shaped (ny + 1, nx + 1, axis). Only a grid that is not uniform has them."""
        return np.moveaxis(self.metrics[part].own.nodes, 0, -1)

    def pieces(self) -> Iterator[tuple[slice, list[np.ndarray], list[Any]]]:
        """Boxes of a few cells: each one's slice of a flat array, and its cells' coordinates and widths."""
        for number, part in enumerate(self.parts):
            centres = [unpadded(x, part.shape) for x in self.centres(number)]
            widths = list(self.metrics[number].own.widths()) if self.metrics else self.spacing
            layer = math.prod(part.shape[:-1])
            for start in range(0, part.shape[-1], thickness := max(1, PIECE_CELLS // layer)):
                cut, first = slice(start, start + thickness), part.cells.start + start * layer
                cells = slice(first, min(first + thickness * layer, part.cells.stop))
                yield cells, [x[cut].copy() for x in centres], [w[cut] if np.ndim(w) else w for w in widths]  # type: ignore[index]
