"""Boundaries that do not make the flow past a body get a warning. The grids are rings around a cylinder."""

from pathlib import Path

import numpy as np
import pytest

import fluxwise
from grid_writers import c_grid, plot3d_binary
from support import run_all


def ring(name, diameter=1.0, turn=2 * np.pi):
    angles, radii = np.meshgrid(np.linspace(0, -turn, 25), diameter * np.geomspace(0.5, 100, 13), indexing="ij")
    return str(Path(plot3d_binary(name, [np.stack([radii * np.cos(angles), radii * np.sin(angles)], -1)])).absolute())


def flow(file, sides=None, **keys):
    boundary = {"y_low": "wall", "y_high": "far-field"} | (sides or {})
    problem = {"name": "external-flow", **keys}
    return {"problem": problem, "grid.file": file, "boundary": boundary, "time": {"steady": False, "end": 0}}


def failures(summary):
    return [check["name"] for check in summary["checks"] if check["outcome"] == "failed"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_mistake_is_named_and_a_sound_case_is_not(ranks):
    whole, half = ring("whole"), ring("half", turn=np.pi)
    cases = [
        ([], flow(whole)),
        ([], flow(half, {"x": "symmetry"})),
        (["symmetry"], flow(half, {"x": "symmetry"}, angle=5)),
        (["far_field", "outer_wall"], flow(whole, {"y_low": "far-field", "y_high": "wall"})),
        (["stream"], flow(whole, {"y_high": {"kind": "far-field", "state": [1, 1, 0, 1 / 1.4 / 0.04]}}, angle=4)),
        (["slip"], flow(whole, reynolds=20)),
        (["reynolds"], flow(whole, {"y_low": "no-slip"}, reynolds=20, viscosity=1)),
        (["reference"], flow(ring("millimetres", 200))),
        (["reference"], flow(ring("millimetres", 200)) | {"output.reference_area": 200}),
        ([], flow(ring("millimetres", 200)) | {"output": {"reference_area": 200, "moment_centre": [0, 0]}}),
        (["reference"], {"problem.name": "external-flow", "grid.cells": [24, 12], "output.reference_area": 0.25}),
    ]
    for (wanted, _), (summary, _) in zip(cases, run_all(ranks, [case for _, case in cases]), strict=True):
        assert [name for name in failures(summary) if name != "scheme_dissipation"] == wanted


def test_a_near_far_field_loses_up_to_the_lift_that_the_warning_says():
    case = {"problem": {"name": "external-flow", "angle": 4}, "grid": {"cells": [48, 24], "distance": 5}}
    plain, cured, astray = (
        fluxwise.run(case, {"boundary.y_high": {"kind": "far-field", **vortex}}).summary
        for vortex in ({}, {"vortex": [0.25, 0]}, {"vortex": [250, 0]})
    )
    assert (failures(plain), failures(cured), failures(astray)) == (["far_field_distance"], [], ["vortex"])
    (figure,) = (check["figure"] for check in plain["checks"] if check["name"] == "far_field_distance")
    assert figure / 5 < 1 - plain["forces"]["lift"] / cured["forces"]["lift"] < figure


def test_a_runs_own_case_follows_a_new_angle():
    fluxwise.run({"problem.name": "external-flow", "grid.cells": [16, 8], "time": {"steady": False, "end": 0}}, out="a")
    case = fluxwise.load_case("a/case.toml", {"problem.angle": 30})
    (state,) = (kind.state for kind in case.patch_boundaries if kind.kind == "far-field")
    assert state[2] == pytest.approx(0.5)


def test_a_wake_cut_whose_nodes_just_miss_gets_a_warning():
    grid = c_grid(8, 24, 12)
    grid[:8, 0, 1] -= 1e-6
    case = fluxwise.load_case(flow(plot3d_binary("gap", [grid]), {"x": "far-field"}))
    assert "are not joined" in case.warnings[0]


def test_coordinates_in_a_wings_frame_give_the_same_aerofoil():
    from fluxwise.grid_files.aerofoil_outline import outline_of

    points, _ = outline_of("naca0012")
    for name, moved in (("placed", 150 * points + 1000 + 300j), ("backwards", 1 - points)):
        np.savetxt(name, np.c_[moved.real, moved.imag])
    np.testing.assert_allclose(outline_of("placed")[0], points, atol=1e-12)
    assert "tail first" in outline_of("backwards")[1][0]
