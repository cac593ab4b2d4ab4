"""From cell states to the flux through a face: MUSCL's limiters, and the traced formula that kernels are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.formulas.expression import FormulaError, symbols, trace, vector

from .base import Law, NumericalFlux, positive_indices

Limiter = Callable[[Any, Any, float], Any]
LARGEST_DROP = 0.9  # a positive variable loses at most this share of its value between a cell's centre and its face


def limiter_van_albada(a: Any, b: Any, smoothing: float) -> Any:
    """Differentiable everywhere, which Newton's method likes. Very small differences pass unlimited."""
    floor = smoothing**2
    return (a + b) * (a * b + floor) / (a * a + b * b + 2 * floor)


def limiter_van_leer(a: Any, b: Any, smoothing: float) -> Any:
    """The harmonic mean of the two differences."""
    agree = a * b > 0
    return np.where(agree, 2 * a * b / np.where(agree, a + b, 1), 0)


def limiter_minmod(a: Any, b: Any, smoothing: float) -> Any:
    """The smaller difference: the most dissipative."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0))


def limiter_mc(a: Any, b: Any, smoothing: float) -> Any:
    """Monotonised central: the sharpest."""
    return limiter_minmod(2 * limiter_minmod(a, b, smoothing), (a + b) / 2, smoothing)


def limiter_none(a: Any, b: Any, smoothing: float) -> Any:
    """The central slope, for smooth flow."""
    return (a + b) / 2


LIMITERS: dict[str, Limiter] = {
    "van-albada": limiter_van_albada,
    "van-leer": limiter_van_leer,
    "minmod": limiter_minmod,
    "mc": limiter_mc,
    "none": limiter_none,
}


def face_value(law: Law, limiter: Limiter, smoothing: float, far: Any, near: Any, across: Any) -> list[Any]:
    """The primitive variables at the face between `near` and `across`, as seen from `near`."""
    values = []
    for index, centre in enumerate(near):
        change = limiter(centre - far[index], across[index] - centre, smoothing) / 2
        if index in positive_indices(law):
            change = np.minimum(np.maximum(change, -LARGEST_DROP * centre), LARGEST_DROP * centre)
        values.append(centre + change)
    return values


def traced(count: int, formula: Callable[..., Any], *arguments: Any) -> np.ndarray:
    result = trace(formula, *arguments)
    if len(result) != count:
        name = getattr(formula, "__name__", "the formula")
        raise FormulaError(f"{name} returns {len(result)} values where {count} belong")
    return result


def face_formula(
    law: Law, flux: NumericalFlux, dimensions: int, limiter: Limiter | None = None, smoothing: Sequence[float] = ()
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The stencil's cells as symbols, and the face flux along each axis in their terms. No limiter, no MUSCL."""
    size = len(law.components)
    left, right = symbols("left", size), symbols("right", size)
    fluxes = [traced(size, flux, law, left, right, axis) for axis in range(dimensions)]
    if limiter is None:
        return [left, right], fluxes

    cells = [symbols(("stencil", place), size) for place in range(4)]
    primitives = [traced(size, law.to_primitive, cell) for cell in cells]

    def reconstructed(axis: int) -> np.ndarray:
        old, new = [], []
        for side, stencil in ((left, primitives[:3]), (right, primitives[:0:-1])):
            at_face = vector(face_value(law, limiter, smoothing[axis], *stencil))
            # Most fluxes begin by asking for the primitive variables, which are at hand: skip the round trip.
            old += [*side, *trace(law.to_primitive, side)]
            new += [*traced(size, law.to_conserved, at_face), *at_face]
        return substitute(fluxes[axis], old, new)

    return cells, [reconstructed(axis) for axis in range(dimensions)]
