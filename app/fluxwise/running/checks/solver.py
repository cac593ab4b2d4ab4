"""Checks of what the solver did to a run in time: the waves' speed, the totals, and what the solves left undone."""

from __future__ import annotations

from collections.abc import Iterator

from ...solvers.plan import SolverPlan, Stop
from ...stepping.progress import C_THAT_MATTERS
from ...stepping.simulation import Simulation
from .check import Check, Summary, measured, not_made, worst_component

ROUND_OFF_DRIFT = 1e-12  # Conservative runs drift by 1e-16 to 1e-14, and the lossy ones by far more than this.
ITERATION_ERROR_THAT_MATTERS = 0.01  # The default solves leave at most 0.004 of the change.
EARLIER_SETTINGS = "If the run was resumed with other solver settings, the earlier ones did this. Start it anew"
MOST_UNAIDED_ITERATIONS = 500  # Krylov iterations in a step. A preconditioned step takes some tens.


def percent(c: float) -> str:
    return f"{100 * c:.1f}%" if abs(1 - c) >= 5e-3 else f"{100 * c:.3f}%"


def cure_for_dual_time(plan: SolverPlan) -> str:
    keys = ("inner_iterations", "inner_drop")
    key = next((key for key in keys if getattr(plan.settings, key)), "update" if plan.update == "stages" else None)
    if not key:
        return EARLIER_SETTINGS
    return f"Remove solver.{key}, so that the iterations go on until no cell lags, and end conservatively"


def _cell_speeds(plan: SolverPlan, summary: Summary) -> Check:
    cell, c = summary["worst_cell"], summary["c"]
    position = ", ".join(f"{axis} = {value:.4g}" for axis, value in zip("xyz", cell["position"], strict=False))
    return measured(
        "c",
        abs(1 - cell["c"]),
        C_THAT_MATTERS,
        claim="the solver did not slow the waves in any cell",
        fault=(
            f"Waves moved at {percent(c['mean'])} of their speed on average, and at {percent(cell['c'])} in the worst "
            f"cells, near {position}. Of the cells in which the flow changed, {cell['share_of_cells_off']:.0%} are "
            'over 1% off; output.fields = ["c"] maps them. Refining at the same CFL number will not help'
        ),
        cure=f"{cure_for_dual_time(plan)}. Or ask `fluxwise audit` how many inner iterations this step needs",
    )


def cure_for_c(plan: SolverPlan) -> str:
    if plan.is_dual_time:
        return cure_for_dual_time(plan)
    if not plan.consistent:
        return "Set solver.consistent = true"
    return 'Set solver.update = "flux", or let Newton\'s method finish with full steps'


def wave_speed(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    plan, progress, frozen = simulation.plan, simulation.progress, summary["frozen_steps"]
    if frozen:
        cure = "solver.min_newton_iterations = 1, or a smaller solver.tolerance"
        if plan.settings.newton_iterations == 0:
            cure = "solver.newton_iterations to 1 or more"
        fault = (
            f"The solution was frozen in {frozen} of {summary['steps']} steps: the solver took no iteration, so time "
            "stood still. Refining makes this worse"
        )
        yield measured("frozen_steps", frozen, 0, fault=fault, cure=f"Set {cure}")
    if not summary["c"]:
        yield not_made("c", "the speed of the waves", summary["c_reason"])
        return
    if plan.has_cell_speeds:
        yield _cell_speeds(plan, summary)
        return
    lost_by_landing = progress.time_lost_by_landing / progress.time
    c = summary["c"]["mean"] + lost_by_landing
    refining = "will not help" if "pseudo" in plan.settings.method else "is not guaranteed to help"
    yield measured(
        "c",
        abs(1 - c),
        C_THAT_MATTERS,
        claim="the solver did not slow the waves",
        fault=f"Waves moved at {percent(c)} of their speed, and refining {refining}",
        cure=cure_for_c(plan),
        explained_by=("frozen_steps",),
    )
    if simulation.case.time.relaxation:
        yield measured(
            "relaxation",
            abs(lost_by_landing),
            C_THAT_MATTERS,
            fault=(
                "Relaxation changed the length of a step that had to land on the end or on an output time, so the "
                f"state is that of {percent(1 - lost_by_landing)} of the time"
            ),
            cure="That is part of the time scheme's error: take shorter steps, or set time.relaxation = false",
        )


def _cure_for_drift(plan: SolverPlan, summary: Summary) -> str:
    if plan.update != "stages" or plan.is_explicit:
        cause = "The update is conservative, so this is round-off in very large fluxes. Try a shorter step"
        return f"{cause}. {EARLIER_SETTINGS}" if summary["drift"] > ROUND_OFF_DRIFT**0.75 else cause
    if plan.is_dual_time:
        return f"Local pseudo-time steps that stop early are not conservative. {cure_for_dual_time(plan)}"
    if summary["c_reason"]:
        return 'A preconditioned solve that stops early is not conservative. Set solver.update = "flux"'
    if plan.uses_differences:
        return 'That is the noise of finite-difference products. Use solver.jacobian = "exact", without -snes_mf'
    return 'The iteration amplified round-off. Set solver.update = "flux"'


def drift(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    worst = worst_component(summary["drift_by_component"])
    yield measured(
        "drift",
        summary["drift"],
        ROUND_OFF_DRIFT,
        claim="the totals were conserved to round-off",
        fault=f"The total of {worst} drifted by {summary['drift']:.1e}, which is above round-off",
        cure=_cure_for_drift(simulation.plan, summary),
    )


def _cure_for_unfinished_solves(plan: SolverPlan) -> str:
    if plan.is_dual_time:
        return cure_for_dual_time(plan)
    if plan.stop is not Stop.COUNT:
        return "Remove solver.tolerance, so that each component is solved as far as its change needs"
    first = "Give a solver.tolerance" if plan.settings.method == "pseudo-time" else "Remove the fixed iteration counts"
    return f"{first}, or take more iterations or shorter steps"


def unfinished_solves(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    plan, error = simulation.plan, summary["iteration_error"]
    if plan.is_explicit:
        return
    worst = worst_component(summary["iteration_error_by_component"])
    yield measured(
        "iteration_error",
        error,
        ITERATION_ERROR_THAT_MATTERS,
        claim=f"the solves left {error:.0e} of the change",
        fault=(
            f"The solves were not finished: they left {error:.1%} of what the steps changed in {worst}, and c = 1 "
            "does not make up for that"
        ),
        cure=_cure_for_unfinished_solves(plan),
        # These are symptoms of an unfinished solve, unless the noise of finite differences has caused them.
        explained_by=() if plan.uses_differences else ("frozen_steps", "c", "drift"),
    )


def krylov_work(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    if simulation.plan.is_explicit or simulation.plan.is_preconditioned:
        return
    per_step = summary["work"]["krylov_iterations"] / max(1, summary["steps"])
    yield measured(
        "krylov_iterations",
        per_step,
        MOST_UNAIDED_ITERATIONS,
        fault=f"The Krylov solver took {per_step:.0f} iterations a step",
        cure='solver.preconditioner = "multigrid", or "low-mach" for slow flow, should be faster, and conserves too',
    )
