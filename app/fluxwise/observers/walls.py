"""Force and heat on walls, from the scheme's own face fluxes, so that they balance the totals exactly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.stencil import along

from ..boundaries import Boundary, Segments
from ..case.output import force_names, is_conducting, is_wall, observed_walls, reference_state, stream_velocity
from ..laws import Euler
from ..laws.base import AXES, dot
from ..space.discretisation import Space
from ..stepping.simulation import Simulation


class Loads(NamedTuple):
    """What the fluid gives to each face. Vectors have the coordinate first."""

    force: np.ndarray
    viscous_force: np.ndarray
    heat: np.ndarray


class WallFaces:
    """Those of one side that are walls and this rank's. Their normals point out of the fluid."""

    def __init__(self, space: Space, axis: int, side: int) -> None:
        self._space, self._side, grid = space, (axis, side), space.grid
        lines = [np.arange(size) for size in grid.layout.shape]
        lines[axis] = lines[axis][[-side] * grid.open_sides[axis][side]]
        cells = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
        faces = cells + np.array(along(axis, side - 1)[: len(lines)])
        with_wall = self._where(is_wall, self._vectors("face centre", faces))
        cells, faces = cells[with_wall], faces[with_wall]
        self.indices = (cells + np.array(grid.layout.ranges)[:, 0]).T
        self.centres, self._places = (
            self._vectors("face centre", faces),
            np.ravel_multi_index(cells.T[::-1], grid.array_shape[:-1]),
        )
        # Elsewhere heat and friction would be round-off, which a picture would show as large as any.
        self._sticks = self._where(lambda kind: kind.kind == "no-slip", self.centres)
        self._conducts = self._where(is_conducting, self.centres)
        straight = np.outer(np.eye(len(lines))[axis], np.ones(len(faces)))
        self.normals = (2 * side - 1) * (self._vectors("normal", faces) if grid.geometry.is_curved else straight) + 0.0
        # On a uniform grid, the description leaves the area out of its fluxes.
        self._unit = grid.mean_volume / grid.spacing[axis] if grid.is_uniform else 1.0
        self.areas = self._unit * (straight[axis] if grid.is_uniform else space.fields.at(("area", axis), faces))
        self._sweep = space.sweep([Result({("out", 0): self._formulas()}, {}, self._side)])

    def _vectors(self, kind: str, faces: np.ndarray) -> np.ndarray:
        return np.array([self._space.fields.at((kind, self._side[0], at), faces) for at in range(faces.shape[1])])

    def _where(self, holds: Callable[[Boundary], bool], centres: np.ndarray) -> np.ndarray:
        """For each face, whether this holds for its kind of boundary."""
        boundary, segment = self._space.description.sides[self._side], np.zeros(centres.shape[1], dtype=int)
        if isinstance(boundary, Segments):
            segment = np.searchsorted(boundary.ends[: len(boundary.kinds) - 1], centres[boundary.along], side="right")
        return np.array([holds(kind) for kind in boundary.parts()])[segment]

    def _formulas(self) -> np.ndarray:
        description, (axis, side), momentum = self._space.description, self._side, list(self._space.law.momentum)
        total, viscous = (description.physical_face(axis, side, part) for part in (True, False))
        on_face = (description.cells.primitive() + description.cells.primitive(along(axis, 2 * side - 1))) / 2
        # A sliding wall's work is no heat.
        heat = viscous[-1] - dot(viscous[momentum], on_face[momentum])
        return np.array([*total[momentum], *viscous[momentum], heat]) * (2 * side - 1)

    def loads(self, out: np.ndarray, **arrays: np.ndarray) -> Loads:
        self._sweep(out=out, **arrays)
        values, dimensions = out[0, self._places].T * self._unit, len(self.normals)
        return Loads(values[:dimensions], values[dimensions:-1], np.where(self._conducts, values[-1], 0.0))

    def friction(self, loads: Loads) -> np.ndarray:
        along_wall = loads.viscous_force - dot(loads.viscous_force, self.normals) * self.normals
        return np.where(self._sticks, along_wall, 0.0)


class Walls:
    """Every rank must call every method."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, space, case = simulation, simulation.space, simulation.case
        self._sides = {name: WallFaces(space, *side) for name, side in observed_walls(case).items()}
        self._names, self._axes = force_names(case), AXES[: len(case.grid.cells)]
        self._out = space.entries_like(1, 2 * len(self._axes) + 1)
        state = reference_state(case) if isinstance(space.law, Euler) else None
        velocity, self._pressure = stream_velocity(case), state[-1] if state else 0.0
        self._dynamic_pressure = state[0] * (velocity @ velocity) / 2 if state else 0.0
        self._stream = velocity / np.linalg.norm(velocity) if velocity.any() else np.eye(len(velocity))[0]
        across = np.array([-self._stream[1], self._stream[0], 0])[: len(velocity)] if len(velocity) > 1 else np.zeros(1)
        self._across = across / (np.linalg.norm(across) or 1.0)

    def _loads(self) -> dict[str, Loads]:
        simulation, space, state = self._simulation, self._simulation.space, self._simulation.state
        space.times[0] = 0.0 if simulation.plan.is_steady else simulation.progress.time
        arrays = {"state": state.getArray(True), "state_halo": space.halo(state).fill(state)}
        return {name: faces.loads(self._out, **arrays) for name, faces in self._sides.items()}

    def forces(self) -> dict[str, float]:
        """On all the walls together, with the stream's pressure behind them."""
        sums = 0.0
        for faces, loads in zip(self._sides.values(), self._loads().values(), strict=True):
            net = loads.force - self._pressure * faces.areas * faces.normals
            sums += np.vstack([net, self._stream @ faces.friction(loads), loads.heat]).sum(axis=1)
        *force, friction, heat = self._simulation.comm.allreduce(sums)
        values = {"drag": self._stream @ force, "lift": self._across @ force, "friction_drag": friction}
        if area := self._simulation.case.output.reference_area:
            values |= {f"{name}_coefficient": value / self._dynamic_pressure / area for name, value in values.items()}
        values |= {"heat": heat, **dict(zip(self._axes, force, strict=True))}
        return {name: float(values[name]) for name in self._names}

    def _columns(self, faces: WallFaces, loads: Loads) -> dict[str, np.ndarray]:
        def parts(name: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
            return {name + axis: values for axis, values in zip(self._axes, vectors, strict=True)}

        per_area = 1 / np.where(faces.areas > 0, faces.areas, np.nan)
        pressure = dot(loads.force - loads.viscous_force, faces.normals) * per_area
        friction = faces.friction(loads) * per_area
        columns = dict(zip("ijk", faces.indices, strict=False)) | parts("", faces.centres)
        columns |= parts("normal_", faces.normals) | {"area": faces.areas, "pressure": pressure}
        if self._dynamic_pressure:
            columns["pressure_coefficient"] = (pressure - self._pressure) / self._dynamic_pressure
        if "heat" in self._names:
            columns |= parts("friction_", friction) | {"heat_flux": loads.heat * per_area}
            if self._dynamic_pressure:
                signed = np.copysign(np.linalg.norm(friction, axis=0), self._stream @ friction)
                columns["friction_coefficient"] = signed / self._dynamic_pressure
        return columns

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """On the first rank: for each side, a row for each of its faces in the grid's order."""
        tables = {}
        for side, loads in self._loads().items():
            columns = self._columns(self._sides[side], loads)
            rows = [
                dict(zip(columns, row, strict=True))
                for row in zip(*(c.tolist() for c in columns.values()), strict=True)
            ]
            gathered = [row for part in self._simulation.comm.gather(rows) or () for row in part]
            tables[side] = sorted(gathered, key=lambda row: [row.get(index) for index in "kji"])
        return tables
