"""Estimate a run's memory before anything is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import re
import resource
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..case import Case
from ..foundation.errors import InputError
from ..parallel.runtime import MPI, PETSc, together
from ..solvers.linear import DEFAULT_RESTART

PROCESS_BYTES = 250e6  # Python, PETSc, MPI and LLVM
GIB = 2**30


def krylov_vectors(case: Case, options: Mapping[str, str]) -> int:
    def whole(name: str, fallback: int) -> int:
        return int(options[name]) if options.get(name, "").isdigit() else fallback

    kind = options.get("ksp_type", "gmres")
    if "gmres" not in kind and not any(family in kind for family in ("gcr", "fcg", "lcd")):
        return 10
    limit = whole("ksp_max_it", case.solver.krylov_iterations or 10_000)
    basis = min(limit, whole("ksp_gmres_restart", whole("ksp_gcr_restart", DEFAULT_RESTART)))
    return 4 + basis * (1 if kind in ("gmres", "lgmres", "dgmres", "pgmres") else 2)


def estimate(case: Case, options: Mapping[str, str], preconditioned: bool) -> float:
    """Bytes over all ranks, without the processes themselves. The fill of a complete factorisation is not counted."""
    tableau, solver = case.time.scheme, case.solver
    components, dimensions = len(case.problem.law.components), len(case.grid.cells)
    coupled = 1 if tableau.is_lower_triangular else tableau.stages
    states = 5.0 + 2 * (case.time.control == "error")
    if tableau.is_lower_triangular and tableau.stages > 1 and tableau.name != "ssprk3":
        states += 2 * tableau.stages + 1
    if not tableau.is_explicit:
        states += coupled * (1 if solver.method == "pseudo-time" else 4)
        if solver.method == "newton-krylov":
            states += coupled * (
                krylov_vectors(case, options) + sum(leg.iterations + 4 for leg in solver.lead_in or ())
            )
        else:
            states += coupled * (2 + max(scheme.stages for scheme in solver.pseudo_scheme))
    if preconditioned and solver.preconditioner == "low-mach":
        states += coupled * (1 + 30 * dimensions / components)
    elif preconditioned:
        # For each stage a matrix and its factors, and once the blocks on their way in.
        states += coupled + (2 * dimensions + 1) * components * (2.2 * coupled + 2)
    return 8 * states * components * math.prod(map(float, case.grid.cells))


def available() -> float:
    """What this node can still give, within the limits of a batch job or a container."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    with contextlib.suppress(OSError):
        limits += [1024.0 * int(kb) for kb in re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())]
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            root, name = ("memory", "memory.limit_in_bytes") if "memory" in controllers else ("", "memory.max")
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(float(Path(f"/sys/fs/cgroup/{root}{folder}", name).read_text()))
    return min(limits)


def check_fit(case: Case, options: Mapping[str, str], preconditioned: bool, comm: Any) -> None:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    tableau, grid = case.time.scheme, " x ".join(map(str, case.grid.cells))
    with together(comm):
        if case.grid.check_memory:
            needed = neighbours * (estimate(case, options, preconditioned) / comm.size + PROCESS_BYTES)
            per_process = resource.getrlimit(resource.RLIMIT_AS)[0]
            free = min(available(), neighbours * per_process if per_process > 0 else math.inf)
            if needed > free:
                raise InputError(
                    f"{grid} cells need about {needed / GIB:,.1f} GiB of memory on this node, Krylov basis included, "
                    f"but {free / GIB:.1f} GiB are free. Use fewer grid.cells, more nodes or a smaller "
                    "-ksp_gmres_restart; or override this check with --set grid.check_memory=false"
                )
        unknowns = (math.prod(case.grid.cells) + 2 * comm.size) * len(case.problem.law.components) * tableau.stages
        if unknowns > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"{grid} cells make {unknowns:.3g} unknowns, more than this PETSc can count. "
                "Use fewer grid.cells, or a PETSc configured --with-64-bit-indices"
            )
