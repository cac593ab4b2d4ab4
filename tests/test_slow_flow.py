"""The all-Mach flux, the preconditioners for stiff flow, and what chooses among them."""

from pathlib import Path

import numpy as np
import pytest

import fluxwise
import plain
from support import RUNS, cli, history_of, own, run_all

GRESHO = {"problem.name": "gresho-vortex", "grid.cells": 24, "time.end": 0.1, "time.scheme": "sdirk-2"}
ALL_MACH = {"space.flux": "all-mach", "space.reconstruction": "muscl"}


def iterations_a_step(summary):
    return summary["work"]["krylov_iterations"] / summary["steps"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_greshos_vortex_decays_alike_at_every_mach_number_and_has_no_checkerboard(ranks):
    machs = (1e-2, 1e-4, 1e-6) if ranks == 1 else (1e-2, 1e-6)
    cases = [GRESHO | {"time.end": 0}, *(GRESHO | ALL_MACH | {"problem.mach": mach} for mach in machs)]
    results = run_all(ranks, cases)
    first, *kinetic = (((state[..., 1:3] ** 2).sum(-1) / state[..., 0]).sum() for _, state in results)
    losses = 1 - np.array(kinetic) / first
    assert losses.max() < 0.03 and np.ptp(losses) < 0.02 * losses.max()
    for summary, state in results[1:]:
        pressure = plain.primitive(np.moveaxis(state, -1, 0))[2]
        spectrum = np.abs(np.fft.fft2(pressure - pressure.mean()))
        assert spectrum[9:16].max() < 0.01 * spectrum.max() and np.ptp(pressure) == pytest.approx(0.77, rel=0.15)
        assert summary["drift"] < 1e-13 and not summary["warnings"]


def test_a_strong_planar_shock_stays_planar():
    """Quirk's test, with the states of a Mach 6 shock and one cell ahead of it that is 0.1% denser."""
    behind = [7.37561, 4.86111, 0, 41.8333]
    primitive = np.where(np.arange(200)[:, None] < 5, behind, [1.4, 0, 0, 1]) * np.ones((12, 1, 1))
    primitive[6, 5, 0] *= 1.001
    np.save("shock.npy", primitive)
    case = {"problem": {"data": "shock.npy", "variables": "primitive", "domain": [[0, 200], [0, 12]]}}
    case |= {
        "boundary": {"x_low": behind, "x_high": "outflow", "y": "wall"},
        "time": {"scheme": "ssprk3", "cfl": 0.8, "end": 30},
    }
    spreads = [
        np.ptp(fluxwise.run(case, {"space.flux": f}).solution[..., 0], axis=0).max() for f in ("all-mach", "hllc")
    ]
    assert spreads[0] < 1e-3 and spreads[1] > 0.1


@pytest.mark.parametrize(
    ("settings", "choice", "words"),
    [
        ({"grid.cells": 16}, "none", "preconditioner none (auto), Euler start"),
        (GRESHO | {"problem.mach": 1e-6}, "low-mach", "preconditioner low-mach (auto), no Euler start, flux update"),
        (GRESHO | ALL_MACH, "multigrid", "preconditioner multigrid (auto)"),
        (GRESHO | {"solver.consistent": True}, "none", "exact products, Euler start"),
        (
            GRESHO | {"solver.krylov_iterations": 30, "solver.newton_iterations": 2},
            "none",
            "exact products, Euler start",
        ),
    ],
)
def test_auto_chooses_and_says_so_and_the_stored_case_does_the_same(settings, choice, words, capsys):
    summary, state = fluxwise.run(None, settings, out="out", quiet=False)
    assert summary["preconditioner"] == choice and words in capsys.readouterr().out
    np.testing.assert_array_equal(fluxwise.run("out/case.toml").solution, state)


@pytest.mark.parametrize("preconditioner", ["low-mach", "multigrid"])
@pytest.mark.parametrize(
    "case",
    [
        GRESHO | {"problem.mach": 0.02, "space.order": 4, "boundary.x": "outflow", "boundary.y": "wall"},
        GRESHO | {"problem.mach": 0.02, "space.flux": "hllc", "space.reconstruction": "weno5", "grid.cells": [23, 29]},
        GRESHO | {"problem.mach": 0.02, "problem.viscosity": 1e-3, "boundary.all": "no-slip", "grid.stretch": 1},
        own("stratified", kick=1e-4, hill=1000)
        | {"space.flux": "ranocha", "grid.cells": 20, "time.dt": 10, "time.end": 20},
    ],
    ids=["open", "upwind", "viscous and stretched", "stratified and curved"],
)
def test_the_stiff_preconditioners_take_everything(case, preconditioner):
    case = case | ({"time.dt": 0.02, "time.end": 0.04} if "time.dt" not in case else {})
    wanted = fluxwise.run(case, {"solver.preconditioner": "direct"}).solution
    summary, state = fluxwise.run(case, {"solver.preconditioner": preconditioner})
    assert np.abs(state - wanted).max() < 1e-6 * np.abs(wanted[..., 1:3]).max() + 1e-13 * np.abs(wanted).max()
    assert summary["retries"] == 0 and summary["drift"] < 1e-13


@pytest.mark.parametrize("space", [{}, ALL_MACH], ids=["low-mach", "multigrid"])
def test_iterations_hardly_grow_with_the_grid_or_the_ranks(space):
    cases = [{"grid.cells": [2 * n, n], "time.dt": 10 / n, "time.end": 40 / n} | space for n in (41, 82)]
    coarse, fine = (iterations_a_step(fluxwise.run(RUNS / "slow-vortex.toml", case).summary) for case in cases)
    ((parallel, _),) = run_all(3, [cases[1] | {"problem.mach": 0.01, "time.scheme": "sdirk-2"}])
    assert fine < 1.5 * coarse and iterations_a_step(parallel) < 1.5 * fine


def test_the_default_solve_stays_well_inside_the_time_error():
    case = {"grid.cells": [60, 30], "time.end": 1}
    loose, tight, exact = (
        fluxwise.run(RUNS / "slow-vortex.toml", case | settings)
        for settings in ({}, {"solver.preconditioner": "low-mach"}, {"time.dt": 0.01})
    )
    iteration, time = (np.linalg.norm((run.solution - tight.solution)[..., 1:3]) for run in (loose, exact))
    assert iteration < 0.1 * time and iterations_a_step(loose.summary) < iterations_a_step(tight.summary) / 2


def test_the_step_can_follow_the_flow_even_from_rest():
    steps = [
        fluxwise.run(GRESHO, {"time.flow_cfl": 0.5, "problem.mach": mach}).summary["steps"] for mach in (1e-2, 1e-4)
    ]
    assert steps[0] == steps[1] == np.ceil(0.1 * 2**0.5 * 24 / 0.5)
    fluxwise.run(RUNS / "rising-bubble.toml", {"grid.cells": 16, "time.flow_cfl": 0.5, "time.end": 300}, out="out")
    lengths = [float(row["dt"]) for row in history_of("out")]
    assert lengths[:3] == pytest.approx([3, 6, 12]) and len(lengths) < 25


def test_petscs_field_splits_multigrid_and_viewers_work_on_the_dmda():
    box = {"problem.name": "blast-in-a-box", "grid.cells": [21, 18], "time.end": 0.05}
    wanted = fluxwise.run(box, {"solver.preconditioner": "none"}).solution
    for options in ("-pc_type fieldsplit -fieldsplit_energy_pc_type sor", "-pc_type mg -pc_mg_type multiplicative"):
        summary, state = fluxwise.run(box, options=options)
        assert np.abs(state - wanted).max() < 1e-6 and not summary["unused_options"]
    cli(
        "run",
        "--set",
        "problem.name=advected-wave",
        "--set",
        "time.end=0",
        "-state_view",
        "ascii:u.txt:ascii_matlab",
        "--ranks",
        2,
    )
    values = [float(line) for line in Path("u.txt").read_text().splitlines() if line[0].isdigit()]
    assert values == pytest.approx(1 + 0.5 * np.sin(2 * np.pi * (np.arange(64) + 0.5) / 64))


@pytest.mark.parametrize(
    ("cells", "walled"), [([9], ""), ([8], "x"), ([10, 7], "y"), ([9, 2], "xy"), ([6, 1], "y"), ([5, 4, 6], "y")]
)
def test_fast_transforms_solve_the_pressure_equation_that_the_matrix_holds(cells, walled):
    """In a uniform medium both are exact, so GMRES takes the same path with either."""
    primitive = np.ones((*cells[::-1], len(cells) + 2))
    primitive[..., 1:-1], primitive[..., -1] = np.random.default_rng(0).normal(size=(*cells[::-1], len(cells))), 1e4
    np.save("noise.npy", primitive)
    case = {"problem": {"data": "noise.npy", "variables": "primitive", "domain": [[0, 1]] * len(cells)}}
    case |= {"boundary": {axis: "wall" if axis in walled else "periodic" for axis in "xyz"[: len(cells)]}}
    settings = {"space.flux": "central", "time.scheme": "implicit-euler", "time.dt": 0.01, "time.end": 0.01}
    settings |= {"solver.preconditioner": "low-mach", "solver.newton_iterations": 1, "solver.krylov_iterations": 1}
    settings |= {"solver.update": "stages"}
    by_modes, by_matrix = (
        fluxwise.run(case, settings, options=options).solution for options in ("", "-pressure_pc_type cholesky")
    )
    assert 0 < np.abs(by_modes - by_matrix).max() < 1e-12 * np.abs(by_matrix).max()


def test_a_heavy_bubble_that_leaves_its_place_costs_the_pressure_solve_few_iterations():
    x, y = np.meshgrid(*[np.pi * (np.arange(32) + 0.5) / 32] * 2)
    swirl = [np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 1e4 + (np.cos(2 * x) + np.cos(2 * y)) / 4]
    case = {"problem": {"data": "bubble.npy", "variables": "primitive", "domain": [[0, 1], [0, 1]]}}
    settings = {"boundary.all": "wall", "space.flux": "ranocha", "time.scheme": "sdirk-2"}
    counts = []
    for excess in (0.01, 1):
        np.save("bubble.npy", np.stack([1 + excess * np.exp(-6 * ((x - 1.6) ** 2 + (y - 0.9) ** 2)), *swirl], -1))
        counts.append(iterations_a_step(fluxwise.run(case, settings | {"time.dt": 0.02, "time.end": 0.4}).summary))
    assert counts[1] < 1.5 * counts[0]
