"""What the steady solver reads off each cell, as flat arrays and as their norms."""

from __future__ import annotations

import math
import sys

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.compiler.vector_code import Reduction
from fluxwise_kernels.formulas.calculus import tangents
from fluxwise_kernels.formulas.stencil import array, field

from ..parallel.runtime import MPI, PETSc
from ..space.discretisation import Evaluation, Space
from ..space.forms import Form
from ..terms import rates
from ..terms.gravity import POTENTIAL

EPSILON = sys.float_info.epsilon
SHAKES = 3  # patterns of signs: one shake of a single boundary cell may happen to round to nothing


class Cells:
    """Arrays have one row for each of this rank's cells. Every rank must call the methods that return norms."""

    def __init__(self, space: Space) -> None:
        self.space, description, self.size = space, space.description, space.description.law.size
        geometry, self._spare = description.geometry, space.vector()
        self.scratch = space.vector()
        """For anyone who needs a vector within one call."""
        self._divergence = Evaluation(space, Form.DIVERGENCE, self._spare)
        self._rates = space.sweep(
            [Result({("out", 0): [rates.wave_rate(description) + rates.stiff_rate(description)]})]
        )
        self._rate_entries = space.entries_like(1, 1)

        potential = 0 if description.gravity is None else field(POTENTIAL)
        shapes = [geometry.volume(), 1 if geometry.is_uniform else field(("size",)), potential]
        entries = space.entries_like(1, len(shapes))
        space.sweep([Result({("out", 0): shapes})])(out=entries)
        volumes, widths, self.potential = space.all_cells(entries)[0].T.copy()
        self.volumes = volumes
        """Over the mean volume."""
        self.widths = widths / space.comm.allreduce(widths.min(), op=min)
        """Over the smallest cell's."""
        self.count = space.comm.allreduce(len(volumes))

        moved = tangents(description.cells.own.primitive, description.state, array("direction", self.size))
        self._largest = space.scalars.view("largest change", 2 * self.size)
        reductions = {("largest change", at): (Reduction.MAX, value) for at, value in enumerate([*moved, *-moved])}
        self._changes = space.sweep([Result({}, reductions)])
        rng = np.random.default_rng(space.comm.rank)
        self._signs = 2 * rng.integers(0, 2, (SHAKES, len(volumes), self.size), dtype=np.int8) - 1
        self.evaluations = 0
        """Of D and of its derivative."""

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        return self.space.all_cells(self.space.read(vector))[0]

    def write(self, vector: PETSc.Vec) -> np.ndarray:
        return self.space.all_cells(self.space.write(vector))[0]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the ranks."""
        values = np.ascontiguousarray(values, dtype=float)
        if self.space.comm.size > 1:
            self.space.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def greatest(self, values: np.ndarray) -> float:
        """Over all ranks, and at least zero. NaN counts as infinite."""
        own = float(np.max(values, initial=0))
        return float(self.space.comm.allreduce(math.inf if math.isnan(own) else own, op=max))

    def noise(self) -> np.ndarray:
        """A random sign for each entry of a state."""
        return np.asarray(self._signs[0])

    def divergence(self, state: PETSc.Vec, time: float = 0.0) -> np.ndarray:
        """D(u), which is minus the rate of change. The next call overwrites it."""
        self.space.times[0] = time
        self.evaluations += 1
        self._divergence(self._spare, state, 1.0)
        return self.read(self._spare)

    def norms(self, divergence: np.ndarray) -> np.ndarray:
        """For each component, the root mean square of the rate of change times the cell's width."""
        weighted = divergence * self.widths[:, None]
        return np.sqrt(self.total(np.einsum("ij,ij->j", weighted, weighted)) / self.count)

    def fastest_rates(self, state: PETSc.Vec) -> np.ndarray:
        """For each cell, one over the longest explicit step."""
        halo = self.space.halo(state).fill(state)
        self._rates(out=self._rate_entries, state=self.space.read(state), state_halo=halo)
        return self.space.all_cells(self._rate_entries)[0, :, 0]

    def primitive_change(self, state: PETSc.Vec, change: PETSc.Vec) -> np.ndarray:
        """For each primitive variable, the most by which a small change of the state moves it in any cell."""
        return np.asarray(abs(self.primitive_extremes(state, change)).max(axis=0))

    def primitive_extremes(self, state: PETSc.Vec, change: PETSc.Vec) -> np.ndarray:
        """One row with each primitive variable's greatest move, and one with its least."""
        self._changes(state=self.space.read(state), direction=self.space.read(change))
        self.space.comm.Allreduce(MPI.IN_PLACE, self._largest, op=MPI.MAX)
        return self._largest.reshape(2, -1) * [[1], [-1]]

    def shake(self, state: PETSc.Vec, scales: np.ndarray, shaken: PETSc.Vec, pattern: int = 0) -> None:
        """Move each entry up or down by its last bit, or by that of its component's scale if that is more."""
        values, out = self.read(state), self.write(shaken)
        np.maximum(np.abs(values, out=out), scales, out=out)
        out *= self._signs[pattern]
        out *= EPSILON
        out += values
