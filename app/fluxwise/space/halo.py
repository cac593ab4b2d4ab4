"""Ghost cells: only they are exchanged, for all stages in one message to each neighbour."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.routine import Argument, Step
from fluxwise_kernels.formulas.calculus import leaves_of, tangents
from fluxwise_kernels.formulas.stencil import array
from fluxwise_kernels.loops.scattered import Job, ScatteredMap

from ..boundaries import Given
from ..foundation.errors import InputError, SolverError
from ..parallel.routines import logged, petsc_call, routine
from ..parallel.runtime import PETSc, together
from ..problems.base import sampled
from ..problems.from_files import blamed_on_user
from ..terms.description import Description
from ..terms.ghosts import DISTANCE, FACE, GHOST
from .forms import weights
from .ghost_plan import SidePlan
from .workspace import Workspace

CHANGE = " change"
FEW_CELLS = 2000  # for each rank: to check a block's MPI type then takes PETSc longer than to copy entry by entry


def _index_set(blocks: np.ndarray, size: int, is_small: bool) -> PETSc.IS:
    if is_small:
        entries = size * blocks[:, None] + np.arange(size)
        return PETSc.IS().createGeneral(entries.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    return PETSc.IS().createBlock(size, blocks.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


class Halo:
    """The ghost cells of vectors like `template`: a PETSc scatter, followed by the boundaries' formulas.

    With a `point`, it is the halo of a change to the state whose halo that is, and takes the formulas' derivatives.
    Like the product's directions, a `weighted` change has each component multiplied by its weight.
    """

    def __init__(
        self,
        space: Workspace,
        template: PETSc.Vec,
        description: Description,
        point: Halo | None = None,
        weighted: bool = False,
    ) -> None:
        plan, size, stages = space.ghost_plan, space.grid.components, len(space.read(template))
        self._space = space
        space.owner.lend_to(self)
        self.values = np.ones((stages, len(plan.indices), size))
        entries = self.values.reshape(-1)
        self._vector = space.owner.own(PETSc.Vec().createWithArray(entries, bsize=size, comm=PETSc.COMM_SELF))
        is_small = space.cell_count < FEW_CELLS * space.comm.size
        numbers = (
            space.block_numbers(plan.sources, stages),
            np.arange(stages)[:, None] * len(plan.indices) + plan.copied,
        )
        sets = [_index_set(blocks.ravel(), size, is_small) for blocks in numbers]
        self._scatter = space.owner.own(PETSc.Scatter().create(template, sets[0], self._vector, sets[1]))
        for indices in sets:
            indices.destroy()

        self._given: dict[tuple[int, Given], list[np.ndarray]] = {}
        self._given_at = [np.nan] * stages
        with together(space.comm):
            jobs = [
                self._job(
                    number,
                    own,
                    description.ghost(own.side, space.borders.kinds[own.side.number]),
                    bool(point),
                    weighted,
                )
                for number, own in enumerate(plan.sides)
            ]
        has_functions = any(boundary.has_functions for boundary in description.sides.values())
        self._applying: list[Step] = [self._follow_time] if has_functions else []
        if jobs:
            self._boundaries = ScatteredMap(jobs, (point or self).values, self.values, space.scalars, space.is_fused)
            self._applying.append(self._boundaries.step)
        self._fill, self.apply_boundaries = routine(self.filling(Argument(0))), routine(self._applying)

    def _job(self, number: int, plan: SidePlan, values: np.ndarray, is_change: bool, weighted: bool) -> Job:
        size, fields = len(values), self._space.fields
        inputs = {name: (0, entries) for name, entries in plan.inputs.items()}
        if is_change:
            scale = weights(size) if weighted else 1
            seeds = [seed for name in inputs for seed in array(name + CHANGE, size) / scale]
            values = tangents(values, [leaf for name in inputs for leaf in array(name, size)], seeds) * scale
            inputs |= {name + CHANGE: (1, entries) for name, entries in plan.inputs.items()}
        data: dict[Hashable, np.ndarray] = {}
        for name, place in (node.label for node in leaves_of(values) if node.operation == "field"):
            if isinstance(given := name[0], Given):
                kind, where = (("face centre", plan.side.axis), FACE) if given.on_face else (("ghost centre",), GHOST)
                points = [
                    fields((*kind, at)).at(plan.parts, plan.places[where]) for at in range(self._space.grid.dimensions)
                ]
                self._given[number, given], data[name, place] = points, np.ones(1)
            else:
                data[name, place] = (
                    plan.distances if name == DISTANCE else fields(name).at(plan.parts, plan.places[place])
                )
        return Job(values, plan.entries, inputs, data)

    def _follow_time(self) -> None:
        times = self._space.times[: len(self.values)].tolist()
        if times == self._given_at:
            return
        try:
            self._ask_functions(times)
        except InputError as error:
            if any(times):  # under way, so the run must keep what it has
                raise SolverError(str(error)) from error
            raise
        self._given_at = times

    def _ask_functions(self, times: list[float]) -> None:
        """Ask the boundaries' functions for their values at each stage's time."""
        space = self._space
        with together(space.comm), np.errstate(all="ignore"):
            for (number, given), points in self._given.items():
                for stage, time in enumerate(times):
                    with blamed_on_user(given.label, space.user_file, watch=np.isnan(self._given_at[0])):
                        values = sampled(given.size, given.function, points, time)
                    if not (np.isfinite(values).all() and (values[list(given.positive)] > 0).all()):
                        raise InputError(f"{given.label} is not finite, or not physical, at t = {time:.6g}. Mend it")
                    for index, row in enumerate(values):
                        if ((given, index), GHOST) in self._boundaries.data[number]:
                            self._boundaries.data[number][(given, index), GHOST][stage] = row

    def filling(self, vector: Any) -> list[Step]:
        scatter = (self._scatter, vector, self._vector, PETSc.InsertMode.INSERT_VALUES, PETSc.ScatterMode.FORWARD)
        exchange = [petsc_call(name, *scatter) for name in ("VecScatterBegin", "VecScatterEnd")]
        return logged("FluxwiseHalo", [*exchange, *self._applying])

    def fill(self, vector: PETSc.Vec) -> np.ndarray:
        self._fill(vector.handle)
        return self.values
