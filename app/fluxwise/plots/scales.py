"""Which colours a field gets, and over what range."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors

from ..derived.fields import BASELINES

SIGNED = 0.02  # a field that strays below zero by less than this share of its peak merely undershoots
OUTLIERS = 0.5  # per cent: a gradient is singular at corners and shocks, which would take all the colours
DECADES, SIGNED_DECADES = 8, 3


class Scale(NamedTuple):
    colours: str
    norm: Any
    extend: str

    def levels(self, count: int) -> np.ndarray:
        return np.asarray(self.norm.inverse((np.arange(count) + 0.5) / count))


def scale_of(name: str, values: np.ndarray, is_log: bool, has_outliers: bool) -> Scale:
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    least, most = low, high = values.min(), values.max()
    if has_outliers and not is_log:
        inner = np.percentile(values, [OUTLIERS, 100 - OUTLIERS])
        low, high = inner if 0 < np.ptp(inner) < (high - low) / 2 else (low, high)
    peak = max(-low, high) or 1.0
    is_difference = name.rpartition("_")[2] in BASELINES
    if min(-low, high) > SIGNED * peak or is_difference or (is_log and high <= 0):
        norm = colors.Normalize(-peak, peak)
        if is_log:
            norm = colors.SymLogNorm(10 ** (np.ceil(np.log10(peak)) - SIGNED_DECADES), vmin=-peak, vmax=peak)
        colours = "RdBu_r"
    else:
        norm, colours = colors.Normalize(low, high), "viridis"
        if name == "schlieren":
            norm, colours = colors.PowerNorm(0.6, 0, peak), "gray_r"
        if is_log:
            norm = colors.LogNorm(max(values[values > 0].min(), high / 10**DECADES), high, clip=True)
    extend = [["neither", "max"], ["min", "both"]][bool(least < norm.vmin)][bool(most > norm.vmax)]
    return Scale(colours, norm, extend)
