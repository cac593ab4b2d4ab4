"""The summary's `grid_error` and `extrapolated`: every reading, from its values on three grids."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..laws.base import primitive_names
from ..problems.from_files import ArrayData
from ..refinement.estimate import GridError, grid_error, scatter
from ..stepping.simulation import Simulation
from .coarse_grids import ERROR_GRIDS, THIRDS, parabolic_probes, varying_axes

TABLES = ("forces", "forces_by_patch", "boundary_flux", "totals", "probes")
NOISE_FOR_ERROR, LEAST_NOISE = 10.0, 1e-10  # differences within so many iteration errors are not the grid's
NO_CONVERGENCE, MOST_NAMED = "there is no convergence in ", 3
Path = tuple[str, ...]


def _leaves(table: Mapping[str, Any], path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in table.items():
        yield from _leaves(value, (*path, name)) if isinstance(value, Mapping) else [((*path, name), value)]


def _put(table: dict[str, Any], path: Path, value: Any) -> None:
    for name in path[:-1]:
        table = table.setdefault(name, {})
    table[path[-1]] = value


def _kind(path: Path) -> Path:
    """Readings of one kind have one unit, so the largest of them shows what is negligible in the others."""
    name = re.sub(r"(_[xyz])?(_\d+)?$", "", path[-1])
    return path[0], re.sub(r"^(drag|lift|side|friction_drag|(rolling_|yawing_)?moment|[xyz])(?=$|_)", "force", name)


def _obstacle(simulation: Simulation) -> str | None:
    case, steady = simulation.case, simulation.progress.steady
    assert steady
    records = [steady.coarse.get(str(number)) for number in range(ERROR_GRIDS)]
    if not case.time.coarse_grids:
        return "time.coarse_grids is off"
    if not steady.is_certified:
        return "the state is not steady"
    if isinstance(case.problem.initial, ArrayData):
        return "the initial state is an array, which coarser grids cannot take"
    for record in records:
        if not record:
            return "the grid has too few cells to be coarsened twice"
        if "failure" in record:
            return f"the solve on {record['cells']} cells failed: {record['failure']}"
    return None


def _noises(simulation: Simulation, own: Mapping[Path, Any], error: float) -> dict[Path, float]:
    """For each reading, the differences that the iteration's error or round-off may explain.

    A reading that should be zero has no size of its own, so the size of the state counts too.
    """
    steady, measures, law = simulation.progress.steady, simulation.measures, simulation.space.law
    assert steady
    sizes: dict[Path, float] = {}
    for path, value in own.items():
        least = float(path[-1].endswith("_coefficient"))  # It is a sum of pressure coefficients of about one.
        sizes[_kind(path)] = max(sizes.get(_kind(path), least), abs(value or 0.0))
    share, amounts = (
        max(LEAST_NOISE, NOISE_FOR_ERROR * error),
        np.multiply(steady.greatest, simulation.space.total_volume),
    )
    floors: dict[Path, float] = {}
    for name, amount, magnitude in zip(law.components, amounts, measures.magnitudes, strict=True):
        floors["totals", name] = max(LEAST_NOISE * amount, share * magnitude)
        floors["boundary_flux", name] = sys.float_info.epsilon * amount * (measures.cfl_rate + measures.stiff_rate)
    greatest = dict(zip(law.components, steady.greatest, strict=True))
    for name, variation in zip(primitive_names(law), measures.ranges, strict=True):
        floors["probes", name] = max(LEAST_NOISE * greatest.get(name, 0.0), share * variation)

    def floor(path: Path) -> float:
        return floors.get((path[0], path[-1].rpartition("_")[0] if path[0] == "probes" else path[-1]), 0.0)

    return {path: max(share * sizes[_kind(path)], floor(path)) for path in own}


def _estimates(simulation: Simulation, own: Mapping[Path, Any], error: float) -> Iterator[tuple[Path, GridError]]:
    steady = simulation.progress.steady
    assert steady
    records = [steady.coarse[str(number)] for number in reversed(range(ERROR_GRIDS))]
    thirds = steady.coarse.get(THIRDS, {})
    counts = [*(record["cells"] for record in records), simulation.case.topology.total_cells, thirds.get("cells", 1)]
    *lengths, other_length = (count ** (-1 / varying_axes(simulation.case)) for count in counts)
    grids = [*(dict(_leaves(record["readings"])) for record in records), {**own}]
    grids[-1].update(_leaves(parabolic_probes(simulation)))
    others = dict(_leaves(thirds.get("readings", {})))
    noises = _noises(simulation, own, max(error, *(record["error"] for record in records)))
    for path, value in own.items():
        values: list[Any] = [grid.get(path) for grid in grids]
        if None not in values and (found := grid_error(lengths, values, noises[path])):
            # A probe's reported value is not the parabolic one, so its way to the limit is another.
            widening = abs(found.extrapolated - value) - abs(found.extrapolated - values[-1])
            if others.get(path) is not None:
                widening += scatter(lengths, values, other_length, others[path])
            yield path, GridError(float(found.half_width + widening), found.extrapolated)


def grid_errors(simulation: Simulation, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The fields to add to a steady solve's summary. Every rank must call it."""
    steady, reason = simulation.progress.steady, _obstacle(simulation)
    assert steady
    own = dict(_leaves({table: summary[table] for table in TABLES if table in summary}))
    found: dict[Path, GridError | None] = dict.fromkeys(own)
    if not reason:
        found.update(_estimates(simulation, own, summary["iteration_error"]))
        if lacking := [".".join(path) for path, estimate in found.items() if not estimate]:
            more = f" and {len(lacking) - MOST_NAMED} more" if len(lacking) > MOST_NAMED else ""
            reason = f"the grids are too coarse to tell: {NO_CONVERGENCE}{', '.join(lacking[:MOST_NAMED])}{more}"
    fields: dict[str, Any] = {"grid_error": {}, "extrapolated": {}}
    for path, estimate in found.items():
        _put(fields["grid_error"], path, estimate and estimate.half_width)
        _put(fields["extrapolated"], path, estimate and estimate.extrapolated)
    solved = [{key: record[key] for key in ("cells", "steps")} for _, record in sorted(steady.coarse.items())]
    return fields | {"grid_error_reason": reason, "coarse_grids": solved}
