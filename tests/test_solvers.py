"""Time schemes, solvers and PETSc's options."""

import gc
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import fluxwise
import plain
from fluxwise.foundation.tableaux import TIME_SCHEMES
from fluxwise.parallel.runtime import PETSc
from fluxwise.solvers.linear import kelley_forcing
from fluxwise.solvers.plan import SolverPlan
from support import cli, history_of, orders, sets

SMALL = {"grid.cells": [24, 20], "time.dt": 0.05}
METHODS = ["newton-krylov", "pseudo-time", "newton-pseudo-time"]
ORDERS = {
    "implicit-euler": 1,
    "radau-ia-2": 3,
    "radau-ia-3": 5,
    "radau-iia-2": 3,
    "radau-iia-3": 5,
    "lobatto-iiic-2": 2,
    "lobatto-iiic-3": 4,
    "lobatto-iiic-4": 6,
    "implicit-midpoint": 2,
    "gauss-2": 4,
    "sdirk-2": 2,
    "sdirk-3": 3,
    "esdirk-4": 4,
    "ssprk3": 3,
    "rk4": 4,
    "ssprk4": 4,
}
TRAPEZOID = {"a": [[0, 0], ["1/2", "1/2"]], "b": [0.5, 0.5]}
HEUN = {"a": [[0, 0], [1, 0]], "b": [0.5, 0.5]}


@pytest.mark.parametrize(("scheme", "order"), [*ORDERS.items(), (TRAPEZOID, 2), (HEUN, 2)], ids=str)
def test_order_in_time(scheme, order):
    case = {
        "problem": {"name": "burgers-wave", "amplitude": 0.2},
        "grid": {"cells": 8},
        "space": {"flux": "central"},
        "time": {"scheme": scheme, "end": 0.2, "control": "fixed"},
        "solver": {"tolerance": 1e-16, "accept_round_off": True},
    }
    counts = (4, 8, 16) if order > 3 else (32, 64, 128)
    states = [fluxwise.run(case, {"time.dt": 0.2 / count}).solution for count in counts]
    assert orders([np.abs(states[0] - states[1]).max(), np.abs(states[1] - states[2]).max()])[0] == pytest.approx(
        order, abs=0.15
    )
    assert fluxwise.load_case(case).time.scheme.order == order


def test_every_scheme_has_its_order_tested():
    assert ORDERS.keys() == TIME_SCHEMES.keys()


def test_pseudo_time_uses_shu_and_oshers_stages():
    """Other methods share SSPRK3's stability polynomial, so this needs a nonlinear law."""
    old = np.random.default_rng(0).uniform(0.5, 2, (1, 9))
    np.save("state.npy", old[0])

    def euler_step(u):
        return u - 0.8 * (u - old + 0.4 * plain.divergence(lambda a, b, axis: (a * a + b * b) / 4, u, [1.0]))

    wanted = old / 3 + 2 / 3 * euler_step(3 / 4 * old + euler_step(euler_step(old)) / 4)
    case = {
        "problem": {"data": "state.npy", "law": "burgers", "domain": [0, 9]},
        "space": {"flux": "central"},
        "time": {"dt": 0.4, "end": 0.4},
        "solver": {"method": "pseudo-time", "pseudo_steps": [0.8], "consistent": False},
    }
    np.testing.assert_allclose(fluxwise.run(case).solution.T, wanted, atol=1e-14)
    assert np.abs(fluxwise.run(case, options="-ts_type rk -ts_rk_type 3").solution.T - wanted).max() > 1e-5


@pytest.mark.parametrize("consistent", [True, False])
@pytest.mark.parametrize("jacobian", ["exact", "finite-difference"])
@pytest.mark.parametrize("method", METHODS)
def test_converged_solvers_agree(method, jacobian, consistent):
    wanted = fluxwise.run(None, SMALL | {"solver.tolerance": 1e-13}).solution
    solver = {"method": method, "jacobian": jacobian, "consistent": consistent, "tolerance": 1e-11}
    state = fluxwise.run(None, SMALL | {"solver": solver}, out="out").solution
    assert np.abs(state - wanted).max() < 1e-9
    assert all(float(row["residual"]) <= 1e-11 for row in history_of("out"))


@pytest.mark.parametrize("method", METHODS)
def test_a_missed_tolerance_is_a_failure(method):
    settings = SMALL | {"solver.method": method, "solver.tolerance": 1e-30, "time.control": "fixed"}
    with pytest.raises(fluxwise.SolverError, match=r"step 1.*residual") as failure:
        fluxwise.run(None, settings | ({"solver.max_pseudo_iterations": 60} if method == "pseudo-time" else {}))
    assert failure.value.summary["status"] == "failed" and failure.value.summary["steps"] == 0
    assert fluxwise.run(None, settings | {"solver.accept_round_off": True}).summary["status"] == "finished"


def test_at_least_one_newton_iteration_unless_none_is_allowed():
    loose = SMALL | {"solver.tolerance": 0.5}
    assert fluxwise.run(None, loose).summary["work"]["newton_iterations"] == 2
    summary, frozen = fluxwise.run(None, loose | {"solver.min_newton_iterations": 0})
    assert (summary["work"]["newton_iterations"], summary["c"]["max"]) == (0, 0)
    np.testing.assert_array_equal(frozen, fluxwise.run(None, SMALL | {"time.end": 0}).solution)


@pytest.mark.parametrize("consistent", [False, True])
def test_every_product_is_counted(consistent):
    solver = {"newton_iterations": 2, "krylov_iterations": 3, "consistent": consistent}
    work = fluxwise.run(None, SMALL | {"solver": solver, "time.end": 0.05}).summary["work"]
    # Three residuals, six iterations, and with a guess one more product in each linear solve.
    assert work == {
        "evaluations": 9 + 2 * consistent,
        "newton_iterations": 2,
        "krylov_iterations": 6,
        "pseudo_iterations": 0,
    }


def test_linear_pseudo_time_to_a_tolerance():
    solver = {"method": "newton-pseudo-time", "newton_iterations": 1, "linear_tolerance": 1e-12}
    by_krylov = fluxwise.run(None, SMALL | {"solver": solver | {"method": "newton-krylov"}}).solution
    assert np.abs(fluxwise.run(None, SMALL | {"solver": solver}).solution - by_krylov).max() < 1e-12


def test_starting_along_the_last_slope_saves_work_and_changes_the_answer_within_the_tolerance(monkeypatch):
    case = {"problem.name": "sod", "space.reconstruction": "muscl", "time.scheme": "sdirk-2", "time.cfl": 2}
    ahead, exact = fluxwise.run(case), fluxwise.run(case | {"solver.tolerance": 1e-12})
    monkeypatch.setattr(SolverPlan, "follows_slope", False)
    assert ahead.summary["work"]["evaluations"] < fluxwise.run(case).summary["work"]["evaluations"]
    assert np.abs(ahead.solution - exact.solution).max() < 1e-4
    assert ahead.summary["c"]["min"] == pytest.approx(1, abs=1e-13)


def test_kelleys_forcing_terms():
    assert kelley_forcing([1.0], 0.1, 0) == 0.9
    assert kelley_forcing([1.0, 0.1], 0.3, 0) == pytest.approx(0.009)
    assert kelley_forcing([1.0, 0.1], 0.9, 0) == pytest.approx(0.729)
    assert kelley_forcing([1.0, 0.1], 0.3, 0.05) == pytest.approx(0.25)
    assert kelley_forcing([1.0, 2.0], 0.3, 0) == 0.9


def test_the_run_ends_exactly_and_takes_no_sliver():
    explicit = {"problem.name": "advected-wave", "grid.cells": 4, "time.scheme": "ssprk3"}
    for dt, end, steps in ((0.1, 0.3, 3), (0.1, 0.7, 7), (0.001, 1.0, 1000), (0.03, 0.1, 4), (0.2, 0.1, 1)):
        summary, _ = fluxwise.run(None, explicit | {"time.dt": dt, "time.end": end})
        assert (summary["time"], summary["steps"]) == (end, steps)


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type bcgs",
        "-ksp_gmres_restart 2",
        "-snes_ksp_ew",
        "-snes_mf",
        "-snes_mf_operator -pc_type ilu",
        "-ksp_type pgmres",
        "-snes_linesearch_type bt",
        "-ksp_rtol 1e-6",
        "-snes_lag_jacobian 3",
        "-pc_type none",
    ],
)
def test_options_change_the_path_and_not_the_answer(options):
    summary, state = fluxwise.run(None, SMALL | {"solver.tolerance": 1e-11}, options=options)
    assert summary["unused_options"] == []
    assert np.abs(state - fluxwise.run(None, SMALL | {"solver.tolerance": 1e-11}).solution).max() < 1e-9


def test_petscs_eisenstat_walker_works_beside_the_guess():
    def krylov_iterations(options):
        summary, _ = fluxwise.run(None, SMALL | {"solver.newton_iterations": 1}, options=options)
        assert summary["c"]["mean"] == pytest.approx(1, abs=1e-14)
        return summary["work"]["krylov_iterations"]

    assert krylov_iterations("-snes_ksp_ew -snes_ksp_ew_rtol0 1e-9") > krylov_iterations("-snes_ksp_ew") + 4


def test_the_command_line_wins_over_the_case():
    Path("my options").write_text("-ksp_max_it 3\n")
    case = SMALL | {"solver.newton_iterations": 1, "solver.krylov_iterations": 1, "time.end": 0.05}

    def iterations(settings, options=None):
        return fluxwise.run(None, case | settings, options=options).summary["work"]["krylov_iterations"]

    assert iterations({"petsc.ksp_max_it": 2}) == 2
    assert iterations({"petsc.ksp_max_it": 2}, ["-options_file", "my options"]) == 3
    assert iterations({"petsc.ksp_max_it": 2}, {"ksp_max_it": 4}) == 4


def test_monitors_views_and_the_log_print_once():
    options = [
        "-snes_monitor",
        "-ksp_view",
        "-log_view",
        "-ksp_gmres_restart",
        "7",
        "-da_processors_x",
        "2",
        "-dm_view",
        "-ksp_typo",
        "3",
    ]
    one_step = {"grid.cells": 16, "solver.newton_iterations": 1}
    result = cli("run", *sets(one_step), *options, "--ranks", 2)
    assert result.stdout.count("0 SNES Function norm") == 1
    assert "restart=7" in result.stdout and "M 16 N 16 m 2 n 1" in result.stdout
    assert re.search(r"FluxwiseProduct +\d+", result.stdout)
    assert re.findall(r"nothing used the PETSc option (\S+)\.", result.stderr) == ["-ksp_typo"]
    assert (
        "ssprk3 with mu = 0.57735"
        in cli("run", *sets({"grid.cells": 8, "solver.method": "pseudo-time"}), "-ts_view").stdout
    )
    assert "-snes_rtol" in cli("run", *sets(one_step), "-help").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-ksp_type gmers", "Did you mean gmres"),
        ("-ksp_gmres_restart many", "-ksp_gmres_restart many"),
        ("-snes_rtol small", "-snes_rtol small"),
        ("-ksp_rtol nan", "out of range"),
        ("-snes_max_it -3", "out of range"),
        ("-pc_type", "needs a value"),
        ("-pc_type iluu", "Did you mean ilu"),
        ("-ksp_type bicg", "transpose"),
        ("-da_grid_x 9", "grid.cells"),
        ("-options_file absent", "no file"),
        ("-snes_mf -pc_type ilu", "-snes_mf_operator"),
        ("-pc_type asm -sub_pc_type iluu", "-sub_pc_type iluu"),
        ("-ksp_type cg -ksp_pc_side right", "-ksp_pc_side"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(options, words):
    with pytest.raises(fluxwise.InputError, match=words):
        fluxwise.run(None, SMALL, options=options, out="out")
    assert not Path("out").exists()


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def test_a_runs_arrays_are_freed_without_the_garbage_collector():
    case = {"grid.cells": 128, "time.end": 0.01}
    fluxwise.run(case)
    gc.disable()
    tracemalloc.start()
    try:
        fluxwise.run(case)
        # NumPy's memory alone: the table of formulas is reallocated now and then, whatever the grid.
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        assert sum(trace.size for trace in arrays.traces) < 128 * 4 * 8  # one row of a state
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_many_runs_leak_neither_options_nor_memory():
    database = PETSc.Options()
    database["ksp_gmres_restart"] = 11
    before = database.getAll()
    variants = [
        {"solver.preconditioner": "low-mach"},
        {"solver.preconditioner": "ilu"},
        *({"solver.method": m} for m in METHODS),
    ]

    def run_all(times):
        for variant in variants * times:
            fluxwise.run(
                None, variant | {"grid.cells": 64, "time.end": 0.05}, options="-ksp_gmres_restart 5 -unknown 1"
            )
        return resident_bytes()

    try:
        settled = run_all(3)
        assert run_all(12) - settled < 12e6  # one vector for each run would be 24 MB
        assert database.getAll() == before
    finally:
        database.delValue("ksp_gmres_restart")


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_memory_is_flat_over_ten_thousand_steps(monkeypatch):
    from fluxwise.running.console import Console

    samples = []

    def sample(self, share, text):
        if text.endswith(("step 1000", "step 10000")):
            samples.append(resident_bytes())

    monkeypatch.setattr(Console, "progress", sample)
    settings = {"problem.name": "burgers-wave", "grid.cells": 16, "time.dt": 1e-4, "time.end": 1, "output.every": 50}
    fluxwise.run(None, settings, out="out")
    assert samples[1] - samples[0] < 1e6


@pytest.mark.parametrize(
    "options",
    ["", "-ksp_gmres_restart 5", "-ksp_gmres_modifiedgramschmidt", "-ksp_gmres_cgs_refinement_type refine_always"],
)
def test_our_basis_kernels_give_what_petscs_give(options, monkeypatch):
    from fluxwise.solvers import basis_kernels

    case = {"grid.cells": [23, 19], "time.dt": 0.5, "time.end": 1, "solver.newton_iterations": 2}
    case |= {"solver.krylov_iterations": 14, "solver.consistent": False}
    monkeypatch.setattr(basis_kernels, "FEWEST_ENTRIES", 10**9)
    stock = fluxwise.run(case, options=options)
    monkeypatch.setattr(basis_kernels, "FEWEST_ENTRIES", 0)
    ours = fluxwise.run(case, options=options)
    assert 0 < np.abs(ours.solution - stock.solution).max() < 1e-11  # equal but for the order of the sums
    assert ours.summary["c"] == pytest.approx(stock.summary["c"], abs=1e-11) and ours.summary["drift"] < 1e-13
