"""Which cells a halo holds, and where each gets its values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fluxwise_kernels.formulas.calculus import leaves_of
from fluxwise_kernels.formulas.stencil import Side
from fluxwise_kernels.loops.block import FIELD_GHOSTS, Block, Storage

from ..mesh.grid import Grid
from ..mesh.walking import Places
from ..terms.description import Description
from ..terms.ghosts import FACE, GHOST, IMAGE, INNER
from .borders import Borders
from .fields import Fields

TIE_BREAK = 0.013  # makes one of two normals the steeper where both lie at 45 degrees


@dataclass(frozen=True)
class SidePlan:
    """Entries of the halo that one boundary's formula fills. The side's axis is that of the parts they belong to."""

    side: Side
    entries: np.ndarray
    parts: np.ndarray
    places: dict[str, np.ndarray]
    """For each place on their grid lines, the indices there."""
    inputs: dict[str, np.ndarray]
    """The entries that hold the states at some of those places."""
    distances: np.ndarray


class GhostPlan:
    """A halo holds the parts' ghost cells, and after them any other cells that the boundaries' formulas read.

    Each entry is found by a walk from its part. An entry inside the domain is `copied` from the cell whose number is
    in `sources`. The others are filled by the `sides`, in order. Behind a corner of the domain, one boundary's formula
    is applied to the other's ghost cells.
    """

    def __init__(self, grid: Grid, borders: Borders, fields: Fields, description: Description) -> None:
        self._grid, self._borders, self._fields, self._description = grid, borders, fields, description
        masks = zip(grid.parts, borders.masks(), strict=True)
        blocks = [Block(part.shape, sides, description.halo_widths) for part, sides in masks]
        self.parts = np.repeat(np.arange(len(blocks)), [block.halo_cells for block in blocks])
        self.indices = np.concatenate([block.halo_indices() for block in blocks])
        """Each entry's index within its part."""
        shapes = np.array([block.shape for block in blocks])
        self._extent = shapes.max(axis=0) + 2 * FIELD_GHOSTS

        is_outside = (self.indices < 0) | (self.indices >= shapes[self.parts])
        is_read = np.zeros(len(self.indices), dtype=bool)
        for spread in np.unique(np.array(list(description.footprint))[:, : grid.dimensions] != 0, axis=0):
            is_read |= ~(is_outside & ~spread).any(axis=1)  # corners only for a stencil that has them
        self._used = np.flatnonzero(is_read)
        self._places = grid.find(self.parts[self._used], self.indices[self._used])
        self._numbers = grid.numbers(self._places)
        """Like `_places`, for each of the entries that are `_used`."""

        self.sides: list[SidePlan] = []
        for count in range(grid.dimensions, 0, -1):
            self.sides = (
                self._plan_sides(np.flatnonzero(np.count_nonzero(self._places.beyond, 1) == count)) + self.sides
            )
        self.storage = Storage(blocks, len(self.indices) - sum(block.halo_cells for block in blocks))
        is_inside = ~self._places.beyond.any(axis=1)
        self.copied, self.sources = self._used[is_inside], self._numbers[is_inside]
        del self._places, self._numbers, self._used

    def _last_axes(self, entries: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """For each ghost cell, the axis whose boundary is applied last.

        At a corner, that is the boundary which faces most nearly along the last Cartesian axis. A rule by the
        blocks' own axes would make the answer depend on how they are turned.
        """
        dimensions = self._grid.dimensions
        steepness = np.where(beyond != 0, np.arange(dimensions, dtype=float), -1.0)
        corners = np.flatnonzero(np.count_nonzero(beyond, 1) > 1)
        for axis in range(dimensions if self._grid.geometry.is_curved and len(corners) else 0):
            rows = corners[beyond[corners, axis] != 0]
            face = self.indices[entries[rows]] - beyond[rows]
            face[:, axis] -= beyond[rows, axis] < 0
            normal = np.array(
                [self._fields(("normal", axis, at)).at(self.parts[entries[rows]], face) for at in range(dimensions)]
            )
            steepness[rows, axis] = np.arange(dimensions) @ normal**2 + TIE_BREAK * normal.sum(axis=0) ** 2
        return steepness.argmax(axis=1)

    def _plan_sides(self, rows: np.ndarray) -> list[SidePlan]:
        entries, places, plans = self._used[rows], self._places[rows], []
        last = self._last_axes(entries, places.beyond)
        for axis in range(self._grid.dimensions):
            for end in (0, 1):
                own = np.flatnonzero((last == axis) & ((places.beyond[:, axis] > 0) == end))
                face = self.indices[entries[own]]
                face[:, axis] -= places.beyond[own, axis] + 1 - end
                numbers = self._borders.numbers(places.patch[own, axis], axis, self.parts[entries[own]], face)
                for number in np.unique(numbers).tolist():
                    chosen = own[numbers == number]
                    side = Side(axis, end, number)
                    plans.append(self._plan_side(side, entries[chosen], places[chosen], face[numbers == number]))
        return plans

    def _plan_side(self, side: Side, entries: np.ndarray, anchors: Places, face: np.ndarray) -> SidePlan:
        axis, inwards, parts, paths = side.axis, 1 - 2 * side.end, self.parts[entries], self._grid.paths
        depths = np.abs(anchors.beyond[:, axis]) - 1
        formula = self._description.ghost(side, self._borders.kinds[side.number])
        reads = {node.label[0] for node in leaves_of(formula) if node.operation == "array"}
        places, inputs = {GHOST: self.indices[entries], FACE: face}, {}
        for name, depth in (IMAGE, depths), *((name, depth) for depth, name in enumerate(INNER)):
            inside, places[name] = anchors[:], face.copy()
            paths.move(inside, axis, inwards * depth)
            places[name][:, axis] += 1 - side.end + inwards * depth - inside.beyond[:, axis]
            inside.beyond[:, axis] = 0  # in a domain that is too thin, the last cell stands in
            # With the image, since a preconditioner's simpler formula may read it where the scheme's does not.
            if name in reads or name == IMAGE:
                inputs[name] = self._entries_of(parts, places[name], paths.settle(inside))
        return SidePlan(side, entries, parts, places, inputs, depths + 0.5)

    def _entries_of(self, parts: np.ndarray, indices: np.ndarray, places: Places) -> np.ndarray:
        """The entries that hold these places. Those that the halo lacks are added to it."""

        def keys(parts: np.ndarray, indices: np.ndarray, numbers: np.ndarray) -> np.ndarray:
            position = np.ravel_multi_index((indices + FIELD_GHOSTS).T, self._extent)
            return np.stack([parts * self._extent.prod() + position, numbers])

        known, numbers = len(self._used), self._grid.numbers(places)
        both = np.hstack(
            [keys(self.parts[self._used], self.indices[self._used], self._numbers), keys(parts, indices, numbers)]
        )
        positions = np.unique(both[0], return_inverse=True)[1]
        _, first, which = np.unique(positions * self._grid.layout.cell_count + both[1], True, True)
        new = first[is_new := first >= known] - known
        first[is_new] = known + np.arange(len(new))
        self._used = np.append(self._used, len(self.indices) + np.arange(len(new)))
        self.parts, self.indices = np.append(self.parts, parts[new]), np.vstack([self.indices, indices[new]])
        self._places, self._numbers = self._places + places[new], np.append(self._numbers, numbers[new])
        return self._used[first[which[known:]]]
