"""What a certified steady state may still fail to be: the state that the flow itself would reach."""

from __future__ import annotations

import numpy as np

from fluxwise_kernels.compiler.passes import TIME, Result
from fluxwise_kernels.formulas.calculus import jacobian
from fluxwise_kernels.formulas.expression import ZERO, scalar, walk

from ..foundation.errors import FluxwiseError
from ..parallel.runtime import PETSc
from ..terms.description import Description
from .balance import moments, rotation_planes
from .cells import Cells
from .certificate import FREE_SHARE
from .totals import Response, unaffected

IN_TIME = "Run it with time.steady = false to find the state that the flow reaches."
TRIAL_TIMES = (0.37 * 10.0 ** np.arange(-9, 10)).tolist()
"""A steady case need not say how long its time scales are, so all are tried."""


def about_time(cells: Cells, state: PETSc.Vec, end: float) -> str | None:
    """Whether the boundaries or the sources give other rates at another time."""
    description = cells.space.description
    formulas = [*description.divergence, *(value for ghost in description.ghosts.values() for value in ghost)]
    has_functions = any(boundary.has_functions for boundary in description.sides.values())
    if not has_functions and scalar(TIME) not in set(walk(formulas)):
        return None
    at_first = cells.divergence(state).copy()
    for time in (end, end * 0.37, *TRIAL_TIMES):
        try:
            differs = not np.array_equal(cells.divergence(state, time), at_first)
        except FluxwiseError:  # a function that works at t = 0 and fails later depends on time too
            differs = True
        if cells.space.comm.allreduce(differs, op=max):
            return (
                "A boundary or a source depends on time, and a steady solve takes it at t = 0. Write its final value "
                "into the problem, or run it with time.steady = false."
            )
    return None


def about_free_modes(share: float) -> str | None:
    if share <= FREE_SHARE:
        return None
    return (
        f"The answer depends on the path: the steady equations do not determine {min(share, 1):.0%} of the change from "
        f"the initial state, and the solver's steps are not the flow's. {IN_TIME}"
    )


def about_ignition(reason: str) -> str:
    return (
        "The answer may depend on the path: the source feeds itself, so it may have several steady states. The steps "
        f"did not follow the flow, since {reason}. {IN_TIME}"
    )


def about_instability(rate: float) -> str:
    return (
        f"This steady state is unstable: a disturbance of it grows e-fold in a time of {1 / rate:.2g}, so the flow "
        "would leave it. Disturb it and run it with time.steady = false."
    )


def about_inviscid_box(description: Description, totals: list[list[float]]) -> str | None:
    """Where nothing leaves, diffuses or reacts, each streamline keeps its own values. Only the scheme mixes them."""
    law = description.law
    reacts = any(slope is not ZERO for slope in jacobian(description.given_source, law.u).ravel())
    carries_entropy = law.law.momentum and law.size > 1 + law.dimensions
    has_streamlines = len(description.geometry.axes) > 1 and not reacts
    if law.viscous_fluxes or not totals or not (carries_entropy or has_streamlines):
        return None
    return (
        "The answer depends on the path: in a closed domain with no viscosity or diffusion, the equations have many "
        f"steady states, and the scheme's own dissipation has chosen this one. {IN_TIME}"
    )


def about_spin(cells: Cells, response: Response, initial: PETSc.Vec, state: PETSc.Vec) -> str | None:
    """Round slip walls exert no torque, but the scheme does not conserve angular momentum."""
    space, description = cells.space, cells.space.description
    if not (planes := len(rotation_planes(description))):
        return None
    # About another centre than the origin, the angular momentum includes some of the momentum.
    momentum = list(space.law.momentum)
    columns = [*range(cells.size + 1, cells.size + 1 + planes), *momentum]
    spins = [row for row in unaffected(*(part[:, columns] for part in response)) if row[:planes].any()]
    if not spins:
        return None
    values = [*moments(description, description.geometry.centre(), description.state), *description.state[momentum]]
    sweep, entries = space.sweep([Result({("out", 0): values})]), space.entries_like(1, len(values))
    sums = []
    for vector in (initial, state):
        sweep(out=entries, state=space.read(vector))
        in_cells = space.all_cells(entries)[0] @ np.transpose(spins)
        sums.append(cells.total(np.array([cells.volumes @ in_cells, cells.volumes @ abs(in_cells)])))
    (before, size), (after, _) = sums
    if ((abs(after - before) <= FREE_SHARE * size) | (size == 0)).all():
        return None
    return (
        "The answer depends on the path: no wall exerts a torque, so the flow should keep its angular momentum, but "
        f"the scheme's own dissipation has changed that. {IN_TIME}"
    )
