"""Turbulence models against the law of the wall and exact decay, and sources that read their surroundings."""

from pathlib import Path

import numpy as np
import pytest

import fluxwise
from support import orders, run_all

CHANNEL = """
import numpy as np
import fluxwise

def problem(length=1.0, speed=1.0, mass=1.0):
    # Half a channel. The force makes the friction velocity `speed`, and the Reynolds number on that is 20,000.
    law = fluxwise.NavierStokes(2, gas_constant=speed**2, viscosity=mass * speed * length / 2e4)
    sides = {"y_low": {"kind": "no-slip", "temperature": 1e5}, "y_high": "symmetry"}
    force = mass * speed**2 / length
    return fluxwise.Problem(
        law, [(0, 1)] * 2, lambda x, y: (mass, 25 * speed, 0, 1e5 * mass * speed**2), sides,
        source=lambda u, x, t: [0, force, 0, force * u[1] / u[0] + 0 * u[-1]],
        mapping=lambda a, b: (length * a, length * np.sinh(10 * b) / np.sinh(10)),
    )
"""
SCHEME = {"space": {"flux": "all-mach", "reconstruction": "muscl", "limiter": "none"}, "time.steady": True}


def channel(model, **keys):
    Path("channel.py").write_text(CHANNEL)
    output = {"fields": ["y_plus", "eddy_viscosity", "wall_distance"], "walls": ["y_low"]}
    problem = {"file": "channel.py", "turbulence": model, **keys}
    return {"problem": problem, "grid.cells": [1, 160], "output": output} | SCHEME


@pytest.mark.parametrize("model", ["spalart-allmaras", "sst"])
def test_a_channel_has_the_law_of_the_wall(model):
    summary, _ = fluxwise.run(channel(model), out="out")
    run = fluxwise.open_run("out")
    y_plus, speed, eddy, distance = (
        run.field(name)[:, 0] for name in ("y_plus", "velocity_x", "eddy_viscosity", "wall_distance")
    )
    assert not summary["warnings"] and fluxwise.plot("out", fields=["eddy_viscosity", "y_plus"])
    assert distance == pytest.approx(run.coordinates[1][:, 0], rel=1e-12)
    assert y_plus == pytest.approx(2e4 * distance, rel=0.01)
    assert run.walls["y_low"]["y_plus"][0] == pytest.approx(y_plus[0])
    assert speed[y_plus < 2] == pytest.approx(y_plus[y_plus < 2], rel=0.01)
    logarithmic = (y_plus > 200) & (y_plus < 800)
    assert speed[logarithmic] == pytest.approx(np.log(y_plus[logarithmic]) / 0.41 + 5.1, rel=0.025)
    assert 2e4 * eddy[logarithmic] == pytest.approx(0.41 * y_plus[logarithmic], rel=0.1)


def test_turbulent_flow_is_the_same_in_other_units_and_on_other_ranks():
    length, speed, mass = 1e-3, 50.0, 1e4
    scales = {"length": length, "speed": speed, "mass": mass}
    cases = [channel("sst", **keys) | {"grid.cells": [1, 60]} for keys in ({}, scales)]
    (_, plain), (_, scaled) = run_all(1, cases[:1])[0], run_all(2, cases[1:])[0]
    units = mass * np.array([1, speed, speed**2, speed**2, speed / length])
    np.testing.assert_allclose(np.delete(scaled, 2, -1) / units, np.delete(plain, 2, -1), rtol=1e-5)


def test_a_thick_first_cell_gets_a_warning():
    summary, _ = fluxwise.run(channel("spalart-allmaras") | {"grid.cells": [1, 5]})
    assert any("too thick for the turbulence model" in warning for warning in summary["warnings"])


def test_uniform_turbulence_decays_as_the_outer_model_says():
    Path("box.py").write_text(
        "from fluxwise import *\n"
        "law = NavierStokes(1, viscosity=1e-5, turbulence='sst', turbulence_intensity=0.1, viscosity_ratio=100)\n"
        "def problem(): return Problem(law, [(0, 1)], lambda x: (1, 1, 10))\n"
    )
    _, state = fluxwise.run({"problem.file": "box.py", "grid.cells": 4, "time": {"scheme": "sdirk-2", "dt": 0.01}})
    k, age = 1.5 * 0.1**2, 1 + 0.0828 * 15
    np.testing.assert_allclose(state[:, 3:], [[k * age ** (-0.09 / 0.0828), 15 / age]] * 4, rtol=1e-4)


def test_sst_converges_on_an_aerofoil_from_a_rough_start():
    """The lift is CFL3D's on a fine grid."""
    case = {"name": "external-flow", "mach": 0.15, "angle": 10, "reynolds": 6e6, "turbulence": "sst"}
    summary, _ = fluxwise.run({"problem": case, "grid.cells": [128, 64], "time.max_steps": 80})
    assert summary["forces"]["lift_coefficient"] == pytest.approx(1.0778, rel=0.01)


@pytest.mark.parametrize("dt", [0.05, 0.04, 0.1])
def test_sst_starts_in_time_from_a_uniform_stream(dt):
    time = {"steady": False, "scheme": "bdf2", "dt": dt, "end": 2 * dt}
    case = {"problem": {"name": "turbulent-plate", "turbulence": "sst"}, "grid.cells": [8, 24], "time": time}
    summary, _ = fluxwise.run(case)
    assert summary["drift"] < 1e-12 and summary["c"]["mean"] == pytest.approx(1) and summary["forces"]["drag"] > 0


@pytest.mark.slow
def test_the_first_step_past_an_aerofoil_is_halved_until_it_succeeds():
    problem = {"name": "external-flow", "mach": 0.15, "angle": 10, "reynolds": 6e6, "turbulence": "sst"}
    case = {"problem": problem, "grid.cells": [48, 24], "time": {"steady": False, "scheme": "bdf2", "dt": 0.1}}
    summary, _ = fluxwise.run(case, {"time.end": 0.1})
    assert summary["retries"] > 8 and summary["time"] == pytest.approx(0.1) and summary["drift"] < 1e-12
    with pytest.raises(fluxwise.SolverError, match=r"step 1, .* at each of 3 attempts"):
        fluxwise.run(case, {"time.end": 0.1, "time.retries": 2})


def test_a_source_may_read_the_gradient():
    """The source -a . grad u carries a wave as a flux would."""
    Path("drift.py").write_text(
        "import numpy as np\nfrom fluxwise import *\n"
        "def wave(x, y, t=0): return np.sin(2 * np.pi * (x + y - 1.5 * t))\n"
        "def source(u, x, t, gradient): return -gradient[0, 0] - gradient[0, 1] / 2\n"
        "def skew(a, b): return a + np.sin(2 * np.pi * b) / 20, b + np.sin(2 * np.pi * a) / 20\n"
        "law = Advection(2, [0, 0])\n"
        "def problem(): return Problem(law, [(0, 1)] * 2, wave, exact=wave, source=source, mapping=skew)\n"
    )
    case = {"problem.file": "drift.py", "time": {"scheme": "sdirk-3", "dt": 0.01, "end": 0.2}}
    errors = [summary["error"]["u"]["l1"] for summary, _ in run_all(2, [case | {"grid.cells": n} for n in (16, 32)])]
    assert orders(errors)[0] > 1.9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "sod", "turbulence": "sst"}, "Give a viscosity"),
        ({"name": "cylinder", "turbulence": "k-epsilon"}, "spalart-allmaras"),
        ({"name": "cylinder", "viscosity_ratio": 3}, "without a turbulence model"),
        ({"name": "turbulent-plate", "turbulence_intensity": 0.01}, "sst.* alone"),
        ({"name": "turbulent-plate", "turbulence": "sst", "turbulence_intensity": 5}, "write 5% as 0.05"),
        ({"name": "rising-bubble", "viscosity": 1, "turbulence": "sst"}, "equilibrium"),
    ],
)
def test_turbulence_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(fluxwise.InputError, match=words):
        fluxwise.load_case({"problem": keys})
