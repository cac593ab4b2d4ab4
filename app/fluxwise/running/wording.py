"""A run's header and its closing lines, as labelled items."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..case.output import headline_names, reference_length
from ..mesh.lines import size_in_words
from ..stepping.simulation import Simulation
from .console import duration
from .verdict import all_clear

SLOW_MACH = 0.05
Items = Iterator[tuple[str, str]]


def _space(simulation: Simulation) -> str:
    space, scheme, grid = simulation.case.space, simulation.space.description.scheme, simulation.space.grid
    order = {"muscl": 2, "muscl3": 2, "weno5": 5}.get(space.reconstruction, space.order if scheme.is_symmetric else 1)
    muscl = "unlimited MUSCL" if space.limiter == "none" else f"MUSCL with {space.limiter}"
    names = {"muscl": muscl, "muscl3": muscl.replace("MUSCL", "parabolic MUSCL"), "weno5": "WENO"}
    parts = [f"{space.flux} flux", names.get(space.reconstruction, "")]
    limit = (
        "on this grid"
        if not grid.is_uniform
        else "with diffusion"
        if simulation.space.description.law.viscous_fluxes
        else ""
    )
    parts.append(f"order {order}" + (f" (2 {limit})" if limit and order > 2 else ""))
    return ", ".join(filter(None, parts))


def _time(simulation: Simulation) -> str:
    case, time = simulation.case, simulation.case.time
    if time.steady:
        return f"steady: until the residual is down by {time.residual_drop:g}, the error is small and fluxes balance"
    dt = f"dt = {simulation.control.nominal_step(simulation.progress, simulation.measures):.4g}"
    if time.control == "error":
        dt += " at first, then by its error"
    elif time.control == "auto" and not case.fixed_step:
        dt += f" at first, then by the {'flow' if time.flow_cfl else 'waves'} at CFL {time.flow_cfl or time.cfl:g}"
    return (
        f"{time.scheme.name}{' with relaxation' * time.relaxation}, order {time.scheme.order}, {dt}, to t = "
        f"{time.end:g}"
    )


def title(simulation: Simulation) -> str:
    case, ranks, geometry = simulation.case, simulation.comm.size, simulation.space.grid.geometry
    shape = "" if geometry.is_uniform else f" {geometry.shape.value}"
    return f"{case.name}: {size_in_words(case.topology)}{shape} cells on {ranks} rank{'s' * (ranks > 1)}"


def header(simulation: Simulation) -> Items:
    yield from (("space", _space(simulation)), ("time", _time(simulation)), ("solver", simulation.plan.describe()))
    yield from (("option", text) for text in simulation.plan.displaced)
    yield from (("warning", doubt) for doubt in simulation.progress.doubts.values())


def outcome(simulation: Simulation, summary: Mapping[str, Any]) -> str:
    steps = f"after {summary['steps']} step{'s' * (summary['steps'] != 1)}, in {duration(summary['solve_seconds'])}"
    if steady := simulation.progress.steady:
        ending = "Steady" if steady.is_certified else "Ended, but not certified as steady,"
        return f"{ending if summary['status'] == 'finished' else summary['status'].capitalize()} {steps}"
    return f"{summary['status'].capitalize()} at t = {summary['time']:g} {steps}"


def _errors(simulation: Simulation, summary: Mapping[str, Any]) -> Items:
    """The first component's, and that of the one which is worst for its size."""
    errors, scales = summary["error"], dict(zip(summary["error"], simulation.measures.scales(), strict=True))
    worst = max(errors, key=lambda name: errors[name]["l2"] / (scales[name] or 1.0))
    for number, name in enumerate(dict.fromkeys([next(iter(errors)), worst])):
        own, retarded = errors[name]["l2"], summary.get("error_modified", errors)[name]["l2"]
        aside = f"; {retarded:.4e} at the retarded time" if abs(retarded - own) > 1e-4 * retarded else ""
        yield "error", f"{own:.4e} in {name}, L2{', the largest for its size' * bool(number)}{aside}"


def _advice(simulation: Simulation) -> str | None:
    """An ordinary upwind flux solves its equations right in slow flow, but they are far too viscous."""
    case, measures = simulation.case, simulation.measures
    is_slow = measures.flow_speed < SLOW_MACH * measures.wave_speed and len(case.geometry.axes) > 1
    damps_at_sound_speed = not (simulation.space.description.scheme.is_symmetric or case.space.flux == "all-mach")
    if is_slow and damps_at_sound_speed and simulation.plan.is_preconditioned and "all-mach" in case.problem.law.fluxes:
        return (
            f'The flow is slow, and the {case.space.flux} flux damps it at the speed of sound. "all-mach" is more '
            "accurate."
        )
    return None


def with_range(value: float, half_width: float | None) -> str:
    """With one digit more than the range has, such as 0.01402 ± 0.0019."""
    if not (half_width and value):
        return f"{value:.7g}"
    digits = min(7, max(2, math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 3))
    return f"{value:.{digits}g} ± {half_width:.2g}"


def closing(simulation: Simulation, summary: Mapping[str, Any], folder: object) -> Items:
    c, work, drift = summary["c"], summary["work"], summary["drift"]
    yield from _errors(simulation, summary) if "error" in summary else ()
    if summary["residual_drop"] is not None:
        yield "residual", f"{summary['residual_drop']:.1e} of the first"
    for table, _, name in (path.partition(".") for path in headline_names(simulation.case)):
        ranges = summary.get("grid_error", {}).get(table, {})
        is_open = name in ranges and ranges[name] is None and bool(summary.get("coarse_grids"))
        yield table, f"{name} = {with_range(summary[table][name], ranges.get(name))}" + (" ± ?" if is_open else "")
    if summary.get("forces") and (area := simulation.case.output.reference_area):
        length, centre = reference_length(simulation.case), simulation.case.output.moment_centre
        about = f", and moments to a length of {length:g} and the point {list(centre)}" if length and centre else ""
        yield "forces", f"coefficients refer to an area of {area:g}{about}"
    spread = (
        f", from {c['min']:.7f} to {c['max']:.7f}{' in the cells' * simulation.plan.has_cell_speeds}"
        if c and c["max"] - c["min"] > 1e-7
        else ""
    )
    yield "c", f"{c['mean']:.7f}{spread}" if c else f"not measured: {summary['c_reason']}"
    unchecked = "not checked: every component can cross a boundary or has a source"
    yield "drift", unchecked if drift is None else f"{drift:.1e}"
    if summary["iteration_error"] is not None and not simulation.plan.is_explicit:
        yardstick = "the worst variable's variation" if simulation.progress.steady else "what the steps changed"
        yield "unsolved", f"{summary['iteration_error']:.1e} of {yardstick}"
    kinds = {"newton_iterations": "Newton", "krylov_iterations": "Krylov", "pseudo_iterations": "pseudo-time"}
    iterations = " and ".join(f"{work[key]} {label}" for key, label in kinds.items() if work[key])
    yield "work", f"{work['evaluations']} evaluations" + (f" in {iterations} iterations" if iterations else "")
    if advice := _advice(simulation):
        yield "advice", advice
    items = [("output", folder), ("reason", summary["message"]), *(("warning", text) for text in summary["warnings"])]
    yield from ((label, str(text)) for label, text in (*items, ("verdict", all_clear(summary))) if text)
