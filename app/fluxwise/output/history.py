"""A step's row in history.csv."""

from __future__ import annotations

from typing import Any

from ..solvers.report import Report
from ..stepping.progress import iteration_errors
from ..stepping.simulation import Simulation, StepRecord


def history_row(simulation: Simulation, record: StepRecord) -> dict[str, Any]:
    """For the step just taken. Every rank must call it."""
    report, drifts, steady = record.report, simulation.drifts(), simulation.progress.steady
    row = {
        "step": record.step,
        "time": record.time,
        "dt": record.dt,
        "c": record.c,
        "drift": max((drift for drift in drifts.values() if drift is not None), default=None),
        **{f"drift_{name}": drift for name, drift in drifts.items()},
        "entropy": record.measures.entropy,
        "first_residual": report.residual(0),
        "residual": report.residual(-1),
        **vars(report.work),
        "retries": len(record.setbacks),
        "retry_cause": " | ".join(record.setbacks),
        "iteration_error": None if steady else max(iteration_errors(report.left, report.changed), default=0.0),
    }
    if steady:
        row |= {"residual_drop": steady.residual / (steady.first_residual or 1.0), "cfl": steady.cfl}
    row |= {f"totals.{name}": total for name, total in zip(drifts, record.measures.totals, strict=True)}
    for side, rates in simulation.boundary_flux().items():
        row |= {f"boundary_flux.{side}.{name}": rate for name, rate in rates.items()}
    return row


def history_columns(simulation: Simulation) -> list[str]:
    """Every rank must call it."""
    return list(history_row(simulation, StepRecord(0, 0.0, 0.0, None, simulation.measures, Report(), [], False)))
