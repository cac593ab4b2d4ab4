"""The one description of D(u) = div (f - g) - s.

The kernels, their derivatives, the halo, the assembled Jacobian and the audit are all made from these formulas.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.passes import TIME
from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.formulas.expression import ZERO, scalar, vector
from fluxwise_kernels.formulas.stencil import HERE, Offset, Side, along, footprint, on_side, patched, stored

from ..boundaries import Boundary, Face
from ..laws.variables import only_presses_on_walls
from ..problems import Problem
from .cells import Cells
from .formulas import Formulas
from .geometry import Geometry
from .ghosts import BehindWalls, Continuation, ghost_formula
from .gravity import gravity_source, knows_hydrostatics
from .inviscid import Scheme, inviscid_flux
from .limiters import limiter_van_albada
from .sources import with_surroundings
from .viscous import viscous_flux


class Description:
    """A `compact` one reads only a cell's nearest neighbours, if its scheme does: that is what preconditioners take."""

    def __init__(
        self,
        problem: Problem,
        formulas: Formulas,
        scheme: Scheme,
        geometry: Geometry,
        sides: Mapping[Side, Boundary],
        is_compact: bool = False,
    ) -> None:
        self.law = law = formulas.law
        self.scheme, self.geometry, self.sides = scheme, geometry, sides
        self.cells = Cells(law, geometry, problem.equilibrium is not None)
        self.state, self._is_compact = self.cells.own.conserved, is_compact
        self.gravity = vector(problem.gravity) if problem.gravity is not None and any(problem.gravity) else None
        self.position, self.time = formulas.position, scalar(TIME)
        self.given_source = with_surroundings(self.cells, formulas.source)
        self.local_source = self.given_source + with_surroundings(self.cells, formulas.turbulence_source)
        """All sources but gravity, in the traced law's symbols for the cell's own state."""
        self.has_source = self.gravity is not None or any(value is not ZERO for value in self.local_source)

        self._ghosts: dict[Side, np.ndarray] = {}
        self.ghosts = {side: self.ghost(side, boundary) for side, boundary in sides.items()}
        has_exact_mirrors = not (self.has_source or geometry.is_curved or law.is_convex)
        self._is_mirrored = has_exact_mirrors or not only_presses_on_walls(law.law)
        if self.gravity is None or self.cells.has_equilibrium or not knows_hydrostatics(law):
            scheme = replace(scheme, has_hydrostatic_faces=False)
        self._inviscid = {axis: inviscid_flux(self.cells, scheme, axis) for axis in geometry.axes}
        self._faces = {axis: self._face_flux(axis, is_balanced=True) for axis in geometry.axes}
        self._physical = {("faces", axis): flux for axis, flux in self._faces.items() if not self.cells.has_equilibrium}
        self.source = self._source()
        self.divergence = self._divergence()

    def ghost(self, side: Side, boundary: Boundary) -> np.ndarray:
        """The formula of a ghost cell. Through a join, a block may see a boundary on a side where no block has it."""
        if side not in self._ghosts:
            self._ghosts[side] = ghost_formula(self.cells, boundary, side.axis, side.end, self._continuation())
        return self._ghosts[side]

    def _continuation(self) -> Continuation:
        scheme, has_slopes = self.scheme, self.scheme.reconstruction != "none"
        is_upwind = has_slopes or not scheme.is_symmetric
        has_force = any(self.given_source[index] is not ZERO for index in self.law.variables.momentum)
        is_hydrostatic = self.gravity is not None and knows_hydrostatics(self.law)
        is_pressed = (has_force or (self.gravity is not None and not is_hydrostatic)) and not self.cells.has_equilibrium
        if is_upwind and not self._is_compact and (is_pressed or self.geometry.is_curved):
            behind_walls = BehindWalls.PARABOLIC if scheme.reconstruction == "muscl3" else BehindWalls.EXTRAPOLATED
        else:
            behind_walls = BehindWalls.HYDROSTATIC if is_upwind and is_hydrostatic else BehindWalls.MIRRORED
        is_second_order = (has_slopes or scheme.is_symmetric) and not self._is_compact
        return Continuation(behind_walls, is_second_order, self.gravity, scheme.limiter or limiter_van_albada)

    def _departure(self, values: np.ndarray) -> np.ndarray:
        """Less what the equilibrium gives at the start, which makes that a steady state of the scheme."""
        return values - self._in_equilibrium(values) if self.cells.has_equilibrium else values

    def _in_equilibrium(self, values: np.ndarray) -> np.ndarray:
        return substitute(values, [*self.state, self.time], [*self.cells.equilibrium().conserved, 0])

    def _face_flux(self, axis: int, is_balanced: bool, with_inviscid: bool = True) -> np.ndarray:
        area, diffusive = self.geometry.area(axis), viscous_flux(self.cells, axis, self._is_compact)

        def part(values: np.ndarray) -> np.ndarray:
            return (self._departure(values) if is_balanced else values) * area

        viscous, of_equilibrium = part(diffusive), vector([0] * self.law.size)
        total = (part(self._inviscid[axis]) if with_inviscid else 0) - viscous
        if is_balanced and self.cells.has_equilibrium:
            of_equilibrium = self._in_equilibrium(self._inviscid[axis] - diffusive) * area
        on_sides = {}
        for side in (side for side in self.sides if side.axis == axis):
            face = Face(
                self.law.law, self.law.variables, self.geometry.normal(axis), self.geometry.face_centre(axis),
                total, viscous, part(viscous_flux(self.cells, axis, self._is_compact, held_side=side.end)),
                (self.cells.primitive() + self.cells.primitive(along(axis, 1))) / 2, self._is_mirrored,
                (1 - 2 * side.end) * area, of_equilibrium, self.law.record,
                self.cells.primitive(along(axis, side.end)),
            )  # fmt: skip
            on_sides[side] = self.sides[side].flux(face)
        return patched(total, on_sides)

    def face(self, axis: int, side: int) -> np.ndarray:
        """The flux through a cell's low or high face, towards higher indices, times `geometry.area`."""
        return stored(self._faces[axis], ("faces", axis), along(axis, side - 1))

    def physical_face(self, axis: int, side: int, with_inviscid: bool = True) -> np.ndarray:
        """As `face`, with the equilibrium's own flux left in. Without the inviscid part, it is -g."""
        layer = ("faces" if with_inviscid else "viscous faces", axis)
        if layer not in self._physical:
            self._physical[layer] = self._face_flux(axis, False, with_inviscid)
        return stored(self._physical[layer], layer, along(axis, side - 1))

    def _source(self) -> np.ndarray:
        law, geometry = self.law, self.geometry
        source = law.apply(substitute(self.local_source, self.position, geometry.centre()), self.cells.own)
        if self.gravity is None:
            return self._departure(source)

        def mass_flux(axis: int, side: int) -> Any:
            return self.face(axis, side)[law.variables.density]

        return self._departure(source) + gravity_source(
            self.cells, self.scheme, self.gravity, mass_flux, self._departure
        )

    def _divergence(self) -> np.ndarray:
        geometry = self.geometry
        differences = {axis: self.face(axis, 1) - self.face(axis, 0) for axis in geometry.axes}
        if geometry.is_uniform:
            return vector(sum(geometry.weight(axis) * change for axis, change in differences.items()) - self.source)
        return vector(geometry.weight(0) * sum(differences.values()) - self.source)

    @cached_property
    def footprint(self) -> set[Offset]:
        """The cells that D reads, and at least the nearest."""
        nearest = {along(axis, step) for axis in self.geometry.axes for step in (-1, 1)}
        return footprint(self.divergence) | nearest | {HERE}

    @property
    def halo_widths(self) -> tuple[int, ...]:
        """How many ghost cells D reads along each axis."""
        return tuple(np.abs(list(self.footprint)).max(axis=0)[: self.geometry.dimensions].tolist())

    @cached_property
    def sealed(self) -> list[int]:
        """The components that cross no boundary and have no source, but for gravity's work on the energy."""

        def is_sealed(index: int) -> bool:
            pulls = {} if self.gravity is None else dict(zip(self.law.variables.momentum, self.gravity, strict=True))
            is_pulled = pulls.get(index, ZERO) is not ZERO
            on_sides = [on_side(self._faces[side.axis][index], side) for side in self.sides]
            return self.local_source[index] is ZERO and not is_pulled and all(flux is ZERO for flux in on_sides)

        return [index for index in range(self.law.size) if is_sealed(index)]
