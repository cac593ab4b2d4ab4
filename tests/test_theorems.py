"""The paper's theorems, on random states and schedules, for a scalar law and for Euler.

The audit builds each flux h from the paper's formula. Its `defect` is how far u_new - u + dt div h is from zero.
"""

import numpy as np
import pytest

import fluxwise
import plain
from fluxwise import theory
from fluxwise.auditing import effective_flux

ROUND_OFF = 1e-13
WITH_V = [
    "radau-ia-2",
    "radau-ia-3",
    "radau-iia-2",
    "radau-iia-3",
    "lobatto-iiic-2",
    "lobatto-iiic-3",
    "lobatto-iiic-4",
]


@pytest.fixture(params=[(law, seed) for law in ("burgers", "euler") for seed in range(3)], ids=str)
def trial(request):
    law, seed = request.param
    rng = np.random.default_rng(seed)
    shape = [(23,), (7, 9), (4, 3, 5)][seed]
    state = plain.random_euler(rng, shape, 0.15) if law == "euler" else rng.uniform(0.5, 1.5, (1, *shape))
    np.save("state.npy", np.moveaxis(state, 0, -1))
    case = {
        "problem": {"data": "state.npy", "law": law, "domain": [[0, 1]] * len(shape)},
        "space": {"flux": "chandrashekar" if law == "euler" and seed else "rusanov"},
        "time": {"scheme": "implicit-euler", "cfl": 0.5},
        "solver": {"consistent": False},
    }
    return case, rng


def random_schedule(rng):
    def scheme():
        if rng.random() < 0.6:
            return theory.tableau(str(rng.choice(["euler", "heun", "ssprk3", "rk4"])))
        return fluxwise.Tableau(np.tril(rng.uniform(0, 0.6, (3, 3)), -1), rng.uniform(0.1, 0.5, 3))

    count = rng.integers(2, 5)
    return {
        "solver.pseudo_scheme": [scheme() for _ in range(count)],
        "solver.pseudo_steps": rng.uniform(0.1, 0.7, count),
    }


def assert_flux_form(findings, c=None):
    assert findings["locally_conservative"]["figure"] < ROUND_OFF
    assert findings["globally_conservative"]["figure"] < ROUND_OFF
    assert findings["consistency_defect"] < ROUND_OFF
    assert findings["c"]["predicted"] == pytest.approx(findings["c"]["measured"], abs=ROUND_OFF)
    assert c is None or findings["c"]["measured"] == pytest.approx(c, abs=ROUND_OFF)


def test_pseudo_time_is_locally_conservative_with_c_from_phi(trial):
    case, rng = trial
    schedule = random_schedule(rng)
    c = theory.predicted_c(*schedule.values())
    assert c < 0.99
    assert_flux_form(fluxwise.audit(case, schedule | {"solver.method": "pseudo-time"}), c)


def test_the_same_holds_for_implicit_runge_kutta_stages(trial):
    case, rng = trial
    schedule = random_schedule(rng)
    for scheme in rng.choice(WITH_V, 3, replace=False):
        findings = fluxwise.audit(case, schedule | {"solver.method": "pseudo-time", "time.scheme": str(scheme)})
        assert_flux_form(findings, theory.predicted_c(*schedule.values()))


def test_one_step_with_phi_zero_anywhere_makes_c_one(trial):
    case, rng = trial
    steps = rng.permutation([*rng.uniform(0.2, 0.8, 2), *theory.consistent_steps("ssprk3")])
    assert_flux_form(fluxwise.audit(case, {"solver.method": "pseudo-time", "solver.pseudo_steps": steps}), 1)


def test_newton_is_locally_conservative_and_consistent(trial):
    case, rng = trial
    exact_solves = {"solver.newton_iterations": rng.integers(1, 3), "solver.linear_tolerance": 1e-14}
    findings = fluxwise.audit(case, exact_solves)
    assert findings["locally_conservative"]["figure"] < ROUND_OFF
    assert findings["c"]["predicted"] == pytest.approx(1, abs=ROUND_OFF)


@pytest.mark.parametrize("law", ["burgers", "euler"])
def test_newtons_flux_is_the_flux_linearised_about_the_iterate(law):
    """Without the audit: in plain NumPy, with the derivative by central differences."""
    rng = np.random.default_rng(9)
    old = plain.random_euler(rng, (17,), 0.2) if law == "euler" else rng.uniform(0.5, 1.5, (1, 17))
    flux = plain.chandrashekar if law == "euler" else lambda left, right, axis: (left**2 + right**2) / 4
    np.save("state.npy", old.T)
    case = {
        "problem": {"data": "state.npy", "law": law, "domain": [[0, 17]]},
        "space": {"flux": "chandrashekar" if law == "euler" else "central"},
        "time": {"dt": 0.8, "end": 0.8},
        "solver": {"newton_iterations": 1, "linear_tolerance": 1e-14, "consistent": False},
    }
    change = fluxwise.run(case).solution.T - old
    at, ahead, behind = (plain.divergence(flux, old + step * change, [1.0]) for step in (0, 1e-5, -1e-5))
    assert np.abs(change + 0.8 * (at + (ahead - behind) / 2e-5)).max() < 1e-9
    assert np.abs(change + 0.8 * plain.divergence(flux, old + change, [1.0])).max() > 1e-4


def test_newton_with_pseudo_time_multiplies_the_factors(trial):
    case, rng = trial
    schedule, iterations = random_schedule(rng), int(rng.integers(1, 4))
    settings = {"solver.method": "newton-pseudo-time", "solver.newton_iterations": iterations}
    findings = fluxwise.audit(case, schedule | settings | {"time.scheme": str(rng.choice(WITH_V))})
    assert_flux_form(findings, theory.predicted_c(*schedule.values(), iterations))


@pytest.mark.parametrize("options", ["", "-ksp_gmres_restart 2", "-ksp_type bcgs", "-ksp_type tfqmr"])
def test_newton_krylov_is_locally_conservative(trial, options):
    case, rng = trial
    counts = {"solver.newton_iterations": rng.integers(1, 3), "solver.krylov_iterations": rng.integers(1, 6)}
    assert_flux_form(fluxwise.audit(case, counts | {"time.scheme": str(rng.choice(WITH_V))}, options=options))
    assert_flux_form(fluxwise.audit(case, counts | {"solver.consistent": True}, options=options), 1)


def test_krylov_on_a_linear_law_is_locally_conservative_but_not_consistent():
    np.save("state.npy", np.random.default_rng(10).normal(size=40))
    case = {"problem": {"data": "state.npy", "law": "advection", "domain": [[0, 1]]}, "time": {"cfl": 3}}
    findings = fluxwise.audit(case, {"solver": {"newton_iterations": 1, "krylov_iterations": 3, "consistent": False}})
    assert_flux_form(findings)
    assert findings["flux_consistent"]["answer"] == "no"


def test_mixtures_of_methods_are_locally_conservative(trial):
    case, rng = trial
    counts = {"solver.newton_iterations": 1, "solver.krylov_iterations": 2}
    lead_in = [{"pseudo": "heun", "step": rng.uniform(0.2, 0.8), "iterations": 2}, {"krylov": "bcgs", "iterations": 1}]
    assert_flux_form(fluxwise.audit(case, counts | {"solver.lead_in": lead_in}))
    assert_flux_form(fluxwise.audit(case, counts | {"solver.lead_in": [*lead_in, {"pseudo": "euler", "step": 1}]}), 1)
    summary, _ = fluxwise.run(case, counts | {"solver.lead_in": lead_in, "time.dt": 1e-2, "time.end": 1e-2})
    assert (summary["work"]["pseudo_iterations"], summary["work"]["krylov_iterations"]) == (2, 3)


def test_the_check_fails_with_the_papers_misprinted_weights(trial, monkeypatch):
    def misprinted(method, mu):
        return mu * method.b @ (np.eye(method.stages) + mu * method.a)

    monkeypatch.setattr(effective_flux, "flux_weights", misprinted)
    findings = fluxwise.audit(trial[0], {"solver.method": "pseudo-time"})
    assert findings["locally_conservative"]["figure"] > 1e-3
    assert not findings["passed"]


@pytest.mark.parametrize("problem", ["burgers-riemann", "sod"])
def test_lax_wendroff_shocks_converge_to_c_times_their_speed(problem):
    def errors(consistent, kind):
        solver = {
            "method": "pseudo-time",
            "pseudo_scheme": "euler",
            "pseudo_steps": [0.5, 0.5],
            "consistent": consistent,
        }
        case = {"problem": {"name": problem}, "time": {"dt_over_dx": 0.2}, "solver": solver}
        summaries = [fluxwise.run(case, {"grid.cells": cells}).summary for cells in (100, 800)]
        return [next(iter(summary[kind].values()))["l1"] for summary in summaries]

    original, modified, consistent = errors(False, "error"), errors(False, "error_modified"), errors(True, "error")
    assert original[1] > 0.9 * original[0]
    assert modified[1] < modified[0] / 3.5 and consistent[1] < consistent[0] / 3.5
    if problem == "burgers-riemann":  # a jump of 1 that lags by (1 - c) times its path of 0.2
        assert original[1] == pytest.approx(0.25 * 0.2, rel=1e-6)
