"""Streamlines on any grid. Matplotlib traces them on an even one, so the velocity is carried over to that."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import path, tri

from .frames import Cut

POINTS, MOST_CELLS_ACROSS = 300, 200


def _from_lines(cut: Cut, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    across, up = (cut.points[axis] for axis in cut.shown)
    rows = np.array([np.interp(x, across[0], row) for row in values])
    return np.transpose([np.interp(y, up[:, 0], column) for column in rows.T])


def _from_curves(cut: Cut, velocity: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    picks = tuple(slice(None, None, 1 + size // (MOST_CELLS_ACROSS + 1)) for size in velocity[0].shape)
    mesh, wanted = tri.Triangulation(*(cut.points[axis][picks].ravel() for axis in cut.shown)), np.meshgrid(x, y)
    # The triangles also span any body, and any hollow of the grid's outline.
    edges = np.moveaxis(cut.edges[cut.shown], 0, -1)
    outline = path.Path(np.concatenate([edges[0], edges[:, -1], edges[-1, ::-1], edges[::-1, 0]]))
    is_outside = ~outline.contains_points(np.stack(wanted, -1).reshape(-1, 2)).reshape(wanted[0].shape)
    parts = (tri.LinearTriInterpolator(mesh, part[picks].ravel())(*wanted) for part in velocity)
    return [np.ma.masked_where(is_outside, part) for part in parts]


def trace_streamlines(axes: Any, cut: Cut, velocity: list[np.ndarray]) -> None:
    ranges = [(cut.edges[axis].min(), cut.edges[axis].max()) for axis in cut.shown]
    x, y = (np.linspace(max(a[0], b[0]), min(a[1], b[1]), POINTS) for a, b in zip(ranges, cut.bounds, strict=True))
    u, v = _from_curves(cut, velocity, x, y) if cut.grid.is_curved else [_from_lines(cut, w, x, y) for w in velocity]
    axes.streamplot(x, y, u, v, density=1.3, color="0.1", linewidth=0.5, arrowsize=0.6)
