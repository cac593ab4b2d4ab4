"""The tables of a case: each key with its default, its reader and its line of help."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..foundation.tableaux import PSEUDO_SCHEMES, TIME_SCHEMES, Tableau
from ..laws.reconstruction import LIMITERS
from ..theory import PAPER_STEPS
from . import values
from .values import Reader, list_of, one_of, positive, truth, whole

METHODS = {
    "newton-krylov": "Newton's method (SNES) with a matrix-free Krylov solver (KSP)",
    "pseudo-time": "explicit Runge-Kutta iterations in pseudo-time (TS)",
    "newton-pseudo-time": "Newton's method with pseudo-time iterations on its linear systems",
}
PRECONDITIONERS = {
    "none": "the setting of the paper's theorems",
    "ilu": "block ILU(0) on each rank's cells",
    "asm": "the same, with one cell of overlap between ranks",
    "sor": "one symmetric block Gauss-Seidel sweep on each rank's cells",
    "jacobi": "the inverse of each cell's own block",
    "low-mach": "a pressure Schur complement with multigrid, for Euler with a flux without dissipation",
}
STEP_KEYS = ("dt", "dt_over_dx", "cfl")
DOTTED_STEP_KEYS = tuple(f"time.{key}" for key in STEP_KEYS)
DEFAULT_TOLERANCE = 1e-8


def key(default: Any, reader: Reader, about: str) -> Any:
    return field(default=default, metadata={"reader": reader, "about": about})


class Leg(NamedTuple):
    """A part of a linear solve: `iterations` of a Krylov method, or of a pseudo-time scheme with the given step."""

    iterations: int
    krylov: str | None = None
    pseudo: Tableau | None = None
    step: float | None = None


def _leg(value: Any) -> Leg:
    table = values.table_of(value, Leg._fields)
    iterations = whole(1, 10_000)(table.get("iterations", 1))
    if table.keys() - {"iterations"} == {"krylov"}:
        return Leg(iterations, krylov=values.text(table["krylov"]).strip().lower())
    if table.keys() - {"iterations", "step"} == {"pseudo"}:
        return Leg(iterations, pseudo=values.pseudo_scheme(table["pseudo"]), step=positive(table.get("step", 1)))
    raise ValueError('needs entries like { pseudo = "heun", step = 0.5 } or { krylov = "bcgs", iterations = 2 }')


@dataclass(frozen=True)
class GridSettings:
    cells: tuple[int, ...] = key((100,), list_of(whole(1)), "nx, ny, nz; a lone number serves every axis")
    check_memory: bool = key(True, truth, "refuse a run that is estimated not to fit in memory")


@dataclass(frozen=True)
class SpaceSettings:
    flux: str = key("rusanov", values.text, "the numerical flux")
    reconstruction: str = key("none", one_of(("none", "muscl")), "none, or muscl for second order")
    limiter: str = key("van-albada", one_of(LIMITERS), "MUSCL's slope limiter")
    smoothing: float = key(2.0, positive, "van-albada hardly limits differences below smoothing / cells^1.5")


@dataclass(frozen=True)
class TimeSettings:
    scheme: Tableau = key(TIME_SCHEMES["implicit-euler"], values.time_scheme, "a name, or { a = [[...]], b = [...] }")
    end: float = key(1.0, values.not_negative, "the time at which the run ends")
    dt: float | None = key(None, positive, "the step; or give dt_over_dx or cfl")
    dt_over_dx: float | None = key(None, positive, "the step over the spacing along x")
    cfl: float | None = key(None, positive, "the step times the largest sum over the axes of wave speed / spacing")
    control: str = key("auto", one_of(("auto", "fixed", "error")), "auto, fixed (no change of step) or error")
    retries: int | None = key(None, whole(0, 40), "how far a failing step may be halved; 8, or 0 for fixed counts")
    error_tolerance: float = key(1e-4, positive, "the error of one step that control = error aims at")
    wall_limit: float | None = key(None, values.seconds, 'stop with a checkpoint after these seconds, or "H:MM:SS"')


@dataclass(frozen=True)
class SolverSettings:
    method: str = key("newton-krylov", one_of(METHODS), ", ".join(METHODS))
    consistent: bool | None = key(None, truth, "start with explicit Euler, so c = 1; on unless preconditioned")
    tolerance: float | None = key(None, positive, "absolute and relative, on the RMS of dt g; 1e-8 for Newton")
    accept_round_off: bool = key(False, truth, "count a residual that stalls at round-off as converged")
    newton_iterations: int | None = key(None, whole(0), "exactly so many, instead of the tolerance")
    min_newton_iterations: int = key(1, whole(0, 1), "0 lets a step whose first residual is small enough do nothing")
    max_newton_iterations: int = key(50, whole(1), "the solve fails after so many")
    krylov_iterations: int | None = key(None, whole(1), "exactly so many in each Newton iteration")
    linear_tolerance: float | None = key(None, values.fraction, "a fixed relative tolerance for the linear solves")
    lead_in: tuple[Leg, ...] | None = key(None, list_of(_leg), "iterations of other methods before each Krylov solve")
    pseudo_scheme: tuple[Tableau, ...] = key(
        (PSEUDO_SCHEMES["ssprk3"],), list_of(values.pseudo_scheme), "a name or a tableau; or a list, one for each step"
    )
    pseudo_steps: tuple[float, ...] = key(PAPER_STEPS, list_of(positive), "mu = dtau/dt for each iteration")
    max_pseudo_iterations: int = key(3000, whole(1), "a schedule repeated to a tolerance fails after so many")
    jacobian: str = key("exact", one_of(("exact", "finite-difference")), "exact or finite-difference; both matrix-free")
    preconditioner: str = key("none", one_of(PRECONDITIONERS), ", ".join(PRECONDITIONERS))
    lag: int | None = key(
        None, whole(0), "steps between rebuilds of the preconditioner; by default, as use repays them"
    )
    update: str | None = key(None, one_of(("stages", "flux")), "stages, or flux (the default when preconditioned)")

    @property
    def schedule(self) -> list[tuple[Tableau, float]]:
        schemes = self.pseudo_scheme * (len(self.pseudo_steps) if len(self.pseudo_scheme) == 1 else 1)
        return list(zip(schemes, self.pseudo_steps, strict=True))


@dataclass(frozen=True)
class OutputSettings:
    every: int = key(0, whole(0), "steps between frames; the first and last states are always written")
    checkpoint_every: int | None = key(None, whole(0), "steps between checkpoints; by default one with each frame")
    checkpoint_seconds: float = key(600.0, values.seconds, "the longest wall time between checkpoints")
    iterations: bool = key(False, truth, "write each nonlinear iteration's residual and work to iterations.csv")


SECTIONS: dict[str, Any] = {
    "grid": GridSettings,
    "space": SpaceSettings,
    "time": TimeSettings,
    "solver": SolverSettings,
    "output": OutputSettings,
}
TABLES = ("problem", "grid", "boundary", "space", "time", "solver", "output", "petsc")

_NEWTON_KEYS = ("newton_iterations", "min_newton_iterations", "max_newton_iterations", "linear_tolerance")
_KRYLOV_KEYS = ("krylov_iterations", "lead_in", "preconditioner", "lag")
FOREIGN_KEYS = {
    "newton-krylov": ("pseudo_scheme", "pseudo_steps", "max_pseudo_iterations"),
    "pseudo-time": _NEWTON_KEYS + _KRYLOV_KEYS,
    "newton-pseudo-time": _KRYLOV_KEYS,
}
"""For each method, the keys of [solver] that it has no use for."""
