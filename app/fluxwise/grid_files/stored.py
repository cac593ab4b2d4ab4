"""What every format is reduced to: one field for each coordinate, which stays on the disk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

DOUBLE_ROUNDING = 2.0**-53
TILE = 2**18  # the most values read at once from an array


class Field(Protocol):
    """One number for each node. Its axes are in the order of storage, x last."""

    def take(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The values on the product of increasing indices."""

    def scan(self) -> Iterator[np.ndarray]:
        """Every value at least once, in pieces of bounded size."""


@dataclass(frozen=True)
class StoredGrid:
    shape: tuple[int, ...]  # x first
    coordinates: Sequence[Field]
    precision: float


@dataclass(frozen=True)
class ArrayField:
    """Part of anything that can be sliced. `before` and `after` are fixed indices around the axes in `shape`."""

    opened: Callable[[], AbstractContextManager[Any]]
    shape: tuple[int, ...]
    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()

    @property
    def _edge(self) -> int:
        return round(TILE ** (1 / max(1, sum(count > 1 for count in self.shape))))

    def _box(self, array: Any, box: Sequence[slice]) -> np.ndarray:
        return np.asarray(array[(*self.before, *box, *self.after)])

    def take(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        # Tile by tile: HDF5 selects boxes only, and one box around both sides of a seam would be the whole grid.
        groups = [np.split(np.arange(len(axis)), np.flatnonzero(np.diff(axis // self._edge)) + 1) for axis in indices]
        values = np.empty([len(axis) for axis in indices])
        with self.opened() as array:
            for places in itertools.product(*groups):
                wanted = [axis[place] for axis, place in zip(indices, places, strict=True)]
                box = self._box(array, [slice(axis[0], axis[-1] + 1) for axis in wanted])
                values[np.ix_(*places)] = box[np.ix_(*(axis - axis[0] for axis in wanted))]
        return values

    def scan(self) -> Iterator[np.ndarray]:
        with self.opened() as array:
            for corner in itertools.product(*(range(0, count, self._edge) for count in self.shape)):
                yield self._box(array, [slice(start, start + self._edge) for start in corner])


def mapped(
    path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], order: str = "C"
) -> Callable[[], AbstractContextManager[Any]]:
    """Maps anew for each use, because touching a map that has outlived its file's end kills the process."""
    return lambda: nullcontext(np.memmap(path, dtype, "r", offset, shape, order))


def rounding_of(dtype: np.dtype) -> float:
    return max(DOUBLE_ROUNDING, float(np.finfo(dtype).eps) / 2 if dtype.kind == "f" else 0.0)


def spell(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
