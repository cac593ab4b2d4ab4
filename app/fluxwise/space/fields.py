"""The numbers behind the formulas' fields: metrics, positions, coefficients and the equilibrium."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from fluxwise_kernels.loops.block import FIELD_GHOSTS, PaddedField

from ..case import Case
from ..foundation.errors import InputError
from ..laws.base import positive_indices
from ..mesh.corners import regular_ends
from ..mesh.grid import Grid
from ..mesh.lines import line_lengths
from ..mesh.padding import ghost_indices, padded, padded_shape
from ..problems.base import sampled
from ..problems.from_files import ArrayData, blamed_on_user
from ..terms.recorded import formulas_of
from .borders import Borders
from .wall_distance import WallDistance

BY_AXIS = (
    "face centre",
    "normal",
    "cell normal",
    "area",
    "gradient",
    "regular",
    "fineness",
    "imposed",
    "face equilibrium",
)


class Fields:
    """Each field is made when a formula first asks for it. Only making this object communicates."""

    def __init__(self, case: Case, grid: Grid, borders: Borders) -> None:
        self._case, self._grid, self._borders, self._law = case, grid, borders, formulas_of(case.problem).law
        self._stored: dict[Hashable, PaddedField] = {}
        self._wall_distance = WallDistance(grid, borders)
        # The members of a vector are asked for in turn.
        self._group = functools.lru_cache(maxsize=2)(self._make_group)

    def __call__(self, name: Hashable) -> PaddedField:
        """A name is a tuple: the kind, the axis if the kind is one of BY_AXIS, and the indices within the kind."""
        if name not in self._stored:
            assert isinstance(name, tuple)
            head = 2 if name[0] in BY_AXIS else 1
            arrays = self._group(*name[:head])
            for index in name[head:]:
                arrays = [values[index] for values in arrays]
            self._stored[name] = PaddedField(arrays, [part.shape for part in self._grid.parts])
        return self._stored[name]

    def own(self, name: Hashable) -> np.ndarray:
        """As a flat array."""
        return self._grid.flat(self(name).arrays)

    def own_coefficients(self) -> list[np.ndarray]:
        return [self.own(("coefficient", index)) for index in range(len(self._law.fields))]

    def release(self) -> None:
        self._group.cache_clear()

    def _make_group(self, kind: str, axis: int = 0) -> list[Any]:
        """For each part, the padded arrays of all fields of a kind."""
        grid, parts = self._grid, range(len(self._grid.parts))
        match kind:
            case "fineness":
                lengths = line_lengths(grid.topology)[:, axis]
                return [np.full([1] * grid.dimensions, lengths[part.block] ** -1.5) for part in grid.parts]
            case "regular":
                lines = {line: regular_ends(grid, axis, line) for line in grid.geometry.axes if line != axis}
                return [{line: masks[part] for line, masks in lines.items()} for part in parts]
            case "imposed":
                return self._imposed(axis)
            case "gradient":
                masks = [{}] * len(parts) if grid.is_box else self._make_group("regular", axis)
                return [metrics.gradient_weights(axis, own) for metrics, own in zip(grid.metrics, masks, strict=True)]
        return [self._of_part(part, kind, axis) for part in parts]

    def _of_part(self, part: int, kind: str, axis: int) -> Any:
        grid = self._grid
        match kind:
            case "centre":
                return grid.centres(part)
            case "ghost centre" | "face centre":  # for boundaries, which must not tell a cell from its periodic image
                return grid.centres(part, axis if kind == "face centre" else None, wrapped=True)
            case "potential":
                return self._potential(part)
            case "coefficient":
                return self._coefficients(part)
            case "wall distance":
                images = self._images(part)
                return self._wall_distance([x[images] for x in self._points(part, None)])
            case "initial":
                return self._initial(part)
            case "equilibrium":
                local = [self(("coefficient", index)).arrays[part] for index in range(len(self._law.fields))]
                return self._law.compute(self._law.to_conserved, self._equilibrium(part, None), local)
            case "face equilibrium":
                return self._equilibrium(part, axis)
        metrics, own = grid.metrics[part], grid.parts[part]
        makers = {"normal": metrics.normals, "cell normal": metrics.cell_normals, "area": metrics.areas}
        if maker := makers.get(kind):
            return maker(axis)
        volumes = padded(grid.volumes[own.cells].reshape(own.shape[::-1]), grid.mean_volume, grid.dimensions)
        match kind:
            case "inverse volume":
                return 1 / volumes
            case "relative volume":
                return volumes / grid.mean_volume
            case "size":
                areas = {axis: metrics.areas(axis) for axis in grid.geometry.axes}
                return 2 * volumes / sum(high + np.roll(high, 1, -1 - axis) for axis, high in areas.items())
        raise KeyError(kind)

    def _imposed(self, axis: int) -> list[np.ndarray]:
        """One in the cells whose low or high face lies on a boundary that imposes values, and else zero."""
        flags = np.zeros((self._grid.own_cells, 2))
        for side, faces in self._borders.faces.items():
            if side.axis == axis and self._borders.kinds[side.number].imposes:
                flags[faces.cell, side.end] = 1.0
        return [padded(np.moveaxis(own, -1, 0), 0.0, self._grid.dimensions) for own in self._grid.split(flags)]

    def _images(self, part: int, face_axis: int | None = None, only_at_walls: bool = False) -> tuple[np.ndarray, ...]:
        """Indexes a padded array so that whatever lies beyond a boundary takes the place of its mirror image."""
        grid, shape = self._grid, self._grid.parts[part].shape
        ghosts, indices, images = grid.ghosts(part), ghost_indices(shape), []
        for axis, size in enumerate(shape):
            beyond, inside = ghosts.beyond[:, axis].copy(), ghosts[:]
            face = indices[:, axis] - beyond - (beyond < 0)
            if only_at_walls:
                rows, faces = np.flatnonzero(beyond), np.where(np.arange(len(shape)) == axis, face[:, None], indices)
                numbers = self._borders.numbers(ghosts.patch[rows, axis], axis, np.full(len(rows), part), faces[rows])
                beyond[rows] *= np.array([not kind.is_open for kind in self._borders.kinds], dtype=bool)[numbers]
            grid.paths.move(inside, axis, np.sign(beyond) - beyond)
            mirrored = indices[:, axis] - 2 * beyond + np.sign(beyond) - inside.beyond[:, axis]
            own = np.broadcast_to(np.arange(size).reshape(-1, *[1] * axis), shape[::-1])
            images.append(padded(own, np.where(beyond, face, mirrored) if axis == face_axis else mirrored, len(shape)))
        return tuple(image + FIELD_GHOSTS for image in images[::-1])

    def _potential(self, part: int) -> np.ndarray:
        """Gravity's potential. It goes on beyond an open or a periodic side, so that it can do work there."""
        pulls = zip(self._case.problem.gravity or (), self._grid.centres(part), strict=True)
        potential = np.broadcast_to(
            sum(-pull * x for pull, x in pulls if pull), padded_shape(self._grid.parts[part].shape)
        )
        potential = potential[self._images(part, only_at_walls=True)]
        for axis in range(potential.ndim):  # a field that keeps equal rows once is quicker to read
            if (potential == (first := potential.take([0], axis))).all():
                potential = first
        return potential

    def _points(self, part: int, face_axis: int | None) -> list[np.ndarray]:
        return [np.array(x) for x in np.broadcast_arrays(*self._grid.centres(part, face_axis, wrapped=True))]

    def _coefficients(self, part: int) -> list[np.ndarray]:
        images = self._images(part)
        points = [x[images] for x in self._points(part, None)]
        widths = [width[images] if np.ndim(width) else width for width in self._grid.widths(part)]
        with blamed_on_user("a Field of the law", self._case.user_file), np.errstate(all="ignore"):
            values = [coefficient.sample(points, widths) for coefficient in self._law.fields]
        self._refuse(~np.isfinite(values).all(axis=0), points, "a Field of the law is not finite")
        return values

    def _initial(self, part: int) -> np.ndarray:
        """The initial data in primitive variables. Beyond a boundary, the mirror image stands in."""
        initial, images = self._case.problem.initial, self._images(part)
        if not isinstance(initial, ArrayData):
            with blamed_on_user("the initial data", self._case.user_file), np.errstate(all="ignore"):
                return sampled(self._law.size, initial, [x[images] for x in self._points(part, None)])
        own, ghosts = self._grid.parts[part], self._grid.ghosts(part)
        indices, around = ghost_indices(own.shape), np.empty((len(ghosts.block), self._law.size))
        # The ghost cells are read in small boxes: one for each direction from the part and each block found there.
        boxes = np.column_stack([ghosts.block, indices < 0, indices >= own.shape])
        with blamed_on_user("reading the initial data", initial.path):
            for box in np.unique(boxes, axis=0):
                index = ghosts.index[rows := (boxes == box).all(axis=1), ::-1]
                region = tuple(map(slice, index.min(axis=0), index.max(axis=0) + 1))
                around[rows] = initial(region, box[0])[tuple((index - index.min(axis=0)).T)]
            inside = np.moveaxis(initial(own.region, own.block), -1, 0)
        conserved = padded(inside, around.T, len(own.shape))[(slice(None), *images)]
        local = [self(("coefficient", index)).arrays[part] for index in range(len(self._law.fields))]
        return self._law.compute(self._law.to_primitive, conserved, local)

    def _equilibrium(self, part: int, face_axis: int | None) -> np.ndarray:
        """In primitive variables. Where the function makes no sense beyond a boundary, its mirror image stands in."""
        assert self._case.problem.equilibrium
        points, images = self._points(part, face_axis), self._images(part, face_axis)
        with blamed_on_user("the equilibrium", self._case.user_file), np.errstate(all="ignore"):
            values = sampled(self._law.size, self._case.problem.equilibrium, points)
        is_sound = np.isfinite(values).all(axis=0) & (values[positive_indices(self._law.law)] > 0).all(axis=0)
        self._refuse(~is_sound[images], [x[images] for x in points], "the equilibrium is not finite, or not physical,")
        return np.where(is_sound, values, values[(slice(None), *images)])

    def _refuse(self, is_faulty: np.ndarray, points: list[np.ndarray], complaint: str) -> None:
        for place in np.argwhere(is_faulty)[:1]:
            position = ", ".join(f"{x[tuple(place)]:.6g}" for x in points)
            raise InputError(f"{complaint} at ({position}). Check {self._case.user_file or '[problem]'}")
