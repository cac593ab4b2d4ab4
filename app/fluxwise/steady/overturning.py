"""Gas that is heated from below may have several steady states, such as rest and different numbers of rolls."""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.formulas.expression import ZERO

from ..case.output import is_conducting
from ..laws.navier_stokes import NavierStokes, kinematic_viscosity
from ..parallel.runtime import PETSc
from .cells import Cells
from .doubts import IN_TIME

LEAST_CRITICAL_RAYLEIGH = 27 * np.pi**4 / 4  # Rayleigh's, between slip walls. Friction only raises it.


def _is_heated(cells: Cells) -> bool:
    description = cells.space.description
    has_heat_source = description.given_source[description.law.variables.energy] is not ZERO
    return has_heat_source or any(map(is_conducting, description.sides.values()))


def _rayleigh_number(cells: Cells, law: NavierStokes, state: PETSc.Vec) -> float:
    """Of the straight line that best fits the entropy against height. It is negative if that layering is stable."""
    space, traced = cells.space, cells.space.description.law
    local = space.fields.own_coefficients()
    primitive = traced.compute(traced.to_primitive, cells.read(state).T, local)
    density, pressure = primitive[traced.variables.density], primitive[traced.variables.pressure]

    def mean(values: np.ndarray) -> float:
        return float(cells.total(np.array([cells.volumes @ values]))[0] / cells.count)

    assert space.description.gravity is not None
    gravity = float(np.linalg.norm([pull.label for pull in space.description.gravity]))
    height = (cells.potential - mean(cells.potential)) / gravity
    warmth = np.log(pressure) / law.gamma - np.log(density)  # the logarithm of the potential temperature
    spread = mean(height**2)
    if not spread:
        return 0.0
    depth = np.sqrt(12 * spread)
    # In a narrow shaft, the width limits the rolls.
    length = min(depth, (space.total_volume / depth) ** (1 / (traced.dimensions - 1)))
    viscosity = traced.record(1, lambda q: kinematic_viscosity(law, q[0], q[traced.variables.pressure]), traced.u)
    damping = mean(traced.compute(viscosity, primitive, local)[0]) ** 2 / law.prandtl
    return float(-gravity * mean((warmth - mean(warmth)) * height) / spread * length**4 / (damping or np.inf))


def about_overturning(cells: Cells, state: PETSc.Vec) -> str | None:
    """Every rank must call it."""
    description, law = cells.space.description, cells.space.law
    has_room = description.gravity is not None and len(description.geometry.axes) > 1
    if not (has_room and isinstance(law, NavierStokes) and _is_heated(cells)):
        return None
    if _rayleigh_number(cells, law, state) < LEAST_CRITICAL_RAYLEIGH:
        return None
    return (
        "The answer may depend on the path: the gas is heated from below, strongly enough to overturn. It may then "
        "have several steady states, with different numbers of rolls, and the solver's steps are not the flow's. "
        f"{IN_TIME}"
    )
