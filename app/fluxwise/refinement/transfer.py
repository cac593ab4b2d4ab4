"""Carry a state from one grid to a coarser or a finer version of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..laws.base import positive_indices
from ..mesh.layout import Part
from ..parallel.runtime import Owner, PETSc
from ..space.discretisation import Space
from .halving import Lines


class Stencil(NamedTuple):
    """Along one axis: the source cells on the two sides of each target cell's centre, and the weight of the second."""

    below: np.ndarray
    above: np.ndarray
    share: np.ndarray


def _stencils(source: Space, part: Part, lines: Lines) -> tuple[np.ndarray, list[Stencil]]:
    """The numbers of a box of source cells around a target's part, and how each axis of the part lies in that box."""
    indices, stencils = [], []
    counts = source.grid.topology.cells[part.block]
    for line, start, size, count in zip(lines[part.block], part.start, part.shape, counts, strict=True):
        at = np.clip(line.in_fine(start + np.arange(size) + 0.5) - 0.5, 0, count - 1)
        wanted, places = np.unique(np.concatenate([np.floor(at), np.ceil(at)]).astype(int), return_inverse=True)
        indices.append(wanted)
        stencils.append(Stencil(places[:size], places[size:], at % 1))
    box = np.stack(np.meshgrid(*indices[::-1], indexing="ij")[::-1], axis=-1)
    numbers = source.grid.layout.numbers(np.full(box[..., 0].size, part.block), box.reshape(-1, len(indices)))
    return numbers.reshape(box.shape[:-1]), stencils


def _interpolated(box: np.ndarray, stencils: list[Stencil]) -> np.ndarray:
    for axis, (below, above, share) in enumerate(stencils):
        share = share.reshape(-1, *[1] * (axis + 1))
        box = box.take(below, -2 - axis) * (1 - share) + box.take(above, -2 - axis) * share
    return box.reshape(-1, box.shape[-1])


def _equilibrium(space: Space) -> np.ndarray | float:
    if not space.description.cells.has_equilibrium:
        return 0.0
    return np.stack([space.cell_field(("equilibrium", index)) for index in range(space.grid.components)], -1)


def transfer(source: Space, state: PETSc.Vec, target: Space, out: PETSc.Vec, lines: Lines) -> None:
    """Interpolate linearly within each block. The lines' `fine` indices are the source's. Every rank must call it."""
    boxes = [_stencils(source, part, lines) for part in target.grid.parts]
    wanted = np.concatenate([numbers.ravel() for numbers, _ in boxes])
    values, size = source.all_cells(source.read(state))[0] - _equilibrium(source), source.grid.components
    # A turbulence model's positive variables may grow a thousandfold from cell to cell, so their logarithms are taken.
    steep = sorted(set(source.description.law.variables.turbulence) & set(positive_indices(source.law)))
    values[:, steep] = np.log(values[:, steep])
    with Owner() as owner:
        own = owner.own(PETSc.Vec().createWithArray(values.ravel(), (values.size, None), size, source.comm))
        near = owner.own(PETSc.Vec().createSeq(len(wanted) * size, size, PETSc.COMM_SELF))
        indices = owner.own(PETSc.IS().createBlock(size, wanted.astype(PETSc.IntType), PETSc.COMM_SELF))
        owner.own(PETSc.Scatter().create(own, indices, near, None)).scatter(own, near)
        fetched = near.array_r.reshape(-1, size).copy()
    pieces = zip(np.split(fetched, np.cumsum([numbers.size for numbers, _ in boxes])[:-1]), boxes, strict=True)
    interpolated = np.concatenate(
        [_interpolated(piece.reshape(*numbers.shape, size), stencils) for piece, (numbers, stencils) in pieces]
    )
    interpolated[:, steep] = np.exp(interpolated[:, steep])
    target.all_cells(target.write(out))[0] = interpolated + _equilibrium(target)
