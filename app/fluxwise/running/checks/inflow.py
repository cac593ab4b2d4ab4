"""Check that the gas which a boundary is given can enter, and does.

Subsonic inflow cannot have both its velocity and its pressure given. Which of them wins depends on the flux.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.stencil import Side

from ...boundaries import FixedState, Given, VelocityInlet
from ...laws import Euler
from ...observers.outline import face_areas, outward_normals
from ...parallel.runtime import together
from ...problems.base import sampled
from ...problems.from_files import blamed_on_user
from ...space.discretisation import Space
from ...stepping.simulation import Simulation
from .check import Check, Summary, measured

MOST_MISMATCH = 0.02  # of the mass flow


def _face_centres(space: Space, side: Side) -> np.ndarray:
    faces = space.borders.faces[side]
    return space.borders.face_centres(side.axis, faces.part, faces.field_index(side.axis, side.end))


def _at(space: Space, value: Any, points: np.ndarray, time: float) -> np.ndarray:
    """A boundary's key, with a column for each point, or one for all. Every rank must call it."""
    if not isinstance(value, Given):
        return np.reshape(value, (-1, 1))
    with together(space.comm), blamed_on_user(value.label, space.user_file), np.errstate(all="ignore"):
        return sampled(value.size, value.function, list(points), time) if points.size else np.ones((value.size, 0))


def given_velocities(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    """Numbers that are supersonic are refused at once, but a function's values are known only in the run."""
    space, time = simulation.space, 0.0 if simulation.case.time.steady else simulation.progress.time
    inlets = {side: kind for side, kind in space.description.sides.items() if isinstance(kind, VelocityInlet)}
    if not any(inlet.has_functions for inlet in inlets.values()):
        return
    gas, greatest = space.law, 0.0
    assert isinstance(gas, Euler)
    for side, inlet in inlets.items():
        centres = _face_centres(space, side)
        velocity, temperature = (_at(space, value, centres, time) for value in (inlet.velocity, inlet.temperature))
        squares = (velocity**2).sum(axis=0) / (gas.gamma * gas.gas_constant * temperature)
        greatest = max(greatest, float(squares.max(initial=0.0)) ** 0.5)
    greatest = space.comm.allreduce(greatest, op=max)
    yield measured(
        "inlet_mach",
        greatest,
        1.0,
        fault=f"A velocity-inlet reaches Mach {greatest:.3g}, so its pressure cannot come from inside",
        cure="Give it a whole state instead",
    )


def _rates(simulation: Simulation, side: Side, state: Any, time: float) -> np.ndarray:
    """The rows have a column for each of this rank's faces.

    They are the mass that enters, what the state carries across the face, and what it carries along its own way. The
    last is by how much the flow in the first cell exceeds the state's in that place.
    """
    space, faces = simulation.space, simulation.space.borders.faces[side]
    description, areas = space.description, face_areas(space, side, faces)
    flux, at = description.physical_face(side.axis, side.end)[0] * (1 - 2 * side.end), description.law.variables
    out = space.entries_like(1, 1 + space.grid.dimensions)
    arrays = {"state": simulation.state.getArray(True), "state_halo": space.halo(simulation.state).values}
    space.sweep([Result({("out", 0): [flux, *description.geometry.centre()]}, {}, side)])(out=out, **arrays)
    entering, centres = out[0, faces.cell, 0] * (areas if space.grid.is_uniform else 1.0), out[0, faces.cell, 1:].T
    held, inside = (_at(space, state, points, time) for points in (_face_centres(space, side), centres))
    inwards, momentum = -outward_normals(space, side, faces) * areas, held[0] * held[at.velocity]
    carried = (momentum * inwards).sum(axis=0)
    excess = (simulation.cells[faces.cell].T[at.momentum] - inside[0] * inside[at.velocity]) * inwards
    return np.where(carried > 0, [entering, carried, np.linalg.norm(momentum, axis=0) * areas, excess.sum(axis=0)], 0.0)


def held_states(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    space = simulation.space
    states = {side: kind.state for side, kind in space.description.sides.items() if isinstance(kind, FixedState)}
    if summary["status"] != "finished" or not states or VelocityInlet.refusal(space.law):
        return
    space.times[0] = time = 0.0 if simulation.case.time.steady else simulation.progress.time
    space.halo(simulation.state).fill(simulation.state)
    names, rows = np.unique([patch.name for patch in space.grid.topology.patches], return_inverse=True)
    sums = np.zeros((len(names), 4))
    for side, state in states.items():
        np.add.at(sums, rows[space.borders.faces[side].patch], _rates(simulation, side, state, time).T)
    entering, carried, streaming, excess = space.comm.allreduce(sums).T
    if not streaming.any():
        return
    # Where the cells do follow the state, the flux's error is only that of the grid.
    mismatches = np.fmin(abs(entering - carried), abs(excess)) / np.where(streaming > 0, streaming, np.inf)
    worst = int(mismatches.argmax())
    yield measured(
        "inflow",
        float(mismatches[worst]),
        MOST_MISMATCH,
        fault=f"The state at {names[worst]} carries a mass flow of {carried[worst]:.4g}, but {entering[worst]:.4g} "
        "enters there. A state sets the pressure too, and the flow inside does not fit both",
        cure='To set the inflow, use { kind = "velocity-inlet", velocity = ..., temperature = ... }. To let waves '
        'leave, use kind = "far-field"',
    )
