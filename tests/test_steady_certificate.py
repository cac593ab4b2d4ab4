"""A state is called steady only if it is. The truths are exact solutions and conserved totals."""

import re

import numpy as np
import pytest

import fluxwise
from support import own, run_all

GAS = {"space.flux": "all-mach", "space.reconstruction": "muscl", "space.limiter": "none"}
STRETCHED = {"grid.stretch": 2}
CONDUCTIVITY = 1.85e-5 * 3.5 * 287 / 0.71


def case(kind, settings=None, **keys):
    basics = {"grid.cells": 32, "time.steady": True, "time.max_steps": 300}
    return own("settling", kind=kind, keys=[list(pair) for pair in keys.items()]) | basics | (settings or {})


def first_totals(settings):
    return fluxwise.run(settings | {"time.steady": False, "time.end": 0, "time.max_steps": 2000}).summary["totals"]


def assert_all_clear(summary):
    assert summary["status"] == "finished" and not summary["warnings"]
    assert summary["iteration_error"] <= 1e-3 and max(summary["imbalance"].values()) <= 1e-5


@pytest.mark.parametrize("ranks", [1, 3])
def test_slow_modes_beside_fast_ones_are_solved(ranks):
    rods = [(1.0, 310.0), (30.0, 300.001)]
    cases = [case("conduction", GAS, length=length, hot=hot) for length, hot in rods]
    cases += [case("layers", contrast=1e-12), case("fast_reaction", rate=1e12), case("rod", source="weak loss")]
    results = run_all(ranks, cases)
    for summary, _ in results:
        assert_all_clear(summary)
    for (length, hot), (summary, _) in zip(rods, results, strict=False):
        heat = CONDUCTIVITY * (hot - 300) / length
        assert -summary["boundary_flux"]["x_low"]["energy"] == pytest.approx(heat, rel=1e-4)
        assert summary["boundary_flux"]["x_high"]["energy"] == pytest.approx(heat, rel=1e-4)
    layers, reaction, loss = (state for _, state in results[2:])
    # The face between the layers conducts well, so the line starts from the first cell of the poor conductor.
    np.testing.assert_allclose(layers[16:, 0], (15.5 - np.arange(16)) / 15.5, rtol=1e-6)
    np.testing.assert_allclose(reaction, 2, rtol=1e-9)
    np.testing.assert_allclose(loss, 1e9, rtol=1e-9)


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_conserved_total_is_kept_however_it_is_written(ranks):
    amounts = [(1.0, 1.0), (1e20, 1e7), (1e-20, 1e-7)]
    cases = [case("rod", STRETCHED), case("box", GAS | STRETCHED, walls="formula"), case("rod", source="wave")]
    cases += [case("dimer", STRETCHED, amount=amount, rate=rate) for amount, rate in amounts]
    results = run_all(ranks, cases)
    for settings, (summary, _) in zip(cases[:3], results, strict=False):
        for name, total in first_totals(settings).items():
            assert "momentum" in name or summary["totals"][name] == pytest.approx(total, rel=1e-13)
    for settings, (amount, _), (_, state) in zip(cases[3:], amounts, results[3:], strict=True):
        a = (np.sqrt(1 + 8 * first_totals(settings)["a"] / amount) - 1) / 4  # a + 2 a^2 is the first total
        np.testing.assert_allclose(state / amount, np.broadcast_to([a, a * a], state.shape), rtol=1e-10)
    for summary, _ in results:
        assert_all_clear(summary)
        assert summary["drift"] < 1e-14
    assert any("total of a + 2 b" in check["sentence"] for check in results[-1][0]["checks"])


def test_the_reported_error_is_the_distance_to_a_tighter_solve():
    loose = {"problem.name": "lid-driven-cavity", "grid.cells": 24, "time.residual_drop": 1e-3}
    (summary, state), (_, truth) = (fluxwise.run(loose | more) for more in ({}, {"time.residual_drop": 1e-11}))
    velocity, true_velocity = (values[..., 1] / values[..., 0] for values in (state, truth))
    error = np.abs(velocity - true_velocity).max() / np.ptp(true_velocity)
    # The reported variation includes the lid's own speed, which the cells do not reach.
    assert error / 4 < summary["iteration_error_by_component"]["velocity_x"] < 2 * error < 1e-2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (case("couette", GAS | {"grid.cells": [4, 16]}), "energy keeps growing. Its net gain is 0.0009 "),
        (case("rod", STRETCHED, source="constant"), "u keeps growing. Its net gain is 1 "),
        (case("rod", source="draining"), "u keeps falling"),
        (case("rod", source="wobbling"), "u keeps growing"),
        (case("rod", source="explosive", ends=[0.0]), "u blows up"),
    ],
)
def test_a_total_that_cannot_be_balanced_is_named(settings, words):
    with pytest.raises(fluxwise.SolverError, match=f"there is no steady state.*{words}") as failure:
        fluxwise.run(settings)
    assert max(failure.value.summary["imbalance"].values()) > 0.9


def test_a_stall_and_a_want_of_steps_are_told_apart():
    column = case("column", GAS | {"grid.cells": 16, "time.coarse_grids": False, "time.max_steps": 2000})
    with pytest.raises(fluxwise.SolverError, match=r"stalled.*scheme itself stirs.*give the problem an equilibrium"):
        fluxwise.run(column)
    with pytest.raises(fluxwise.SolverError, match=r"not steady after 5 steps.*Raise time.max_steps"):
        fluxwise.run(column | {"time.max_steps": 5})


def test_a_uniform_equilibrium_is_balanced_though_all_its_cells_round_alike():
    for cells in (100, 128, 150):
        assert_all_clear(fluxwise.run(case("dimer", {"grid.cells": cells}, amount=1.5, rate=1e3)).summary)


def test_gas_at_rest_under_gravity_arrives_at_the_isothermal_column():
    summary, state = fluxwise.run(case("box", GAS, gravity=-1.0))
    assert_all_clear(summary)
    # Mass 1 and energy 3, the potential included: 3.5 T - 1 / (exp(1 / T) - 1) = 3 gives T = 1.0319.
    assert summary["totals"]["energy"] == pytest.approx(2.5 * 1.0319, rel=1e-3) and summary["steps"] < 40
    assert np.ptp(state[:, 2] / state[:, 0]) < 2e-2


def test_growing_disturbances_are_followed_to_the_stable_state():
    summary, state = fluxwise.run(case("rod", STRETCHED, source="logistic", start=1e-3))
    np.testing.assert_allclose(state, 1, rtol=1e-8)
    summary, _ = fluxwise.run(case("convection", GAS | {"grid.cells": [32, 16]}))
    # Rolls at Ra 1e4 carry 2.65 times the heat of conduction (Clever and Busse, J. Fluid Mech. 65 (1974)).
    assert summary["boundary_flux"]["y_high"]["energy"] / (2 * 10 * CONDUCTIVITY) == pytest.approx(2.65, rel=0.04)
    (warning,) = summary["warnings"]
    assert "numbers of rolls" in warning and summary["steps"] < 60
    assert_all_clear(summary | {"warnings": []})


@pytest.mark.parametrize("ranks", [1, 3])
def test_an_answer_that_depends_on_the_path_or_the_time_gets_a_warning(ranks):
    ring = GAS | {"grid.cells": [6, 24]}
    cases = {
        "do not determine": case("parted_rod", STRETCHED),
        "no viscosity": case("box", walls="wall", viscosity=0),
        "angular momentum": case("annulus", {"grid.cells": [6, 24]}),
        "depends on time": case("rod", source="ramp"),
        "takes it at t = 0": case("ramped_end"),
    }
    *warned, (still, _) = run_all(ranks, [*cases.values(), case("annulus", ring, spin=0.0)])
    for words, (summary, _) in zip(cases, warned, strict=True):
        assert re.search(words, " ".join(summary["warnings"]))
    assert_all_clear(still)


@pytest.mark.parametrize("ranks", [1, 3])
def test_an_error_behind_a_thin_insulator_is_found(ranks):
    ((summary, state),) = run_all(ranks, [case("insulated_core", {"grid.cells": 128})])
    assert_all_clear(summary)
    assert abs(state[62:66, 62:66].mean() - 0.5) <= max(1e-9, 1.5 * summary["iteration_error"]) < 2e-5


def test_gas_that_is_heated_from_below_may_have_another_pattern():
    """Below a Rayleigh number of 657, rest is the only steady state."""
    cases = [case("rolls", GAS | {"grid.cells": [24, 12]}, rayleigh=number) for number in (500.0, 900.0, 1e4)]
    said = [" ".join(summary["warnings"]) for summary, _ in run_all(2, cases)]
    assert ["numbers of rolls" in text for text in said] == [False, True, True]
