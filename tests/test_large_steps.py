"""Preconditioners, the flux-form update, and step control."""

import numpy as np
import pytest

import fluxwise
import plain
from fluxwise.case.schema import PRECONDITIONERS
from fluxwise.foundation.tableaux import TIME_SCHEMES
from fluxwise.parallel.runtime import PETSc
from fluxwise.preconditioners.assembled import PARALLEL_LU
from fluxwise.preconditioners.stagewise import triangular_part
from support import history_of, on_ranks

RECIPES = [name for name in PRECONDITIONERS if name not in ("none", "auto")]
VORTEX = {"grid.cells": [30, 26], "time.scheme": "radau-iia-2", "time.dt": 0.15, "time.end": 0.3}
BOX = {"problem.name": "blast-in-a-box", "problem.pressure": 2, "grid.cells": [14, 12], "time.dt": 0.1, "time.end": 0.2}
PC_TYPES = ["bjacobi", "asm", "ilu", "sor", "pbjacobi", "jacobi", "gamg", "asm -sub_pc_type lu"]


def krylov_iterations(settings, options=None):
    return fluxwise.run(None, settings, options=options).summary["work"]["krylov_iterations"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_recipe_conserves_at_a_loose_tolerance(ranks):
    has_lu = ranks == 1 or any(map(PETSc.Sys.hasExternalPackage, PARALLEL_LU))
    recipes = [recipe for recipe in RECIPES if has_lu or recipe != "direct"]
    cases = [VORTEX | {"solver.preconditioner": recipe, "solver.tolerance": 1e-4} for recipe in recipes]
    lossy = [case | {"solver.update": "stages"} for case in cases if case["solver.preconditioner"] != "direct"]
    results = on_ranks(ranks, [*(("run", case, {}) for case in cases), *(("audit", case, {}) for case in lossy)])
    converged = fluxwise.run(VORTEX).solution
    for summary, state in results[: len(cases)]:
        assert summary["drift"] < 1e-13 and summary["c"]["mean"] == pytest.approx(1, abs=1e-14)
        assert np.sqrt(np.mean((state - converged) ** 2)) < 3e-4
    for findings in results[len(cases) :]:
        assert findings["globally_conservative"]["answer"] == "no"


@pytest.mark.parametrize("ranks", [1, 3])
def test_petscs_preconditioners_help_and_default_to_the_flux_update(ranks):
    unaided = fluxwise.run(BOX, {"solver.preconditioner": "none"})
    results = on_ranks(ranks, [("run", BOX, {"options": f"-pc_type {kind}"}) for kind in PC_TYPES])
    for kind, (summary, state) in zip(PC_TYPES, results, strict=True):
        assert np.abs(state - unaided.solution).max() < 1e-6 and summary["drift"] < 1e-13, kind
        assert summary["unused_options"] == []
        assert (
            "jacobi" in kind or summary["work"]["krylov_iterations"] < unaided.summary["work"]["krylov_iterations"] / 2
        )


@pytest.mark.parametrize("boundary", ["periodic", "wall", "outflow", "fixed"])
@pytest.mark.parametrize("shape", [(9,), (2, 7), (4, 3, 5)])
def test_the_assembled_jacobian_is_exact(shape, boundary):
    """Then LU solves each of Newton's systems in one iteration."""
    np.save("state.npy", np.moveaxis(plain.random_euler(np.random.default_rng(0), shape, 0.1), 0, -1))
    case = {
        "problem": {"data": "state.npy", "domain": [[0, 1]] * len(shape)},
        "boundary": {"all": [1, *[0.3] * len(shape), 1] if boundary == "fixed" else boundary},
        "space": {"flux": "hllc"},
        "time": {"dt": 0.3, "end": 0.3},
        "solver": {"newton_iterations": 2, "linear_tolerance": 1e-11, "lag": 0},
    }
    assert krylov_iterations(case, "-pc_type lu") == 2


def test_the_triangular_part_is_exact_on_stiff_modes_after_a_few_iterations():
    for scheme in TIME_SCHEMES.values():
        if np.linalg.matrix_rank(scheme.a) == scheme.stages:
            error = np.linalg.solve(triangular_part(scheme.a), scheme.a) - np.eye(scheme.stages)
            assert np.abs(np.linalg.matrix_power(error, scheme.stages)).max() < 1e-12


@pytest.mark.parametrize("scheme", ["radau-iia-3", "lobatto-iiic-3", "gauss-2", "sdirk-3"])
def test_coupled_stages_need_few_iterations_at_any_step(scheme):
    case = {
        "problem.name": "advected-wave",
        "grid.cells": [16, 16],
        "time.scheme": scheme,
        "solver.linear_tolerance": 1e-8,
    }
    for dt in (0.1, 10, 1000):
        summary, _ = fluxwise.run(None, case | {"time.dt": dt, "time.end": dt}, options="-pc_type lu")
        assert summary["work"]["krylov_iterations"] <= 12 * summary["work"]["newton_iterations"]


def test_lag_saves_assemblies(monkeypatch):
    from fluxwise.preconditioners.jacobian import BlockJacobian

    assemblies, original = [], BlockJacobian.blocks
    monkeypatch.setattr(BlockJacobian, "blocks", lambda *arguments: assemblies.append(1) or original(*arguments))
    case = VORTEX | {"time.dt": 0.05, "solver.preconditioner": "ilu", "solver.newton_iterations": 2}
    for lag, wanted in ((0, 12), (1, 6), (4, 2), (None, 1)):
        assemblies.clear()
        fluxwise.run(None, case | {"solver.lag": lag})
        assert len(assemblies) == wanted


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_low_mach_iterations_hardly_grow_with_the_acoustic_cfl_number(boundary):
    case = {"problem.name": "gresho-vortex", "grid.cells": 40, "time.end": 0.05, "boundary.all": boundary}
    runs = [
        fluxwise.run(None, case | {"solver.preconditioner": "low-mach", "problem.mach": m}).summary
        for m in (1e-2, 1e-3)
    ]
    slow, slower = (run["work"]["krylov_iterations"] for run in runs)
    assert slower <= 2 * slow < 30 * 2 * runs[0]["steps"]
    assert runs[1]["drift"] < 1e-13


def test_sod_at_cfl_ten_with_default_settings():
    summary, _ = fluxwise.run({"problem": {"name": "sod"}, "time": {"cfl": 10}})
    assert summary["retries"] == 0 and summary["steps"] < 10 and summary["error"]["density"]["l1"] < 0.05


def test_damping_keeps_newton_positive_and_fixed_counts_stay_undamped():
    sod = {"problem": {"name": "sod"}, "grid": {"cells": 100}}
    settings = {"time.dt": 0.2, "time.control": "fixed", "solver.linear_tolerance": 1e-6}
    assert fluxwise.run(sod, settings).summary["c"]["mean"] == pytest.approx(1, abs=1e-12)
    with pytest.raises(fluxwise.SolverError, match=r"(pressure|density) is -"):
        fluxwise.run(sod, settings | {"solver.newton_iterations": 20})


def test_a_failed_step_is_retried_from_a_clean_state():
    case = {"problem.name": "sod", "grid.cells": 50, "time.scheme": "ssprk3", "time.end": 0.04}
    summary, state = fluxwise.run(None, case | {"time.dt": 0.04, "time.retries": 8}, out="out")
    rows = history_of("out")
    assert (
        int(rows[0]["retries"]) > 0 and "in cell" in rows[0]["retry_cause"] and "shortened" in summary["warnings"][-1]
    )
    assert sum(float(row["dt"]) for row in rows) == pytest.approx(0.04) and summary["drift"] < 1e-13
    for number, row in enumerate(rows):
        settings = case | {"time.dt": float(row["dt"]), "time.end": float(row["time"])}
        replayed = fluxwise.run(None, settings, out="replay", resume=number > 0).solution
    np.testing.assert_array_equal(state, replayed)


def test_a_failed_solve_is_retried_unless_the_step_is_fixed():
    case = {"problem.name": "sod", "grid.cells": 50, "time.cfl": 10, "solver.max_newton_iterations": 6}
    assert fluxwise.run(None, case).summary["retries"] > 0
    with pytest.raises(fluxwise.SolverError, match="did not converge"):
        fluxwise.run(None, case | {"time.control": "fixed"})


def test_fixed_control_takes_the_cfl_step_from_the_start():
    fluxwise.run(None, {"problem.name": "sod", "grid.cells": 50, "time.control": "fixed"}, out="out")
    assert [float(row["dt"]) for row in history_of("out")[:-1]] == pytest.approx([0.02 / 1.4**0.5] * 11)


@pytest.mark.parametrize("scheme", ["sdirk-2", "radau-iia-2", "ssprk3"])
def test_error_control_meets_its_tolerance(scheme):
    case = {"problem.name": "burgers-wave", "grid.cells": 32, "space.flux": "central", "solver.tolerance": 1e-12}
    exact = fluxwise.run(None, case | {"time.scheme": "radau-iia-3", "time.dt": 2e-3}).solution
    steps = []
    for tolerance in (1e-4, 1e-7):
        controlled = {"time.scheme": scheme, "time.dt": 0.2, "time.control": "error", "time.error_tolerance": tolerance}
        summary, state = fluxwise.run(None, case | controlled)
        per_step = np.sqrt(np.mean(((state - exact) / (1 + abs(exact))) ** 2)) / summary["steps"]
        assert tolerance / 30 < per_step < 1.2 * tolerance and summary["retries"] > 0
        steps.append(summary["steps"])
    assert steps[1] > 3 * steps[0]
