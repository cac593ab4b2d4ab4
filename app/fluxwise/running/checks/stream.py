"""Checks that the boundaries make the flow past a body that the problem's stream describes.

A solve converges just as well with a boundary on the wrong patch, and its grid error is then just as small.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...boundaries import Boundary, NoSlip, Symmetry
from ...boundaries.openings import FarField
from ...case import Case
from ...case.output import boundary_parts, is_wall
from ...laws.base import is_viscous
from ...laws.variables import variables_of
from ...observers.outline import Outline
from ...observers.reference import Reference
from ...problems.common import QUARTER_CHORD
from ...stepping.simulation import Simulation
from .check import Check, Summary, failed, measured

CROSSING = 1e-3  # of the stream's speed. Less may come from the rounding of the nodes.
INNER_DEPTH, OUTER_DEPTH = 0.25, 0.02  # of the domain beyond a face: a body has about half, and the outline none
FACING = 0.7  # the cosine of 45 degrees. A wall that is turned further into the stream is no ramp or nozzle.
LEAST_LIFT = 0.01  # as a coefficient. A body with less sheds no circulation that matters.
LOST_LIFT_THAT_MATTERS = 0.01
CHORDS_NEAR_ONE = (0.8, 1.25)  # A slat and a flap may lengthen a wing by this much.


def _is_far_field(kind: Boundary) -> bool:
    return isinstance(kind, FarField)


def _places(case: Case, outline: Outline, stream: np.ndarray, is_outer_wall: np.ndarray) -> Iterator[Check]:
    planes = outline.surface(lambda kind: isinstance(kind, Symmetry))
    if name := outline.first_patch(planes, np.abs(planes.normals @ stream) > CROSSING):
        other_way = ', or set problem.up to the axis, "y" or "z", that lies in the plane' * (len(stream) == 3)
        fault = f"The stream crosses the plane of symmetry {name}, so that plane turns it as a wall would"
        yield failed("symmetry", fault, f"Solve the whole body, or set the angle to 0{other_way}")
    if not any(map(_is_far_field, boundary_parts(case))):
        return
    cure = "Give that patch another boundary. `fluxwise grid` on the case lists what each patch has"
    far, walls = outline.surface(_is_far_field), outline.surface(is_wall)
    if name := outline.first_patch(far, outline.depths(far) > INNER_DEPTH):
        yield failed("far_field", f"The far field {name} lies deep inside the grid, where a body would be", cure)
    is_blocking = is_outer_wall & (np.abs(walls.normals @ stream) > FACING)
    if name := outline.first_patch(walls, is_blocking):
        yield failed("outer_wall", f"The wall {name} lies on the outside of the grid, and blocks the stream", cure)


def _far_state(case: Case) -> Iterator[Check]:
    states = [kind.state for kind in boundary_parts(case) if isinstance(kind, FarField) and type(kind.state) is tuple]
    variables, stream = variables_of(case.problem.law), np.array(case.problem.stream)
    flow, sizes = [0, *variables.velocity, variables.pressure], np.abs(stream)
    sizes[variables.velocity] = np.linalg.norm(stream[variables.velocity])
    if states and not any((np.abs(state - stream) <= CROSSING * sizes)[flow].all() for state in states):
        fault = "The far field has a state of its own, which takes the place of the problem's Mach number and angle"
        yield failed("stream", fault, "Remove that state, so that the far field takes the problem's stream")


def _friction(case: Case) -> Iterator[Check]:
    walls = list(filter(is_wall, boundary_parts(case)))
    if is_viscous(case.problem.law) and walls and all(wall.kind == "wall" for wall in walls):
        fault = 'The gas is viscous, but slips along every "wall", so the body has no boundary layer and no friction'
        yield failed("slip", fault, f'Make the body "{NoSlip.kind}"')
    if {"problem.viscosity", "problem.reynolds"} <= case.given.keys():
        fault = "problem.viscosity has taken the place of the viscosity that problem.reynolds gives"
        yield failed("reynolds", fault, "Keep only one of the two keys")


def _references(case: Case, chord: float) -> Iterator[Check]:
    """The defaults of the area and of the moment's centre suit a chord of 1 alone."""
    area, is_unit = case.output.reference_area, CHORDS_NEAR_ONE[0] < chord < CHORDS_NEAR_ONE[1]
    is_default_centre = (
        list(case.output.moment_centre or ()) == QUARTER_CHORD[:2] and "output.moment_centre" not in case.given
    )
    if area == 1 and "output.reference_area" not in case.given and not is_unit:
        fault = f"The coefficients refer to a chord of 1, but the body is {chord:.3g} long"
        cure = "Set output.reference_area and output.moment_centre. problem.reynolds is for a length of 1 too"
        yield failed("reference", fault, cure)
    elif is_default_centre and not is_unit:
        fault = f"The moment is about (0.25, 0), which suits a chord of 1, but the body is {chord:.3g} long"
        yield failed("reference", fault, "Set output.moment_centre, in the grid's units")
    elif case.grid.aerofoil and area not in (None, 1):
        fault = f"The coefficients refer to a chord of {area:g}, but grid.aerofoil always has a chord of 1"
        yield failed("reference", fault, "Remove output.reference_area. Your own chord enters only problem.reynolds")


def _section(case: Case, outline: Outline, reference: Reference, summary: Summary) -> Iterator[Check]:
    """Of a body in 2D that the stream passes on both sides."""
    body = outline.hull(outline.surface(is_wall))
    chord, middle = float(np.linalg.norm(body[:, None] - body, axis=-1).max()), (body.min(0) + body.max(0)) / 2
    yield from _references(case, chord)
    vortices = [kind.vortex for kind in boundary_parts(case) if isinstance(kind, FarField) and kind.vortex is not None]
    if any(np.linalg.norm(vortex - middle) > chord for vortex in vortices):
        fault = f"The far field's vortex lies away from the body, which is at ({middle[0]:.3g}, {middle[1]:.3g})"
        yield failed("vortex", fault, "Put it at the quarter chord, in the grid's units")
    lift = abs(summary.get("forces", {}).get("lift", 0.0)) / (reference.dynamic_pressure * chord)
    if case.time.steady and not vortices and reference.mach < 1 and lift > LEAST_LIFT:
        far = outline.hull(outline.surface(_is_far_field))
        chords = float(np.linalg.norm(far - middle, axis=1).min()) / chord
        quarter = f"[{middle[0] - chord / 4:.4g}, {middle[1]:.2g}]"
        # The missing vortex turns the stream by CL / (4 pi chords), and the lift's slope is about 2 pi.
        yield measured(
            "far_field_distance",
            0.5 / chords,
            LOST_LIFT_THAT_MATTERS,
            fault=f"The far field is only {chords:.3g} chords away. That lowers the lift by up to {0.5 / chords:.0%} "
            "and adds drag, and the grid's error does not include it",
            cure=f'Give it a point vortex at the quarter chord, as in {{ kind = "far-field", vortex = {quarter} }}',
        )


def surroundings(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    case = simulation.case
    if case.problem.stream is None or not (reference := Reference(case)).dynamic_pressure:
        return
    outline = Outline(simulation.space)
    parts, walls = boundary_parts(case), outline.surface(is_wall)
    is_outer_wall = outline.depths(walls) < OUTER_DEPTH
    misplaced = list(_places(case, outline, reference.stream, is_outer_wall))
    yield from misplaced
    yield from _far_state(case)
    yield from _friction(case)
    has_outer_wall = outline.first_patch(walls, is_outer_wall)
    is_confined = has_outer_wall or any(isinstance(part, Symmetry) for part in parts)
    has_body = any(map(is_wall, parts)) and any(map(_is_far_field, parts))
    if len(reference.stream) == 2 and has_body and not (misplaced or is_confined):
        yield from _section(case, outline, reference, summary)
