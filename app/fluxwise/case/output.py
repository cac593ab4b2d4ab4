"""What the [output] table asks to observe, checked against the problem."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..boundaries import Boundary, NoSlip, Symmetry
from ..derived.fields import Catalogue
from ..foundation.errors import InputError
from ..foundation.topology import Patch
from ..laws import Euler, NavierStokes
from ..laws.base import AXES, primitive_names
from . import values
from .layers import Layers
from .model import Case

C_FIELD = "c"
MOMENTS = ("moment", "rolling_moment", "yawing_moment")  # the first is the pitching moment
UNFIT_FOR_A_DATASET = re.compile(r"state|views|nodes|\.?|.*[/:\x00-\x1f].*", re.DOTALL)


def is_wall(boundary: Boundary) -> bool:
    """Whether it is part of the body. A plane of symmetry is not."""
    return not (boundary.is_open or boundary.is_periodic or isinstance(boundary, Symmetry))


def is_conducting(boundary: Boundary) -> bool:
    return any(isinstance(part, NoSlip) and not part.is_adiabatic for part in boundary.parts())


def _patches(case: Case) -> list[tuple[Patch, Boundary]]:
    return list(zip(case.topology.patches, case.patch_boundaries, strict=True))


def _wall_patches(case: Case) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for number, (patch, boundary) in enumerate(_patches(case)):
        if any(map(is_wall, boundary.parts())):
            found.setdefault(patch.name, []).append(number)
    return found


def observed_patches(case: Case) -> dict[str, list[int]]:
    """The walls whose forces are reported: for each name, the numbers of its patches in the topology."""
    output = case.output
    names = output.walls or ("all",) * bool(output.reference_area or output.reference_state)
    return {name: numbers for name, numbers in _wall_patches(case).items() if {name, "all"} & set(names)}


def separate_patches(case: Case) -> list[str]:
    """Those whose forces are also reported one by one. A lone patch's would only repeat the total."""
    return list(patches) if len(patches := observed_patches(case)) > 1 else []


def boundary_parts(case: Case) -> list[Boundary]:
    """Every patch's boundary, with segments taken apart."""
    return [part for boundary in case.patch_boundaries for part in boundary.parts()]


def reference_state(case: Case) -> tuple[float, ...] | None:
    """The stream in primitive variables. The far field's will do, so that a sweep over its angle turns the drag too."""
    parts = [part for part in boundary_parts(case) if part.kind == "far-field"]
    states = {state for part in parts if type(state := vars(part)["state"]) is tuple}
    stream = None if case.problem.stream is None else tuple(case.problem.stream)
    return case.output.reference_state or (states.pop() if len(states) == 1 else stream)


def stream_velocity(case: Case) -> np.ndarray:
    law = case.problem.law
    return np.array(reference_state(case) or [0.0] * len(law.components))[list(law.momentum)]


def force_names(case: Case) -> list[str]:
    if not observed_patches(case):
        return []
    axes, is_viscous = AXES[: len(case.grid.cells)], isinstance(case.problem.law, NavierStokes)
    along = ["drag", "lift", "side"][: len(axes)] + ["friction_drag"] * is_viscous
    moments = MOMENTS[: (0, 1, 3)[len(axes) - 1]]
    scaled = [*along, *(moments if reference_length(case) else ())] if case.output.reference_area else []
    return [*axes, *along, *["heat"] * is_viscous, *moments, *(f"{name}_coefficient" for name in scaled)]


def reference_length(case: Case) -> float | None:
    """In 2D the reference area is a length, and serves as both."""
    return case.output.reference_length or (case.output.reference_area if len(case.grid.cells) == 2 else None)


def headline_names(case: Case) -> list[str]:
    """The readings that the case is after: its forces, as coefficients if it has those, and its integrals."""
    known, suffix = force_names(case), "_coefficient" if case.output.reference_area else ""
    has_heat = any(
        is_conducting(case.patch_boundaries[at]) for numbers in observed_patches(case).values() for at in numbers
    )
    wanted = (
        f"drag{suffix}",
        f"lift{suffix}",
        f"moment{suffix}" if case.output.moment_centre else "",
        "heat" if has_heat else "",
    )
    forces = [f"forces.{name}" for name in wanted if name in known]
    return forces + [f"totals.{name}" for name in case.output.integrals or ()]


def probe_names(case: Case) -> list[str]:
    return [f"{name}_{at}" for at in range(len(case.output.probes or ())) for name in primitive_names(case.problem.law)]


def reading_names(case: Case) -> list[str]:
    """The dotted paths of what a run's summary reads off its last state."""
    components = case.problem.law.components
    sides = dict.fromkeys(patch.name for patch in case.topology.patches)
    return [
        *(f"totals.{name}" for name in dict.fromkeys([*components, *(case.output.integrals or ())])),
        *(f"boundary_flux.{side}.{name}" for side in sides for name in components),
        *(f"forces.{name}" for name in force_names(case)),
        *(f"forces_by_patch.{patch}.{name}" for patch in separate_patches(case) for name in force_names(case)),
        *(f"probes.{name}" for name in probe_names(case)),
    ]


def stores_c(case: Case) -> bool:
    """Whether frames hold the solver's c. A component or a field of the user's with that name comes first."""
    return C_FIELD in (case.output.fields or ()) and C_FIELD not in Catalogue(case.problem).names


def _field_names(case: Case, layers: Layers) -> dict[str, Any]:
    try:
        catalogue = Catalogue(case.problem)
    except ValueError as error:
        raise InputError(f"{case.user_file or case.name}: the problem's `fields` {error}") from None
    found: dict[str, tuple[str, ...]] = {}
    for key in ("fields", "integrals"):
        try:
            names = getattr(case.output, key) or ()
            own = (name if (key, name) == ("fields", C_FIELD) else catalogue.known(name) for name in names)
            found[key] = tuple(dict.fromkeys(own))
        except InputError as error:
            layers.reject(f"output.{key}", f"does not fit: {error}")
    for name in filter(UNFIT_FOR_A_DATASET.fullmatch, found["fields"]):
        layers.reject("output.fields", f"has {name!r}, which cannot name a dataset in a frame. Rename that field")
    return {key: names or None for key, names in found.items()}


def _check_probes(case: Case, layers: Layers) -> None:
    """On a body-fitted grid, only the nodes can tell what is inside."""
    domain, is_box = case.problem.domain, not (case.problem.mapping or case.node_file)
    for point in case.output.probes or ():
        if len(point) != len(domain):
            example = ", ".join(AXES[: len(domain)])
            layers.reject("output.probes", f"needs {len(domain)} numbers for each point, as in [[{example}], ...]")
        if is_box and not all(low <= x <= high for x, (low, high) in zip(point, domain, strict=True)):
            layers.reject("output.probes", f"has {list(point)}, outside the domain {values.plain(domain)}. Move it")


def _check_reference(case: Case, layers: Layers) -> None:
    law, state, names = case.problem.law, case.output.reference_state, primitive_names(case.problem.law)
    if not isinstance(law, Euler):
        key = "reference_state" if state else "reference_area"
        layers.reject(f"output.{key}", f"is only for a gas, not {type(law).__name__}. Use output.walls alone")
    if state and (len(state) != len(names) or min(state[0], state[-1]) <= 0):
        layers.reject("output.reference_state", f"must be [{', '.join(names)}], with positive density and pressure")
    if case.output.reference_area and not stream_velocity(case).any():
        layers.reject(
            "output.reference_area",
            f"needs a moving stream, which no far field gives here. Set output.reference_state = [{', '.join(names)}]",
        )


def _check_moments(case: Case, layers: Layers) -> None:
    output, axes = case.output, AXES[: len(case.grid.cells)]
    for key in ("reference_length", "moment_centre", "up"):
        if f"output.{key}" in case.given and not observed_patches(case) and case.problem.stream is None:
            layers.reject(f"output.{key}", "is for the forces on walls, which are not reported. Set output.walls too")
    if "output.reference_length" in case.given and not output.reference_area:
        layers.reject("output.reference_length", "has no effect without output.reference_area. Set that too")
    if output.moment_centre and len(output.moment_centre) != len(axes):
        plane = " In a grid of two planes, leave out the span" if len(output.moment_centre) > len(axes) == 2 else ""
        layers.reject("output.moment_centre", f"must be [{', '.join(axes)}], since the flow is {len(axes)}D.{plane}")
    if output.up == "z" and len(axes) < 3:
        layers.reject("output.up", f"cannot be z, since the flow is {len(axes)}D. Leave it out")


def with_checked_output(case: Case, layers: Layers) -> Case:
    """With its names in their standard spelling."""
    output, walls = case.output, _wall_patches(case)
    for key in ("walls", "reference_area", "reference_state"):
        if getattr(output, key) and not walls and (f"output.{key}" in case.given or case.problem.stream is None):
            layers.reject(f"output.{key}", "is for the forces on walls, but no side has one. Remove it")
    if output.walls:
        output = replace(output, walls=layers.read("output.walls", values.list_of(values.one_of(["all", *walls]))))
    if output.reference_area or output.reference_state:
        _check_reference(case, layers)
    _check_moments(case, layers)
    _check_probes(case, layers)
    return replace(case, output=replace(output, **_field_names(case, layers)))
