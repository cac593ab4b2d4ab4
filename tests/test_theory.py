"""Tableaux, and the results that need no grid."""

import subprocess
import sys
from math import factorial

import numpy as np
import pytest

from fluxwise import InputError, Tableau, theory
from fluxwise.foundation.tableaux import PSEUDO_SCHEMES, TIME_SCHEMES


def test_the_papers_values_of_c():
    assert theory.predicted_c() == pytest.approx(0.9101044, abs=5e-8)
    assert theory.predicted_c(newton_iterations=2) == pytest.approx(0.9919188, abs=5e-8)
    assert theory.predicted_c(["heun", "euler"], [0.3, 1.0]) == 1
    with pytest.raises(InputError, match="2 schemes for 3 steps"):
        theory.predicted_c(["heun", "euler"])


@pytest.mark.parametrize(("name", "degree"), [("euler", 1), ("heun", 2), ("ssprk3", 3), ("rk4", 4)])
def test_explicit_stability_functions_are_taylor_polynomials(name, degree):
    z = np.array([-2.0, 0.5, 1j - 0.3])
    taylor = sum(z**power / factorial(power) for power in range(degree + 1))
    np.testing.assert_allclose(theory.tableau(name).stability_function(z), taylor, atol=1e-14)
    assert PSEUDO_SCHEMES[name].order == degree


def test_implicit_schemes_are_l_stable_but_for_gauss():
    assert theory.tableau("radau-iia-2").stability_function(-1.0) == pytest.approx(4 / 11)
    for name, scheme in TIME_SCHEMES.items():
        if not scheme.is_explicit:
            limit = 1 if name in ("implicit-midpoint", "gauss-2") else 0
            assert abs(scheme.stability_function(-1e8)) == pytest.approx(limit, abs=1e-6), name
            assert np.abs(scheme.stability_function(1j * np.logspace(-2, 3, 200))).max() < 1 + 1e-12, name


def test_v_exists_exactly_where_the_paper_says():
    for name, scheme in TIME_SCHEMES.items():
        if name in ("implicit-midpoint", "gauss-2", "ssprk3", "rk4", "ssprk4"):
            assert scheme.v is None
        else:
            np.testing.assert_allclose([*(scheme.v @ scheme.a), scheme.v.sum()], [*scheme.b, 1], atol=1e-14)
    np.testing.assert_allclose(theory.tableau("radau-ia-2").v, [-0.5, 1.5])


def test_steps_that_enforce_consistency():
    assert theory.consistent_steps("euler") == [1.0]
    assert theory.consistent_steps("heun") == theory.consistent_steps("rk4") == []
    (step,) = theory.consistent_steps("ssprk3")
    assert 1 - step + step**2 / 2 - step**3 / 6 == pytest.approx(0, abs=1e-14)
    two_half_steps = Tableau([[0, 0], [0.5, 0]], [0.5, 0.5])
    assert theory.consistent_steps(two_half_steps) == [pytest.approx(2, rel=1e-7)]


@pytest.mark.parametrize("seed", range(6))
def test_lemma_one_explicit_step_gives_any_krylov_iterate(seed):
    rng = np.random.default_rng(seed)
    matrix, rhs, start = np.eye(12) + 0.2 * rng.normal(size=(12, 12)), rng.normal(size=12), rng.normal(size=12)
    residual = rhs - matrix @ start
    powers = np.transpose([np.linalg.matrix_power(matrix, power) @ residual for power in range(1 + seed)])
    gmres = np.linalg.lstsq(matrix @ powers, residual, rcond=None)[0]
    method, slopes = theory.krylov_tableau(gmres, a=rng.choice([-1.0, 0.7, 2.0])), np.zeros((1 + seed, 12))
    for stage, row in enumerate(method.a):
        slopes[stage] = rhs - matrix @ (start + row @ slopes)
    assert method.is_explicit
    np.testing.assert_allclose(method.b @ slopes, powers @ gmres, atol=1e-10)


def test_theory_and_cases_need_no_petsc():
    code = (
        "import sys; sys.modules['petsc4py'] = sys.modules['mpi4py'] = None\n"
        "import fluxwise; print(fluxwise.theory.predicted_c('euler', [0.5]), fluxwise.load_case().grid.cells)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0.5 (100, 100)"
