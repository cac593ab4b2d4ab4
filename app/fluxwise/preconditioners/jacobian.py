"""The block Jacobian of the compact description, read off its exact derivative."""

from __future__ import annotations

import functools

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.calculus import substitute, tangents
from fluxwise_kernels.formulas.expression import Expression, scalar, vector, walk
from fluxwise_kernels.formulas.stencil import along, array, footprint, within_layer

from ..parallel.runtime import PETSc
from ..space.discretisation import Space
from ..space.halo import Halo
from ..terms.description import Description
from .blocks import Blocks

ROW_FACTOR = "row factor"


@functools.lru_cache(maxsize=8)
def _changes(divergence: tuple[Expression, ...], state: tuple[Expression, ...], dimensions: int) -> list[np.ndarray]:
    """The change of D along a direction; and then, for a cell that stays, the part of it that each neighbour causes."""
    direction = array("direction", len(state))
    change, moving = tangents(divergence, state, direction), set(direction)
    for node in walk(change):
        if not moving.isdisjoint(node.arguments):
            moving.add(node)
    inputs = [n for n in walk(change, arguments=within_layer) if n in moving and n.operation in ("stored", "array")]
    causes = [footprint([node]) for node in inputs]  # in a compact scheme, each has at most one neighbour
    changes = [change]
    for neighbour in (along(axis, step) for axis in range(dimensions) for step in (-1, 1)):
        kept = [node if neighbour in cause else 0 for node, cause in zip(inputs, causes, strict=True)]
        changes.append(substitute(change, inputs, kept))
    factors = vector(scalar((ROW_FACTOR, index)) for index in range(len(state)))
    return [values * factors for values in changes]


class BlockJacobian:
    """The cells are coloured like a chessboard, and all those of one colour move at once, in one component.

    A face then has one cell that has moved, so two sweeps give that component's column of every block. A ghost cell
    takes its colour from where it lies beside its part of a block, whichever cell it copies. So two colours serve any
    mesh, whatever its joins, and only the state is ever exchanged.
    """

    def __init__(self, space: Space, description: Description, point: PETSc.Vec | None = None) -> None:
        """It overwrites the vector `point`, or one of its own, whenever it assembles."""
        self._space, grid, plan = space, space.grid, space.ghost_plan
        self._point = point or space.vector()
        self._point_halo = Halo(space, self._point, description)
        self._direction_halo = Halo(space, self._point, description, self._point_halo)
        self._row_factors = space.scalars.view(ROW_FACTOR, grid.components)
        changes = _changes(tuple(description.divergence), tuple(description.state), grid.dimensions)
        self._sweep = space.sweep([Result({("out", at): values for at, values in enumerate(changes)})])

        is_odd = np.concatenate([part.indices().sum(axis=1) % 2 == 1 for part in grid.parts])
        is_odd_ghost = plan.indices[plan.copied].sum(axis=1) % 2 == 1
        self._colours = [(is_odd == odd, plan.copied[is_odd_ghost == odd]) for odd in (False, True)]
        self.masses = space.volumes / space.mean_volume
        """The factor on each cell's equations that makes their flux terms cancel between neighbours."""

    def _places(self, out: Blocks) -> np.ndarray:
        """Beyond a boundary, a ghost cell can follow no other neighbour than the one opposite."""
        given = out.places.reshape(len(self.masses), -1)
        places = given.copy()
        for side, faces in self._space.borders.faces.items():
            places[faces.cell, 1 + 2 * side.axis + side.end] = given[faces.cell, 2 + 2 * side.axis - side.end]
        return places

    def blocks(self, point: PETSc.Vec, weights: np.ndarray, factor: float, out: Blocks) -> None:
        """Add D' times the volume and the factor, at the last stage of `point`, in weighted components."""
        space, size, places = self._space, self._space.grid.components, self._places(out)
        entries, times = space.read(point), space.times.copy()
        space.write(self._point)[0], space.times[0] = entries[-1], times[len(entries) - 1]
        direction, ghosts = space.entries_like(1, size), self._direction_halo.values
        changes, moves = space.entries_like(places.shape[1], size), space.all_cells(direction)[0]
        self._sweep.aim(state=space.read(self._point), state_halo=self._point_halo.fill(self._point))
        self._sweep.aim(out=changes, direction=direction, direction_halo=ghosts)
        for column in range(size):
            self._row_factors[:] = weights / weights[column] * factor
            for has_moved, ghost_cells in self._colours:
                ghosts[:] = 0.0
                moves[:, column], ghosts[0, ghost_cells, column] = has_moved, 1.0
                self._direction_halo.apply_boundaries()
                self._sweep.run()
                out.add_column(changes, column, has_moved, places, self.masses)
            moves[:, column] = 0.0
        space.times[:] = times
