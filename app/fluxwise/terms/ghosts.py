"""What a boundary's formula sees of the cells inside."""

from __future__ import annotations

from typing import Any

import numpy as np

from fluxwise_kernels.compiler.passes import TIME
from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.formulas.expression import scalar, vector
from fluxwise_kernels.formulas.stencil import array, field

from ..boundaries import Beside, Boundary
from ..laws.base import dot
from .cells import Cells
from .limiters import limiter_van_albada

GHOST, FACE, IMAGE = "ghost", "face", "image"
INNER = ("first", "second", "third")
"""With those above: the places, on a ghost cell's grid line, at which its formula may read states and fields."""
DISTANCE = ("distance",)


def ghost_formula(
    cells: Cells,
    boundary: Boundary,
    axis: int,
    side: int,
    slopes_at_walls: bool,
    slopes_at_openings: bool,
    gravity: np.ndarray | None,
) -> np.ndarray:
    """A ghost cell's conserved variables.

    With an equilibrium, the boundary is shown the departures from it on top of its value on the face, so that an
    equilibrium which fits the boundary continues into the ghost cells.
    """
    law, geometry = cells.law, cells.geometry
    states = {at: law.from_conserved(array(at, law.size), cells.coefficients(at)) for at in (IMAGE, *INNER)}
    seen, on_face = {at: state.primitive for at, state in states.items()}, cells.equilibrium_on_face(axis, FACE)
    if cells.has_equilibrium:
        seen = {at: on_face + (values - cells.equilibrium(at).primitive) for at, values in seen.items()}
    first, second, third = (seen[at] for at in INNER)
    slope = vector(map(limiter_van_albada, first - second, second - third, cells.smoothing(axis)))
    if gravity is not None:  # the image, as it would be at the ghost's height in gas at rest
        image, rise = seen[IMAGE].copy(), geometry.centre(GHOST) - geometry.centre(IMAGE)
        if cells.has_equilibrium:
            image[-1] += dot(gravity, rise) * (image[0] - on_face[0])
        else:
            image[[0, -1]] *= np.exp(dot(gravity, rise) * image[0] / image[-1])
    beside = Beside(
        law.law, law.record, geometry.normal(axis, FACE) * (2 * side - 1), geometry.face_centre(axis, FACE),
        scalar(TIME), seen[IMAGE], seen[IMAGE] if gravity is None else image, first, field(DISTANCE, GHOST),
        slope, slopes_at_walls, slopes_at_openings, on_face,
        cells.equilibrium(GHOST).primitive if cells.has_equilibrium else 0,
    )  # fmt: skip
    coefficients = cells.coefficients(GHOST)
    primitive = substitute(boundary.ghost(beside), law.local, coefficients)

    def conserved(values: Any) -> np.ndarray:
        return law.from_primitive(values, coefficients).conserved

    if cells.has_equilibrium:
        steady = cells.equilibrium(GHOST)
        return steady.conserved + (conserved(steady.primitive + (primitive - on_face)) - conserved(steady.primitive))
    for state in states.values():
        # A copy or a reflection is exact, where the round trip through the primitive variables would not be.
        signs = [1 if a is b else -1 if a is -b else 0 for a, b in zip(primitive, state.primitive, strict=True)]
        if all(signs) and not law.fields:
            return state.conserved * signs
    return conserved(primitive)
