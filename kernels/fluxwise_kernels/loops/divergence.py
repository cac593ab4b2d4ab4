"""From one face formula, everything a solver needs: the divergence, its exact and differenced products, the faces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..compiler.native import Row, compile_row
from ..compiler.vector_code import Operand, scalar
from ..formulas.calculus import single_cell_parts, substitute, tangents
from ..formulas.expression import Expression, symbols, vector
from . import sweep as loop
from .cellwise import address_of
from .sweep import PITCH, TALLY_CELLS

TALLY_SCALE = 1e-100
"""The tallies are this much smaller than their meaning, so that they disturb no norm and no inner product."""

SWEEP_AXES = {1: (0,), 2: (0, 2), 3: (0, 1, 2)}
CHANGE_WEIGHT, BASE_WEIGHT, EPSILON, INVERSE_EPSILON, COUPLING = range(3, 8)  # places among the scalars


class FaceFormula(NamedTuple):
    """The flux through a face, for each axis, in terms of the states of the stencil's cells from low to high."""

    cells: Sequence[np.ndarray]
    fluxes: Sequence[np.ndarray]


class Form(Enum):
    """What a sweep writes, for stages U, a direction V, a base u, a reference R and a coupling matrix C."""

    DIVERGENCE = "C D(U)"
    COMBINATION = "a (U - u) + C D(U) + b u"
    UPDATE = "u + C D(U)"
    PRODUCT = "V + C D'(U) V"
    DIFFERENCE = "(U + eps V - u + C D(U + eps V) - R) / eps"
    FACES = "each cell's low and high face flux along each axis"
    FACE_CHANGES = "the derivative of those along V"


@dataclass(frozen=True)
class Block:
    """A rank's part of the grid, x first. `open_sides[axis][side]` says where it ends at the domain's boundary."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    open_sides: tuple[tuple[bool, bool], ...]
    ghosts: int

    @property
    def cells(self) -> int:
        return int(np.prod(self.shape))

    def slab_shape(self, axis: int) -> tuple[int, ...]:
        """The array shape, x last, of one side's ghost cells. A halo is these slabs in turn: x low, x high, y low..."""
        return tuple(self.ghosts if other == axis else size for other, size in enumerate(self.shape))[::-1]

    def slab_starts(self) -> np.ndarray:
        sizes = [np.prod(self.slab_shape(axis)) for axis in range(len(self.shape)) for _ in range(2)]
        return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


class Divergence:
    """One `Form` of the flux divergence on one block, compiled for `stages` inputs and `outputs` results.

    Arrays are shaped (stages, cells + TALLY_CELLS, components), and halos (stages, ghost cells, components).
    """

    def __init__(self, formula: FaceFormula, block: Block, form: Form, stages: int, outputs: int) -> None:
        self._form, self._stages, self._outputs = form, stages, outputs
        self._components = components = len(formula.cells[0])
        self._axes = list(SWEEP_AXES[len(block.shape)])
        self._linearised = form in (Form.PRODUCT, Form.FACE_CHANGES)
        self.output_width = components * (2 * len(self._axes) if form in (Form.FACES, Form.FACE_CHANGES) else 1)

        quantities, self.rows = self._compile_cells_and_faces(formula)
        self.rows[4] = self._compile_closing()
        self._functions = np.array([self.rows[at].address if at in self.rows else 0 for at in range(5)], dtype=np.int64)

        def by_sweep_axis(values: object, missing: object) -> np.ndarray:
            result = np.array([missing] * 3)
            result[self._axes] = values
            return result

        starts = block.slab_starts()
        self._shape, self._ghosts = by_sweep_axis(block.shape, 1), by_sweep_axis(block.ghosts, 0)
        self._open_sides = by_sweep_axis(block.open_sides, (False, False))
        self._slabs = by_sweep_axis(starts[:-1].reshape(-1, 2), (0, 0))
        self._stage_cells, self._halo_size = block.cells + TALLY_CELLS, int(starts[-1]) * components
        self._scalars = np.zeros(COUPLING + outputs * stages)
        self._scalars[self._axes] = 1 / np.array(block.spacing)
        self._coupling = self._scalars[COUPLING:].reshape(outputs, stages)
        rows, planes = min(loop.TILE_ROWS, self._shape[1]), max(1, 2 * self._ghosts[2])
        self._stored = _aligned((stages, planes, rows + 2 * self._ghosts[1], quantities, PITCH))
        self._faces = _aligned((stages, 4, rows + 1, components, PITCH))
        self._outflow = np.zeros((stages, components))
        self._typical_flux = np.zeros((3, components))
        self._arrays, self._halos = np.zeros(5, dtype=np.int64), np.zeros(2, dtype=np.int64)
        self._halo_strides = np.full(2, 8 * self._halo_size, dtype=np.int64)

    def set_typical_flux(self, flux: np.ndarray) -> None:
        """Any flux near the real one, for each axis and the same on all ranks, makes the outflow tally more exact."""
        if not self._linearised:
            self._typical_flux[self._axes] = flux

    def _compile_cells_and_faces(self, formula: FaceFormula) -> tuple[int, dict[int, Row]]:
        components, generic = self._components, symbols("cell", self._components)
        parts = single_cell_parts((value for flux in formula.fluxes for value in flux), formula.cells)
        parts_of_generic = [substitute(part, cell, generic) for part, cell in zip(parts, formula.cells, strict=True)]
        index = {node: at for at, node in enumerate(dict.fromkeys(n for part in parts_of_generic for n in part))}

        state, direction = Operand(0, components).read(), Operand(1, components).read()
        values = substitute(index, generic, self._perturbed(state, direction))
        if self._linearised:
            values = np.concatenate([values, tangents(values, state, direction)])
        rows = {0: compile_row([(Operand(2, len(values), PITCH), values)])}

        stored = [Operand(slot, len(values), PITCH).read() for slot in range(len(formula.cells))]
        places = [(row, index[node]) for row, part in zip(stored, parts_of_generic, strict=True) for node in part]
        loads = [row[at] for row, at in places]
        prefetch = [Operand(loop.FACE_PREFETCH + slot, components) for slot in range(2)]
        for axis, flux in zip(self._axes, formula.fluxes, strict=True):
            flux = substitute(flux, (node for part in parts for node in part), loads)
            if self._linearised:
                flux = tangents(flux, loads, (row[at + len(index)] for row, at in places))
            rows[1 + axis] = compile_row([(Operand(loop.FACE_OUTPUT, components, PITCH), flux)], prefetch)
        return len(values), rows

    def _perturbed(self, state: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return state + scalar(EPSILON) * direction if self._form is Form.DIFFERENCE else state

    def _compile_closing(self) -> Row:
        def operand(stage: int, slot: int, width: int = self._components) -> Operand:
            return Operand(stage * loop.SLOTS_PER_STAGE + slot, width, PITCH if slot < loop.STATE else 0)

        def face(stage: int, axis: int, side: int) -> np.ndarray:
            return operand(stage, 2 * axis + side).read()

        divergences = [
            sum(scalar(axis) * (face(stage, axis, 1) - face(stage, axis, 0)) for axis in self._axes)
            for stage in range(self._stages)
        ]

        def result(stage: int) -> np.ndarray:
            if self._form in (Form.FACES, Form.FACE_CHANGES):
                return np.concatenate([face(stage, axis, side) for axis in self._axes for side in (0, 1)])
            state, direction = operand(stage, loop.STATE).read(), operand(stage, loop.DIRECTION).read()
            base = operand(0, loop.BASE).read()
            weights: list[Expression] = [scalar(COUPLING + stage * self._stages + j) for j in range(self._stages)]
            coupled = vector(np.ravel(sum(w * d for w, d in zip(weights, divergences, strict=True))))
            match self._form:
                case Form.COMBINATION:
                    return (scalar(CHANGE_WEIGHT) * (state - base) + coupled) + scalar(BASE_WEIGHT) * base
                case Form.UPDATE:
                    return base + coupled
                case Form.PRODUCT:
                    return direction + coupled
                case Form.DIFFERENCE:
                    residual = (self._perturbed(state, direction) - base) + coupled
                    return (residual - operand(stage, loop.REFERENCE).read()) * scalar(INVERSE_EPSILON)
            return coupled

        return compile_row([(operand(i, loop.OUTPUT, self.output_width), result(i)) for i in range(self._outputs)])

    def __call__(
        self,
        out: np.ndarray,
        state: np.ndarray,
        halo: np.ndarray,
        coupling: np.ndarray | float = 1.0,
        *,
        base: np.ndarray | None = None,
        weights: tuple[float, float] = (1.0, 0.0),
        direction: np.ndarray | None = None,
        direction_halo: np.ndarray | None = None,
        reference: np.ndarray | None = None,
        epsilon: float = 1.0,
    ) -> None:
        """`out` must not be `state` or `direction`. An array that is left out stands for `state`."""
        stage_size = self._stage_cells * self._components
        size, halo_size = self._stages * stage_size, self._stages * self._halo_size
        arrays, halos = self._arrays, self._halos
        arrays[:4] = address_of(state, size)
        halos[:] = address_of(halo, halo_size)
        if direction is not None and direction_halo is not None:
            arrays[1], halos[1] = address_of(direction, size), address_of(direction_halo, halo_size)
        if base is not None:
            arrays[2] = address_of(base, stage_size)
        if reference is not None:
            arrays[3] = address_of(reference, size)
        arrays[4] = address_of(out, self._outputs * self._stage_cells * self.output_width)
        self._scalars[CHANGE_WEIGHT:COUPLING] = (*weights, epsilon, 1 / epsilon)
        self._coupling[:] = coupling
        loop.sweep(
            self._functions, self._shape, self._ghosts, self._open_sides, self.output_width, arrays, halos,
            self._halo_strides, self._slabs, self._scalars, self._stored, self._faces, self._outflow,
            self._typical_flux, TALLY_SCALE, 0.0 if self._linearised else 1.0,
        )  # fmt: skip


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Scratch that starts on a cache line. Ones, since a vector's spare lanes compute on whatever they find."""
    size = int(np.prod(shape))
    spare = np.ones(size + 8)
    skip = -address_of(spare, 0) % 64 // 8
    return spare[skip : skip + size].reshape(shape)
