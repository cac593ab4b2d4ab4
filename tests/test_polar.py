"""Polars. The sources of truth are a lone run of each angle, an aerofoil's symmetry, and thin-aerofoil theory."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import fluxwise
from fluxwise.campaigns.polar_plan import polar_plan, read_angles
from grid_writers import c_grid, plot3d_text
from support import cli, finish, start, summary_of, table_of, wait_until

SMALL = {"problem.mach": 0.3, "grid.cells": [48, 24]}
CASE = {"problem.name": "external-flow"} | SMALL


@pytest.mark.parametrize(
    ("given", "angles"),
    [
        ("-4:4:2", [-4, -2, 0, 2, 4]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("3:0:2", [1, 3]),
        ([" -1,4", "0:1"], [-1, 0, 1, 4]),
        (np.array([4, -0.0, 4]), [0, 4]),
    ],
)
def test_angles_come_as_lists_and_as_ranges(given, angles):
    assert read_angles(given) == angles


@pytest.mark.parametrize("given", ["", "a", "0:4:0", "0:2:10", "1:2:3:4", "0:1e9:1", "nan", [None]])
def test_angles_that_make_no_sense_are_refused(given):
    with pytest.raises(fluxwise.InputError, match="angles"):
        read_angles(given)


def test_the_content_tells_an_aerofoil_from_a_grid():
    turn = np.linspace(0, 2 * np.pi, 61)
    x = (1 + np.cos(turn)) / 2
    np.savetxt("section.dat", np.transpose([x, 0.07 * np.sin(turn) * (1 - x) ** 0.5]), header="mine", comments="")
    plan = polar_plan("section.dat", {"problem.mach": 0.2, "problem.reynolds": 3e6}, 0)
    assert plan.name == "section-mach-0.2-re-3e6-polar" and plan.runs[0].case.problem.law.turbulence
    grid, far = plot3d_text("grid.dat", [c_grid(8, 24, 12)]), {"problem.mach": 0.2, "boundary.all": "far-field"}
    assert polar_plan(grid, far | {"boundary.y_low": "wall"}, 0).runs[0].case.grid.file
    Path("notes.txt").write_text("no numbers here")
    for body, settings, complaint in (
        (grid, far, "no wall"),
        ("notes.txt", far, "neither a grid nor an aerofoil"),
        ("wing.cgns", far, "there is no file"),
        ("naca0012", {}, "needs a Mach number"),
        ({"problem.name": "sod"}, {}, r"problem\.angle is not a known key"),
        (CASE, {"time.steady": False}, "made of steady states"),
    ):
        with pytest.raises(fluxwise.InputError, match=complaint):
            polar_plan(body, settings, 0)


def test_a_start_from_another_run_changes_the_work_and_not_the_answer():
    first = fluxwise.run(CASE, {"problem.angle": 2}, out="first").summary
    again = fluxwise.run(CASE, {"problem.angle": 2}, start_from="first").summary
    assert again["steps"] < first["steps"] / 2 and again["forces"] == pytest.approx(first["forces"], abs=1e-7)
    assert again["grid_error"]["forces"] == pytest.approx(first["grid_error"]["forces"], abs=1e-6)
    for settings, folder, complaint in (
        ({"grid.cells": [24, 48]}, "first", "other cells"),
        ({}, "nowhere", "no run in nowhere"),
        ({"time.steady": False}, "first", "for a steady solve"),
    ):
        with pytest.raises(fluxwise.InputError, match=complaint):
            fluxwise.run(CASE, settings, start_from=folder)


@pytest.mark.slow
def test_one_command_gives_a_polar_and_goes_on_where_it_was_stopped():
    words, folder = ("polar", "naca0012", "--mach", 0.3, "--cells", 48, 24, "--angles", "-2:2:2"), Path("out")
    process = start(*words, "--out", folder)
    wait_until(lambda: any(folder.glob("runs/*/summary.json")), process)
    process.send_signal(signal.SIGTERM)
    assert "again to go on" in finish(process, 4).stdout
    assert "1 of them already done" in cli(*words, "--out", folder, mpiexec=2).stdout
    rows = table_of(folder / "polar.csv")
    assert [row["started_from"] for row in rows] == ["0.0", "", "0.0"]
    lifts, drags = (np.array([float(row[f"{name}_coefficient"]) for row in rows]) for name in ("lift", "drag"))
    assert lifts == pytest.approx(-lifts[::-1], abs=1e-6) and drags == pytest.approx(drags[::-1], abs=1e-6)
    # With Prandtl and Glauert's factor, and Joukowski's for a thickness of 12%.
    assert lifts[2] == pytest.approx(2 * np.pi * np.radians(2) * (1 + 0.77 * 0.12) / np.sqrt(1 - 0.3**2), rel=0.05)
    summary = summary_of(folder / rows[2]["folder"])
    assert summary["ranks"] == 2
    assert float(rows[2]["grid_error.drag_coefficient"]) == summary["grid_error"]["forces"]["drag_coefficient"]
    assert [path.name for path in fluxwise.plot(folder)] == ["polar.png", "pressure.png"]


@pytest.mark.slow
def test_an_angle_with_no_steady_state_is_marked_and_loses_no_other():
    Path("own.py").write_text(
        "import dataclasses, fluxwise\n"
        "def problem(angle=0.0):\n"
        "    box = fluxwise.load_case({'problem.name': 'blast-in-a-box', 'grid.cells': [4, 4]}).problem\n"
        "    heating = lambda u, x, t: [0, 0, 0, float(angle == 1)]\n"
        "    return dataclasses.replace(box, initial=lambda x, y: (1, 0, 0, 1), source=heating, stream=(1, 1, 0, 1))\n"
    )
    case = {"problem.file": "own.py", "grid.cells": [4, 4], "time": {"steady": True, "max_steps": 20}}
    rows = fluxwise.polar(case, angles=[0, 1, 2], out="out")
    assert [(row["steady"], row["started_from"]) for row in rows] == [(True, None), (False, None), (True, 0)]
    assert rows[1]["status"] == "failed" and rows[1]["message"] and rows[1]["lift_coefficient"] is None
    assert json.loads(Path("out/polar.json").read_text())["rows"] == rows
    (later,) = fluxwise.polar(case, angles=3, out="out")
    assert json.loads(Path("out/polar.json").read_text())["rows"] == [rows[0], rows[2], later]
    assert later["started_from"] == 2
