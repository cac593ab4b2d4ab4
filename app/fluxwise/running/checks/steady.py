"""Checks of a steady solve: its certificate."""

from __future__ import annotations

from collections.abc import Iterator

from ...case.output import headline_names
from ...steady.progress import LOOSEST_ERROR
from ...steady.totals import name_of
from ...stepping.simulation import Simulation
from ..grid_error import NO_CONVERGENCE
from .check import Check, Summary, failed, measured, not_made, worst_component
from .solver import ROUND_OFF_DRIFT


def steady_state(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    steady = simulation.progress.steady
    assert steady
    if steady.is_steady:
        yield _error(summary)
        imbalance = max(steady.imbalances)
        yield measured(
            "imbalance",
            imbalance,
            LOOSEST_ERROR,
            claim="what enters balances what leaves" + (f" to {imbalance:.0e}" if imbalance else ""),
            fault=f"What enters differs from what leaves by {imbalance:.1e} of all that passes through",
            cure="Lower time.residual_drop",
        )
    if steady.kept:
        names = [name_of(total, simulation.space.law.components) for total in steady.kept]
        worst = worst_component(summary["drift_by_component"])
        yield measured(
            "drift",
            summary["drift"],
            ROUND_OFF_DRIFT,
            claim=f"the domain kept its total of {' and '.join(names)} to round-off",
            fault=f"The total of {worst} drifted by {summary['drift']:.1e}, which is above round-off",
            cure="The steady equations leave that total open, so this is the steady state of another problem. "
            + (
                "Run it with time.steady = false" if simulation.case.time.keep_totals else "Set time.keep_totals = true"
            ),
        )
    yield _grid_error(simulation, summary)
    if steady.free_share is None:
        yield not_made("uniqueness", "whether the answer depends on the path", "no linear solve could settle that")
    if steady.is_following:
        yield not_made(
            "threshold",
            "whether a slightly different start would end in another steady state",
            "the source feeds itself, and the steps followed it in time only to first order",
        )
    yield not_made("stability", "whether this steady state is stable", "it takes a run in time")


def _grid_error(simulation: Simulation, summary: Summary) -> Check:
    """It counts as estimated if the readings that the case is after have their ranges, or else all readings."""
    paths = [name.split(".", 1) for name in headline_names(simulation.case)]
    reason = summary["grid_error_reason"]
    if reason and not (paths and all(summary["grid_error"][table][name] is not None for table, name in paths)):
        names = reason.partition(NO_CONVERGENCE)[2]
        return not_made("discretisation_error", "the grid's error" + (f" in {names}" if names else ""), reason)
    return Check("discretisation_error", "passed", "coarser grids gave the ranges in the summary's grid_error")


def _error(summary: Summary) -> Check:
    if (error := summary["iteration_error"]) is None:
        return failed(
            "iteration_error",
            "The residual is down, but the state is not certified as steady: the linear solve that estimates its "
            "error did not converge",
            'Try solver.preconditioner = "multigrid" or "direct"',
        )
    worst = worst_component(summary["iteration_error_by_component"])
    return measured(
        "iteration_error",
        error,
        LOOSEST_ERROR,
        claim=f"the state is within {error:.0e} of the steady one" if error else "the state is exactly steady",
        fault=f"The state is not certified: round-off leaves {worst} uncertain by {error:.1e} of its variation",
        cure="Write the problem in departures from a reference state, or lessen its stiffness or its contrasts",
    )
