"""Where a box of cells lies, and gradients on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

ONE_SIDED = 3  # cells in a difference of second order


def widened(line: range, size: int, is_periodic: bool) -> range:
    """With the cells that differences need. Along a periodic axis they may lie beyond the grid."""
    step, low, high = line.step, line[0] - line.step, line[-1] + line.step
    if size == 1:
        return line
    if not is_periodic:
        low, high = low - step * (high >= size), high + step * (low < 0)
        low, high = max(low, line[0] % step), min(high, size - 1)
    return range(low, high + 1, step)


def cut_within(outer: Sequence[range], inner: Sequence[range]) -> tuple[slice, ...]:
    """Indexes an array over the outer box."""
    starts = [wide.index(line[0]) for wide, line in zip(outer, inner, strict=True)]
    return tuple(slice(start, start + len(line)) for start, line in zip(starts, inner, strict=True))[::-1]


@dataclass(frozen=True)
class Window:
    """Lists start with x, and hold arrays over the cells that end with x."""

    points: list[np.ndarray]
    """The cells' centres, within the domain."""
    unwrapped: list[np.ndarray]
    """The same, but running on across a periodic side."""
    widths: list[Any]
    is_curved: bool

    def __getitem__(self, cut: tuple[Any, ...]) -> Window:
        def part(arrays: Sequence[Any]) -> list[Any]:
            return [values[cut] if np.ndim(values) else values for values in arrays]

        return Window(part(self.points), part(self.unwrapped), part(self.widths), self.is_curved)


def gradient(values: np.ndarray, points: Sequence[np.ndarray], is_curved: bool) -> np.ndarray:
    """Shaped (variable, axis, cells). It is of second order, one-sided at the ends, and exact if it is uniform."""
    shape = values.shape[1:]
    lines = [axis for axis in range(len(shape)) if shape[-1 - axis] > 1]

    def change(array: np.ndarray, line: int) -> np.ndarray:
        return np.gradient(array, axis=-1 - line, edge_order=min(2, shape[-1 - line] - 1))

    result = np.zeros((len(values), len(points), *shape))
    if not (is_curved and lines):
        for line in lines:
            result[:, line] = change(values, line) / change(points[line], line)
        return result
    edges = np.stack([np.stack([change(x, line) for x in points], -1) for line in lines], -1)
    is_square = len(lines) == len(points) and np.linalg.det(edges).all()
    duals = np.moveaxis(np.linalg.inv(edges) if is_square else np.linalg.pinv(edges), (-2, -1), (0, 1))
    for line, dual in zip(lines, duals, strict=True):
        result += change(values, line)[:, None] * dual
    return result
