"""A refinement study from a single case."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from ..case import CaseSource, load_case
from ..case.schema import STEP_KEYS
from ..foundation.errors import InputError
from ..parallel.arguments import PetscOptions
from .plan import Plan, PlannedRun, ReportSettings
from .running import Row, run_plan, with_options

MOST_LEVELS = 20


def refinement_plan(case: CaseSource, overrides: Mapping[str, Any], levels: int, refine: str) -> Plan:
    """Halve the spacing and the step together, or the step alone."""
    if refine not in ("space", "time") or not 2 <= levels <= MOST_LEVELS:
        raise InputError(f"a refinement is in space or in time, with 2 to {MOST_LEVELS} levels")
    coarsest = load_case(case, overrides)
    if coarsest.time.control == "error":
        raise InputError('time.control = "error" chooses its own steps, so no order can be observed. Use "fixed"')
    key = next(key for key in STEP_KEYS if getattr(coarsest.time, key))
    runs = []
    for level in range(levels):
        # A step that shortened itself on one level would spoil the comparison.
        settings: dict[str, Any] = {"time.retries": 0}
        if refine == "time" or key == "dt":
            settings[f"time.{key}"] = getattr(coarsest.time, key) / 2**level
        swept = f"time.{key}"
        if refine == "space":
            swept, settings["grid.cells"] = "grid.cells", [size * 2**level for size in coarsest.grid.cells]
        runs.append(PlannedRun(refine, {swept: settings[swept]}, load_case(coarsest, settings)))
    # Against the exact solution, the error in space would hide the order in time.
    report = ReportSettings(reference="successive" if refine == "time" else "exact")
    return Plan(f"{coarsest.name}-in-{refine}", runs, report)


def converge(
    case: CaseSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    levels: int = 3,
    refine: str = "space",
    out: str | os.PathLike[str] | None = None,
    options: PetscOptions = None,
    ranks: int | None = None,
    jobs: int = 1,
    quiet: bool = True,
) -> list[Row]:
    """Refine a case in "space" or in "time". Takes and returns the same as `campaign`."""
    return run_plan(refinement_plan(case, with_options(overrides, options), levels, refine), out, ranks, jobs, quiet)
