"""With default settings the answer depends neither on the units nor on the size of the disturbance."""

import zlib

import numpy as np
import pytest

import fluxwise
from support import orders, own, run_all

LAWS = ["advection", "burgers", "shallow-water", "dyed", "euler", "navier-stokes"]
MUSCL = {"space.reconstruction": "muscl", "time.scheme": "sdirk-2", "time.cfl": 2}
SOLVERS = {
    "default": {},
    "stiff": {"time.cfl": 40},
    "ilu": {"solver.preconditioner": "ilu"},
    "differences": {"solver.jacobian": "finite-difference", "solver.preconditioner": "none"},
    "pseudo-time": {"solver.method": "pseudo-time", "time.cfl": 0.5},
    "newton-pseudo-time": {"solver.method": "newton-pseudo-time", "time.cfl": 0.5},
    "error control": {"time.control": "error"},
    "explicit": {"time.scheme": "ssprk3", "time.cfl": 0.5, "space.reconstruction": "weno5"},
}


def in_units(law, settings, units):
    """The case, and the unit of each component."""
    length, time, mass, dye = units
    speed = length / time
    scales = {"advection": [mass], "burgers": [speed], "shallow-water": [mass, mass * speed]}
    scales["dyed"] = [mass, mass * speed, dye]
    case = own("scaled", law_name=law, length=length, time=time, mass=mass, dye=dye) | MUSCL | settings
    case |= {"grid.cells": 24 if law in scales else [10, 9], "time.end": 0.2 * time}
    return case, np.array(scales.get(law, [mass, mass * speed, mass * speed, mass * speed**2]))


def assert_same_in_any_units(law, settings, ranks=1, trials=2, tolerance=1e-9):
    rng = np.random.default_rng(zlib.crc32(repr((law, settings)).encode()))
    units = [[1.0] * 4, *(10 ** rng.uniform(-20, 20, (trials, 4))).tolist()]
    cases, scales = zip(*(in_units(law, settings, unit) for unit in units), strict=True)
    (first, wanted), *others = run_all(ranks, cases)
    for (summary, state), scale, unit in zip(others, scales[1:], units[1:], strict=True):
        assert np.abs(state / scale - wanted).max() < tolerance, unit
        assert summary["steps"] == first["steps"], unit
        assert "solver.jacobian" in settings or len(summary["warnings"]) == len(first["warnings"]), unit


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("law", LAWS)
def test_rescaling_by_up_to_twenty_orders_gives_the_same_answer(law, solver):
    # The noise of finite differences is another in each system of units.
    assert_same_in_any_units(law, SOLVERS[solver], tolerance=1e-7 if solver == "differences" else 1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"space.flux": "all-mach", "time.cfl": 100},
        {"space.flux": "ranocha", "space.reconstruction": "none", "solver.preconditioner": "low-mach"},
    ],
    ids=["all-mach", "low-mach"],
)
@pytest.mark.parametrize("ranks", [1, 3])
def test_so_it_does_in_slow_flow(settings, ranks):
    assert_same_in_any_units("euler", settings | {"problem.mach": 0.02}, ranks)


def test_a_steady_solve_is_the_same_in_any_units():
    assert_same_in_any_units("navier-stokes", {"time.steady": True, "space.flux": "all-mach"}, tolerance=1e-7)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_shock_tube_in_cgs_units_and_a_trace_of_dye(ranks):
    tube = {"problem.name": "euler-riemann", "time.cfl": 5}
    cgs = tube | {"problem.left": [1e-24, 0, 1e-12], "problem.right": [1.25e-25, 0, 1e-13], "time.end": 2e-7}
    dyed = [in_units("dyed", {"time.cfl": 8}, [1, 1, 1, level])[0] for level in (1, 1e-9)]
    (_, unit), (summary, scaled), (_, plain), (_, trace) = run_all(ranks, [tube, cgs, *dyed])
    assert summary["steps"] == 16 and not summary["warnings"]
    np.testing.assert_allclose(scaled[:, 0] / 1e-24, unit[:, 0], atol=1e-10)
    np.testing.assert_allclose(trace[:, 2] / 1e-9, plain[:, 2], atol=1e-10)


@pytest.mark.parametrize("amplitude", [1e-7, 1e-10])
def test_a_faint_sound_converges_at_second_order(amplitude):
    case = own("sound", amplitude=amplitude) | MUSCL | {"space.flux": "hllc", "time.end": 0.5}
    errors = [fluxwise.run(case, {"grid.cells": n}).summary["error"]["density"]["l1"] / amplitude for n in (128, 256)]
    assert errors[1] < 5e-4 and orders(errors)[0] > 1.9


@pytest.mark.parametrize("reconstruction", ["muscl", "weno5"])
def test_a_small_jump_overshoots_no_more_than_a_large_one(reconstruction):
    case = {"space.reconstruction": reconstruction, "time.scheme": "ssprk3", "time.cfl": 0.5, "time.end": 0.3}
    large, small = (
        (fluxwise.run(own("scalar", kind="power", height=height, floor=floor) | case).solution - floor) / height
        for height, floor in ((1, 0), (1e-6, 5))
    )
    assert large.max() < 1.003 and np.abs(small - large).max() < 1e-6


def test_a_given_smoothing_stays_absolute():
    case = own("scalar", kind="power", height=1e-4) | MUSCL | {"time.cfl": 0.5, "time.end": 0.3}
    assert fluxwise.run(case, {"space.smoothing": 2}).solution.max() > 1.03e-4


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_state_at_rest_converges_at_once(unit):
    case = {"problem.name": "euler-riemann", "problem.left": [unit, 0, unit], "problem.right": [3 * unit, 0, unit]}
    summary, _ = fluxwise.run(case, {"grid.cells": 20})
    assert summary["work"]["newton_iterations"] == summary["steps"] and not summary["warnings"]
