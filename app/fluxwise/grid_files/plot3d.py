"""Plot3D does not say which of its forms a file has. The header and the amount of data together do.

A grid is an optional block count, two or three node counts, all x, all y, all z if there is one, and perhaps IBLANK
(Walatka et al., PLOT3D User's Manual, NASA TM 101067, chapter 8).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..foundation.errors import InputError
from .stored import Field, StoredGrid, spell

LONGEST_HEADER = 2**14  # in integers, enough to recognise thousands of blocks


@dataclass(frozen=True)
class Header:
    length: int  # in integers
    shapes: list[tuple[int, ...]]  # one for each block

    @property
    def nodes(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def axes(self) -> int:
        return len(self.shapes[0])


@dataclass(frozen=True)
class Body:
    """A header, and the size of what follows it. Sizes are in bytes, but for text every number has size 1."""

    header: Header
    size: int
    integer: int
    reals: tuple[int, ...]

    def forms(self) -> list[tuple[int, bool]]:
        """The size of a real, and whether there is IBLANK, for each form that takes up exactly this much."""
        return [form for form, size in self._sizes().items() if size == self.size]

    def _sizes(self) -> dict[tuple[int, bool], int]:
        forms = itertools.product(self.reals, (False, True))
        return {
            (real, flags): self.header.nodes * (self.header.axes * real + flags * self.integer) for real, flags in forms
        }

    def is_solution(self) -> bool:
        """Four reference values for each block, then density, momentum and energy."""
        values = 4 * len(self.header.shapes) + (self.header.axes + 2) * self.header.nodes
        return any(values * real == self.size for real in self.reals)

    def misfit(self) -> InputError:
        if self.is_solution():
            return InputError("it is a Plot3D solution (q) file. Name the grid file, often .xyz, .x or .g")
        sizes = [size for (_, flags), size in self._sizes().items() if not flags]
        amount = "too little" if self.size < min(sizes) else "too much"
        if min(sizes) < self.size < max(sizes):
            amount = "the wrong amount of"
        return InputError(
            f"it holds {amount} data: the header promises {spell(self.header.shapes[0])} nodes, which take "
            f"{' or '.join(map(str, sizes))} {'numbers' if self.integer == 1 else 'bytes'} without IBLANK, but "
            f"{self.size} follow. Check the header, or export or copy the grid again"
        )


@dataclass(frozen=True)
class Reading:
    grid: StoredGrid
    iblank: Field | None


def is_count(value: float) -> bool:
    return 0 < value < 2**31 and value == int(value)


def headers(values: Iterable[float]) -> list[Header]:
    """Every header that a file beginning with these values may have."""
    counts = [int(value) for value in itertools.takewhile(is_count, values)]
    found = []
    for counted, axes in itertools.product((1, 0), (3, 2)):
        length = counted + axes * (counts[0] if counted and counts else 1)
        if length <= len(counts):
            shapes = [tuple(counts[start : start + axes]) for start in range(counted, length, axes)]
            if all(sum(count > 1 for count in shape) >= 2 for shape in shapes):
                found.append(Header(length, shapes))
    return found


def several_blocks(header: Header) -> InputError:
    return InputError(f"it has {len(header.shapes)} blocks, but only one can be used. Merge them, or export one")


def refusal(bodies: Sequence[Body]) -> InputError:
    """The likeliest reason why none of these is a grid of one block."""
    for body in bodies:
        if body.forms() or body.is_solution():
            return several_blocks(body.header) if body.forms() else body.misfit()
    if single := [body for body in bodies if len(body.header.shapes) == 1]:
        # The wrong byte order and the wrong length of header both tend to make the grid larger.
        return min(single, key=lambda body: (max(body.header.shapes[0]) >= 2**24, -body.header.length)).misfit()
    if bodies:
        return several_blocks(bodies[0].header)
    return InputError(
        "it is not .npy or HDF5, and does not begin like Plot3D, with an optional block count and then two or three "
        "node counts, two of them above 1. Export the grid in one of these formats"
    )


def settle(readings: Sequence[Reading]) -> StoredGrid:
    """The one reading that makes sense. Rivals arise as `1 m n` is a block count and a 2D grid, or a plane in 3D."""
    if len(readings) > 1:
        flagged = [reading for reading in readings if reading.iblank and _looks_like_iblank(reading.iblank)]
        readings = flagged or [reading for reading in readings if not reading.iblank]
    if len(readings) != 1:
        raise InputError("it can be read as Plot3D in more than one way. Export it as text, or with record marks")
    (reading,) = readings
    for flags in reading.iblank.scan() if reading.iblank else ():
        if (flags != 1).any():
            raise InputError(
                f"what follows the coordinates is IBLANK by its size, and holds {flags[flags != 1][0]:g} where only 1 "
                "is allowed. Blanked and overset nodes cannot be used: export a whole grid without IBLANK"
            )
    return reading.grid


def _looks_like_iblank(field: Field) -> bool:
    """IBLANK is 1 in the field, 0 in a hole, 2 on a wall, and minus the neighbour's number at an interface."""
    in_field = False
    for flags in field.scan():
        if not ((flags == np.round(flags)) & (flags > -LONGEST_HEADER) & (flags <= 2)).all():
            return False
        in_field |= bool((flags == 1).any())
    return in_field
