"""Flux differencing, WENO, embedded error control and relaxation."""

import numpy as np
import pytest

import fluxwise
import plain
from support import history_of, on_ranks, orders, own, run_all
from test_kernels import SHAPES, compiled

WENO = {"space.reconstruction": "weno5"}
EXPLICIT = {"time.scheme": "ssprk3", "time.cfl": 0.8}
VORTEX = {"grid.cells": [24, 12], "space.flux": "ranocha", "space.order": 4, "time.dt": 0.2, "time.end": 2}


def observed_order(case, grids):
    return orders([fluxwise.run(case, {"grid.cells": cells}).summary["error"]["energy"]["l1"] for cells in grids])[0]


@pytest.mark.parametrize("order", [4, 6, 8])
@pytest.mark.parametrize(("dimensions", "flux"), [(1, "central"), (2, "ranocha")])
def test_flux_differencing_has_its_order(dimensions, flux, order):
    case = own("manufactured", dimensions=dimensions) | {"space.flux": flux, "space.order": order}
    assert observed_order(case | {"time": {"scheme": "rk4", "dt": 2e-4, "end": 0.004}}, (32, 64)) > order - 0.3


@pytest.mark.parametrize(("dimensions", "flux"), [(1, "all-mach"), (2, "hllc"), (2, "chandrashekar"), (3, "rusanov")])
def test_weno_is_of_fifth_order_on_nonlinear_flow(dimensions, flux):
    case = own("manufactured", dimensions=dimensions) | WENO | {"space.flux": flux}
    case |= {"time": {"scheme": "rk4", "dt": 2e-3, "end": 0.01}}
    assert observed_order(case, (24, 48) if dimensions == 3 else (48, 96)) > 4.7


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("flux", "order"), [("ranocha", 2), ("ranocha", 8), ("chandrashekar", 6)])
def test_flux_differencing_conserves_entropy(flux, order, shape):
    u = plain.random_euler(np.random.default_rng(5), shape, 1)
    rho, v, p = plain.primitive(u)
    first = (plain.GAMMA - np.log(p / rho**plain.GAMMA)) / (plain.GAMMA - 1) - rho * (v**2).sum(0) / (2 * p)
    terms = np.array([first, *(rho * v / p), -rho / p]) * compiled(flux, u, order=order)
    assert abs(terms.sum()) < 1e-15 * np.abs(terms).sum()


@pytest.mark.parametrize(
    "space",
    [{"flux": "ranocha", "order": 6}, *({"flux": f, "reconstruction": "weno5"} for f in ("hllc", "all-mach"))],
    ids=str,
)
def test_the_product_is_the_derivative(space):
    rng, settings = np.random.default_rng(2), {key: value for key, value in space.items() if key != "flux"}
    u, direction = plain.random_euler(rng, (7, 11), 0.3), rng.normal(size=(4, 7, 11))
    ahead, behind = (compiled(space["flux"], u + step * direction, **settings) for step in (1e-7, -1e-7))
    product = compiled(space["flux"], u, direction, **settings)
    assert np.abs(product - (ahead - behind) / 2e-7).max() < 1e-6 * np.abs(product).max()


@pytest.mark.parametrize("flux", ["hllc", "rusanov", "all-mach"])
@pytest.mark.parametrize(
    ("left", "right", "gamma", "end", "error"),
    [
        ([1, 1, 1e-6], [1, -1, 1e-6], 5 / 3, 0.6, 0.04),
        ([1, 0, 2 / 30], [1e-3, 0, 2 / 3e10], 5 / 3, 0.45, 0.004),
        ([1, 0, 1000], [1, 0, 0.01], 1.4, 0.012, 0.08),
        ([1, -2, 0.4], [1, 2, 0.4], 1.4, 0.15, 0.008),
    ],
    ids=["noh", "leblanc", "blast", "vacuum"],
)
def test_weno_gets_through_violent_problems(left, right, gamma, end, error, flux):
    problem = {"name": "euler-riemann", "left": left, "right": right, "gamma": gamma}
    summary, _ = fluxwise.run({"problem": problem}, WENO | EXPLICIT | {"space.flux": flux, "time.end": end})
    assert summary["error"]["density"]["l1"] < error and not summary["warnings"]


@pytest.mark.parametrize("time", [EXPLICIT, {"time.scheme": "sdirk-2", "time.cfl": 1}], ids=["explicit", "implicit"])
def test_weno_does_not_oscillate_at_a_shock(time):
    """Sod's density falls all the way from 1 to 0.125."""
    summary, state = fluxwise.run({"problem.name": "sod"}, WENO | time)
    assert np.abs(np.diff(state[:, 0])).sum() < 1.015 * 0.875 and summary["retries"] == 0
    assert summary["work"]["newton_iterations"] <= 2 * 4 * summary["steps"]


def test_high_order_works_with_every_solver_and_boundary_on_thin_ranks():
    box = {"problem.name": "blast-in-a-box", "problem.pressure": 1.2, "grid.cells": [5, 7], "time.end": 0.1}
    box |= {"boundary.x_low": [1, 0.1, 0, 1], "boundary.y_high": "outflow", "time.cfl": 0.4}
    solvers = [{}, {"solver.method": "pseudo-time"}, {"solver.preconditioner": "ilu", "solver.tolerance": 1e-13}]
    solvers.append({"solver.newton_iterations": 1, "solver.krylov_iterations": 2, "solver.consistent": False})
    cases = [
        box | space | solver for space in (WENO, {"space.flux": "ranocha", "space.order": 8}) for solver in solvers
    ]
    results = on_ranks(3, [(kind, case, {}) for case in cases for kind in ("run", "audit")])
    for case, (summary, state), findings in zip(cases, results[::2], results[1::2], strict=True):
        assert np.abs(state - fluxwise.run(case).solution).max() < 1e-11 and summary["drift"] < 1e-13, case
        assert findings["locally_conservative"]["answer"] == "yes", case
        assert findings["c"]["predicted"] == pytest.approx(findings["c"]["measured"], abs=1e-12), case


@pytest.mark.parametrize("scheme", ["esdirk-4", "ssprk4"])
def test_embedded_weights_control_the_error_for_the_work_of_one_step(scheme):
    case = {"problem.name": "burgers-wave", "grid.cells": 32, "space.flux": "central", "solver.tolerance": 1e-13}
    exact = fluxwise.run(case, {"time.scheme": "radau-iia-3", "time.dt": 2e-3}).solution
    controlled = {"time.scheme": scheme, "time.dt": 0.01, "time.control": "error", "time.error_tolerance": 1e-8}
    summary, state = fluxwise.run(case, controlled)
    assert np.sqrt(np.mean(((state - exact) / (1 + abs(exact))) ** 2)) < 1e-8 * summary["steps"]
    fixed = fluxwise.run(case, {"time.scheme": scheme, "time.dt": 0.2 / summary["steps"]}).summary
    assert summary["work"]["evaluations"] < 1.3 * fixed["work"]["evaluations"]
    assert fluxwise.theory.tableau(scheme).estimated_order == 3


def entropy_changes(case, **options):
    fluxwise.run(case, out="out", overwrite=True, **options)
    return np.diff([float(row["entropy"]) for row in history_of("out")])


@pytest.mark.parametrize(
    "settings",
    [
        {"time.scheme": "gauss-2", "solver.newton_iterations": 1, "solver.krylov_iterations": 1},
        {"time.scheme": "sdirk-2", "solver.method": "pseudo-time"},
        {"time.scheme": "ssprk3", "time.dt": 0.1},
    ],
    ids=str,
)
def test_relaxation_conserves_entropy_however_early_the_solve_stops(settings):
    assert np.abs(entropy_changes(VORTEX | settings)).max() > 1e-7
    assert np.abs(entropy_changes(VORTEX | settings | {"time.relaxation": True})).max() < 1e-12


def test_relaxation_stops_a_truncated_solve_from_producing_entropy():
    case = {"problem.name": "burgers-wave", "grid.cells": 400, "time.scheme": "lobatto-iiic-2", "time.cfl": 2.5}
    case |= {"space.flux": "rusanov", "time.end": 0.04, "solver.method": "pseudo-time"}
    case |= {"solver.pseudo_scheme": "euler", "solver.pseudo_steps": [0.01]}
    assert entropy_changes(case).max() > 1e-6
    assert entropy_changes(case | {"time.relaxation": True}).max() < 1e-15


@pytest.mark.parametrize("ranks", [1, 3])
def test_relaxation_keeps_the_order_the_totals_and_the_end(ranks):
    case = VORTEX | {"time.scheme": "rk4", "time.relaxation": True, "time.end": 1}
    results = run_all(ranks, [case | {"time.dt": dt} for dt in (0.1, 0.05, 0.005)])
    assert orders([np.abs(state - results[-1][1]).max() for _, state in results[:2]])[0] > 3.8
    assert all(summary["time"] == 1 and summary["drift"] < 1e-13 and not summary["warnings"] for summary, _ in results)
    assert fluxwise.audit(case | {"time.dt": 0.1})["passed"]
