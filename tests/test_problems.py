"""Laws, boundaries, exact solutions, and users' own problems."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import fluxwise
import plain
from fluxwise.problems.exact_riemann import EulerRiemann
from support import ROOT, RUNS, on_ranks, orders

# Left, right, end time, and the star pressure, velocity and two densities that Toro tabulates.
TORO = [
    ((1, 0, 1), (0.125, 0, 0.1), 0.25, (0.30313, 0.92745, 0.42632, 0.26557)),
    ((1, -2, 0.4), (1, 2, 0.4), 0.15, (0.00189, 0.0, 0.02185, 0.02185)),
    ((1, 0, 1000), (1, 0, 0.01), 0.012, (460.894, 19.5975, 0.57506, 5.99924)),
    ((1, 0, 0.01), (1, 0, 100), 0.035, (46.0950, -6.19633, 5.99242, 0.57511)),
    ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.0950), 0.035, (1691.64, 8.68975, 14.2823, 31.0426)),
]
MUSCL = {"space.reconstruction": "muscl", "time.scheme": "sdirk-2"}
SOLVERS = [
    {},
    {"solver.jacobian": "finite-difference"},
    {"solver.method": "pseudo-time", "solver.consistent": False},
    {"solver.method": "newton-pseudo-time", "solver.newton_iterations": 1, "solver.consistent": False},
    {"solver.newton_iterations": 1, "solver.krylov_iterations": 2, "solver.consistent": False},
    {"solver.preconditioner": "ilu", "solver.tolerance": 1e-3},
    {"time.scheme": "ssprk3"},
]


def first_error(case, overrides, norm="l1"):
    return next(iter(fluxwise.run(case, overrides).summary["error"].values()))[norm]


@pytest.mark.parametrize(("left", "right", "end", "star"), TORO)
def test_exact_riemann_solver_gives_toros_star_values(left, right, end, star):
    solution = EulerRiemann(left, right, 1.4)
    densities = solution(solution.velocity + np.array([-1e-9, 1e-9]))[0]
    assert [solution.pressure, solution.velocity, *densities] == pytest.approx(star, rel=1e-5, abs=5e-6)


@pytest.mark.parametrize("settings", [{}, MUSCL], ids=["first-order", "muscl"])
@pytest.mark.parametrize(("left", "right", "end", "star"), TORO)
def test_toros_problems_stay_positive_and_converge(left, right, end, star, settings):
    case = {"problem": {"name": "euler-riemann", "left": left, "right": right}, "time": {"end": end}}
    errors = []
    for cells in (100, 400):
        summary, state = fluxwise.run(case, settings | {"grid.cells": cells})
        density, _, pressure = plain.primitive(state.T)
        assert density.min() > 0 and pressure.min() > 0 and summary["drift"] < 1e-13
        errors.append(summary["error"]["density"]["l1"])
    assert errors[1] < errors[0] / (
        2.8 if settings else 1.5
    )  # a contact converges at order 2/3 or more, or 1/2 at best


@pytest.mark.parametrize(
    "problem",
    [{"name": "dam-break"}, {"name": "burgers-riemann"}, {"name": "burgers-riemann", "left": -0.5, "right": 1.0}],
    ids=str,
)
def test_other_riemann_problems_converge(problem):
    assert (
        orders([first_error({"problem": problem}, MUSCL | {"grid.cells": cells}) for cells in (100, 400)])[0] / 2 > 0.85
    )


@pytest.mark.parametrize("problem", ["advected-wave", "density-wave"])
@pytest.mark.parametrize(("dimensions", "cells"), [(1, 64), (2, 64), (3, 24)])
def test_muscl_is_second_order(problem, dimensions, cells):
    case = {"problem": {"name": problem}, "time": {"end": 0.05, "cfl": 2}}
    errors = [first_error(case, MUSCL | {"grid.cells": [size] * dimensions}) for size in (cells, 2 * cells)]
    assert orders(errors)[0] > 1.85


def test_steady_and_moved_vortices_converge():
    moved = {"domain": [[0, 12], [-2, 12]], "centre": [11, 5], "velocity": [2, -1], "density": 2, "pressure": 3}
    assert orders([first_error({"problem": moved}, {"grid.cells": cells}, "l2") for cells in (48, 96)])[0] > 1.9
    gresho = {"problem": {"name": "gresho-vortex"}, "time": {"end": 0.05}}
    errors = [fluxwise.run(gresho, {"grid.cells": n}).summary["error"]["momentum_x"]["l1"] for n in (24, 48)]
    assert orders(errors)[0] > 1.3  # its velocity has kinks


@pytest.mark.parametrize("problem", ["sod", "burgers-riemann"])
def test_a_1d_problem_is_the_same_along_any_axis(problem):
    case = MUSCL | {"problem.name": problem, "time.dt": 0.01, "time.end": 0.1, "solver.tolerance": 1e-13}
    line = fluxwise.run(None, case | {"grid.cells": [40]}).solution
    for axis, cells in (("x", [40, 3]), ("y", [1, 40]), ("x", [40, 2, 3]), ("y", [3, 40, 1]), ("z", [2, 3, 40])):
        along = "xyz".index(axis)
        state = fluxwise.run(None, case | {"grid.cells": cells, "problem.axis": axis}).solution
        components = [0, 1 + along, -1] if problem == "sod" else [0]
        assert np.abs(np.moveaxis(state, -2 - along, -2)[..., components] - line).max() < 1e-11


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("cells", [[30], [14, 12], [7, 6, 5]], ids=str)
def test_a_closed_box_keeps_its_mass_and_energy(cells, solver):
    case = {"problem.name": "blast-in-a-box", "grid.cells": cells, "space.reconstruction": "muscl", "time.cfl": 0.4}
    first, last = (fluxwise.run(None, case | solver | {"time.end": end}) for end in (0, 0.3))
    totals = [result.solution.reshape(-1, len(cells) + 2).sum(0)[[0, -1]] for result in (first, last)]
    round_off = 1e-9 if "solver.jacobian" in solver else 1e-13
    np.testing.assert_allclose(*totals, rtol=round_off)
    assert last.summary["drift"] < round_off  # momentum too, which the walls push on


def test_a_wall_is_a_mirror():
    half = plain.random_euler(np.random.default_rng(0), (12,), 0.2).T
    np.save("half.npy", half)
    np.save("whole.npy", np.vstack([half, half[::-1] * [1, -1, 1]]))
    case = MUSCL | {"space.flux": "hllc", "time.dt": 0.5, "time.end": 3, "solver.tolerance": 1e-13}
    case["space.limiter"] = "van-leer"  # van Albada's smoothing depends on the number of cells
    walled = fluxwise.run({"problem": {"data": "half.npy", "domain": [0, 12]}}, case | {"boundary.x": "wall"}).solution
    mirrored = fluxwise.run({"problem": {"data": "whole.npy", "domain": [0, 24]}}, case).solution
    np.testing.assert_allclose(walled, mirrored[:12], atol=1e-11)


def test_a_fixed_state_flows_in_at_c_times_its_flux():
    case = {
        "problem": {"name": "advected-wave", "amplitude": 0},
        "boundary": {"x_low": [3.0], "x_high": "outflow"},
        "solver": {"method": "pseudo-time", "consistent": False},
        "time": {"cfl": 0.25, "end": 0.25},
    }
    summary, state = fluxwise.run(case)
    assert state.mean() == pytest.approx(1 + fluxwise.theory.predicted_c() * 0.25 * (3 - 1), abs=1e-13)
    assert summary["drift"] < 1e-14 and "error" not in summary


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("problem", ["dam-break", "euler-riemann", "burgers-riemann"])
def test_drift_allows_for_what_crossed_the_boundary(problem, solver):
    inflow = {"dam-break": [2.2, 0.3, 0.1], "euler-riemann": [1.1, 0.4, 0.1, 1.2]}.get(problem, [1.3])
    case = {"problem.name": problem, "grid.cells": [20, 6], "time.cfl": 0.4, "problem.interface": 0.9}
    case |= {"boundary.x_low": inflow, "boundary.y_low": "outflow", "boundary.y_high": inflow} | solver
    round_off = 1e-9 if "solver.jacobian" in solver else 1e-13
    assert fluxwise.run(None, case).summary["drift"] < round_off
    assert fluxwise.audit(None, case, steps=2)["locally_conservative"]["answer"] == "yes"


def test_the_manuals_own_law_converges_and_passes_the_audit():
    file = RUNS / "own/traffic.toml"
    assert file.with_suffix(".py").read_text() in (ROOT / "docs/problems.md").read_text()
    assert orders([first_error(file, {"grid.cells": cells}) for cells in (100, 200)])[0] > 0.9
    (_, state), findings = on_ranks(3, [("run", str(file), {}), ("audit", str(file), {})])
    assert findings["passed"] and findings["locally_conservative"]["figure"] < 1e-14
    np.testing.assert_allclose(state, fluxwise.run(file).solution, atol=1e-9)


def test_initial_data_from_arrays():
    vortex = {"grid.cells": [14, 10], "time.dt": 0.1}
    start = fluxwise.run(None, vortex | {"time.end": 0}, out="start")
    density, velocity, pressure = plain.primitive(np.moveaxis(start.solution, -1, 0))
    np.save("primitive.npy", np.stack([density, *velocity, pressure], -1))
    with h5py.File("own.h5", "w") as file:
        file["flow"] = start.solution
    sources = [
        {"data": f"start/{start.summary['solution']}"},
        {"data": "own.h5", "dataset": "flow"},
        {"data": "primitive.npy", "variables": "primitive"},
    ]
    settings = {"space": {"flux": "chandrashekar"}, "time": {"scheme": "lobatto-iiic-3", "dt": 0.1, "end": 0.1}}
    calls = [("run", settings | {"problem": source | {"domain": [[-5, 15], [-5, 5]]}}, {}) for source in sources]
    for _, state in on_ranks(3, calls):
        np.testing.assert_allclose(state, fluxwise.run(None, vortex).solution, atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def problem(", "def problme(", r"define a function problem\(\)"),
        ("class Traffic(", "class Traffic((", "SyntaxError"),
        ("return u * (1 - u)", "return u * (1 - v)", r"line 12: .*NameError"),
        ("return abs(1 - 2 * u[0])", "import math; return math.fabs(u[0])", "numpy's functions"),
        ("return min(demand, supply)", "return demand, supply", "2 values where 1 belong"),
        ("np.where(x < 0, queue, 0.0)", "np.sqrt(x)", r"cars is NaN in cell \[0\]"),
        ("np.where(x < 0, queue, 0.0)", "(x, x)", "returns 2 values"),
        ("domain=[(-1, 1)]", "domain=[(1, -1)]", "low < high"),
        ('"x_high": "outflow"', '"x_high": "wall"', "no momentum"),
        ("np.clip((1 - x / t) / 2, 0, queue)", "x.nothing", "exact solution failed"),
    ],
)
def test_mistakes_in_a_users_file_are_located(old, new, words):
    Path("mine.py").write_text((RUNS / "own/traffic.py").read_text().replace(old, new))
    with pytest.raises(fluxwise.InputError, match=words):
        fluxwise.run({"problem": {"file": "mine.py"}, "space": {"flux": "godunov"}}, out="out")
    assert not Path("out").exists()
