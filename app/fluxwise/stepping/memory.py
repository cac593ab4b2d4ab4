"""Estimate a run's memory before anything is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import re
import resource
from pathlib import Path

import numpy as np

from fluxwise_kernels.loops.block import FIELD_GHOSTS

from ..case import Case
from ..foundation.errors import InputError
from ..foundation.tableaux import BDF2
from ..foundation.topology import Window
from ..mesh.lines import size_in_words
from ..parallel.runtime import MPI, PETSc, together
from ..preconditioners.multigrid import is_left_to_petsc
from ..solvers.plan import SolverPlan
from ..space.describing import describe
from ..steady.frugality import has_one_basis
from ..terms.recorded import formulas_of
from .overshoot import can_overshoot

PROCESS_BYTES = 250e6  # Python, PETSc, MPI and LLVM
GHOST_BYTES = 700  # for a cell beyond a boundary, mostly the indices of what it is made from
GIB = 2**30


def _field_count(case: Case) -> float:
    """Numbers in each cell that do not evolve, with the temporaries from which they are made."""
    geometry, law, dimensions = case.geometry, formulas_of(case.problem).law, len(case.grid.cells)
    count = dimensions + 2 + len(law.fields)  # sampling the initial data takes the first few
    count += law.size * (dimensions + 5) if case.problem.equilibrium else 0
    count += len(case.output.fields or ()) + (dimensions**2 if case.output.fields or case.output.integrals else 0)
    if not geometry.is_uniform:
        count += 5 * dimensions + 4 + (dimensions**2 * (dimensions + 1) if law.viscous_fluxes else 0)
    return count + (2 * dimensions**2 if geometry.is_curved else 0)


def _ghost_bytes(case: Case) -> float:
    """For the ghost cells beyond the boundaries and the joins, and for the corners of those that fields have."""
    topology, widths = case.topology, describe(case).halo_widths
    windows = [*(patch.window for patch in topology.patches), *(w for j in topology.joins for w in (j.first, j.second))]
    ghosts = sum(widths[window.axis] * _faces(window) for window in windows)
    return GHOST_BYTES * ghosts + (
        0
        if case.geometry.is_uniform
        else 8 * (2**topology.dimensions * topology.dimensions + _field_count(case)) * _padding(case)
    )


def _faces(window: Window) -> float:
    return math.prod(float(max(1, stop - start)) for start, stop in zip(window.start, window.stop, strict=True))


def _padding(case: Case) -> float:
    return (
        sum(math.prod(size + 2.0 * FIELD_GHOSTS for size in cells) for cells in case.topology.cells)
        - case.topology.total_cells
    )


def estimate(case: Case, plan: SolverPlan) -> float:
    """Bytes over all ranks, without the processes themselves. The fill of a complete factorisation is not counted."""
    tableau, solver = case.time.scheme, case.solver
    components, dimensions = len(case.problem.law.components), len(case.grid.cells)
    coupled = 1 if tableau.is_lower_triangular else tableau.stages
    states = 5.0 + 2 * (case.time.control == "error") + 5 * case.time.steady + _field_count(case) / components
    if tableau.is_lower_triangular and tableau.stages > 1 and (tableau.name != "ssprk3" or case.time.relaxation):
        states += tableau.stages if tableau.is_explicit and not case.time.relaxation else 2 * tableau.stages + 1
        states += tableau.stages + 2 if plan.is_aided else 0
    if not tableau.is_explicit:
        states += coupled * (4 if plan.is_newton else 1)
        if solver.method == "newton-krylov":
            is_frugal = plan.is_steady and has_one_basis(case.topology.total_cells, components, case.petsc)
            vectors = (plan.krylov_vectors + 4) // 2 if is_frugal and plan.is_aided else plan.krylov_vectors
            states += coupled * (vectors + sum(leg.iterations + 4 for leg in solver.lead_in or ()))
        else:
            states += coupled * (2 + max(scheme.stages for scheme in solver.pseudo_scheme))
    states += 2 * can_overshoot(case) + (5 + (case.time.control == "error")) * (tableau is BDF2)
    states += (5 + 12 / components) * coupled * plan.is_dual_time
    levels = 1 / (1 - 0.5**dimensions) if plan.preconditioner == "multigrid" else 1
    if plan.preconditioner == "low-mach":
        states += coupled * (1 + 30 * dimensions / components)
    elif plan.preconditioner == "multigrid" and not is_left_to_petsc(case.petsc):
        # For each stage a matrix with its pivots, on every level, and once the columns on their way in.
        states += coupled * (11 + (2 * dimensions + 3) * components * levels) + 8 + (2 * dimensions + 1)
    elif plan.is_preconditioned:
        # PETSc has a copy of each matrix, and another for its factors.
        states += (
            coupled * (1 + 10 * (levels > 1)) + 8 + (2 * dimensions + 1) * components * (2.2 * coupled * levels + 2)
        )
    return 8 * states * components * float(case.topology.total_cells) + _ghost_bytes(case)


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


def check_fit(case: Case, plan: SolverPlan, comm: MPI.Comm) -> None:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    tableau, grid = case.time.scheme, size_in_words(case.topology)
    with together(comm):
        if case.grid.check_memory:
            needed = neighbours * (estimate(case, plan) / comm.size + PROCESS_BYTES)
            per_process = resource.getrlimit(resource.RLIMIT_AS)[0]
            free = min(available(), neighbours * per_process if per_process > 0 else math.inf)
            if needed > free:
                raise InputError(
                    f"{grid} cells need about {needed / GIB:,.1f} GiB of memory on this node, Krylov basis included, "
                    f"but {free / GIB:.1f} GiB are free. Use fewer grid.cells, more nodes or a smaller "
                    "-ksp_gmres_restart; or override this check with --set grid.check_memory=false"
                )
        unknowns = (case.topology.total_cells + 2 * comm.size) * len(case.problem.law.components) * tableau.stages
        if unknowns > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"{grid} cells make {unknowns:.3g} unknowns, more than this PETSc can count. "
                "Use fewer grid.cells, or a PETSc configured --with-64-bit-indices"
            )
