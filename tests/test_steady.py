"""Steady solves: what they keep, and how they end."""

import numpy as np
import pytest

import fluxwise
from fluxwise.terms import formulas
from support import RUNS, history_of, own, run_all

CAVITY = {"problem.name": "heated-cavity", "problem.rayleigh": 1e4, "grid.cells": 20}
STEADY = {"time.steady": True}


def total_mass(case):
    return fluxwise.run(case, {"time.steady": False, "time.end": 0}).summary["totals"]["density"]


def test_a_closed_domain_keeps_its_mass_on_any_ranks_and_ordinary_steps_do_not():
    (summary, state), (parallel, parallel_state) = (run_all(ranks, [CAVITY])[0] for ranks in (1, 3))
    for found in (summary, parallel):
        assert found["totals"]["density"] == pytest.approx(total_mass(CAVITY), rel=1e-14)
        assert found["drift_by_component"]["energy"] is None and found["c"] is None and not found["warnings"]
    assert np.abs(parallel_state[..., 0] / state[..., 0] - 1).max() < 1e-6
    heat_in, heat_out = (summary["boundary_flux"][side]["energy"] for side in ("x_low", "x_high"))
    assert heat_out == pytest.approx(-heat_in, rel=1e-6)
    lossy, _ = fluxwise.run(CAVITY, {"time.keep_totals": False})
    assert lossy["drift"] > 1e-3 and "time.keep_totals = true" in lossy["warnings"][0]


def test_an_adiabatic_box_keeps_its_energy_too_and_settles_on_the_isothermal_atmosphere():
    case = {"problem.name": "blast-in-a-box", "problem.gravity": [-1], "problem.viscosity": 0.05, "grid.cells": [40]}
    case |= {"space.flux": "hllc", "space.reconstruction": "muscl", "grid.stretch": 1}
    summary, state = fluxwise.run(case | STEADY)
    late = fluxwise.run(case, {"time.end": 200, "time.cfl": 200, "solver.tolerance": 1e-12}).solution
    assert summary["drift_by_component"]["energy"] < 1e-14 and np.abs(state - late).max() < 1e-4
    assert np.ptp(state[:, 2] / state[:, 0]) < 1e-3


def test_a_steady_solve_stops_resumes_and_shows_its_progress(capsys):
    unbroken = fluxwise.run(CAVITY, quiet=False)
    assert "residual" in capsys.readouterr().out.split("step 5,")[1].splitlines()[0]
    with pytest.raises(fluxwise.SolverError, match=r"not steady after 4 steps.*time\.max_steps"):
        fluxwise.run(CAVITY, {"time.max_steps": 4}, out="out")
    summary, state = fluxwise.run(None, {"time.max_steps": 200}, out="out", resume=True)
    assert summary["steps"] == unbroken.summary["steps"] and summary["residual_drop"] <= 1e-8
    np.testing.assert_allclose(state[..., 0], unbroken.solution[..., 0], rtol=1e-9)
    assert float(history_of("out")[-1]["residual_drop"]) == summary["residual_drop"]


def test_the_resolved_case_takes_the_same_steps_again():
    first = fluxwise.run(CAVITY, out="first")
    assert np.array_equal(fluxwise.run("first/case.toml").solution, first.solution)


def test_a_state_that_is_steady_already_takes_no_step():
    summary, _ = fluxwise.run(own("duct", dimensions=2, shape="wavy", speed=100) | STEADY | {"grid.cells": 8})
    assert summary["status"] == "finished" and summary["steps"] == 0 and summary["drift"] is None


def test_the_audit_of_a_steady_solve_says_what_holds_and_why_the_rest_does_not_apply():
    findings = fluxwise.audit(RUNS / "heated-cavity.toml", cells=8)
    assert (
        findings["globally_conservative"]["answer"] == "yes"
        and "no physical time" in findings["flux_consistent"]["reason"]
    )
    assert (
        fluxwise.audit(RUNS / "heated-cavity.toml", {"time.keep_totals": False}, cells=8)["globally_conservative"][
            "answer"
        ]
        == "no"
    )


@pytest.mark.parametrize(
    "key", ["time.scheme=ssprk3", "solver.tolerance=1e-3", "time.relaxation=true", "output.interval=1"]
)
def test_what_does_not_go_with_it_is_refused(key):
    with pytest.raises(fluxwise.InputError, match=f"{key.split('=')[0]}.*steady"):
        fluxwise.load_case(CAVITY, dict([key.split("=")]))


@pytest.mark.parametrize("options", ["-snes_max_it 50", "-ksp_max_it 900", "-snes_type newtonls", "-snes_mf_operator"])
def test_an_option_that_only_lifts_a_limit_hardly_changes_the_work(options):
    plain, tuned = (fluxwise.run(CAVITY, options=given).summary for given in (None, options))
    assert tuned["work"]["evaluations"] < 1.5 * plain["work"]["evaluations"] and not tuned["warnings"]


@pytest.mark.parametrize(
    "options",
    ["-pc_type ilu", "-pc_type lu", "-ksp_type bcgs", "-ksp_type gmres", "-ksp_pc_side left", "-ksp_type tfqmr"],
)
def test_other_linear_solvers_reach_the_same_certified_state(options):
    plain, tuned = (fluxwise.run(CAVITY, options=given) for given in (None, options))
    assert tuned.summary["iteration_error"] <= 1e-4 and not tuned.summary["warnings"]
    allowed = 2 * (plain.summary["iteration_error"] + tuned.summary["iteration_error"]) * np.ptp(plain.solution[..., 0])
    assert np.abs(tuned.solution - plain.solution)[..., 0].max() < allowed


def test_another_nonlinear_solver_is_refused():
    with pytest.raises(fluxwise.InputError, match="no other -snes_type"):
        fluxwise.run(CAVITY, options="-snes_type ngmres")


def test_a_stall_names_the_users_options_first():
    with pytest.raises(fluxwise.SolverError, match="First try it without the PETSc options -ksp_type cg"):
        fluxwise.run(CAVITY, options="-ksp_type cg")


def test_the_preconditioner_does_not_damp_slow_gas_as_if_it_were_the_fastest(monkeypatch):
    case = RUNS / "heated-cavity.toml", {"grid.cells": 48, "time.coarse_grids": False}
    usual = fluxwise.run(*case).summary["work"]["krylov_iterations"]
    monkeypatch.setattr(formulas, "LEAST_DAMPING", 1.0)
    assert usual < 0.8 * fluxwise.run(*case).summary["work"]["krylov_iterations"]
