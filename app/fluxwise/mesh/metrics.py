"""Volumes, faces and gradients from the nodes. A cell's face vectors sum to zero, so a uniform stream stays so."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .padding import own_cells, padded


def _end(values: np.ndarray, axis: int, side: int) -> np.ndarray:
    """From values on the nodes, those at each cell's low or high end along an axis."""
    return values[(..., slice(1, None) if side else slice(None, -1), *[slice(None)] * axis)]


def _mean(values: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    for axis in axes:
        values = (_end(values, axis, 0) + _end(values, axis, 1)) / 2
    return values


def _normal_to(edges: list[np.ndarray], axis: int) -> np.ndarray:
    """The vector of a face across `axis`, from the vectors along the other grid lines."""
    if len(edges) == 3:
        (a, b, c), (x, y, z) = edges[(axis + 1) % 3], edges[(axis + 2) % 3]
        return np.array([b * z - c * y, c * x - a * z, a * y - b * x])
    if len(edges) == 1:
        return np.ones_like(edges[0])
    x, y = edges[1 - axis]
    return np.array([-y, x] if axis else [y, -x])


def _determinant(edges: list[np.ndarray]) -> np.ndarray:
    return (edges[0] * _normal_to(edges, 0)).sum(axis=0)


def _safe(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, 1.0, values)


def _unit(vectors: np.ndarray, axis: int) -> np.ndarray:
    lengths = np.sqrt((vectors**2).sum(axis=0))
    units = vectors / _safe(lengths)
    units[axis] += lengths == 0  # where a face has shrunk to a line or a point, any normal will do
    return units


class Shapes:
    """The cells between the nodes along an array's last axes. Vectors have the coordinate first.

    Face vectors and volumes are negative if the cells are numbered left-handed.
    """

    def __init__(self, nodes: np.ndarray) -> None:
        self.nodes, self._axes = nodes, range(len(nodes))

    def _others(self, axis: int) -> list[int]:
        return [other for other in self._axes if other != axis]

    def centres(self) -> np.ndarray:
        return _mean(self.nodes, self._axes)

    def face_centres(self, axis: int, side: int) -> np.ndarray:
        return _mean(_end(self.nodes, axis, side), self._others(axis))

    def face_edges(self, axis: int, side: int, line: int) -> np.ndarray:
        """The mean of a face's edges along another grid line."""
        return _mean(np.diff(_end(self.nodes, axis, side), axis=-1 - line), set(self._others(axis)) - {line})

    def face_vectors(self, axis: int, side: int) -> np.ndarray:
        """Normal times area, towards higher indices."""
        corners = _end(self.nodes, axis, side)
        return _normal_to([corners if at == axis else self.face_edges(axis, side, at) for at in self._axes], axis)

    def volumes(self) -> np.ndarray:
        centres = self.centres()
        pyramids: Any = sum(
            (2 * side - 1) * (self.face_vectors(axis, side) * (self.face_centres(axis, side) - centres)).sum(axis=0)
            for axis in self._axes
            for side in (0, 1)
        )
        return pyramids / len(self._axes)

    def widths(self) -> np.ndarray:
        """How far each cell extends along each Cartesian axis."""
        return np.max([np.abs(self.face_centres(axis, 1) - self.face_centres(axis, 0)) for axis in self._axes], axis=0)

    def is_folded(self, handedness: float, volumes: np.ndarray) -> np.ndarray:
        """A cell may have a concave corner. A cell with half of its corners turned over is folded."""
        turned = 0
        for corner in itertools.product((0, 1), repeat=len(self._axes)):
            edges = []
            for line in self._axes:
                edge = np.diff(self.nodes, axis=-1 - line)
                for other in self._others(line):
                    edge = _end(edge, other, corner[other])
                edges.append(edge)
            turned += handedness * _determinant(edges) < 0
        return ~(handedness * volumes > 0) | (turned >= 2 ** (len(self._axes) - 1))


class Metrics:
    """The padded arrays of one part. Vectors have the coordinate first, and a face's entry is the cell's below it.

    Each ghost cell has corners of its own, since around the corner of a step two of them may disagree about a node.
    """

    def __init__(self, own: Shapes, ghosts: Shapes, handedness: float) -> None:
        self.own, self._ghosts, self._handedness, self._axes = own, ghosts, handedness, range(len(own.nodes))

    def _of_cells(self, measure: Callable[[Shapes], np.ndarray]) -> np.ndarray:
        return padded(measure(self.own), measure(self._ghosts)[(..., *[0] * len(self._axes))], len(self._axes))

    def _of_faces(self, axis: int, measure: Callable[[Shapes, int], np.ndarray]) -> np.ndarray:
        """The part's lowest faces are measured on its own nodes, so that its cells close exactly."""
        values, first = self._of_cells(lambda cells: measure(cells, 1)), (..., slice(2), *[slice(None)] * axis)
        below = list(own_cells(len(self._axes)))
        below[-1 - axis] = slice(below[-1 - axis].start - 1, below[-1 - axis].start)
        values[(..., *below)] = measure(Shapes(self.own.nodes[first]), 0)
        return values

    @cached_property
    def centres(self) -> np.ndarray:
        return self._of_cells(Shapes.centres)

    def widths(self) -> list[Any]:
        return list(self._of_cells(Shapes.widths))

    def face_centres(self, axis: int) -> np.ndarray:
        return self._of_faces(axis, lambda cells, side: cells.face_centres(axis, side))

    def face_vectors(self, axis: int) -> np.ndarray:
        return self._handedness * self._of_faces(axis, lambda cells, side: cells.face_vectors(axis, side))

    def areas(self, axis: int) -> np.ndarray:
        return np.sqrt((self.face_vectors(axis) ** 2).sum(axis=0))

    def normals(self, axis: int) -> np.ndarray:
        return _unit(self.face_vectors(axis), axis)

    def cell_normals(self, axis: int) -> np.ndarray:
        """The mean direction of each cell's two faces across the axis."""
        vectors = self._of_cells(lambda cells: cells.face_vectors(axis, 0) + cells.face_vectors(axis, 1))
        return _unit(self._handedness * vectors, axis)

    def gradient_weights(self, axis: int, regular: Mapping[int, np.ndarray]) -> np.ndarray:
        """Shaped (grid line, component): they turn the differences about a face into a gradient, exactly if it is
        uniform. `regular[line]` says at which of its low and high end along that line a face takes differences.
        """

        def moved(values: np.ndarray, line: int, distance: int) -> np.ndarray:
            return np.roll(values, -distance, axis=-1 - line)

        def along_face(line: int) -> np.ndarray:
            if line not in regular:
                return sum(moved(cells, line, 1) - moved(cells, line, -1) for cells in (self.centres, above)) / 4  # type: ignore[return-value]
            (low, high), both = regular[line], self.centres + above
            span = (high * (moved(both, line, 1) - both) + low * (both - moved(both, line, -1))) / 4
            if (low + high).all():
                return span
            # With no difference along it, a face takes the gradient to be zero along its own edge.
            return np.where(low + high, span, self._of_faces(axis, lambda c, side: c.face_edges(axis, side, line)))

        above = moved(self.centres, axis, 1)
        edges = [above - self.centres if line == axis else along_face(line) for line in self._axes]
        return np.array([_normal_to(edges, line) for line in self._axes]) / _safe(_determinant(edges))
