"""Compiled kernels against plain NumPy."""

import contextlib
import decimal
import math
import re

import numpy as np
import pytest

import plain
from fluxwise import Euler, load_case, run
from fluxwise.diagnostics.tuning import Tuning
from fluxwise.laws.euler import inverse_log_mean, log_mean
from fluxwise.parallel.runtime import MPI, Owner
from fluxwise.space.discretisation import Space
from fluxwise.space.forms import Form
from fluxwise.space.halo import Halo
from fluxwise.terms.limiters import LIMITERS, within_reach
from fluxwise_kernels.compiler import layers
from fluxwise_kernels.formulas.calculus import tangents
from fluxwise_kernels.formulas.expression import FormulaError, rarely, trace
from fluxwise_kernels.loops import schedule
from fluxwise_kernels.loops.cellwise import CellMap

SPACING = (0.1, 0.07, 0.13)
# Odd sizes, rows of several tiles, and more rows than a tile has.
SHAPES = [(601,), (9, 331), (3, 19, 5)]


@pytest.fixture(autouse=True)
def narrow_tiles(monkeypatch):
    monkeypatch.setattr(schedule, "WIDEST", 128)


@contextlib.contextmanager
def kernel(name, shape, form, limiter=None, **settings):
    np.save("state.npy", np.ones((*shape, len(shape) + 2)))
    domain = [[0, size * width] for size, width in zip(shape[::-1], SPACING, strict=False)]
    settings |= {"flux": name} | ({"reconstruction": "muscl", "limiter": limiter} if limiter else {})
    case = load_case({"problem": {"data": "state.npy", "domain": domain}, "space": settings})
    with Owner() as owner:
        space = Space(case, MPI.COMM_SELF, {}, owner)
        Tuning(space, case).set_amplitudes([1e-4] * (len(shape) + 2))
        sweep, coupling = space.form(form, 1, 1)
        coupling[:] = 1
        yield space, sweep


def compiled(name, u, direction=None, limiter=None, **settings):
    form = Form.DIVERGENCE if direction is None else Form.PRODUCT
    with kernel(name, u.shape[1:], form, limiter, **settings) as (space, sweep):
        out, arrays, halo = space.entries_like(1, len(u)), {}, None
        for role, values in (("state", u), ("direction", 0 * u if direction is None else direction)):
            vector = space.vector()
            space.all_cells(space.write(vector))[0] = values.reshape(len(u), -1).T
            halo = Halo(space, vector, space.description, halo)
            arrays |= {role: space.read(vector).copy(), f"{role}_halo": halo.fill(vector)}
        sweep(out=out, **arrays)
        return space.all_cells(out - arrays["direction"])[0].T.reshape(u.shape)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", plain.EULER_FLUXES)
def test_divergence_matches_the_textbook_formula(name, shape):
    rng = np.random.default_rng(1)
    # From equal states, past the switch between series and logarithm, to supersonic jumps by a factor of 400.
    for spread in (0, 1e-13, 1e-7, 3e-3, 1e-2, 0.05, 3):
        u = plain.random_euler(rng, shape, spread)
        wanted = plain.divergence(plain.EULER_FLUXES[name], u, SPACING[: len(shape)])
        size = np.abs(plain.euler_flux(u, 0)).max() / min(SPACING)
        assert np.abs(compiled(name, u) - wanted).max() < 1e-13 * size


@pytest.mark.parametrize("limiter", [None, "van-albada", "mc"])
@pytest.mark.parametrize("name", plain.EULER_FLUXES)
def test_exact_product_is_the_derivative(name, limiter):
    rng = np.random.default_rng(2)
    for spread in (0.02, 1):
        u, direction, step = plain.random_euler(rng, (7, 11), spread), spread * rng.normal(size=(4, 7, 11)), 1e-7
        ahead, behind = (compiled(name, u + sign * step * direction, limiter=limiter) for sign in (1, -1))
        product = compiled(name, u, direction, limiter)
        assert np.abs(product - (ahead - behind) / (2 * step)).max() < 1e-6 * np.abs(product).max()


@pytest.mark.parametrize("shape", SHAPES)
def test_muscl_matches_the_textbook_formula(shape):
    def flux(left, right, axis):
        def minmod_face(u, side):
            rho, v, p = plain.primitive(u)
            q = np.array([rho, *v, p])
            a, b = q - np.roll(q, 1, -1 - axis), np.roll(q, -1, -1 - axis) - q
            q = q + side * (np.sign(a) + np.sign(b)) / 4 * np.minimum(abs(a), abs(b))
            return plain.conserved(q[0], q[1:-1], q[-1])

        return plain.hllc(minmod_face(left, 1), minmod_face(right, -1), axis)

    u = plain.random_euler(np.random.default_rng(3), shape, 1)
    wanted = plain.divergence(flux, u, SPACING[: len(shape)])
    assert np.abs(compiled("hllc", u, limiter="minmod") - wanted).max() < 1e-13 * np.abs(wanted).max()


@pytest.mark.parametrize("limiter", LIMITERS)
def test_faces_keep_density_and_pressure_positive(limiter):
    far, near, across = np.exp(np.random.default_rng(4).uniform(-12, 5, (3, 3, 5000)))
    density, _, pressure = near + within_reach(Euler(1), near, LIMITERS[limiter](near - far, across - near, 1e-5) / 2)
    assert density.min() > 0 and pressure.min() > 0


@pytest.mark.parametrize("shape", SHAPES)
def test_entropy_is_conserved_or_dissipated(shape):
    u = plain.random_euler(np.random.default_rng(5), shape, 1)
    rho, v, p = plain.primitive(u)
    first = (plain.GAMMA - np.log(p / rho**plain.GAMMA)) / (plain.GAMMA - 1) - rho * (v**2).sum(0) / (2 * p)
    variables = np.array([first, *(rho * v / p), -rho / p])

    def production(name):
        terms = -variables * compiled(name, u)
        return terms.sum() / np.abs(terms).sum()

    assert abs(production("chandrashekar")) < 1e-15
    assert abs(production("central")) > 1e-5
    assert production("chandrashekar-es") < -0.1


def test_nan_is_not_swallowed():
    u = plain.random_euler(np.random.default_rng(6), (5, 9), 0.01)
    u[0, 2, 4] = np.nan
    for name in plain.EULER_FLUXES:
        assert np.isnan(compiled(name, u)[:, 2, 4]).any(), name


def test_kernels_use_vector_instructions():
    with kernel("chandrashekar", (8, 8), Form.PRODUCT) as (_, sweep):
        listings = [work.row.assembly() for work in sweep.passes if work.where is None]
    for listing in listings:
        _, assembly = re.split(r"LBB0_\d+:", listing, maxsplit=1)  # what is the same in all cells comes before the loop
        assert re.search(r"(mul|fmadd\d+)pd|fmul\s+v\d+\.2d", assembly)
        assert not re.search(r"(mul|div|fmadd\d+)sd|fmul\s+d\d", assembly)


def apply(formula, x):
    out = np.empty_like(x)
    CellMap(formula, [1], [1])(x, out)
    return out


def test_vector_logarithm_is_as_good_as_libm():
    rng = np.random.default_rng(7)
    x = np.concatenate(
        [10 ** rng.uniform(-320, 308, 3000), 1 + rng.normal(size=3000) * 10 ** rng.uniform(-15, -1, 3000)]
    )
    np.testing.assert_allclose(apply(np.log, x), np.log(x), rtol=1e-15, atol=0)
    special = apply(np.log, np.array([1.0, 0.0, np.inf, -1.0, np.nan]))
    np.testing.assert_array_equal(special, [0, -np.inf, np.inf, np.nan, np.nan])


def test_vector_exp_tanh_and_powers_are_as_good_as_libm():
    rng = np.random.default_rng(8)
    special = [0.0, 1.0, -1.0, -2.5, 5e-324, 1e308, 709.7, 710, -746, np.inf, -np.inf, np.nan]
    exponents = np.concatenate(
        [rng.uniform(-708, 709, 3000), rng.normal(size=3000) * 10 ** rng.uniform(-20, 1, 3000), special]
    )
    bases = np.concatenate([10 ** rng.uniform(-300, 300, 3000), rng.uniform(0, 3, 3000), special])
    powers = [lambda u, y=y: u**y for y in (1 / 6, 1.4, -3.5, 7.3, 12.0)]
    with np.errstate(all="ignore"):
        for function, x in [(np.exp, exponents), (np.tanh, exponents), *((power, bases) for power in powers)]:
            np.testing.assert_allclose(apply(function, x), function(x), rtol=1e-15, atol=1e-320)


def test_logarithmic_means_are_exact_on_both_sides_of_each_switch():
    ratios = 1 + np.geomspace(1e-12, 1, 4000)
    with decimal.localcontext(decimal.Context(prec=50)):
        exact = np.array([float((ratio - 1) / ratio.ln()) for ratio in map(decimal.Decimal, ratios)])
    np.testing.assert_allclose(apply(lambda u: log_mean(u[0], 1.0), ratios), exact, rtol=1e-15)
    np.testing.assert_allclose(apply(lambda u: inverse_log_mean(u[0], 1.0), ratios), 1 / exact, rtol=1e-15)


def test_rare_choices_with_one_condition_may_need_each_other():
    def formula(u):
        first, second = rarely(u[0] > 1, np.sqrt(u[0]), u[0]), rarely(u[0] > 1, 2 * u[0], -u[0])
        return second + rarely(u[0] > 1, first * first, first + 1) + rarely(u[0] > 1, 7, second * u[0])

    x = np.concatenate([np.linspace(0, 1, 20), np.linspace(0.5, 3, 21)])
    np.testing.assert_allclose(apply(formula, x), np.where(x > 1, 3 * x + 7, 1 - x * x), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_joining_a_layer_to_the_closing_pass_changes_no_bit(shape, monkeypatch):
    u, direction = (plain.random_euler(np.random.default_rng(seed), shape, 0.05) for seed in (1, 2))
    with kernel("chandrashekar", shape, Form.PRODUCT) as (_, sweep):
        assert any(work.joined for work in sweep.passes)
    joined = compiled("chandrashekar", u), compiled("chandrashekar", u, direction)
    monkeypatch.setattr(layers, "MOST_JOINED_OPERATIONS", 0)
    np.testing.assert_array_equal(joined, (compiled("chandrashekar", u), compiled("chandrashekar", u, direction)))


def with_branches(u):
    if u[0] > 1 and u[0] < 1.5:
        return u[0] ** 2.5
    return max(np.sin(u[0]), 0.5) / (2 - u[0] ** 2 / 4)


@pytest.mark.parametrize(
    "formula",
    [
        with_branches,
        lambda u: np.tan(u / 2) + np.sinh(u[0]) * np.cosh(u) + (3 * u[0]) % 1.003,
        lambda u: np.exp(-u) * np.cos(u) + np.tanh(u[0]),
        lambda u: np.where((u[0] < 0.5) | ~(u[0] < 1.5), 2**u, np.sqrt(u)) * np.sign(u[0] - 1),
        lambda u: np.clip(u[0], 0.4, 1.2) + np.hypot(u[0], 2) + abs(1 - u[0]) ** -2,
    ],
)
def test_plain_python_compiles_and_differentiates(formula):
    x = np.linspace(0.11, 1.93, 38)

    def by_python(points):
        return np.array([np.ravel(formula(np.array([point])))[0] for point in points])

    np.testing.assert_allclose(apply(formula, x), by_python(x), rtol=1e-13)
    derivative = apply(lambda u: tangents(trace(formula, u), u, [u[0] * 0 + 1]), x)
    np.testing.assert_allclose(derivative, (by_python(x + 1e-7) - by_python(x - 1e-7)) / 2e-7, rtol=1e-6, atol=1e-7)


def endless(u):
    while u[0] > 1:
        u = u / 2
    return u


@pytest.mark.parametrize(
    ("formula", "advice"),
    [(lambda u: math.sqrt(u[0]), "numpy"), (lambda u: np.arctan(u[0]), "sqrt"), (endless, "loop")],
)
def test_what_cannot_be_compiled_is_explained(formula, advice):
    with pytest.raises(FormulaError, match=advice):
        CellMap(formula, [1], [1])


def test_totals_are_exact_to_round_off():
    x = 0.1 + 1e-9 * np.random.default_rng(8).random(2**20)
    np.save("state.npy", x)
    case = {"problem": {"data": "state.npy", "domain": [0, len(x)], "law": "burgers"}, "time.scheme": "rk4"}
    assert abs(run(case, {"time.end": 0}).summary["totals"]["u"] / math.fsum(x) - 1) < 4e-16


def test_an_array_that_is_too_small_is_refused():
    with pytest.raises(ValueError, match="contiguous doubles"):
        CellMap(lambda u: u, [1], [1])(np.ones(9), np.ones(8))
