"""Force and heat on walls, from the scheme's own face fluxes, so that they balance the totals exactly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.stencil import Side, along

from ..boundaries import NoSlip
from ..case.output import force_names, is_conducting, is_wall, observed_patches, separate_patches
from ..laws.base import AXES, dot
from ..space.discretisation import Space
from ..stepping.simulation import Simulation
from .outline import face_areas, outward_normals
from .reference import Reference
from .wall_units import in_wall_units


class Loads(NamedTuple):
    """What the fluid gives to each face. Vectors have the coordinate first."""

    force: np.ndarray
    viscous_force: np.ndarray
    heat: np.ndarray
    y_plus: np.ndarray
    """Of the first cell's centre. It is zero unless the flow is turbulent and sticks to the wall."""


class WallFaces:
    """This rank's faces of one side that is a wall, in the named patches. Their normals point out of the fluid."""

    def __init__(self, space: Space, side: Side, names: Sequence[str]) -> None:
        self._space, self._side, grid, boundary = space, side, space.grid, space.description.sides[side]
        all_names, faces = np.array([patch.name for patch in grid.topology.patches]), space.borders.faces[side]
        faces = faces.only(np.isin(all_names, list(names))[faces.patch])
        self.names, self._places, index = all_names[faces.patch], faces.cell, faces.field_index(side.axis, side.end)
        """The name of each face's patch."""
        places = {name: place for place, name in enumerate(names)}
        self.rows = np.array([places[name] for name in self.names], dtype=int)
        """The place of that name among `names`."""
        self.blocks, self.indices = grid.in_blocks(faces.part, faces.index)
        self.centres = space.borders.face_centres(side.axis, faces.part, index)
        # Elsewhere heat and friction would be round-off, which a picture would show as large as any.
        self._sticks, self._conducts = isinstance(boundary, NoSlip), is_conducting(boundary)
        self.normals = outward_normals(space, side, faces)
        # On a uniform grid, the description leaves the area out of its fluxes.
        self._unit = grid.mean_volume / grid.spacing[side.axis] if grid.is_uniform else 1.0
        self.areas = face_areas(space, side, faces)
        self._sweep = space.sweep([Result({("out", 0): self._formulas()}, {}, side)])

    def _formulas(self) -> np.ndarray:
        description, (axis, side, _), momentum = self._space.description, self._side, list(self._space.law.momentum)
        total, viscous = (description.physical_face(axis, side, part) for part in (True, False))
        on_face = (description.cells.primitive() + description.cells.primitive(along(axis, 2 * side - 1))) / 2
        energy = description.law.variables.energy
        # A sliding wall's work is no heat.
        heat = viscous[-1 if energy is None else energy] - dot(viscous[momentum], on_face[momentum])
        y_plus = (
            in_wall_units(description, self._side)[1] if self._sticks and description.law.variables.turbulence else 0
        )
        return np.array([*np.array([*total[momentum], *viscous[momentum], heat]) * (2 * side - 1), y_plus])

    def loads(self, out: np.ndarray, **arrays: np.ndarray) -> Loads:
        self._sweep(out=out, **arrays)
        values, dimensions = out[0, self._places].T * self._unit, len(self.normals)
        force, viscous_force, (heat, y_plus) = np.split(values, [dimensions, 2 * dimensions])
        return Loads(force, viscous_force, np.where(self._conducts, heat, 0.0), y_plus / self._unit)

    def friction(self, loads: Loads) -> np.ndarray:
        along_wall = loads.viscous_force - dot(loads.viscous_force, self.normals) * self.normals
        return np.where(self._sticks, along_wall, 0.0)


class Walls:
    """Every rank must call every method."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, space, case = simulation, simulation.space, simulation.case
        self._patch_names, patches = (
            list(observed_patches(case)),
            zip(case.topology.patches, case.patch_boundaries, strict=True),
        )
        observed = [
            (p.window.axis, p.window.side, part)
            for p, kind in patches
            if p.name in self._patch_names
            for part in kind.parts()
        ]
        self._sides = {
            side: WallFaces(space, side, self._patch_names)
            for side, boundary in space.description.sides.items()
            if is_wall(boundary) and (side.axis, side.end, boundary) in observed
        }
        self._names, self._axes = force_names(case), AXES[: space.grid.dimensions]
        self._out = space.entries_like(1, 2 * len(self._axes) + 2)
        self._reference = Reference(case)

    def _loads(self) -> dict[Side, Loads]:
        simulation, space, state = self._simulation, self._simulation.space, self._simulation.state
        space.times[0] = 0.0 if simulation.plan.is_steady else simulation.progress.time
        arrays = {"state": state.getArray(True), "state_halo": space.halo(state).fill(state)}
        return {side: faces.loads(self._out, **arrays) for side, faces in self._sides.items()}

    def forces(self) -> dict[str, Any]:
        """The summary's `forces` and `forces_by_patch`. The stream's pressure acts on the back of each wall."""
        reference, sums = self._reference, np.zeros((len(self._patch_names), len(self._axes) + 5))
        for faces, loads in zip(self._sides.values(), self._loads().values(), strict=True):
            net = loads.force - reference.pressure * faces.areas * faces.normals
            friction = reference.stream @ faces.friction(loads)
            by_face = np.vstack([net, reference.moments(faces.centres, net), friction, loads.heat])
            np.add.at(sums, faces.rows, by_face.T)
        sums, case = self._simulation.comm.allreduce(sums), self._simulation.case
        by_patch = {name: self._named(row) for name, row in zip(separate_patches(case), sums, strict=False)}
        return {"forces": self._named(sums.sum(axis=0))} | ({"forces_by_patch": by_patch} if by_patch else {})

    def _named(self, sums: np.ndarray) -> dict[str, float]:
        force, moments, (friction, heat) = np.split(sums, [len(self._axes), -2])
        values = self._reference.resolved(force, moments, friction) | {"heat": heat}
        values |= dict(zip(self._axes, force, strict=True))
        return {name: float(values[name]) + 0.0 for name in self._names}

    def _columns(self, faces: WallFaces, loads: Loads) -> dict[str, np.ndarray]:
        def parts(name: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
            return {name + axis: values for axis, values in zip(self._axes, vectors, strict=True)}

        reference, per_area = self._reference, 1 / np.where(faces.areas > 0, faces.areas, np.nan)
        pressure = dot(loads.force - loads.viscous_force, faces.normals) * per_area
        friction = faces.friction(loads) * per_area
        columns = {"block": faces.blocks + 1} if self._simulation.space.grid.has_blocks else {}
        columns |= dict(zip("ijk", faces.indices.T, strict=False)) | parts("", faces.centres)
        columns |= parts("normal_", faces.normals) | {"area": faces.areas, "pressure": pressure}
        if reference.dynamic_pressure:
            columns["pressure_coefficient"] = (pressure - reference.pressure) / reference.dynamic_pressure
        if "heat" in self._names:
            columns |= parts("friction_", friction) | {"heat_flux": loads.heat * per_area}
            if reference.dynamic_pressure:
                signed = np.copysign(np.linalg.norm(friction, axis=0), reference.stream @ friction)
                columns["friction_coefficient"] = signed / reference.dynamic_pressure
        if self._simulation.space.description.law.variables.turbulence:
            columns["y_plus"] = loads.y_plus
        return columns

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """On the first rank: for each patch's name, a row for each of its faces in the grid's order."""
        rows, tables = [], {name: list[dict[str, Any]]() for name in self._patch_names}
        for side, loads in self._loads().items():
            columns = self._columns(faces := self._sides[side], loads)
            for name, *row in zip(faces.names.tolist(), *(c.tolist() for c in columns.values()), strict=True):
                rows.append((name, dict(zip(columns, row, strict=True))))
        gathered = [entry for own in self._simulation.comm.gather(rows) or () for entry in own]
        for name, row in sorted(gathered, key=lambda entry: [entry[1].get(key) for key in ("block", "k", "j", "i")]):
            tables[name].append(row)
        return tables
