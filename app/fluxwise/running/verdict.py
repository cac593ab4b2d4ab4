"""A run's verdict is a list of checks. The warnings and the all-clear say nothing that is not in that list."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ..stepping.simulation import Simulation
from .checks import inflow, resolution, scheme, solver, steady, steps, stream, turbulence
from .checks.check import Check, Summary, failed

Checker = Callable[[Simulation, Summary], Iterator[Check]]
"""Every rank calls each checker once, however the run has ended. It yields nothing where it does not apply."""


def _doubts(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    """Faults that were found before or during the run. Each text includes its cure."""
    yield from (failed(subject, text) for subject, text in simulation.progress.doubts.items())


IN_TIME: list[Checker] = [
    solver.wave_speed,
    solver.drift,
    solver.unfinished_solves,
    _doubts,
    steps.entropy,
    resolution.forcing,
    resolution.sources_and_fronts,
    scheme.dissipation,
    scheme.hydrostatic_balance,
    turbulence.first_cells,
    stream.surroundings,
    inflow.held_states,
    inflow.given_velocities,
    solver.krylov_work,
    steps.retries,
    steps.discretisation_error,
]
STEADY: list[Checker] = [
    steady.steady_state,
    scheme.dissipation,
    scheme.hydrostatic_balance,
    turbulence.first_cells,
    stream.surroundings,
    inflow.held_states,
    inflow.given_velocities,
    _doubts,
]


def checks(simulation: Simulation, summary: Summary) -> list[Check]:
    checkers = STEADY if simulation.case.time.steady else IN_TIME
    return [check for checker in checkers for check in checker(simulation, summary)]


def warnings(found: list[Check]) -> list[str]:
    failures = [check for check in found if check.outcome == "failed"]
    names = {check.name for check in failures}
    return [check.warning for check in failures if names.isdisjoint(check.explained_by)]


def all_clear(summary: Summary) -> str | None:
    """What the checks have shown and what they have not, if the run finished and none of them failed."""

    def listing(outcome: str) -> str:
        parts = [check["sentence"] for check in summary["checks"] if check["outcome"] == outcome and check["sentence"]]
        return ", and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))

    claims = listing("passed")
    if summary["warnings"] or summary["status"] != "finished" or not claims:
        return None
    if not summary["steps"] and summary["residual_drop"] is None:
        return None  # A run in time that took no step has shown nothing.
    return f"{claims[0].upper()}{claims[1:]}. Not checked: {listing('not made')}."
