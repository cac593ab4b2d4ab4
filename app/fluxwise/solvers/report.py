"""What a solve did."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple


class Iteration(NamedTuple):
    """The state of a solve before an iteration, or at its end. The counts run from the solve's start."""

    residual: float
    evaluations: int
    krylov_iterations: int = 0


@dataclass
class Work:
    evaluations: int = 0
    newton_iterations: int = 0
    krylov_iterations: int = 0
    pseudo_iterations: int = 0

    def __add__(self, other: Work) -> Work:
        return Work(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Report:
    work: Work = field(default_factory=Work)
    solves: list[list[Iteration]] = field(default_factory=list)
    failure: str | None = None

    def __add__(self, later: Report) -> Report:
        return Report(self.work + later.work, self.solves + later.solves, later.failure)

    def residual(self, which: int) -> float | None:
        """The first (0) or last (-1) residual; of several solves, the worst."""
        return max((solve[which].residual for solve in self.solves if solve), default=None)


def stalled(history: list[Iteration]) -> bool:
    return len(history) > 1 and history[-1].residual > history[-2].residual / 2
