"""MUSCL's slope limiters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..laws.base import Law, positive_indices

Limiter = Callable[[Any, Any, Any], Any]
LARGEST_DROP = 0.9  # a positive variable loses at most this share of its value between a cell's centre and its face


def limiter_van_albada(a: Any, b: Any, smoothing: Any) -> Any:
    """Differentiable everywhere, which Newton's method likes. Very small differences pass unlimited."""
    floor = smoothing**2
    return (a + b) * ((a * b + floor) / (a * a + b * b + 2 * floor))


def limiter_van_leer(a: Any, b: Any, smoothing: Any) -> Any:
    """The harmonic mean of the two differences."""
    agree = a * b > 0
    return np.where(agree, 2 * a * b / np.where(agree, a + b, 1), 0)


def limiter_minmod(a: Any, b: Any, smoothing: Any) -> Any:
    """The smaller difference: the most dissipative."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0))


def limiter_mc(a: Any, b: Any, smoothing: Any) -> Any:
    """Monotonised central: the sharpest."""
    return limiter_minmod(2 * limiter_minmod(a, b, smoothing), (a + b) / 2, smoothing)


def limiter_none(a: Any, b: Any, smoothing: Any) -> Any:
    """The central slope, for smooth flow."""
    return (a + b) / 2


LIMITERS: dict[str, Limiter] = {
    "van-albada": limiter_van_albada,
    "van-leer": limiter_van_leer,
    "minmod": limiter_minmod,
    "mc": limiter_mc,
    "none": limiter_none,
}


def change_to_face(
    law: Law, limiter: Limiter, smoothing: Sequence[Any], centre: Any, behind: Any, ahead: Any
) -> np.ndarray:
    """Of each primitive variable, from a cell's centre to its high face, given its differences with its neighbours."""
    changes = []
    for index, value in enumerate(centre):
        change = limiter(behind[index], ahead[index], smoothing[index]) / 2
        if index in positive_indices(law):
            change = np.minimum(np.maximum(change, -LARGEST_DROP * value), LARGEST_DROP * value)
        changes.append(change)
    return np.array(changes)
