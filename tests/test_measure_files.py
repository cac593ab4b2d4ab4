"""`fluxwise measure` reads what programs write, and refuses clearly what it cannot use."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from matplotlib.image import imread

import fluxwise
from fluxwise.cli import main
from measure_formats import cgns, foam_file, foam_tube, plot3d
from measure_frames import box, conserved, filled, sound, vortex, warped, with_temperature, write
from support import ROOT

TIMES, SQUARE = [0, 2e-4, 4e-4], box(40, 40)


def assert_c(findings, c=0.7, name="momentum_x"):
    """The frames are those of an exact flow at the time c t."""
    assert findings["c"][name] == pytest.approx(c, abs=0.01)
    assert findings["verdict"] == ("true speed" if c == 1 else "too slow")


@pytest.mark.parametrize("suffix", [".vti", ".vtr", ".vts", ".vtk", ".vtkhdf"])
def test_the_kin_of_vtu(suffix):
    casts = {".vti": SQUARE.copy, ".vtr": SQUARE.cast_to_rectilinear_grid, ".vts": warped}
    assert_c(
        fluxwise.measure(
            write(casts.get(suffix, SQUARE.cast_to_unstructured_grid)(), vortex, TIMES, 0.7, suffix=suffix)
        )
    )


def test_times_come_from_a_series_or_from_the_user():
    files = write(SQUARE, vortex, TIMES, 0.7, stamp=False)
    pairs = list(zip(files, TIMES, strict=True))
    rows = "".join(f'<DataSet timestep="{time}" file="{file}"/>' for file, time in pairs)
    Path("flow.pvd").write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    Path("flow.vtu.series").write_text(json.dumps({"files": [{"name": file, "time": time} for file, time in pairs]}))
    assert_c(fluxwise.measure("flow.pvd"))
    assert_c(fluxwise.measure(files, times=TIMES))
    assert_c(fluxwise.measure(sorted(files), spacing=2e-4))  # A shell puts flow_10 before flow_5.
    assert fluxwise.measure("flow.vtu.series", between=(1e-4, 1))["times"] == TIMES[1:]
    with pytest.raises(fluxwise.InputError, match=r"flow_0\.vtu does not say its time.*--times"):
        fluxwise.measure(files)


def test_blocks_are_joined_and_their_patches_and_ghosts_left_out():
    for index, time in enumerate(TIMES):
        whole = filled(SQUARE, vortex, 0.7 * time)
        x = whole.cell_centers().points[:, 0]
        left, right = whole.extract_cells(x < 0.55), whole.extract_cells(x > 0.5)
        is_ghost = left.cell_centers().points[:, 0] > 0.5
        left.cell_data["vtkGhostType"] = is_ghost.astype(np.uint8)
        pv.MultiBlock([left, pv.MultiBlock([right, pv.Line()])]).save(f"flow_{index}.vtm")
    findings = fluxwise.measure("flow_*.vtm", times=TIMES)
    assert findings["samples"] == 1600
    assert findings["c"] == pytest.approx(fluxwise.measure(write(SQUARE, vortex, TIMES, 0.7))["c"], abs=0.005)


def test_cgns_with_its_names_and_times():
    assert_c(fluxwise.measure(cgns("flow.cgns", vortex, TIMES, 0.7, 41)))


@pytest.mark.parametrize(("form", "counts"), [("text", (40, 40)), ("fortran", (40, 40)), ("stream", (40, 40, 2))])
def test_plot3d_with_its_times_and_the_grid_beside_it(form, counts):
    assert_c(fluxwise.measure(plot3d(vortex, TIMES, 0.7, counts, form)))


def test_an_openfoam_case_brings_its_constants():
    def helium(x, t):
        return with_temperature(sound(x, t, gamma=5 / 3, gas_constant=2078.6), 2078.6)

    foam_tube("tube", helium, [1e-5, 2e-5, 3e-5], 1)
    assert fluxwise.measure("tube")["verdict"] == "cannot tell"
    mixture = "specie { molWeight 4; } thermodynamics { Cp 5196.5; /* Cp 1005; */ } transport { mu 0; Pr 0.7; }"
    foam_file(
        "tube/constant/thermophysicalProperties",
        "dictionary",
        f"thermoType {{ equationOfState perfectGas; }} mixture {{ {mixture} }}",
    )
    before = sorted(Path("tube").rglob("*"))
    assert_c(fluxwise.measure("tube"), 1, "energy")
    assert fluxwise.measure(["tube/1e-05", "tube/3e-05"])["times"] == [1e-5, 3e-5]
    assert sorted(Path("tube").rglob("*")) == before
    foam_file("tube/system/fvSchemes", "dictionary", "ddtSchemes { default steadyState; }")
    with pytest.raises(fluxwise.InputError, match="its frames are iterations"):
        fluxwise.measure("tube")


def test_su2s_arrays_give_gamma_away():
    def su2(x, t):
        arrays = sound(x, t, gamma=1.15)
        return {**conserved(arrays, gamma=1.15), "Pressure": arrays["p"]}

    frames = write(box(200), su2, [0, 5e-5], at="points")
    assert_c(fluxwise.measure(frames), 1, "energy")
    with pytest.raises(fluxwise.InputError, match=r"imply --gamma 1\.15"):
        fluxwise.measure(frames, gamma=1.4)


def test_other_names_are_given():
    def strange(x, t):
        arrays = vortex(x, t)
        return {"q0": arrays["rho"], "east": arrays["U"][:, 0], "north": arrays["U"][:, 1], "p": arrays["p"]}

    frames = write(SQUARE, strange, TIMES, 0.7)
    with pytest.raises(fluxwise.InputError, match=r"cannot find the velocity.*east, north, p, q0 in cells.*--names"):
        fluxwise.measure(frames)
    assert_c(fluxwise.measure(frames, names={"density": "q0", "velocity": ["east", "north"]}))


@pytest.mark.parametrize("consistent", [False, True])
def test_our_own_truncated_run_with_shocks(consistent):
    """Two Euler iterations with a pseudo-step of 1/2 have c = 1 - (1/2)^2."""
    settings = {"grid.cells": 200, "output.interval": 0.005, "time.end": 0.1, "solver.consistent": consistent}
    fluxwise.run(ROOT / "runs/retarded.toml", settings, out="run", quiet=True)
    for frames in ("run", sorted(Path("run/frames").glob("*.h5"))[-2:]):
        for name in ("density", "momentum_x", "energy"):
            assert_c(fluxwise.measure(frames), 1 if consistent else 0.75, name)


def test_the_command_needs_neither_petsc_nor_mpi_and_draws_the_lag():
    script = (
        "import sys; sys.modules.update(petsc4py=None, mpi4py=None); from fluxwise.cli import main; sys.exit(main())"
    )
    words = [sys.executable, "-c", script, "measure", *write(SQUARE, vortex, TIMES, 0.6), "--json", "--strict"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    assert_c(json.loads(done.stdout), 0.6)
    red, green, _, _ = imread("measure.png").T
    assert np.mean(red - green > 0.3) > 0.02


def test_without_pyvista_the_command_says_what_to_install():
    script = "import sys; sys.modules.update(pyvista=None); from fluxwise.cli import main; sys.exit(main())"
    done = subprocess.run([sys.executable, "-c", script, "measure", "a.vtu", "b.vtu"], capture_output=True, text=True)
    assert done.returncode == 2 and "needs PyVista" in done.stderr and "Traceback" not in done.stderr


def test_the_command_prints_a_verdict_and_takes_a_law(capsys):
    def wave(x, t):
        return {"u": np.sin(2 * np.pi * (x[:, 0] - 2 * t))}

    frames = write(box(100), wave, [0, 0.01, 0.02])
    Path("mine.py").write_text(
        "import fluxwise\nclass Drift(fluxwise.Law):\n    def flux(self, u, axis):\n        return 4 * u\n"
    )
    assert main(["measure", *frames, "--law", "advection", "--set", "velocity=[2]", "--strict"]) == 0
    assert "Verdict: true speed" in capsys.readouterr().out and Path("measure.png").exists()
    assert main(["measure", *frames, "--law", "mine.py", "--no-picture"]) == 0
    text = capsys.readouterr().out
    assert "moves at 50% of its true speed" in text and "outer correctors" in text and "Picture" not in text


def cut_short(path):
    Path(path).write_bytes(Path(path).read_bytes()[:-2000])
    return path


def wedge():
    mesh = box(20, 20, 1).cast_to_structured_grid()
    x, y, z = mesh.points.T
    mesh.points = np.transpose([x, y, (z - 0.5) * y * 0.05])
    return mesh


def pair(flow=vortex, mesh=SQUARE, **options):
    return write(mesh, flow, TIMES[:2], **options)


def changed(x, t, **arrays):
    return {**vortex(x, t), **{name: np.full(len(x), value) for name, value in arrays.items()}}


@pytest.mark.parametrize(
    ("frames", "flags", "message"),
    [
        (lambda: ["a.vtu", "b.vtu"], "", "there is no file or folder a.vtu"),
        (lambda: pair()[:1], "", "at least two frames"),
        (lambda: ["."], "", "holds no frames"),
        (lambda: pair()[:1] * 2, "", "both at t = 0"),
        (lambda: [pair()[0], pair(mesh=box(30, 30), stem="b")[1]], "", "900 cells"),
        (lambda: [pair()[0], pair(mesh=warped(40), stem="b")[1]], "", "its points lie elsewhere"),
        (lambda: list(map(cut_short, pair())), "", "cannot read flow_0.vtu"),
        (lambda: list(map(cut_short, pair(suffix=".vtk"))), "", "cannot read flow_0.vtk"),
        (lambda: [__file__] * 2, "", "cannot tell the format"),
        (lambda: pair(partial(changed, p=np.nan)), "", "not finite"),
        (lambda: pair(partial(changed, p=-1.0)), "", "absolute pressure"),
        (lambda: pair(mesh=wedge()), "", "axisymmetric"),
        (pair, "--times 0 1 2", "each of the 2 frames"),
        (pair, "--gamma 1", "--gamma must be a number above 1"),
        (pair, "--viscosity nan", "--viscosity must be a number from 0"),
        (pair, "--gamma 1.3 --incompressible", "Choose one kind"),
        (pair, "--names densty=rho", "Did you mean density?"),
        (pair, "--names density=r", "cannot find 'r'"),
        (pair, "--law burger", "Did you mean burgers?"),
        (pair, "--law shallow-water", "cannot find height"),
        (pair, "--picture flow_0.vtu", "must end in"),
        (pair, "--between 5 6", "fewer than two frames"),
    ],
)
def test_bad_input_gets_one_clear_line(frames, flags, message, capfd):
    assert main(["measure", *frames(), *flags.split()]) == 2
    out, error = capfd.readouterr()
    assert not out and message in error and len(error.splitlines()) == 1
