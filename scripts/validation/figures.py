"""A measured number beside its truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

SECOND_ORDER = 1.8  # the least observed order that counts as two


@dataclass(frozen=True)
class Figure:
    label: str
    ours: float
    truth: str
    allowed: str = ""
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_met(self) -> bool:
        return bool(self.low <= self.ours <= self.high)

    def __str__(self) -> str:
        status = "MISSED" if not self.is_met else "ok" if self.allowed else "shown"
        return f"{self.label:<46}{self.ours:>12.6g}  {self.truth:<18}{self.allowed:<16}{status}"


def near(label: str, ours: float, truth: float | tuple[float, float], percent: float) -> Figure:
    """The truth is a number, or the range in which the sources lie."""
    ends = truth if isinstance(truth, tuple) else (truth,)
    low, high = ends[0] - abs(ends[0]) * percent / 100, ends[-1] + abs(ends[-1]) * percent / 100
    return Figure(label, ours, " to ".join(f"{end:.6g}" for end in ends), f"within {percent:g}%", low, high)


def small(label: str, ours: float, most: float) -> Figure:
    return Figure(label, ours, "0", f"within {most:.2g}", -most, most)


def order(label: str, coarse: float, fine: float, truth: str = "2", least: float = SECOND_ORDER) -> Figure:
    """From the errors on a grid and on one twice as fine."""
    return Figure(label, math.log2(coarse / fine), truth, f"at least {least:g}", least)


def peak(x: np.ndarray, values: np.ndarray) -> float:
    """Of the parabola through the greatest value and its neighbours. NaN if that value lies at an end."""
    at = int(np.argmax(values))
    if at in (0, len(values) - 1):
        return math.nan
    a, b, c = np.polyfit(x[at - 1 : at + 2] - x[at], values[at - 1 : at + 2], 2)
    return float(c - b * b / (4 * a))


def crossings(x: np.ndarray, values: np.ndarray, level: float = 0.0) -> np.ndarray:
    """Where the values fall through a level, by linear interpolation."""
    at = np.flatnonzero((values[:-1] > level) & (values[1:] <= level))
    return x[at] + (x[at + 1] - x[at]) * (values[at] - level) / (values[at] - values[at + 1])


def front(x: np.ndarray, values: np.ndarray, level: float = 0.0) -> float:
    """The last of those crossings, or NaN."""
    return float([math.nan, *crossings(x, values, level)][-1])
