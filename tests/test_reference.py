"""The values of an independent solver, in data/reference.json."""

import json

import pytest

import fluxwise
from support import ROOT, on_ranks, orders

REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
del REFERENCE["about"]
SOLVERS = {
    "1a pseudo-time": {"method": "pseudo-time"},
    "1b 2 Newton x pseudo-time": {"method": "newton-pseudo-time", "newton_iterations": 2},
    "2a N1K1": {"newton_iterations": 1, "krylov_iterations": 1},
    "2a N1K2": {"newton_iterations": 1, "krylov_iterations": 2},
    "2a N1": {"newton_iterations": 1, "linear_tolerance": 1e-14},
    "2a Exact": {"tolerance": 1e-15, "accept_round_off": True},
    **{f"2b tolerance {tol}": {"tolerance": tol, "min_newton_iterations": 0} for tol in (1e-3, 1e-4, 1e-5)},
}


def case_of(row, cells):
    solver, flux, scheme, *consistent = row.split(", ")
    return {
        "grid": {"cells": int(cells)},
        "space": {"flux": flux},
        "time": {"scheme": scheme},
        "solver": SOLVERS[solver] | {"consistent": bool(consistent)},
    }


def check(summary, wanted):
    tolerance = 1e-5 if "c" in wanted else 1e-2
    assert summary["error"]["density"]["l2"] == pytest.approx(wanted["error"], rel=tolerance)
    assert summary["drift"] < 1e-13
    if "c" in wanted:
        assert summary["error_modified"]["density"]["l2"] == pytest.approx(wanted["error_modified"], rel=tolerance)
        assert summary["c"]["mean"] == pytest.approx(wanted["c"], abs=1e-7)


@pytest.mark.parametrize(("row", "cells"), [(row, cells) for row, grids in REFERENCE.items() for cells in grids])
def test_reference_value(row, cells):
    check(fluxwise.run(case_of(row, cells)).summary, REFERENCE[row][cells])


def test_reference_values_on_three_ranks():
    results = on_ranks(3, [("run", case_of(row, "100"), {}) for row in REFERENCE])
    for row, (summary, _) in zip(REFERENCE, results, strict=True):
        check(summary, REFERENCE[row]["100"])


@pytest.mark.parametrize("row", [row for row in REFERENCE if row.startswith(("1b", "2a N1K"))])
def test_finite_difference_products_give_the_same(row):
    summary, _ = fluxwise.run(case_of(row, 100), {"solver.jacobian": "finite-difference"})
    assert summary["error"]["density"]["l2"] == pytest.approx(REFERENCE[row]["100"]["error"], rel=1e-5)
    assert summary["c"]["mean"] == pytest.approx(REFERENCE[row]["100"]["c"], abs=1e-7)


def test_original_stalls_while_modified_and_consistent_converge():
    row = "1a pseudo-time, central, lobatto-iiic-3"
    standard, consistent = (
        [fluxwise.run(case_of(name, cells)).summary for cells in (50, 100, 200)] for name in (row, f"{row}, consistent")
    )
    assert orders([run["error"]["density"]["l2"] for run in standard])[-1] < 0.4
    assert orders([run["error_modified"]["density"]["l2"] for run in standard]).min() > 1.9
    assert orders([run["error"]["density"]["l2"] for run in consistent]).min() > 1.9
