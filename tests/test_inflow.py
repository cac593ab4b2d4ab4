"""Given inflow, against plane Poiseuille flow of air and against a piston's shock."""

from pathlib import Path

import numpy as np
import pytest

import fluxwise
import plain
from support import own, run_all

CHANNEL = """
import fluxwise

def problem(kind, speed=0.1, gap=0.002):
    density = 101325 / (287 * 300)

    def velocity(x, y, t):
        return 6 * speed * y / gap * (1 - y / gap), 0.0

    inlets = {
        "state": lambda x, y, t: (density, *velocity(x, y, t), 101325.0),
        "velocity": {"kind": "velocity-inlet", "velocity": velocity, "temperature": 300},
    }
    sides = {"x_low": inlets[kind], "x_high": {"kind": "outlet", "pressure": 101325}, "y": "no-slip"}
    air = fluxwise.NavierStokes(2, viscosity=1.85e-5, gas_constant=287)
    return fluxwise.Problem(air, [(0, 20 * gap), (0, gap)], lambda x, y: (density, 0.0, 0.0, 101325.0), sides)
"""
MASS_FLOW, WALL_FORCE = 101325 / (287 * 300) * 0.1 * 0.002, 12 * 1.85e-5 * 0.1 * 20


def channel(kind, flux="all-mach", **keys):
    Path("channel.py").write_text(CHANNEL)
    problem, space = {"file": "channel.py", "kind": kind}, {"flux": flux, "reconstruction": "muscl", "limiter": "none"}
    return {
        "problem": problem,
        "space": space,
        "grid.cells": [16, 24],
        "time.steady": True,
        "output.walls": ["y_low", "y_high"],
        **keys,
    }


def inflow_check(summary):
    return next(check for check in summary["checks"] if check["name"] == "inflow")


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_velocity_inlet_delivers_its_flow_and_a_state_that_does_not_is_caught(ranks):
    cases = [channel("velocity"), channel("state"), channel("state", "hllc", **{"grid.stretch": [0.5, 0.5]})]
    given, lost, kept = (summary for summary, _ in run_all(ranks, cases))
    assert -given["boundary_flux"]["x_low"]["density"] == pytest.approx(MASS_FLOW, rel=2e-3)
    assert given["forces"]["x"] == pytest.approx(WALL_FORCE, rel=0.01) and not given["warnings"]
    for summary, outcome in ((lost, "failed"), (kept, "passed")):
        shortfall = abs(1 + summary["boundary_flux"]["x_low"]["density"] / MASS_FLOW)
        assert inflow_check(summary)["outcome"] == outcome
        assert inflow_check(summary)["figure"] <= shortfall + 2e-3 and (shortfall > 0.02) == (outcome == "failed")
    assert "velocity-inlet" in lost["warnings"][0]


@pytest.mark.parametrize("speed", [0.01, 10])
def test_a_uniform_inflow_is_exact_at_any_speed_and_from_either_side(speed):
    inlet = {"kind": "velocity-inlet", "velocity": [-speed, 0], "temperature": 300}
    sides = {"boundary.x_high": inlet, "boundary.x_low": {"kind": "outlet", "pressure": 101325}}
    settings = sides | {"grid.cells": [20, 12], "grid.stretch": [0.5, 0.5], "space.limiter": "van-albada"}
    summary, _ = fluxwise.run(channel("velocity"), settings)
    wanted = (
        MASS_FLOW * speed / 0.1
    )  # at the outlet's pressure, which friction raises by under 1e-4 of itself for each m/s
    assert summary["boundary_flux"]["x_low"]["density"] == pytest.approx(wanted, rel=1e-4 * speed)


def test_a_function_that_is_supersonic_is_caught():
    time = {"steady": False, "scheme": "ssprk3", "cfl": 0.3, "end": 1e-8}
    summary, _ = fluxwise.run(channel("velocity", "hllc"), {"problem.speed": 300, "time": time})
    assert any("velocity-inlet reaches Mach 1.29" in warning for warning in summary["warnings"])


def test_a_velocity_inlet_drives_the_shock_of_a_piston():
    speed, sound = 100.0, (1.4 * 287 * 300) ** 0.5
    mach = 0.6 * speed / sound + (1 + (0.6 * speed / sound) ** 2) ** 0.5
    sides = {"x_low": {"kind": "velocity-inlet", "velocity": [speed], "temperature": 300}, "x_high": "outflow"}
    space = {"flux": "hllc", "reconstruction": "muscl"}
    time = {"scheme": "ssprk3", "cfl": 0.8, "end": 0.7 / (mach * sound)}
    state = fluxwise.run(own("duct") | {"boundary": sides, "space": space, "time": time, "grid.cells": 200}).solution
    density, velocity, pressure = plain.primitive(state.T)
    assert velocity[0][:120] == pytest.approx(speed, rel=5e-3)
    assert pressure[:120] == pytest.approx(1e5 * (1 + 7 / 6 * (mach**2 - 1)), rel=2e-3)
    assert (pressure / density / 287)[:10] == pytest.approx(300, rel=2e-3)
    assert np.count_nonzero(velocity[0] > speed / 2) == pytest.approx(140, abs=1)


@pytest.mark.parametrize(("speed", "message"), [(400, "supersonic velocity"), (-10, "points out of the domain")])
def test_a_velocity_that_cannot_be_given_is_refused(speed, message):
    inlet = {"kind": "velocity-inlet", "velocity": [speed], "temperature": 300}
    with pytest.raises(fluxwise.InputError, match=message):
        fluxwise.run(own("duct") | {"boundary": {"x_low": inlet, "x_high": "outflow"}})
