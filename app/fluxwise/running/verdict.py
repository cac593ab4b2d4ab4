"""Say in plain words what the solver did to the answer, and which setting cures it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..solvers.plan import SolverPlan, Stop
from ..stepping.simulation import Simulation

C_THAT_MATTERS = 1e-4
ROUND_OFF_DRIFT = 1e-12
ITERATION_ERROR_THAT_MATTERS = 0.01
ENTROPY_THAT_MATTERS = 0.02
CRAWLING = 500  # Krylov iterations in a step


def percent(c: float) -> str:
    return f"{100 * c:.1f}%" if abs(1 - c) >= 5e-3 else f"{100 * c:.3f}%"


def cure_for_c(plan: SolverPlan) -> str:
    if not plan.consistent:
        return "Set solver.consistent = true"
    return 'Set solver.update = "flux", or let Newton\'s method finish with full steps'


def _worst(by_component: Mapping[str, float | None]) -> str:
    return max(by_component, key=lambda name: by_component[name] or 0.0)


def _about_drift(plan: SolverPlan, summary: Mapping[str, Any]) -> str | None:
    if (summary["drift"] or 0.0) <= ROUND_OFF_DRIFT:
        return None
    if plan.is_steady:
        cause = (
            "The steady equations leave it open, so this is the steady state of another problem. Set "
            "time.keep_totals = true"
        )
    elif plan.update == "stages" and summary["c_reason"]:
        cause = 'A preconditioned solve that stops early is not conservative. Set solver.update = "flux"'
    elif plan.update == "stages" and plan.uses_differences:
        cause = 'That is the noise of finite-difference products. Use solver.jacobian = "exact", without -snes_mf'
    elif plan.update == "stages" and not plan.is_explicit:
        cause = 'The iteration amplified round-off. Set solver.update = "flux"'
    else:
        cause = "The update is conservative, so this is round-off in very large fluxes. Try a shorter step"
    worst = _worst(summary["drift_by_component"])
    return f"The total of {worst} drifted by {summary['drift']:.1e}, which is above round-off. {cause}."


def _about_time(plan: SolverPlan, summary: Mapping[str, Any]) -> str | None:
    c, frozen = summary["c"], summary["frozen_steps"]
    if frozen:
        cure = "solver.min_newton_iterations = 1, or a smaller solver.tolerance"
        if plan.settings.newton_iterations == 0:
            cure = "solver.newton_iterations to 1 or more"
        return (
            f"The solution was frozen in {frozen} of {summary['steps']} steps: the solver took no iteration, so time "
            f"stood still. Refining makes this worse. Set {cure}."
        )
    return None if not c or abs(1 - c["mean"]) <= C_THAT_MATTERS else _slowed(plan, c["mean"])


def _slowed(plan: SolverPlan, c: float) -> str:
    refining = "refining will not help" if "pseudo" in plan.settings.method else "refining is not guaranteed to help"
    return f"Waves moved at {percent(c)} of their speed, and {refining}. {cure_for_c(plan)}."


def _about_iterations(plan: SolverPlan, summary: Mapping[str, Any]) -> str | None:
    if (summary["iteration_error"] or 0.0) <= ITERATION_ERROR_THAT_MATTERS:
        return None
    cure = "Remove solver.tolerance, so that each component is solved as far as its change needs"
    if plan.stop is Stop.COUNT:
        cure = (
            "Give a solver.tolerance" if plan.settings.method == "pseudo-time" else "Remove the fixed iteration counts"
        )
        cure += ", or take more iterations or shorter steps"
    return (
        f"The solves were not finished: they left {summary['iteration_error']:.1%} of what the steps changed in "
        f"{_worst(summary['iteration_error_by_component'])}, and c = 1 does not make up for that. {cure}."
    )


def warnings(simulation: Simulation, summary: Mapping[str, Any]) -> list[str]:
    case, plan = simulation.case, simulation.plan
    found = [_about_time(plan, summary), _about_drift(plan, summary)]
    if (
        not any(found) or plan.uses_differences
    ):  # those two are symptoms of an unfinished solve, with cures of their own
        found.append(_about_iterations(plan, summary))
    found += simulation.progress.doubts.values()
    if (summary["entropy_excess"] or 0.0) > ENTROPY_THAT_MATTERS:
        found.append(
            f"The entropy grew by {summary['entropy_excess']:.1%} of the flow's disturbance, and no boundary "
            "explains that: the run is unstable. Take a shorter step or a flux with dissipation, or set "
            "time.relaxation = true."
        )
    per_step = summary["work"]["krylov_iterations"] / max(1, summary["steps"])
    if per_step > CRAWLING and not plan.is_preconditioned:
        found.append(
            f'The Krylov solver took {per_step:.0f} iterations a step. solver.preconditioner = "multigrid", or '
            '"low-mach" for slow flow, should be faster and keeps conservation.'
        )
    # Where the step follows a CFL number, an explicit run's shorter steps are part of the method.
    if (
        summary["retries"]
        and case.time.control != "error"
        and not plan.is_steady
        and not (plan.is_explicit and case.time.cfl)
    ):
        found.append(
            f"The step was shortened {summary['retries']} time(s) after a failed attempt; history.csv says when and "
            'why. For a refinement study, forbid that with time.control = "fixed".'
        )
    return [warning for warning in found if warning]


def all_clear(simulation: Simulation, summary: Mapping[str, Any]) -> str | None:
    """It claims only what was measured."""
    if summary["warnings"] or summary["status"] != "finished":
        return None
    if steady := simulation.progress.steady:
        kept = [name for name, drift in summary["drift_by_component"].items() if drift is not None]
        claims = [
            "The residual is at round-off"
            if steady.at_round_off
            else f"The residual fell to {summary['residual_drop']:.0e} of its first value"
        ]
        claims += [f"the domain kept its total of {' and '.join(kept)} to round-off"] if kept else []
        unchecked = "the grid's error, and whether this steady state is stable"
    elif summary["c"]:
        claims = ["Waves moved at their true speed", "the totals were conserved to round-off"]
        claims += (
            [] if simulation.plan.is_explicit else [f"the solves left {summary['iteration_error']:.0e} of the change"]
        )
        claims += [] if summary["entropy_excess"] is None else ["no entropy appeared that matters"]
        unchecked = "the error of the grid and the step (see `fluxwise converge`)"
        unchecked = f"the entropy, and {unchecked}" if summary["entropy_excess"] is None else unchecked
    else:
        return None
    return f"{', '.join(claims[:-1])}{', and ' * (len(claims) > 1)}{claims[-1]}. Not checked: {unchecked}."
