"""`fluxwise campaign`, `fluxwise converge` and `fluxwise polar`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..foundation.errors import INTERRUPTED, InputError, SolverError
from ..output.folder import DEFAULT_PARENT
from ..parallel import startup
from ..parallel.stopping import stop_on_signals, stop_reason
from .converge import refinement_plan
from .plan import Plan, read_plan
from .polar import run_polar
from .polar_plan import USUAL_ANGLES, polar_plan, read_angles
from .running import gather_only, prepare_array, run_plan, start_if_launched, with_options


def _carry_out(plans: Sequence[Plan], arguments: argparse.Namespace) -> int:
    if len({plan.name for plan in plans}) < len(plans):
        raise InputError("two campaign files have the same name, and would share a folder. Rename one")
    statuses = set()
    with stop_on_signals():
        for plan in plans:
            is_alone = arguments.out is not None and len(plans) == 1
            out = Path(arguments.out) if is_alone else Path(arguments.out or DEFAULT_PARENT) / plan.name
            if getattr(arguments, "slurm", False):
                print(f"Wrote {prepare_array(plan, out, arguments.ranks)}. Submit it with sbatch, then use --gather.")
            elif getattr(arguments, "gather", False):
                statuses |= {row["status"] for row in gather_only(plan, out, arguments.quiet)}
            elif stop_reason() and startup.launched_as()[0] == 1:
                statuses.add("missing")
            else:
                rows = run_plan(plan, out, arguments.ranks, arguments.jobs, arguments.quiet)
                statuses |= {row["status"] for row in rows}
    return _exit_status(statuses)


def _exit_status(statuses: set[str]) -> int:
    return INTERRUPTED if statuses - {"finished", "failed"} else SolverError.status if "failed" in statuses else 0


def campaign_command(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    if arguments.slurm and (arguments.gather or startup.launched_as()[0] > 1):
        raise InputError("--slurm only writes a script. Use it without --gather and without mpiexec")
    start_if_launched()
    return _carry_out(
        [read_plan(file, with_options(overrides, arguments.options)) for file in arguments.files], arguments
    )


def converge_command(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    start_if_launched()
    overrides = with_options(overrides, arguments.options)
    return _carry_out([refinement_plan(arguments.case, overrides, arguments.levels, arguments.refine)], arguments)


def polar_command(arguments: argparse.Namespace, overrides: dict[str, Any]) -> int:
    start_if_launched()
    flags = {f"problem.{name}": getattr(arguments, name) for name in ("mach", "reynolds", "turbulence")}
    flags |= {"grid.map": arguments.map, "grid.cells": arguments.cells}
    settings = {key: value for key, value in flags.items() if value is not None} | overrides
    plan_for = partial(polar_plan, arguments.body, with_options(settings, arguments.options))
    angles = read_angles(arguments.angles or USUAL_ANGLES)
    out = arguments.out or DEFAULT_PARENT / plan_for(angles[0]).name
    rows = run_polar(plan_for, angles, out, arguments.ranks, arguments.quiet)
    return _exit_status(
        {"failed" if row["status"] == "finished" and not row["steady"] else row["status"] for row in rows}
    )
