"""Gravity's force and its work. The work is done on the mass that the fluxes really carry, so that the potential
energy makes up for it exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import vector
from fluxwise_kernels.formulas.stencil import HERE, along, field, stored

from ..laws.euler import log_mean
from .cells import Cells
from .inviscid import PAIR_WEIGHTS, Scheme, pair_flux

POTENTIAL = ("potential",)
"""A field. Behind a wall it is the mirror image of that in front."""


def _fall(axis: int, distance: int = 1) -> Any:
    return field(POTENTIAL) - field(POTENTIAL, along(axis, distance))


def _shared(values: Any, layer: Any, axis: int, distance: int) -> np.ndarray:
    """Half of what belongs to each of the two pairs that a cell is in."""
    return (stored(values, layer, HERE) + stored(values, layer, along(axis, -distance))) / 2


def _pair_force(cells: Cells, axis: int, distance: int) -> np.ndarray:
    """It balances an isothermal atmosphere exactly, and with an entropy-conserving flux it makes no entropy.

    Waruszewski and others, J. Comput. Phys. 468 (2022). Without that, a scheme with no dissipation is unstable.
    """
    geometry, (own, other) = cells.geometry, (cells.primitive(along(axis, step)) for step in (0, distance))
    coldness = (own[0] / own[-1] + other[0] / other[-1]) / 2
    pull = log_mean(own[0], other[0]) * coldness * _fall(axis, distance) * geometry.area(axis)
    return _shared(geometry.normal(axis) * pull, ("gravity", axis), axis, distance) * (own[-1] / own[0])


def gravity_source(
    cells: Cells,
    scheme: Scheme,
    gravity: np.ndarray,
    mass_flux: Callable[[int, int], Any],
    departure: Callable[..., Any],
) -> np.ndarray:
    """`mass_flux(axis, side)` is that of a cell's face. `departure` takes the equilibrium's share off a formula."""
    geometry, state = cells.geometry, cells.own.conserved
    is_centred = scheme.is_symmetric and scheme.reconstruction == "none"
    weights = PAIR_WEIGHTS[2 if geometry.is_curved else scheme.order]
    force, work = vector([0] * len(gravity)), 0
    for axis in geometry.axes:
        if is_centred:
            force += sum(w * _pair_force(cells, axis, k) for k, w in enumerate(weights, 1)) * geometry.weight(axis)
        if len(weights) == 1:
            falls = [field(POTENTIAL, along(axis, side - 1)) - field(POTENTIAL, along(axis, side)) for side in (0, 1)]
            work += (mass_flux(axis, 0) * falls[0] + mass_flux(axis, 1) * falls[1]) / 2 * geometry.weight(axis)
            continue
        for k, weight in enumerate(weights, 1):
            carried = pair_flux(cells, scheme.fluxes[axis], axis, k)[0] * _fall(axis, k) * geometry.area(axis)
            work += weight * departure(_shared([carried], ("gravity", axis), axis, k))[0] * geometry.weight(axis)
    for axis in range(len(gravity)):
        is_inert = axis not in geometry.axes and not geometry.is_curved
        if is_inert or not is_centred:
            force[axis] += state[0] * gravity[axis]
        if is_inert:
            work += departure(state)[1 + axis] * gravity[axis]
    return vector([0, *departure(force), work])
