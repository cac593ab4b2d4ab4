"""The case as one value, and the checks that span its tables."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import tomli_w

from ..foundation.formats import FORMAT_VERSION, digest
from ..laws import Euler, NumericalFlux
from ..laws.base import AXES
from ..laws.reconstruction import LIMITERS, face_formula, traced
from ..problems import Problem
from ..problems.from_files import ArrayData, blamed_on_user
from . import schema, values
from .layers import PATH_KEYS, Layers
from .physics import SIDES, Boundary, read_boundaries, read_problem
from .text import read_toml

RESOLVED_HEADING = "# The case as Fluxwise resolved it.\n"
MOST_STEPS = 1e10


@dataclass(frozen=True)
class Case:
    """Everything that decides a run's result."""

    name: str
    problem: Problem
    problem_table: Mapping[str, Any]
    boundaries: tuple[tuple[Boundary, Boundary], ...]
    grid: schema.GridSettings
    space: schema.SpaceSettings
    time: schema.TimeSettings
    solver: schema.SolverSettings
    output: schema.OutputSettings
    petsc: Mapping[str, str]
    given: Mapping[str, Any]
    """The keys that the user set, without the defaults that follow from them."""

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple((high - low) / n for (low, high), n in zip(self.problem.domain, self.grid.cells, strict=True))

    @property
    def flux(self) -> NumericalFlux:
        return {**self.problem.law.fluxes, **self.problem.fluxes}[self.space.flux]

    @property
    def user_file(self) -> Path | None:
        return Path(self.problem_table["file"]) if "file" in self.problem_table else None

    @property
    def fixed_step(self) -> float | None:
        """The step, unless it follows from the wave speeds."""
        return self.time.dt_over_dx * self.spacing[0] if self.time.dt_over_dx else self.time.dt

    def face_formula(self, reconstruct: bool = True) -> tuple[list[np.ndarray], list[np.ndarray]]:
        limiter = LIMITERS[self.space.limiter] if reconstruct and self.space.reconstruction == "muscl" else None
        # This falls more slowly than the differences at a smooth extremum, which therefore keeps second order.
        smoothing = [self.space.smoothing * size**-1.5 for size in self.grid.cells]
        return face_formula(self.problem.law, self.flux, len(self.grid.cells), limiter, smoothing)

    def as_tables(self) -> dict[str, Any]:
        sides = {
            f"{axis}_{side}": kind
            for axis, pair in zip(AXES, self.boundaries, strict=False)
            for side, kind in zip(SIDES, pair, strict=True)
        }
        tables = {name: dict(vars(getattr(self, name))) for name in schema.SECTIONS}
        for key in schema.FOREIGN_KEYS[self.solver.method]:
            del tables["solver"][key]
        tables |= {"problem": dict(self.problem_table), "boundary": sides, "petsc": dict(self.petsc)}
        return dict(values.plain({name: tables[name] for name in schema.TABLES}))

    def as_toml(self) -> str:
        return RESOLVED_HEADING + tomli_w.dumps({"format_version": FORMAT_VERSION, **self.as_tables()})

    def physics(self) -> dict[str, Any]:
        """What must stay the same when a run is resumed. A file counts by its content, so that it may move."""
        tables = self.as_tables()
        flat = Layers().add({name: tables[name] for name in ("problem", "boundary", "space", "grid")}, self.name).values
        del flat["grid.check_memory"]
        for key in flat.keys() & PATH_KEYS:
            if os.path.isfile(str(flat[key])):
                flat[key] = _digest(Path(flat[key]))
        return flat


CaseSource = str | os.PathLike[str] | Mapping[str, Any] | Case | None


def _digest(path: Path) -> str:
    return f"a file with the checksum {digest(path)[:16]}"


def case_layers(source: CaseSource) -> tuple[Layers, str | None]:
    """The settings of a case file, mapping or case, and its name if it has one."""
    if isinstance(source, Case):
        return Layers().add(source.given, source.name), source.name
    if source is None or isinstance(source, Mapping):
        return Layers().add(source or {}, "the case"), None
    path = Path(source)
    return Layers().add(read_toml(path), str(path), path.parent), path.stem


def load_case(source: CaseSource = None, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case: a TOML file, nested tables, or None for the paper's vortex.

    `overrides` maps keys such as "grid.cells" to values. Raises InputError.
    """
    layers, name = case_layers(source)
    return build_case(layers.add(overrides or {}, "--set"), name)


def build_case(given: Layers, name: str | None = None) -> Case:
    problem, problem_table = read_problem(given)
    layers = given.over(problem.defaults, "the problem's defaults").over({"time.cfl": 1.0}, "the defaults")
    grid, space, time, solver, output = (layers.section(table) for table in schema.SECTIONS)
    if "space.flux" in layers.values:
        space = replace(space, flux=layers.read("space.flux", values.one_of([*problem.law.fluxes, *problem.fluxes])))
    boundaries = read_boundaries(problem, layers)
    if boundaries != read_boundaries(problem, Layers()):
        problem = replace(problem, exact=None)  # it was exact for other boundaries
    if "solver.pseudo_steps" not in layers.values and len(solver.pseudo_scheme) not in (1, len(solver.pseudo_steps)):
        layers.reject("solver.pseudo_scheme", "lists a scheme for each step, so give solver.pseudo_steps to match")
    if solver.tolerance is None and solver.method != "pseudo-time" and solver.newton_iterations is None:
        solver = replace(solver, tolerance=schema.DEFAULT_TOLERANCE)
    case = Case(
        name or problem_table.get("name") or Path(problem_table["file"]).stem,
        problem,
        MappingProxyType(problem_table),
        boundaries,
        replace(grid, cells=_cells(grid.cells, problem, layers)),
        space,
        time,
        solver,
        output,
        MappingProxyType({key: _petsc_value(layers, key) for key in layers.keys_of("petsc")}),
        MappingProxyType(given.as_plain()),
    )
    _check_time(case, layers)
    if not time.scheme.is_explicit:
        _check_solver(case, layers)
    _check_formulas(case)
    return case


def _cells(cells: tuple[int, ...], problem: Problem, layers: Layers) -> tuple[int, ...]:
    dimensions = len(problem.domain)
    if not values.is_list(layers.values.get("grid.cells")):
        cells *= dimensions
    if len(cells) != dimensions:
        layers.reject(
            "grid.cells", f"has {len(cells)} entries, but the problem is {dimensions}D. Give one for each axis"
        )
    if isinstance(problem.initial, ArrayData) and cells != problem.initial.cells:
        layers.reject("grid.cells", f"must be {list(problem.initial.cells)} to match the data. Leave it out")
    return cells


def _petsc_value(layers: Layers, key: str) -> str:
    def read(value: Any) -> str:
        if not re.fullmatch(r"[a-z]\w{0,200}", key, re.ASCII):
            raise ValueError("is not the name of a PETSc option")
        if isinstance(value, Mapping):
            raise ValueError("must be a number, a word, a list, or true for a flag")
        if isinstance(value, bool):
            return "" if value else "false"
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**31:
            value = int(value)  # PETSc refuses 30.0 where it wants a whole number
        if isinstance(value, str) and key.endswith("_type"):
            value = value.lower()
        return ",".join(map(read, value)) if values.is_list(value) else str(value).strip()

    return str(layers.read(f"petsc.{key}", read))


def _check_time(case: Case, layers: Layers) -> None:
    time, step = case.time, case.fixed_step
    if time.control == "fixed" and time.retries:
        layers.reject("time.retries", 'contradicts time.control = "fixed", which forbids any change of step')
    if time.control != "error" and time.error_tolerance != schema.TimeSettings.error_tolerance:
        layers.reject("time.error_tolerance", 'has no effect unless time.control = "error". Set that too')
    if step is not None and not (math.isfinite(step) and time.end <= MOST_STEPS * step):
        key = "time.dt" if time.dt else "time.dt_over_dx"
        layers.reject(key, f"would need over {MOST_STEPS:.0e} steps to reach time.end. Check both")


def _check_solver(case: Case, layers: Layers) -> None:
    solver, defaults = case.solver, schema.SolverSettings()
    for key in schema.FOREIGN_KEYS[solver.method]:
        if getattr(solver, key) != getattr(defaults, key):
            users = " or ".join(method for method, keys in schema.FOREIGN_KEYS.items() if key not in keys)
            layers.reject(
                f"solver.{key}", f"has no meaning for {solver.method}. Remove it, or set solver.method to {users}"
            )
    if len(solver.pseudo_scheme) not in (1, len(solver.pseudo_steps)):
        counts = f"{len(solver.pseudo_scheme)} schemes for {len(solver.pseudo_steps)} solver.pseudo_steps"
        layers.reject("solver.pseudo_scheme", f"lists {counts}. Give one scheme, or one for each step")
    if solver.update == "stages" and case.time.scheme.v is None:
        layers.reject(
            "solver.update",
            'cannot be "stages": this time.scheme has no vector v with v^T A = b^T and v^T 1 = 1, so its new state '
            'is no combination of its stages. Use "flux"',
        )
    is_centred = case.space.flux in ("central", "chandrashekar") and case.space.reconstruction == "none"
    # With copied ghost cells the pressure operator is indefinite, which defeats multigrid.
    is_closed = not any("outflow" in sides for sides in case.boundaries)
    if solver.preconditioner == "low-mach" and not (isinstance(case.problem.law, Euler) and is_centred and is_closed):
        layers.reject(
            "solver.preconditioner",
            '"low-mach" is for the Euler equations with the central or chandrashekar flux, no reconstruction and no '
            'outflow boundary (a fixed state will do). Otherwise use "ilu"',
        )


def _check_formulas(case: Case) -> None:
    law, size = case.problem.law, len(case.problem.law.components)
    with blamed_on_user("compiling the law and its flux", case.user_file):
        state = case.face_formula()[0][0]
        for axis in range(len(case.grid.cells)):
            traced(size, law.flux, state, axis)
            traced(1, law.wave_speed, state, axis)
        for count, formula in ((1, law.entropy), (size, law.to_primitive), (size, law.to_conserved)):
            traced(count, formula, state)
