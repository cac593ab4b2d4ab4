"""Where the boundary's faces lie, and where each kind of boundary lies on the outline of the whole domain."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluxwise_kernels.formulas.stencil import Side

from ..boundaries import Boundary
from ..space.borders import Faces
from ..space.discretisation import Space


def outward_normals(space: Space, side: Side, faces: Faces) -> np.ndarray:
    """Shaped (axis, faces)."""
    grid, index = space.grid, faces.field_index(side.axis, side.end)
    normals = np.outer(np.eye(grid.dimensions)[side.axis], np.ones(len(index)))
    if grid.geometry.is_curved:
        normals[:] = [space.fields(("normal", side.axis, at)).at(faces.part, index) for at in range(len(normals))]
    return (2 * side.end - 1) * normals + 0.0


def face_areas(space: Space, side: Side, faces: Faces) -> np.ndarray:
    grid = space.grid
    if grid.is_uniform:
        return np.full(len(faces.cell), grid.mean_volume / grid.spacing[side.axis])
    return space.fields(("area", side.axis)).at(faces.part, faces.field_index(side.axis, side.end))


class Surface(NamedTuple):
    """This rank's faces of some boundaries. Each array has a row for each face."""

    centres: np.ndarray
    normals: np.ndarray
    patches: np.ndarray


class Outline:
    """Every rank must call every method."""

    def __init__(self, space: Space) -> None:
        self._space, dimensions = space, space.grid.dimensions
        self._sides: list[tuple[Boundary, Surface]] = []
        for side, faces in space.borders.faces.items():
            centres = space.borders.face_centres(side.axis, faces.part, faces.field_index(side.axis, side.end))
            surface = Surface(centres.T, outward_normals(space, side, faces).T, faces.patch)
            self._sides.append((space.description.sides[side], surface))
        self._directions = np.array(list(itertools.product(range(-2, 3), repeat=dimensions)))

    def surface(self, is_wanted: Callable[[Boundary], bool]) -> Surface:
        nothing = np.empty((0, self._space.grid.dimensions))
        parts = [Surface(nothing, nothing, np.empty(0, int)), *(own for kind, own in self._sides if is_wanted(kind))]
        return Surface(*map(np.concatenate, zip(*parts, strict=True)))

    def hull(self, surface: Surface) -> np.ndarray:
        """The outermost centres of all ranks, in a few directions. Their convex hull is nearly the surface's."""
        points = surface.centres
        own = points[np.unique([np.argmax(points @ way) for way in self._directions])] if len(points) else points
        every = np.concatenate(self._space.comm.allgather(own))
        return every[np.unique((every @ self._directions.T).argmax(axis=0))] if len(every) else every

    def depths(self, surface: Surface) -> np.ndarray:
        """For each face, the share of the domain's width along its normal that lies beyond it. Zero is outermost."""
        reach = surface.normals @ self.hull(self.surface(lambda kind: True)).T
        furthest, nearest = reach.max(axis=1, initial=-np.inf), reach.min(axis=1, initial=np.inf)
        beyond = furthest - (surface.normals * surface.centres).sum(axis=1)
        return beyond / np.where(furthest > nearest, furthest - nearest, np.inf)

    def first_patch(self, surface: Surface, chosen: np.ndarray) -> str | None:
        """The name of the first patch that has one of the chosen faces, on any rank."""
        patches = self._space.grid.topology.patches
        first = self._space.comm.allreduce(int(surface.patches[chosen].min(initial=len(patches))), op=min)
        return patches[first].name if first < len(patches) else None
