"""What a steady solve does to save memory on a large grid must not change its answer."""

import numpy as np
import pytest

import fluxwise
from fluxwise.preconditioners import multigrid
from fluxwise.steady import control, frugality
from support import RUNS, on_ranks

LAYERS = """
import numpy as np, fluxwise

class Heat(fluxwise.Law):
    components = ("temperature",)

    def __init__(self):
        self.conductivity = fluxwise.Field(lambda x, y: np.where(abs(x - 0.5) < 0.25, 1e6, 1.0))

    def flux(self, u, axis):
        return 0 * u

    def wave_speed(self, u, axis):
        return 0.0

    def viscous_flux(self, u, gradient, axis):
        return self.conductivity * gradient[:, axis]

def problem():
    sides = {"x_low": [0.0], "x_high": [1.0], "y": "periodic"}
    return fluxwise.Problem(Heat(), [(0, 1)] * 2, lambda x, y: [0.1 * np.sin(2 * np.pi * y)], sides)
"""


@pytest.fixture
def precisions(monkeypatch):
    """The type of the finest level's blocks at each rebuild."""
    seen, rebuild = [], multigrid.Multigrid.rebuild
    monkeypatch.setattr(multigrid.Multigrid, "rebuild", lambda self: (seen.append(self.blocks.kind), rebuild(self)))
    monkeypatch.setitem(multigrid.COARSEST_CELLS, 2, 20)
    return seen


@pytest.mark.parametrize(("mach", "last_kind"), [(0.1, "f4"), (2e-3, "f4"), (1e-5, "f8")])
def test_single_precision_is_used_only_where_it_costs_no_iterations(mach, last_kind, precisions, monkeypatch):
    case = RUNS / "lid-driven-cavity.toml", {"grid.cells": 32, "problem.mach": mach, "problem.reynolds": 100}
    usual = fluxwise.run(*case)
    assert set(precisions) == {"f8"}
    precisions.clear()
    monkeypatch.setattr(frugality, "FEWEST_UNKNOWNS", 0)
    frugal = fluxwise.run(*case)
    assert precisions[0] == "f4" and precisions[-1] == last_kind
    assert frugal.summary["work"]["krylov_iterations"] < 1.3 * usual.summary["work"]["krylov_iterations"]
    differences = frugal.solution - usual.solution
    assert (np.ptp(differences, axis=(0, 1)) < 1e-5 * np.ptp(usual.solution, axis=(0, 1))).all()
    assert (np.abs(differences) < 1e-5 * np.abs(usual.solution).max(axis=(0, 1))).all()


def test_a_failed_linear_solve_brings_back_double_precision(precisions, monkeypatch):
    monkeypatch.setattr(frugality, "FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr(control, "CUT_SHORT", 0.0)  # so every solve counts as failed
    case = {"grid.cells": 32, "time.coarse_grids": False}
    assert fluxwise.run(RUNS / "lid-driven-cavity.toml", case).summary["iteration_error"] < 1e-5
    assert (precisions[0], precisions[-1]) == ("f4", "f8")


@pytest.mark.slow
def test_rounding_does_not_hide_the_slow_warming_of_a_good_conductor():
    """The middle layer's level changes 1e11 times as slowly as its cells. By symmetry it ends at one half."""
    with open("layers.py", "w") as file:
        file.write(LAYERS)
    assert frugality.is_large(512**2, 1)
    case = {"problem.file": "layers.py", "grid.cells": 512, "time": {"steady": True, "coarse_grids": False}}
    ((summary, state),) = on_ranks(2, [("run", case, {})])
    assert summary["iteration_error"] < 1e-5 and not summary["warnings"]
    assert np.abs(state[:, 128:384] - 0.5).max() < 1e-5
