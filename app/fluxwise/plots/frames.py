"""Read no more of a frame than a picture can show."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..foundation.errors import InputError
from ..foundation.hdf5 import DamagedError, stored_file

MOST_POINTS_IN_A_LINE, MOST_POINTS_ACROSS_A_FIELD = 4000, 800


@dataclass(frozen=True)
class Sample:
    """Cells of a frame. `values` has the component first, and `points` holds their coordinates along each axis."""

    time: float
    components: list[str]
    domain: np.ndarray
    cells: tuple[int, ...]
    values: np.ndarray
    points: list[np.ndarray]


def read_sample(path: Path, axes: tuple[int, ...] | None = None) -> Sample:
    """A line or a plane along these axes through the middle of the grid. By default the two longest axes."""
    try:
        with stored_file(path, "frame") as file:
            state, domain = file["state"], file.attrs["domain"]
            cells = state.shape[-2::-1]
            if axes is None:
                axes = tuple(sorted(sorted(range(len(cells)), key=lambda axis: -cells[axis])[:2]))
            most = MOST_POINTS_IN_A_LINE if len(axes) == 1 else MOST_POINTS_ACROSS_A_FIELD
            picks = [
                slice(0, size, math.ceil(size / most)) if axis in axes else slice(size // 2, size // 2 + 1)
                for axis, size in enumerate(cells)
            ]
            values = np.moveaxis(state[tuple(picks[::-1])], -1, 0)
            time, components = float(file.attrs["time"]), json.loads(file.attrs["components"])
    except DamagedError as error:
        raise InputError(f"{error}. Move it away to draw the others") from None
    lines = [
        low + (np.arange(n)[pick] + 0.5) * (high - low) / n
        for (low, high), n, pick in zip(domain, cells, picks, strict=True)
    ]
    shape = [len(lines[axis]) for axis in reversed(axes)]
    points = [grid.reshape(shape) for grid in np.meshgrid(*lines[::-1], indexing="ij")[::-1]]
    return Sample(time, components, domain, cells, values.reshape(-1, *shape), points)
