"""Say in plain words what the solver did to the answer, and which setting cures it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..case import Case

C_THAT_MATTERS = 1e-4
ROUND_OFF_DRIFT = 1e-12
CRAWLING = 500  # Krylov iterations in a step


def percent(c: float) -> str:
    return f"{100 * c:.1f}%" if abs(1 - c) >= 5e-3 else f"{100 * c:.3f}%"


def uses_differences(case: Case) -> bool:
    by_petsc = bool({"snes_mf", "snes_mf_operator"} & case.petsc.keys())
    is_newton = case.solver.method != "pseudo-time" and not case.time.scheme.is_explicit
    return is_newton and (by_petsc or case.solver.jacobian == "finite-difference")


def cure_for_c(case: Case) -> str:
    if not case.solver.consistent:
        return "Set solver.consistent = true"
    return 'Set solver.update = "flux", or let Newton\'s method finish with full steps'


def warnings(case: Case, summary: Mapping[str, Any]) -> list[str]:
    found, c, frozen = [], summary["c"], summary["frozen_steps"]
    if frozen:
        cure = "solver.min_newton_iterations = 1, or a smaller solver.tolerance"
        if case.solver.newton_iterations == 0:
            cure = "solver.newton_iterations to 1 or more"
        found.append(
            f"The solution was frozen in {frozen} of {summary['steps']} steps: the solver took no iteration, so time "
            f"stood still. Refining makes this worse. Set {cure}."
        )
    elif c and abs(1 - c["mean"]) > C_THAT_MATTERS:
        is_lasting = "pseudo" in case.solver.method
        refining = "refining will not help" if is_lasting else "refining is not guaranteed to help"
        found.append(f"Waves moved at {percent(c['mean'])} of their speed, and {refining}. {cure_for_c(case)}.")
    if summary["drift"] > ROUND_OFF_DRIFT:
        worst = max(summary["drift_by_component"], key=summary["drift_by_component"].get)
        if case.solver.update == "stages" and summary["c_reason"]:
            cause = 'A preconditioned solve that stops early is not conservative. Set solver.update = "flux"'
        elif case.solver.update == "stages" and uses_differences(case):
            cause = 'That is the noise of finite-difference products. Use solver.jacobian = "exact", without -snes_mf'
        elif case.solver.update == "stages":
            cause = 'The iteration amplified round-off. Set solver.update = "flux"'
        else:
            cause = "The update is conservative, so this is round-off in very large fluxes. Try a shorter step"
        found.append(f"The total of {worst} drifted by {summary['drift']:.1e}, which is above round-off. {cause}.")
    per_step = summary["work"]["krylov_iterations"] / max(1, summary["steps"])
    if per_step > CRAWLING and case.petsc.get("pc_type", case.solver.preconditioner) == "none":
        found.append(
            f'The Krylov solver took {per_step:.0f} iterations a step. solver.preconditioner = "ilu", or "low-mach" '
            "for slow flow, should be faster and keeps conservation."
        )
    if summary["retries"] and case.time.control != "error":
        found.append(
            f"The step was shortened {summary['retries']} time(s) after a failed attempt; history.csv says when and "
            'why. For a refinement study, forbid that with time.control = "fixed".'
        )
    return found
