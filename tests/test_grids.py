"""Viscosity, and stretched and body-fitted grids."""

from pathlib import Path

import numpy as np
import pytest

import fluxwise
from support import orders, own, run_all

EXPLICIT = {"time.scheme": "ssprk3", "time.cfl": 0.8}
MUSCL = {"space.reconstruction": "muscl"}
SPACES = [{"flux": "hllc"}, {"flux": "ranocha", "order": 4}, {"flux": "all-mach", "reconstruction": "weno5"}]


@pytest.mark.parametrize("space", SPACES, ids=str)
@pytest.mark.parametrize(("dimensions", "shape"), [(2, "wavy"), (2, "ring"), (3, "wavy")])
def test_a_uniform_stream_stays_uniform(dimensions, shape, space):
    case = own("duct", dimensions=dimensions, shape=shape, speed=100) | EXPLICIT | {"space": space, "grid.cells": 7}
    case |= {"boundary.x": "periodic"} if shape == "ring" else {}
    summary, state = fluxwise.run(case, {"time.end": 5e-3})
    spread = np.ptp(state.reshape(-1, dimensions + 2), axis=0) / [1, *[400] * dimensions, 2.5e5]
    assert spread.max() < 1e-13 and summary["drift"] < 1e-13


@pytest.mark.parametrize("time", [EXPLICIT, {"time.cfl": 2, "solver.tolerance": 1e-12}], ids=["explicit", "implicit"])
@pytest.mark.parametrize("name", ["blast-in-a-box", "dam-break"])
def test_weno_on_a_cartesian_grid_file_gives_the_uniform_grids_answer(name, time):
    case = {"problem.name": name, "grid.cells": [12, 10], "space.reconstruction": "weno5"} | time
    case |= {"boundary.all": "outflow"}  # a wall of a body-fitted grid allows for its curvature
    problem = fluxwise.load_case(case)
    lines = [np.linspace(*ends, cells + 1) for ends, cells in zip(problem.problem.domain, (12, 10), strict=True)]
    np.save("nodes.npy", np.stack(np.meshgrid(*lines), -1))
    case |= {"time.end": problem.time.end / 5}
    uniform, curved = (fluxwise.run(case, grid).solution for grid in ({}, {"grid.file": "nodes.npy"}))
    assert np.abs(curved - uniform).max() < 1e-6 * np.abs(uniform).max()


@pytest.mark.parametrize(
    ("dimensions", "law", "space"),
    [
        (2, "navier-stokes", MUSCL | {"space.flux": "hllc"}),
        (2, "navier-stokes", {"space.flux": "ranocha", "space.order": 4}),
        (2, "viscous-burgers", MUSCL),
        (2, "euler", {"space.flux": "hllc", "space.reconstruction": "weno5"}),
        (3, "navier-stokes", {"space.flux": "chandrashekar"}),
    ],
)
def test_second_order_holds_on_a_skewed_grid(dimensions, law, space):
    case = own("manufactured", dimensions=dimensions, law_name=law, skew=True) | EXPLICIT | space | {"time.end": 0.02}
    summaries = [fluxwise.run(case, {"grid.cells": n}).summary for n in ((32, 64) if dimensions == 2 else (14, 28))]
    assert orders([list(summary["error"].values())[-1]["l1"] for summary in summaries])[0] > 1.85
    assert summaries[1]["drift"] < 1e-13 and not summaries[1]["warnings"]


@pytest.mark.parametrize("ranks", [3, 4])
def test_ranks_agree_with_corners_between_them(ranks):
    viscous = own("manufactured", dimensions=2, law_name="navier-stokes", skew=True) | {"time.end": 0.05}
    cases = [
        viscous | MUSCL | EXPLICIT | {"space.flux": "hllc", "grid.cells": [9, 7]},
        viscous | {"problem.periodic": True, "grid.cells": [8, 5], "solver.preconditioner": "none"},
        own("scaled", law_name="navier-stokes") | MUSCL | {"grid.cells": [6, 5], "grid.stretch": 1, "time.end": 0.1},
    ]
    cases = [case | {"petsc.da_processors_x": 2} if ranks == 4 else case for case in cases]
    for case, (summary, state) in zip(cases, run_all(ranks, cases), strict=True):
        serial = fluxwise.run(case, {"petsc.da_processors_x": 1})
        assert np.abs(state - serial.solution).max() < 1e-11
        assert summary["totals"] == pytest.approx(serial.summary["totals"], abs=1e-12)


def test_viscosity_damps_the_odd_even_mode_at_the_compact_rate():
    state = np.ones((1, 16, 4)) * [1, 0, 0, 2.5]
    state[..., 2] = 1e-6 * (-1) ** np.arange(16)
    np.save("state.npy", state)
    problem = {"data": "state.npy", "domain": [[0, 1]] * 2, "law": "navier-stokes", "viscosity": 0.1}
    _, after = fluxwise.run(
        {"problem": problem, "space.flux": "central"}, EXPLICIT | {"time.cfl": 0.1, "time.end": 0.01}
    )
    assert after[0, 0, 2] == pytest.approx(1e-6 * np.exp(-4 * 0.1 * 16**2 * 0.01), rel=1e-3)


def test_the_explicit_step_respects_viscosity_and_a_fixed_one_beyond_it_is_announced():
    case = {"problem.name": "sod", "problem.viscosity": 0.05, "grid.cells": 60, "time.end": 0.02} | EXPLICIT
    summary, _ = fluxwise.run(case, {"time.cfl": 1.2})
    assert summary["retries"] == 0 and not summary["warnings"] and "error" not in summary
    assert "stability" in fluxwise.run(case, {"time.dt": 1e-3, "time.end": 1e-5}).summary["warnings"][0]


def test_sutherlands_law_is_the_users_formula():
    Path("mine.py").write_text(
        "import dataclasses, fluxwise\nfrom fluxwise.problems.shocks import sod\n"
        "law = fluxwise.NavierStokes(1, viscosity=lambda T: 0.01 * (T / 2) ** 1.5 * 2.4 / (T + 0.4))\n"
        "def problem(): return dataclasses.replace(sod(), law=law)\n"
    )
    problems = [{"file": "mine.py"}, {"name": "sod", "viscosity": [0.01, 2, 0.4]}]
    np.testing.assert_allclose(
        *(fluxwise.run({"problem": p, "grid.cells": 30}, EXPLICIT).solution for p in problems), atol=1e-13
    )


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_grid_file_gives_what_its_mapping_gives_and_a_left_handed_one_the_mirror_image(ranks):
    angles, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 13), np.linspace(1, 2, 6))
    np.save("ring.npy", np.stack([radii * np.cos(angles), radii * np.sin(angles)], -1))
    case = EXPLICIT | MUSCL | {"boundary": {"x": "periodic", "y": "wall"}, "time.end": 2e-3, "space.flux": "hllc"}
    mapped = own("duct", dimensions=2, speed=80, shape="ring") | case | {"grid.cells": [12, 5]}
    from_file = own("duct", dimensions=2, speed=80) | case | {"grid.file": "ring.npy"}
    (summary, wanted), (_, read), (_, mirrored) = run_all(
        ranks, [mapped, from_file, mapped | {"problem.mirrored": True}]
    )
    np.testing.assert_allclose(read, wanted, rtol=1e-12, atol=1e-10)
    np.testing.assert_allclose(mirrored[:, ::-1], wanted, rtol=1e-12, atol=1e-10)
    area = 12 / 2 * np.sin(2 * np.pi / 12) * (4 - 1)
    assert summary["totals"]["density"] == pytest.approx(area * 1e5 / (287 * 300), rel=1e-14)


def test_errors_are_weighted_by_volume():
    summary, state = fluxwise.run({"problem.name": "advected-wave", "grid.cells": 10, "grid.stretch": 2})
    edges = (1 + np.tanh(2 * np.linspace(-1, 1, 11)) / np.tanh(2)) / 2
    error = np.abs(state[:, 0] - 1 - 0.5 * np.sin(2 * np.pi * ((edges[1:] + edges[:-1]) / 2 - 0.25)))
    assert summary["error"]["u"]["l1"] == pytest.approx(error @ np.diff(edges))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"problem.fold": 0.4}, r"folded: cell \[\d+, \d+\] \(x = .*, y = "),
        ({"boundary.x": "periodic"}, "neither meet nor are shifted copies"),
        ({"grid.stretch": [1, 1, 1]}, "needs 2 entries"),
        ({"grid.file": "none.xyz"}, "contradicts the problem's mapping"),
        ({"time.dt_over_dx": 1}, "no meaning on a body-fitted grid"),
    ],
)
def test_a_bad_grid_is_refused(settings, words):
    with pytest.raises(fluxwise.InputError, match=words):
        fluxwise.run(own("duct", dimensions=2, shape="wavy") | {"grid.cells": 12} | settings, out="out")
    assert not Path("out").exists()
