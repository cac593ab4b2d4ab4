"""Everything besides the state that a run must remember, and a checkpoint must hold."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..solvers.report import Work

NEGLIGIBLE = 1e-10  # a component this small beside the largest is rounding noise, and no yardstick for its own drift


@dataclass
class Progress:
    first_totals: list[float]
    first_magnitudes: list[float]
    first_cfl_rate: float
    outflow: list[float]
    outflow_rounding: list[float]
    """What the sum of the steps' outflows has lost to rounding, which would otherwise pass for drift."""
    steps: int = 0
    time: float = 0.0
    elapsed: Fraction = Fraction(0)
    """The exact sum of the steps, so that no number of them can accumulate into a sliver."""
    lost_time: float = 0.0
    """The sum of (1 - c) dt."""
    c_sum: float = 0.0
    c_min: float | None = None
    c_max: float | None = None
    c_reason: str | None = None
    """Why no scalar c exists, once that was so for any step."""
    frozen_steps: int = 0
    retries: int = 0
    step_share: float = 1.0
    next_dt: float | None = None
    work: Work = field(default_factory=Work)
    solve_seconds: float = 0.0

    def remaining(self, end: float) -> float:
        return float(Fraction(end) - self.elapsed)

    def count_outflow(self, outflow: np.ndarray) -> None:
        term = outflow + self.outflow_rounding
        total = term + self.outflow
        self.outflow_rounding, self.outflow = (term - (total - self.outflow)).tolist(), total.tolist()

    def count_c(self, c: float, dt: float) -> None:
        self.lost_time += (1 - c) * dt
        self.c_sum += c
        self.c_min = c if self.c_min is None else min(c, self.c_min)
        self.c_max = c if self.c_max is None else max(c, self.c_max)

    def drifts(self, totals: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
        """For each component, what appeared or vanished other than through the boundary, over its L1 norm."""
        scale = np.maximum(self.first_magnitudes, magnitudes)
        scale = np.where(scale > NEGLIGIBLE * scale.max(), scale, scale.max() or 1.0)
        return np.abs(totals - self.first_totals + self.outflow) / scale

    def as_plain(self) -> dict[str, Any]:
        return asdict(self) | {"elapsed": str(self.elapsed)}

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> Progress:
        typed: dict[str, Any] = {"elapsed": Fraction(stored["elapsed"]), "work": Work(**stored["work"])}
        return cls(**stored | typed)
