"""Cases with an exact solution."""

from __future__ import annotations

import math

import numpy as np

from .figures import Figure, front, near, order, small
from .runs import Run


def _l1(run: Run, component: str | None = None) -> float:
    return float(run.summary["error"][component or run.law.components[0]]["l1"])


def second_order(coarse: Run, fine: Run) -> list[Figure]:
    """Of the component that converges most slowly."""
    slowest = min(fine.law.components, key=lambda name: _l1(coarse, name) / _l1(fine, name))
    return [order(f"least order in L1 ({slowest})", _l1(coarse, slowest), _l1(fine, slowest))]


def kinked_vortex(coarse: Run, fine: Run) -> list[Figure]:
    errors = _l1(coarse, "momentum_x"), _l1(fine, "momentum_x")
    return [order("order in L1 of the momentum", *errors, truth="1 to 2, at kinks", least=1)]


def riemann_problem(coarse: Run, fine: Run) -> list[Figure]:
    """A second-order scheme converges at order 1 at a shock or the corner of a fan, and at 2/3 at a contact."""
    return [order("order in L1", _l1(coarse), _l1(fine), "2/3 to 1", 0.66)]


def retarded(run: Run) -> list[Figure]:
    return [near("c", run.summary["c"]["mean"], 1 - math.prod(1 - mu for mu in run.case.solver.pseudo_steps), 1e-8)]


def relaxation(run: Run) -> list[Figure]:
    entropy = run.history["entropy"]
    return [small("relative change of entropy", np.ptp(entropy) / abs(entropy[0]), 1e-12)]


def burgers_wave(run: Run) -> list[Figure]:
    """By symmetry, the shock moves at the mean speed from where the sine falls through zero."""
    mean = run.keys["mean"]
    from_start = np.roll(run.primitive()[0], len(run.coordinates[0]) // 2)
    twice = (
        np.append(run.coordinates[0], run.coordinates[0] + 1),
        np.tile(from_start, 2),
    )  # it may lie on the periodic seam
    travelled = front(*twice, mean) % 1
    return [near("speed of the shock", travelled / run.summary["time"], mean, 1)]


def standing_shock(run: Run) -> list[Figure]:
    """The nozzle's shock and the river's jump, at both of which the first variable rises."""
    assert run.problem.exact
    x, ours = run.coordinates[0], run.primitive()
    fine = np.linspace(x[0], x[-1], 100_001)
    exact = run.problem.exact(fine, 0.0)[0]
    at = np.argmax(np.diff(exact))
    place = front(x, np.where(abs(x - fine[at]) < 0.1 * (x[-1] - x[0]), -ours[0], np.nan), -exact[at : at + 2].mean())
    wanted = run.problem.exact(x, 0.0)
    return [
        near("position of the jump", place, fine[at], 1),
        near(f"{run.law.components[0]} in the first cell", ours[0][0], wanted[0][0], 1),
        near("velocity in the last cell", ours[1][-1], wanted[1][-1], 1),
    ]


def smooth_bump(coarse: Run, fine: Run) -> list[Figure]:
    errors = [math.sqrt(run.mean(run.field("entropy_change") ** 2)) for run in (coarse, fine)]
    return [Figure("entropy error in L2", errors[1], "0"), order("its order", errors[0], errors[1])]
