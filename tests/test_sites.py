"""What clusters and distributions do differently: locks, Slurm, launchers, large processes and set-up."""

import errno
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fluxwise
from fluxwise.campaigns.folder import CampaignFolder
from fluxwise.campaigns.plan import Plan, PlannedRun
from fluxwise.campaigns.slurm import write_array_script
from fluxwise.parallel import launcher, startup
from support import PATIENCE, ROOT, cli, sets

SMALL = {"grid.cells": [12, 8], "time.dt": 0.02, "output.every": 1}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")


def program(path, body):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"#!/bin/sh\n{body}\n")
    Path(path).chmod(0o755)
    return str(Path(path).absolute())


def python(code, **variables):
    words, environment = [sys.executable, "-c", code], launcher.environment() | variables
    done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_run_starts_resumes_and_plots_where_locks_fail(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "unable to lock file")

    def needing_locks(self, name, *arguments, **options):
        if isinstance(name, (str, Path)) and options.get("locking") is not False:
            no_locks()
        plain_open(self, name, *arguments, **options)

    unbroken, plain_open = fluxwise.run(SMALL, {"time.end": 0.08}).solution, h5py.File.__init__
    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr(h5py.File, "__init__", needing_locks)
    fluxwise.run(SMALL, {"time.end": 0.04}, out="out")
    np.testing.assert_array_equal(fluxwise.run(None, {"time.end": 0.08}, out="out", resume=True).solution, unbroken)
    assert len(fluxwise.plot("out")) == 3
    assert fluxwise.load_case({"problem.data": "out/frames/frame_000004.h5"}).grid.cells == (12, 8)


def test_a_checkpoint_that_cannot_be_read_is_not_called_damaged_and_stays():
    fluxwise.run(SMALL, out="out")
    newest = Path("out/checkpoints/checkpoint_000005.h5")
    newest.rename("away.h5")
    newest.symlink_to("on-a-disk-that-is-not-mounted")
    with pytest.raises(fluxwise.InputError, match=r"cannot read the checkpoint .* No such file") as refusal:
        fluxwise.run(out="out", resume=True)
    assert "damaged" not in str(refusal.value) and "--overwrite" not in str(refusal.value)
    assert newest.is_symlink() and Path("out/frames/frame_000005.h5").exists()


def slurm_task(pid, rank=0):
    """What a task of `srun -n 2 --mpi=pmix` has, if that is an interactive shell or was typed in one."""
    numbers = {"PTY_PORT": 4000, "STEP_NUM_TASKS": 2, "STEP_ID": 0, "PROCID": rank, "TASK_PID": pid}
    return {f"SLURM_{name}": str(value) for name, value in numbers.items()} | {"PMIX_RANK": str(rank)}


@linux_only
def test_the_tasks_of_an_srun_are_told_from_the_commands_of_its_shell(monkeypatch):
    def seen(variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            return startup.launched_as()

    ours, terminal = pty.openpty()
    shell, task = (subprocess.Popen(["cat"], stdin=source) for source in (terminal, subprocess.PIPE))
    try:
        assert [seen(slurm_task(task.pid, rank)) for rank in (0, 1)] == [(2, 0), (2, 1)]
        assert seen(slurm_task(shell.pid)) == seen(slurm_task(shell.pid) | {"PMI_SIZE": "2", "PMI_RANK": "0"}) == (1, 0)
        assert seen(slurm_task(shell.pid) | {"OMPI_COMM_WORLD_SIZE": "3", "OMPI_COMM_WORLD_RANK": "2"}) == (3, 2)
        assert "on 1 rank" in cli("run", *sets(SMALL), env=slurm_task(shell.pid)).stdout
    finally:
        for process in (shell, task):
            process.kill()
            process.communicate()
        os.close(ours)
        os.close(terminal)


def test_under_srun_h5py_is_as_parallel_as_under_mpiexec():
    code = """
import os, sys
from mpi4py import MPI
if sys.argv[1] == "srun":
    for name in ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_SIZE"):
        os.environ.pop(name, None)
    os.environ.update(SLURM_STEP_NUM_TASKS="2", SLURM_PROCID=str(MPI.COMM_WORLD.rank))
import fluxwise
fluxwise.run
from fluxwise.output.shared_arrays import is_parallel
if MPI.COMM_WORLD.rank == 0:
    print(is_parallel())
"""
    words, environment = [*launcher.mpiexec(), "-n", "2", sys.executable, "-c", code], launcher.environment(bind=False)
    srun, mpiexec = (
        subprocess.check_output([*words, kind], env=environment, timeout=PATIENCE) for kind in ("srun", "mpiexec")
    )
    assert srun == mpiexec


def test_a_campaign_of_ten_thousand_runs_fits_slurms_default_limits():
    case, folder = fluxwise.load_case({"problem.name": "sod"}), CampaignFolder(Path("out"))
    runs = [PlannedRun("base", {"number": 0}, case)] * 10_000
    for index in range(7, len(runs), 1001):
        runs[index] = PlannedRun("base", {"number": index}, case, ranks=2)
    Path("out/logs").mkdir(parents=True)
    script = write_array_script(Plan("study", runs), folder, 1)
    assert "#SBATCH --array=0-1000\n" in script.read_text() and script.stat().st_size < 2**20
    # The third run fails and the task goes on. The ninth is stopped, and the task with it.
    program("bin/srun", 'echo "$2 $9" >>started; case $7 in *-2009-*) exit 3;; *-8015-*) exit 4;; esac')
    program("bin/scontrol", "echo MpiDefault = pmix")
    slurm = {"PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}", "SLURM_JOB_ID": "1", "SLURM_ARRAY_TASK_ID": "7"}
    assert subprocess.run(["bash", script], env=os.environ | slurm).returncode == 4
    assert Path("started").read_text().splitlines() == [f"2 {folder.run(run).absolute()}" for run in runs[7:9000:1001]]
    assert [folder.summary(runs[index])["status"] for index in (2009, 8015)] == ["failed", "missing"]


@pytest.mark.parametrize(
    ("is_open_mpi", "sites_default", "offered", "chosen", "used"),
    [
        (True, "none", "pmi2 pmix", "", "pmix"),
        (True, "(null)", "pmi2 pmix", "", "pmix"),
        (True, "none", "pmi2 pmix", "none", "none"),
        (True, "pmi2", "pmi2 pmix", "", ""),
        (True, "none", "pmi2", "", ""),
        (False, "none", "pmi2 pmix", "", ""),
    ],
)
def test_an_array_asks_for_pmix_where_nobody_chose(monkeypatch, is_open_mpi, sites_default, offered, chosen, used):
    monkeypatch.setattr(launcher, "is_open_mpi", lambda: is_open_mpi)
    Path("out/logs").mkdir(parents=True)
    plan = Plan("study", [PlannedRun("base", {}, fluxwise.load_case({"problem.name": "sod"}))])
    script = write_array_script(plan, CampaignFolder(Path("out")), 2)
    program("bin/scontrol", f"echo 'MpiDefault     = {sites_default}'; echo 'MpiParams      = (null)'")
    program("bin/srun", f'case $1 in --mpi=list) echo {offered} >&2;; *) printf %s "$SLURM_MPI_TYPE" >used;; esac')
    slurm = {"SLURM_JOB_ID": "1", "SLURM_ARRAY_TASK_ID": "0", "SLURM_MPI_TYPE": chosen}
    subprocess.run(["bash", script], env=slurm | {"PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}"}, check=True)
    assert Path("used").read_text() == used


def test_a_launchers_box_about_the_exit_status_is_left_out():
    rule = "-" * 74
    banner = f"{rule}\nprterun detected that one or more processes exited with non-zero status,\nthus...\n{rule}\n"
    wanted = f"error: ours\n{rule}\nThere are not enough slots\n{rule}\nlast\n"
    fake = program("mpiexec", f"printf %s '{wanted}{banner}' >&2; exit 3")
    assert cli("run", "--ranks", 2, env={"FLUXWISE_MPIEXEC": fake}, status=3).stderr == wanted


@linux_only
def test_a_kernel_loads_when_the_only_free_pages_are_far_apart():
    """As in a large process. These mappings are never touched, so they take no memory."""
    code = """
import ctypes, mmap
from fluxwise_kernels.compiler.native import Row

CODE = '''
@table = private constant [2 x double] [double 1.5, double 2.5]
define double @row(i64 %at) {
  %place = getelementptr [2 x double], [2 x double]* @table, i64 0, i64 %at
  %value = load double, double* %place
  %sine = call double @sin(double %value)
  ret double %sine
}
declare double @sin(double)'''
rows, held = [Row(CODE)], []
def reserve(size):
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE, prot=0)
held += [reserve(mmap.PAGESIZE) for _ in range(20000)]  # fills the gaps that there are
holes = []
for _ in range(8):
    holes.append(reserve(mmap.PAGESIZE))
    held.append(reserve(3 * 2**30 + mmap.PAGESIZE))
for hole in holes:
    hole.close()
rows += [Row(CODE) for _ in range(4)]
print(*(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(row.address)(1) for row in rows))
"""
    assert list(map(float, python(code))) == pytest.approx([np.sin(2.5)] * 5, rel=1e-15)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 processor")
def test_two_kinds_of_processor_share_no_file_of_numbas_cache():
    Path("loop.py").write_text(
        "from fluxwise_kernels.compiler.native import compiled\n@compiled('f8(f8)')\ndef twice(x): return 2 * x\n"
    )
    code, cache = "import loop; print(loop.twice(2), len(loop.twice.stats.cache_hits))", str(Path("cache").absolute())
    older = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    results = [python(code, NUMBA_CACHE_DIR=cache, **processor) for processor in ({}, older, older)]
    assert results == [["4.0", "0"], ["4.0", "0"], ["4.0", "1"]]
    assert len(list(Path(cache).rglob("*.nbi"))) == len(list(Path(cache).rglob("*.1.nbc"))) == 2


def set_up():
    """With only the programs in bin/, and without a look at this system's own Python."""
    Path("bin").mkdir(exist_ok=True)
    for tool in ["cat", "cksum", "dirname", "dpkg", "find", "grep", "mkdir", "mktemp", "mv", "rm", "sed", "tail"]:
        if shutil.which(tool) and not Path("bin", tool).exists():
            Path("bin", tool).symlink_to(shutil.which(tool))
    variables = {"PATH": str(Path("bin").absolute()), "FLUXWISE_VENV": str(Path("venv").absolute())}
    script = (ROOT / "scripts/setup").read_text().replace(" /usr/bin/python3; do", "; do")
    Path("scripts").mkdir(exist_ok=True)
    Path("scripts/setup").write_text(script)
    shutil.copy(ROOT / "pyproject.toml", ".")
    return subprocess.run([shutil.which("bash"), "scripts/setup"], env=variables, capture_output=True, text=True)


@pytest.mark.skipif(not shutil.which("dpkg"), reason="is about Debian and its kin")
def test_set_up_refuses_an_old_petsc_before_it_installs_anything_even_without_locks():
    program("bin/apt-get", 'echo "$@" >>asked')
    program("bin/apt-cache", "echo '  Candidate: 3.15.1-10'")
    program("bin/flock", "exit 71")
    done = set_up()
    assert done.returncode == 1 and "PETSc is 3.15.1-10" in done.stderr and "--from-source" in done.stderr
    assert len(done.stderr.splitlines()) == 1 and not Path("asked").exists()


def test_set_up_says_ready_only_after_a_trial_run_and_repairs_what_breaks_later():
    packages = Path("venv/site-packages").absolute()
    packages.mkdir(parents=True)
    Path("venv/.petsc").write_text("source\n")
    program("bin/flock", "")
    program("venv/bin/fluxwise", f"echo >>trials; [ -e {packages}/h5py ] || {{ echo h5py is broken >&2; exit 1; }}")
    reinstall = f"*--force-reinstall*) [ -e offline ] || : >{packages}/h5py"
    program("venv/bin/python", f'case "$*" in {reinstall};; *sys.path*) echo {packages};; esac')
    Path("offline").touch()
    broken = set_up()
    assert broken.returncode == 1 and "h5py is broken" in broken.stderr and "setup: ready" not in broken.stderr
    Path("offline").unlink()
    assert set_up().stderr.endswith("ready\n")
    trials = Path("trials").read_text()
    assert set_up().stderr == "" and Path("trials").read_text() == trials
    (packages / "h5py").unlink()
    repaired = set_up()
    assert "repairing" in repaired.stderr and repaired.stderr.endswith("ready\n") and (packages / "h5py").exists()
