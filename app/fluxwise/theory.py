"""The results of Linders and Birken that need no grid, and no PETSc."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .foundation.errors import InputError, suggest
from .foundation.tableaux import PSEUDO_SCHEMES, TIME_SCHEMES, Tableau

__all__ = ["Tableau", "consistent_steps", "krylov_tableau", "predicted_c", "tableau"]

PAPER_STEPS = (1.0, 2**-0.5, 3**-0.5)
DOUBLE_ROOT_SPREAD = 1e-6  # round-off splits a double root by about its square root


def tableau(scheme: str | Tableau) -> Tableau:
    """The time or pseudo-time scheme of that name."""
    if isinstance(scheme, Tableau):
        return scheme
    known = TIME_SCHEMES | PSEUDO_SCHEMES
    if scheme not in known:
        raise InputError(f"there is no scheme {scheme!r}. {suggest(scheme, known)}")
    return known[scheme]


def predicted_c(
    schemes: str | Tableau | Sequence[str | Tableau] = "ssprk3",
    steps: Sequence[float] = PAPER_STEPS,
    newton_iterations: int = 1,
) -> float:
    """c = 1 - prod phi(-mu) for pseudo-time steps mu, taken with one scheme or one each, in each Newton iteration."""
    each = [schemes] * len(steps) if isinstance(schemes, (str, Tableau)) else schemes
    if len(each) != len(steps):
        raise InputError(f"there are {len(each)} schemes for {len(steps)} steps. Give one scheme, or one for each")
    factors = [tableau(scheme).stability_function(-step) for scheme, step in zip(each, steps, strict=True)]
    return float(1 - np.prod(factors) ** newton_iterations)


def consistent_steps(scheme: str | Tableau) -> list[float]:
    """The steps mu > 0 with phi(-mu) = 0. One iteration with such a step makes c = 1, whatever the others do."""
    method = tableau(scheme)
    # phi(z) is proportional to det(I - z (A - 1 b^T)), so its zeros are one over that matrix's eigenvalues.
    eigenvalues = np.linalg.eigvals(method.a - method.b)
    real = eigenvalues[abs(eigenvalues.imag) <= DOUBLE_ROOT_SPREAD * abs(eigenvalues)].real
    steps: list[float] = []
    for step in sorted(-1 / real[real < -DOUBLE_ROOT_SPREAD]):
        is_new = not steps or step > steps[-1] * (1 + DOUBLE_ROOT_SPREAD)
        if is_new and abs(method.stability_function(-step)) < 1e-9:
            steps.append(float(step))
    return steps


def krylov_tableau(coefficients: Sequence[float], a: float = -1.0) -> Tableau:
    """The explicit method of which one step of length 1 on w' = d - M w gives w0 + sum_l coefficients[l] M^l r0.

    Every Krylov iterate has that form. The tableau has -a below its diagonal; any a but zero will do.
    """
    if a == 0:
        raise InputError("a must not be zero")
    size = len(coefficients)
    tail_sums = np.asarray(coefficients, dtype=float) / a ** np.arange(size)
    return Tableau(-a * np.eye(size, k=-1), tail_sums - np.append(tail_sums[1:], 0), "krylov")


def flux_weights(method: Tableau, step: float) -> np.ndarray:
    """mu b^T (I + mu A)^-1: the share of each stage's flux in the effective flux of one pseudo-time iteration."""
    return step * np.linalg.solve((np.eye(method.stages) + step * method.a).T, method.b)
