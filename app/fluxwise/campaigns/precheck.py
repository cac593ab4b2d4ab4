"""Have PETSc read each run's options, on a tiny grid, before the first run starts.

This is a process of its own, so that planning a campaign on a login node never needs MPI to start there.
"""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Sequence

from ..case import load_case
from ..foundation.errors import InputError
from ..parallel import launcher
from .plan import PlannedRun

TINY = 4


def _distinct(runs: Sequence[PlannedRun]) -> list[tuple[str, dict[str, object]]]:
    by_solver: dict[str, tuple[str, dict[str, object]]] = {}
    for run in runs:
        given = {key: value for key, value in run.case.given.items() if not key.startswith("petsc.da_")}
        if run.case.petsc or run.case.solver.lead_in:
            solver = {key: value for key, value in given.items() if key.startswith(("petsc.", "solver."))}
            by_solver.setdefault(json.dumps(solver, sort_keys=True), (run.label, given))
    return list(by_solver.values())


def _set_up_each(cases: Sequence[tuple[str, dict[str, object]]]) -> None:
    from ..auditing.measuring import shrunk
    from ..parallel.options import Options
    from ..parallel.runtime import MPI, Owner
    from ..stepping.simulation import Simulation

    for label, given in cases:
        case = shrunk(load_case({key: value for key, value in given.items() if key != "petsc.log_view"}), TINY)
        try:
            with Owner() as owner:
                Simulation(case, MPI.COMM_SELF, owner.enter_context(Options({}, case.petsc)), owner).begin()
        except InputError as error:
            raise InputError(f"the run {label}: {error}") from None


def check_options(runs: Sequence[PlannedRun], in_this_process: bool) -> None:
    if not (cases := _distinct(runs)):
        return
    if in_this_process:
        _set_up_each(cases)
        return
    words = [sys.executable, "-m", __name__]
    child = subprocess.run(words, input=json.dumps(cases), env=launcher.environment(), capture_output=True, text=True)
    if child.returncode == InputError.status:
        raise InputError(child.stderr.strip().splitlines()[-1])


if __name__ == "__main__":
    try:
        _set_up_each(json.load(sys.stdin))
    except InputError as refusal:
        print(refusal, file=sys.stderr)
        raise SystemExit(refusal.status) from None
