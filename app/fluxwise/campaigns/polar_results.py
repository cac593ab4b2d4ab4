"""A polar's table: a row for each angle, with coefficients only where the state is certified as steady."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..case import Case
from ..case.output import force_names
from ..foundation.formats import FORMAT_VERSION, to_json, write_text
from ..laws.base import is_viscous
from ..mesh.lines import size_in_words
from ..output.tables import csv_table
from ..running.wording import with_range
from .folder import CampaignFolder
from .plan import Plan, PlannedRun
from .polar_plan import ANGLE
from .results import Row, aligned

HEADLINES = ("lift_coefficient", "drag_coefficient", "moment_coefficient")
CERTIFICATE = ("iteration_error", "imbalance")  # the checks without which a finished run is not known to be steady


def conditions(case: Case) -> str:
    table, law = case.problem_table, case.problem.law
    words = [f"{word} {table[key]:g}" for key, word in (("mach", "Mach"), ("reynolds", "Re")) if table.get(key)]
    model = getattr(law, "turbulence", None) or ("laminar" if is_viscous(law) else "inviscid")
    return ", ".join([*words, model, f"{size_in_words(case.topology)} cells"])


def is_steady(summary: Mapping[str, Any]) -> bool:
    checks = [check for check in summary.get("checks", ()) if check["name"] in CERTIFICATE]
    return summary["status"] == "finished" and all(check["outcome"] == "passed" for check in checks)


def polar_row(run: PlannedRun, folder: CampaignFolder, started_from: float | None) -> Row:
    summary, known = folder.summary(run), force_names(run.case)
    answer = summary if is_steady(summary) else {}
    names = [name for name in dict.fromkeys([*HEADLINES, *known]) if name in known and name.endswith("_coefficient")]
    row = {"angle": run.swept[ANGLE], **{name: answer.get("forces", {}).get(name) for name in names}}
    for table in ("grid_error", "extrapolated"):
        row |= {f"{table}.{name}": answer.get(table, {}).get("forces", {}).get(name) for name in names}
    lacks_range = answer and any(row[f"grid_error.{name}"] is None for name in HEADLINES if name in names)
    return row | {
        "steady": bool(answer),
        "status": summary["status"],
        "message": summary["message"],
        "warnings": " ".join(summary.get("warnings", ())) or None,
        "grid_error_reason": answer["grid_error_reason"] if lacks_range else None,
        "steps": summary.get("steps"),
        "solve_seconds": summary.get("solve_seconds"),
        "started_from": started_from,
        "folder": folder.run(run).relative_to(folder.path).as_posix(),
    }


def write_polar(plan: Plan, folder: CampaignFolder, starts: Mapping[str, float | None]) -> list[Row]:
    """`starts` has the angle that each run has started from, by the run's name."""
    rows = [polar_row(run, folder, starts.get(run.name)) for run in plan.runs]
    content = {"name": plan.name, "conditions": conditions(plan.runs[0].case), "starts": starts, "rows": rows}
    write_text(folder.polar_json, to_json({"format_version": FORMAT_VERSION, **content}))
    write_text(folder.polar_csv, csv_table(rows))
    return rows


def _shown(row: Row) -> dict[str, str | None]:
    def coefficient(name: str) -> str | None:
        value, half_width = row[name], row[f"grid_error.{name}"]
        return None if value is None else f"{value:.4g} ± ?" if half_width is None else with_range(value, half_width)

    return {name.removesuffix("_coefficient"): coefficient(name) for name in HEADLINES if name in row}


def _state(row: Row) -> str:
    if row["steady"]:
        return "steady, with a warning" if row["warnings"] else "steady"
    return "no steady state found" if row["status"] in ("finished", "failed") else "still to do"


def outcome(row: Row) -> str:
    return ", ".join(f"{name} {text}" for name, text in _shown(row).items() if text) or _state(row)


def polar_table(rows: Sequence[Row]) -> list[str]:
    """The coefficients, and then each remark once, with the angles that it is about."""
    shown = [{"angle": f"{row['angle']:g}", **_shown(row), "steps": row["steps"], "state": _state(row)} for row in rows]
    remarks: dict[str, list[str]] = {}
    for row in rows:
        no_range = (
            row["grid_error_reason"]
            and f"a value marked ? has no error bar, since {row['grid_error_reason'].split(':')[0]}"
        )
        for remark in filter(None, [row["status"] == "failed" and row["message"], row["warnings"], no_range]):
            remarks.setdefault(remark.replace("--resume", "the same command"), []).append(f"{row['angle']:g}")
    lines = aligned(shown, {column: column for column in shown[0]}, {})
    lines.append("± is the grid's error, estimated from two coarser grids. The error of the equations is not in it.")
    lines.append("Not checked: whether these steady states are stable. A separated flow may shed vortices instead.")
    return lines + [f"At {', '.join(angles)} degrees: {remark.rstrip('.')}." for remark, angles in remarks.items()]
