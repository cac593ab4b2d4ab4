"""Nothing is lost: resuming after signals, kills, damage and a full disk, with real processes."""

import dataclasses
import functools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import h5py
import numpy as np
import pytest

import fluxwise
from fluxwise.output import recorder, tables
from fluxwise.problems import PROBLEMS
from fluxwise.running import time_loop
from support import ROOT, RUNS, cli, finish, history_of, sets, start, state_of, summary_of, wait_until

KILLS = int(os.environ.get("FLUXWISE_TEST_KILLS", "4"))
SMALL = {"grid.cells": [14, 11], "time.dt": 0.01, "output.every": 2}
PSEUDO = {"solver.method": "pseudo-time", "solver.consistent": False}
OPEN = {"problem.name": "sod", "grid.cells": 30, "boundary.x_low": [1.2, 0.3, 1.3], "time.dt": 0.01}
ENDLESS = SMALL | PSEUDO | {"time.end": 1e4, "output.every": 0}


def rows_so_far(folder="out"):
    path = Path(folder, "history.csv")
    return path.read_bytes().count(b"\n") - 1 if path.exists() else -1


@pytest.mark.parametrize(
    "case",
    [SMALL, SMALL | PSEUDO, OPEN | PSEUDO, SMALL | {"petsc.ksp_type": "bcgs", "time.scheme": "sdirk-3"},
     SMALL | {"solver.preconditioner": "ilu", "solver.lag": 1}],
    ids=str,
)  # fmt: skip
def test_an_extended_run_ends_bit_for_bit_as_an_unbroken_one(case):
    unbroken = fluxwise.run(case, {"time.end": 0.1}, out="unbroken")
    fluxwise.run(case, {"time.end": 0.03}, out="out")
    resumed = fluxwise.run(None, {"time.end": 0.1}, out="out", resume=True)
    np.testing.assert_array_equal(resumed.solution, unbroken.solution)
    assert resumed.summary | {"solve_seconds": 0} == unbroken.summary | {"solve_seconds": 0}
    for ours, theirs in zip(history_of("out"), history_of("unbroken"), strict=True):
        assert float(ours.pop("time")) == pytest.approx(float(theirs.pop("time")), rel=1e-15)
        assert ours == theirs


def test_bit_for_bit_on_three_ranks():
    cli("run", *sets(SMALL), "--out", "unbroken", "--ranks", 3)
    cli("run", *sets(SMALL | {"time.end": 0.05}), "--out", "out", "--ranks", 3)
    cli("run", "--set", "time.end=0.1", "--out", "out", "--ranks", 3, "--resume")
    np.testing.assert_array_equal(state_of("out"), state_of("unbroken"))


@pytest.mark.parametrize(
    "change",
    [
        {"grid.cells": [14, 12]},
        {"problem.mach": 0.4},
        {"space.flux": "hllc"},
        {"boundary.y": "wall"},
        {"time.end": 0.05},
    ],
    ids=str,
)
def test_a_resume_that_changes_the_physics_is_refused(change):
    before = fluxwise.run(SMALL, out="out").summary
    with pytest.raises(fluxwise.InputError, match=next(iter(change))):
        fluxwise.run(None, change, out="out", resume=True)
    assert summary_of("out") == before


def test_a_users_file_may_move_but_not_change():
    shutil.copytree(RUNS / "own", "own")
    fluxwise.run("own/traffic.toml", {"time.end": 0.05}, out="out")
    Path("own").rename("moved")
    assert fluxwise.run("moved/traffic.toml", {"time.end": 0.1}, out="out", resume=True).summary["time"] == 0.1
    source = Path("moved/traffic.py")
    source.write_text(source.read_text().replace("u * (1 - u)", "u * (2 - u)"))
    with pytest.raises(fluxwise.InputError, match=r"problem\.file"):
        fluxwise.run("moved/traffic.toml", out="out", resume=True)


def flip(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGE = {
    "cut short": lambda content: content[: len(content) // 2],
    "empty": lambda content: b"",
    "a bit of the state": lambda content: flip(content, len(content) - 1000),
    "a bit of the record": lambda content: flip(content, content.index(b"lost_time") + 14),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(damage, capsys):
    fluxwise.run(SMALL, {"time.end": 0.06}, out="out")
    older, newer = sorted(Path("out/checkpoints").iterdir())
    newer.write_bytes(DAMAGE[damage](newer.read_bytes()))
    shutil.copytree("out", "worse")
    resumed = fluxwise.run(None, {"time.end": 0.1}, out="out", resume=True, quiet=False)
    assert f"{newer} is damaged" in capsys.readouterr().err
    np.testing.assert_array_equal(resumed.solution, fluxwise.run(SMALL).solution)
    assert [int(row["step"]) for row in history_of("out")] == list(range(1, 11))
    last_hope = Path("worse/checkpoints", older.name)
    last_hope.write_bytes(DAMAGE[damage](last_hope.read_bytes()))
    with pytest.raises(fluxwise.InputError, match="no earlier one is sound"):
        fluxwise.run(out="worse", resume=True)


@pytest.mark.parametrize(
    ("number", "launch"),
    [(signal.SIGTERM, {}), (signal.SIGINT, {}), (signal.SIGUSR1, {}), (signal.SIGINT, {"ranks": 3}),
     (signal.SIGTERM, {"ranks": 2}), (signal.SIGUSR1, {"mpiexec": 2})],
    ids=str,
)  # fmt: skip
def test_a_signal_writes_a_checkpoint_and_exits_with_four(number, launch):
    ranks = ["--ranks", launch["ranks"]] if "ranks" in launch else []
    process = start(
        "run", *sets(ENDLESS), "--out", "out", *ranks, mpiexec=launch.get("mpiexec", 1), start_new_session=True
    )
    wait_until(lambda: rows_so_far() > 2, process)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # a terminal signals the whole group
    finish(process, status=4)
    summary = summary_of("out")
    assert summary["status"] == "interrupted" and summary["steps"] == rows_so_far()
    further = {"time.end": (summary["steps"] + 2) * 0.01}
    resumed = fluxwise.run(None, further, out="out", resume=True).solution
    assert np.abs(resumed - fluxwise.run(ENDLESS, further).solution).max() < 1e-11


def test_a_wall_time_limit_does_the_same():
    cli("run", *sets(ENDLESS | {"time.wall_limit": 0.5}), "--out", "out", "--ranks", 2, status=4)
    reached = summary_of("out")["steps"]
    assert fluxwise.run(out="out", resume=True).summary["steps"] > reached > 0


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_stops_between_the_attempts_at_a_step(ranks):
    case = {"problem.name": "sod", "grid.cells": 40, "time.dt": 0.2, "time.end": 0.2, "solver.max_newton_iterations": 3}
    cli("run", *sets(case | {"time.wall_limit": 1e-9}), "--out", "out", "--ranks", ranks, status=4)
    assert summary_of("out")["steps"] == 0
    resumed, whole = fluxwise.run(None, {"time.wall_limit": 1e3}, out="out", resume=True), fluxwise.run(case)
    assert whole.summary["retries"] > 0 and np.abs(resumed.solution - whole.solution).max() < 1e-11


def test_checkpoints_also_follow_the_wall_clock():
    fluxwise.run(SMALL, {"output.every": 0, "output.checkpoint_seconds": 1e-9}, out="out")
    assert [path.name[-5:-3] for path in sorted(Path("out/checkpoints").iterdir())] == ["09", "10"]


def assert_frames_are_readable(newest=0):
    for path in sorted(Path("out/frames").glob("*.h5"))[-newest:]:
        with h5py.File(path, "r") as file:
            assert file["state"][:][..., 0].min() > 0


@pytest.mark.parametrize("limit", [3_000, 60_000], ids=["at once", "on the way"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_loses_nothing(limit, ranks):
    """The limit on a file's size makes writes fail as a full disk does. Only the ranks get it, once MPI is up."""
    Path("mine.py").write_text(
        "import os, resource\nfrom fluxwise.problems.shocks import sod as problem\nimport fluxwise.running.runner\n"
        "original = fluxwise.running.runner.Recorder.open\n"
        "def limited(*arguments):\n"
        "    if 'LIMIT' in os.environ:\n"
        f"        resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ['LIMIT']), {resource.RLIM_INFINITY}))\n"
        "    original(*arguments)\n"
        "fluxwise.running.runner.Recorder.open = limited\n"
    )
    case = {"problem.file": "mine.py", "grid.cells": 20, "time.dt": 0.002, "output.every": 1} | PSEUDO
    full = cli("run", *sets(case), "--out", "out", "--ranks", ranks, env={"LIMIT": str(limit)}, status=3)
    assert full.stderr.count("cannot write") == 1 and "--resume" in full.stderr
    assert_frames_are_readable()
    ElementTree.parse("out/frames.xdmf")
    cli("run", "--out", "out", "--resume")
    cli("run", *sets(case), "--out", "unbroken")
    assert np.abs(state_of("out") - state_of("unbroken")).max() < 1e-12 and rows_so_far() == 100


def test_kills_at_random_moments_on_changing_ranks():
    """FLUXWISE_TEST_KILLS sets their number."""
    rng, dt = random.Random(KILLS), 2.0**-14
    case = OPEN | PSEUDO | {"grid.cells": [40, 6], "time.dt": dt, "time.end": 1e3, "output.every": 2}
    case["boundary.x_low"] = [1.2, 0.3, 0.1, 1.3]
    arguments = ["run", *sets(case), "--out", "out", "--resume", "--quiet"]
    for _ in range(KILLS):
        before, process = rows_so_far(), start(*arguments, "--ranks", rng.choice([1, 2, 3]))
        if rng.random() < 0.25:
            time.sleep(rng.uniform(0, 0.8))  # while it starts, or takes the folder back to its checkpoint
        else:
            wait_until(lambda rows=before: rows_so_far() > rows, process)
            time.sleep(rng.uniform(0, 0.03))
        process.kill()
        finish(process, status=-signal.SIGKILL)
        assert_frames_are_readable(newest=20)
    steps = 2 * (rows_so_far() // 2) + 100
    cli(*arguments, *sets({"time.end": steps * dt}), "--ranks", 2)
    assert_frames_are_readable()
    unbroken, summary = fluxwise.run(case, {"time.end": steps * dt}), summary_of("out")
    assert np.abs(state_of("out") - unbroken.solution).max() < 1e-11 and summary["drift"] < 1e-13
    assert summary["work"] == unbroken.summary["work"]
    assert summary["retarded_time"] == pytest.approx(unbroken.summary["retarded_time"], abs=1e-13)
    assert [int(row["step"]) for row in history_of("out")] == list(range(1, steps + 1))
    assert len(ElementTree.parse("out/frames.xdmf").findall("Domain/Grid/Grid")) == steps // 2 + 1


@pytest.mark.parametrize(("limit", "status"), [(["--set", "time.wall_limit=1e-3"], 4), ([], 0)])
def test_the_slurm_template_requeues_an_interrupted_run(limit, status, tmp_path):
    for name, body in (("srun", 'exec "$@"'), ("scontrol", 'echo "$@" >requeued')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    words = ["bash", ROOT / "scripts/job.slurm", RUNS / "sod.toml", "my run", *limit]
    assert subprocess.run(words, env=os.environ | {"PATH": path, "SLURM_JOB_ID": "7"}).returncode == status
    assert [file.read_text() for file in tmp_path.glob("requeued")] == ["requeue 7\n"] * (status == 4)


def with_other_columns(monkeypatch):
    """As a later version might have them: one more in the middle, and one less."""
    row, columns = time_loop.history_row, recorder.history_columns

    def changed(cells):
        items = [(name, value) for name, value in cells.items() if name != "dt"]
        return dict([*items[:2], ("novel", -1.5), *items[2:]])

    monkeypatch.setattr(time_loop, "history_row", lambda *given: changed(row(*given)))
    monkeypatch.setattr(recorder, "history_columns", lambda *given: list(changed(dict.fromkeys(columns(*given)))))


@pytest.mark.parametrize("mishap", [None, "before the new table has its name", "after it, and a checkpoint is lost"])
def test_a_table_with_other_columns_is_migrated(mishap, monkeypatch, capsys):
    def killed(*_, **__):
        raise KeyboardInterrupt

    fluxwise.run(SMALL, {"time.end": 0.06}, out="out")
    before, kept = history_of("out"), 4 if mishap and "lost" in mishap else 6
    with open("out/history.csv", "a") as file:
        file.write('7,0.07,"cut\n')
    with_other_columns(monkeypatch)
    if mishap:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*((recorder.Recorder, "log") if kept == 4 else (tables, "publish")), killed)
            fluxwise.run(None, {"time.end": 0.1}, out="out", resume=True)
    if kept == 4:
        Path("out/checkpoints/checkpoint_000006.h5").unlink()
    fluxwise.run(None, {"time.end": 0.1}, out="out", resume=True, quiet=False)
    after = history_of("out")
    assert after[:kept] == [row | {"novel": ""} for row in before[:kept]]
    assert [(row["step"], row["novel"], row["dt"]) for row in after[kept:]] == [
        (str(step), "-1.5", "") for step in range(kept + 1, 11)
    ]
    assert "shorter" not in capsys.readouterr().err


def test_a_default_that_changes_later_leaves_a_resumed_run_as_it_was(monkeypatch):
    sod, default = PROBLEMS["sod"], {"smoothing": 50.0}

    @functools.wraps(sod)
    def with_default(**keys):
        problem = sod(**keys)
        space = {**problem.defaults["space"], **default}
        return dataclasses.replace(problem, defaults={**problem.defaults, "space": space})

    monkeypatch.setitem(PROBLEMS, "sod", with_default)
    case = OPEN | PSEUDO | {"space.reconstruction": "muscl", "time.end": 0.02}
    unbroken = fluxwise.run(case, {"time.end": 0.06}).solution
    fluxwise.run(case, out="out")
    default.clear()
    assert not np.array_equal(fluxwise.run(case, {"time.end": 0.06}).solution, unbroken)
    fluxwise.run(None, {"time.end": 0.04}, out="out", resume=True)
    np.testing.assert_array_equal(fluxwise.run(case, {"time.end": 0.06}, out="out", resume=True).solution, unbroken)
