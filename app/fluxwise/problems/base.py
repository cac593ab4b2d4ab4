"""What a problem consists of."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..laws import Law, NumericalFlux


@dataclass(frozen=True)
class Problem:
    """A law, a box, and the state at the start.

    `initial(x, ...)` and `exact(x, ..., t)` take one coordinate array for each axis, and return the law's primitive
    variables in order. `boundaries` is one kind for all sides, or a mapping like a case's [boundary] table.
    `fluxes` adds numerical fluxes to the law's, by name. `defaults` holds case tables that a case may override.
    """

    law: Law
    domain: Sequence[Sequence[float]]
    initial: Callable[..., Any]
    boundaries: str | Mapping[str, Any] = "periodic"
    exact: Callable[..., Any] | None = None
    fluxes: Mapping[str, NumericalFlux] = field(default_factory=dict)
    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def settings(cells: int | list[int], flux: str, end: float, scheme: str, **step: float) -> dict[str, dict[str, Any]]:
    return {"grid": {"cells": cells}, "space": {"flux": flux}, "time": {"end": end, "scheme": scheme, **step}}


def conserved_state(law: Law, function: Callable[..., Any], points: Sequence[np.ndarray], *time: float) -> np.ndarray:
    """A problem's function at the points, as conserved variables with the component last."""
    count, shape = len(law.components), points[0].shape
    values = function(*points, *time)
    if count == 1 and not isinstance(values, (list, tuple)) and np.ndim(values) <= len(shape):
        values = [values]
    if isinstance(values, np.ndarray) and values.shape == shape:
        values = [values]
    if len(values) != count:
        raise ValueError(f"it returns {len(values)} values, but the law has {count} primitive variables")
    primitive = np.array([np.broadcast_to(value, shape) for value in values], dtype=float)
    return np.moveaxis(np.reshape(law.to_conserved(primitive), (count, *shape)), 0, -1)
