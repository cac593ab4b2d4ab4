"""Start Fluxwise on several ranks, with the launcher that matches PETSc's MPI."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..foundation.errors import InputError
from .startup import ONE_BLAS_THREAD, TASK_VARIABLES, TERMINAL_VARIABLE
from .stopping import STOP_FILE_VARIABLE, stop_on_signals

PARENT_VARIABLE = "FLUXWISE_ENDS_WITH_PARENT"
OPEN_MPI_LEAVE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Our ranks explain their own exit status, and have nothing left to do once one has ended.
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
# Several launchers at once would each bind their ranks to the same first cores.
UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
PR_SET_PDEATHSIG = 1
BANNER_RULE = b"-" * 74


def _names_open_mpi(text: str) -> bool:
    return any(name in text for name in ("Open MPI", "OpenRTE", "open-mpi"))


@functools.cache
def is_open_mpi() -> bool:
    # In a child, since merely loading MPI here could spoil a later start of it.
    question = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version())"
    return _names_open_mpi(subprocess.run([sys.executable, "-c", question], capture_output=True, text=True).stdout)


@functools.cache
def mpiexec() -> tuple[str, ...]:
    if chosen := os.environ.get("FLUXWISE_MPIEXEC"):
        return tuple(shlex.split(chosen))
    beside_python = str(Path(sys.executable).with_name("mpiexec"))
    for name in (beside_python, "mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra"):
        if path := shutil.which(name):
            version = subprocess.run([path, "--version"], capture_output=True, text=True, stdin=subprocess.DEVNULL)
            if _names_open_mpi(version.stdout + version.stderr) == is_open_mpi():
                return (path,)
    raise InputError(
        "--ranks found no mpiexec that matches this PETSc's MPI library. Put it on the PATH, "
        "or name the launcher in FLUXWISE_MPIEXEC"
    )


def command(arguments: Sequence[str], ranks: int) -> list[str]:
    launcher = [*mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "fluxwise", *arguments]


def environment(bind: bool = True) -> dict[str, str]:
    """For a process that we start. Where we are a task of srun's, it must not claim our place."""
    is_task = "SLURM_PROCID" in os.environ
    own = {k: v for k, v in os.environ.items() if not (is_task and k.startswith(TASK_VARIABLES) and "_MCA_" not in k)}
    return OPEN_MPI_LEAVE | ONE_BLAS_THREAD | ({} if bind else UNBOUND) | own


def end_with_parent() -> None:
    """So that killing the command that the user typed leaves no orphan that holds the output folder."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def spawn(words: Sequence[str], stop_file: Path, bind: bool = True, log: int | None = None) -> subprocess.Popen[bytes]:
    """Start a run that stops with a checkpoint once `stop_file` exists. Without a `log`, read its `stderr`.

    It gets a session of its own: mpiexec answers Ctrl-C by killing its ranks, with no time for a checkpoint.
    """
    variables = environment(bind) | {STOP_FILE_VARIABLE: str(stop_file), PARENT_VARIABLE: "1"}
    try:
        return subprocess.Popen(
            words, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log or subprocess.PIPE,
            start_new_session=True, preexec_fn=end_with_parent,
        )  # fmt: skip
    except OSError as error:
        raise InputError(f"cannot start {words[0]}: {error.strerror}. Check FLUXWISE_MPIEXEC") from None


def _without_banner(lines: Iterable[bytes]) -> Iterator[bytes]:
    """Our ranks explain their own exit status. Open MPI 5 adds a box about it, and has no setting that stops that."""
    rest = iter(lines)
    for line in rest:
        if line.startswith(b"[warn] Epoll "):  # at times, as it closes the pipes of ranks that have ended
            continue
        if line.rstrip() == BANNER_RULE:
            first = next(rest, b"")
            if b"detected that one or more processes exited with non-zero status" in first:
                next((later for later in rest if later.rstrip() == BANNER_RULE), None)
                continue
            line += first
        yield line


def relaunch(arguments: Sequence[str], ranks: int) -> int:
    """Run these arguments on several ranks, and return their exit status."""
    with tempfile.TemporaryDirectory(prefix="fluxwise-") as folder:
        stop_file = Path(folder, "stop")
        with stop_on_signals(stop_file.touch):
            if sys.stdout.isatty():
                os.environ[TERMINAL_VARIABLE] = "1"
            with spawn(command(arguments, ranks), stop_file) as child:
                for line in _without_banner(child.stderr or ()):
                    with contextlib.suppress(OSError):  # the run goes on without its terminal
                        print(line.decode(errors="backslashreplace"), end="", file=sys.stderr, flush=True)
            status = child.returncode
    return status if status >= 0 else 128 - status
