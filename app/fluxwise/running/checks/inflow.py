"""Check that a boundary which holds a state lets in the gas that this state carries.

Subsonic inflow cannot have both its velocity and its pressure given. Which of them wins depends on the flux.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.formulas.stencil import Side

from ...boundaries import FixedState, Given, VelocityInlet
from ...observers.outline import face_areas, outward_normals
from ...parallel.runtime import together
from ...problems.base import sampled
from ...problems.from_files import blamed_on_user
from ...stepping.simulation import Simulation
from .check import Check, Summary, measured

MOST_MISMATCH = 0.02  # of the mass flow


def _rates(simulation: Simulation, side: Side, state: object, time: float) -> np.ndarray:
    """For each of this rank's faces: the mass that enters, what the state would bring, and that along its own way."""
    space, faces = simulation.space, simulation.space.borders.faces[side]
    areas, out = face_areas(space, side, faces), space.entries_like(1, 1)
    flux = space.description.physical_face(side.axis, side.end)[:1] * (1 - 2 * side.end)
    arrays = {"state": simulation.state.getArray(True), "state_halo": space.halo(simulation.state).values}
    space.sweep([Result({("out", 0): flux}, {}, side)])(out=out, **arrays)
    entering = out[0, faces.cell, 0] * (areas if space.grid.is_uniform else 1.0)
    if isinstance(state, Given):
        centres = space.borders.face_centres(side.axis, faces.part, faces.field_index(side.axis, side.end))
        with blamed_on_user(state.label, space.user_file), np.errstate(all="ignore"):
            held = sampled(state.size, state.function, list(centres), time)
    else:
        held = np.reshape(state, (-1, 1))
    momentum = held[0] * held[space.description.law.variables.velocity] * areas
    carried = -(momentum * outward_normals(space, side, faces)).sum(axis=0)
    return np.where(carried > 0, [entering, carried, np.linalg.norm(momentum, axis=0)], 0.0)


def held_states(simulation: Simulation, summary: Summary) -> Iterator[Check]:
    space = simulation.space
    states = {side: kind.state for side, kind in space.description.sides.items() if isinstance(kind, FixedState)}
    if summary["status"] != "finished" or not states or VelocityInlet.refusal(space.law):
        return
    space.times[0] = time = 0.0 if simulation.case.time.steady else simulation.progress.time
    space.halo(simulation.state).fill(simulation.state)
    names, rows = np.unique([patch.name for patch in space.grid.topology.patches], return_inverse=True)
    sums = np.zeros((len(names), 3))
    with together(space.comm):
        for side, state in states.items():
            if len(patches := space.borders.faces[side].patch):
                np.add.at(sums, rows[patches], _rates(simulation, side, state, time).T)
    entering, carried, streaming = space.comm.allreduce(sums).T
    if not streaming.any():
        return
    mismatches = abs(entering - carried) / np.where(streaming > 0, streaming, np.inf)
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
