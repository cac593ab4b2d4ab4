"""A sweep over the angle of attack, in which each steady solve starts from its neighbours' answers."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..case import CaseSource
from ..foundation.errors import InputError
from ..foundation.formats import read_json, writing
from ..output.folder import RunFolder, Start
from ..parallel.arguments import PetscOptions
from ..parallel.startup import launched_as
from ..parallel.stopping import stop_on_signals, stop_reason
from ..running.console import Console, duration
from .folder import CampaignFolder
from .plan import Plan, PlannedRun
from .polar_plan import ANGLE, USUAL_ANGLES, Angles, polar_plan, read_angles
from .polar_results import conditions, is_steady, outcome, polar_row, polar_table, write_polar
from .results import Row, gather, write_results
from .running import claimed, once, start_if_launched, team_size, with_options
from .workers import run_in_children, run_under_launcher

PlanFor = Callable[[Angles], Plan]
FARTHEST_TREND = 2.0  # a trend is followed over at most so many times the gap between the two angles that show it


def _angle(run: PlannedRun) -> float:
    return float(run.swept[ANGLE])


class Sweep:
    """Under a launcher every rank calls `solve`. The first rank alone reads and writes the folder's tables."""

    def __init__(self, plan: Plan, folder: CampaignFolder, ranks: int) -> None:
        self._plan, self._folder, self._ranks = plan, folder, ranks
        stored = once(lambda: read_json(folder.polar_json) if folder.polar_json.exists() else {})
        self.starts: dict[str, float | None] = stored.get("starts", {})
        """By the run's name, the angle that it has started from. None stands for its own coarser grids."""

    def _neighbours(self, run: PlannedRun) -> list[PlannedRun]:
        """The two nearest steady angles. Those nearer to zero come first, since the sweep goes outwards."""
        angle, folder = _angle(run), self._folder
        solved = [other for other in self._plan.runs if is_steady(folder.summary(other))]
        solved = [other for other in solved if RunFolder(folder.run(other)).series("frames")]
        return sorted(solved, key=lambda other: (abs(_angle(other) - angle), abs(_angle(other))))[:2]

    def _choose_start(self, run: PlannedRun) -> Start | None:
        folder = self._folder
        if RunFolder(folder.run(run)).series("checkpoints"):
            return None  # it goes on from there
        neighbours = self._neighbours(run)
        self.starts[run.name] = _angle(neighbours[0]) if neighbours else None
        write_polar(self._plan, folder, self.starts)
        if len(neighbours) == 2:
            last, earlier = neighbours
            factor = (_angle(run) - _angle(last)) / (_angle(last) - _angle(earlier))
            if abs(factor) <= FARTHEST_TREND:
                return Start(folder.run(last).absolute(), folder.run(earlier).absolute(), factor)
        return Start(folder.run(neighbours[0]).absolute()) if neighbours else None

    def _gets_second_try(self, run: PlannedRun) -> bool:
        """A start from a neighbour may be to blame for a failure, so the angle is solved anew without one."""
        summary = self._folder.summary(run)
        if summary.get("is_refused"):
            raise InputError(f"at {_angle(run):g} degrees: {summary['message']}")
        if summary["status"] not in ("finished", "failed") or is_steady(summary) or self.starts.get(run.name) is None:
            return False
        with writing(self._folder.run(run)):
            RunFolder(self._folder.run(run)).clear()
        self.starts[run.name] = None
        write_polar(self._plan, self._folder, self.starts)
        return True

    def _run(self, run: PlannedRun) -> None:
        if launched_as()[0] > 1:
            run_under_launcher(self._folder, [run], self._ranks, lambda *_: None)
        else:
            run_in_children(self._folder, [run], self._ranks, 1, lambda *_: None)

    def solve(self, run: PlannedRun, console: Console) -> Row:
        self._run(replace(run, start=once(lambda: self._choose_start(run))))
        if once(lambda: not stop_reason() and self._gets_second_try(run)):
            console.say(f"  {_angle(run):g} degrees: not steady from its neighbour, so trying from coarser grids")
            self._run(run)
        return once(lambda: polar_row(run, self._folder, self.starts.get(run.name)))


def _with_earlier_angles(plan_for: PlanFor, angles: list[float], out: str | os.PathLike[str] | None) -> Plan:
    """The folder's table keeps the angles that were finished there before, if the case is still the same."""
    if out is None:
        return plan_for(angles)
    folder = CampaignFolder(Path(out))
    stored: list[Row] = once(lambda: read_json(folder.polar_json).get("rows", []) if folder.polar_json.exists() else [])
    plan = plan_for([*angles, *({row["angle"] for row in stored} - set(angles))])
    is_done = once(lambda: [folder.summary(run)["status"] == "finished" for run in plan.runs])
    return replace(
        plan, runs=[run for run, done in zip(plan.runs, is_done, strict=True) if done or _angle(run) in angles]
    )


def _report(plan: Plan, folder: CampaignFolder, sweep: Sweep, console: Console, draws: bool) -> list[Row]:
    write_results(plan, folder, gather(plan, folder))
    rows = write_polar(plan, folder, sweep.starts)
    console.say("\n".join(["", *polar_table(rows)]))
    if any(row["status"] not in ("finished", "failed") for row in rows):
        console.say("Give the same command again to go on.")
    if draws:
        from ..plots import plot

        console.say(f"Wrote {', '.join(map(str, [folder.polar_csv, *plot(folder.path)]))}")
    return rows


def run_polar(
    plan_for: PlanFor, angles: list[float], out: str | os.PathLike[str] | None, ranks: int | None, quiet: bool
) -> list[Row]:
    """Returns the rows of these angles."""
    plan = _with_earlier_angles(plan_for, angles, out)
    console, team = Console(launched_as()[1] == 0 and not quiet), team_size(plan, ranks, 1)
    with contextlib.ExitStack() as cleanup, stop_on_signals():
        folder, todo = claimed(plan, out, cleanup)
        console.say(f"{plan.name}: {conditions(plan.runs[0].case)}")
        console.say(f"  {len(plan.runs)} angles, {len(plan.runs) - len(todo)} of them already done")
        sweep, started = Sweep(plan, folder, team), time.monotonic()
        # Outwards from zero, as in a wind tunnel, so that the flow stays attached for as long as it can.
        for count, run in enumerate(sorted(todo, key=lambda run: (abs(_angle(run)), -_angle(run))), 1):
            if once(stop_reason):
                break
            row = sweep.solve(run, console)
            if row["status"] == "interrupted":
                break
            left = (time.monotonic() - started) / count * (len(todo) - count)
            forecast = f" (about {duration(left)} left)" if left else ""
            console.say(f"  [{count}/{len(todo)}] {row['angle']:g} degrees: {outcome(row)}{forecast}")
        rows = once(lambda: _report(plan, folder, sweep, console, draws=out is not None))
    return [row for row in rows if row["angle"] in angles]


def polar(
    case: CaseSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    angles: Angles = USUAL_ANGLES,
    out: str | os.PathLike[str] | None = None,
    options: PetscOptions = None,
    ranks: int | None = None,
    quiet: bool = True,
) -> list[Row]:
    """Solve a steady case at each angle of attack, and return those angles' rows of its polar.csv.

    `case` may also be a NACA name, a file of coordinates or a grid file. `overrides` then needs "problem.mach".
    `angles` are in degrees: a list, or text such as "-4:16:2". An angle with no steady state has a row without
    coefficients, whose `steady` is false. Without `out`, nothing is kept.
    """
    start_if_launched()
    plan_for = partial(polar_plan, case, with_options(overrides, options))
    return run_polar(plan_for, read_angles(angles), out, ranks, quiet)
