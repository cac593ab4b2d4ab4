"""What one pass over a state reads off: totals, entropy, ranges, rates, and whether every cell is physical."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.compiler.passes import Result
from fluxwise_kernels.compiler.routine import Argument
from fluxwise_kernels.compiler.vector_code import Reduction
from fluxwise_kernels.formulas.expression import scalar, vector
from fluxwise_kernels.formulas.stencil import HERE, along, field, footprint

from ..laws.base import dot, is_fluid
from ..parallel.routines import aiming, routine
from ..parallel.runtime import MPI, PETSc, event
from ..space.discretisation import Space
from ..terms import rates
from ..terms.description import Description
from ..terms.gravity import POTENTIAL

ROOT_UNDERSHOOT = 0.02  # of its greatest value: so far may the argument of a user's root stray below zero


class Measures(NamedTuple):
    """Lists have an entry for each component. Sums are integrals over the domain."""

    totals: list[float]
    magnitudes: list[float]
    """L1 norms."""
    mean_squares: list[float]
    flux_mean_squares: list[float]
    entropy: float
    entropy_inflow: float
    """A bound on the rate at which open boundaries bring in entropy, relative to the reference state."""
    potential_energy: float
    outflow: list[float]
    ranges: list[float]
    """Of the primitive variables, the boundaries' included, less the equilibrium."""
    cfl_rate: float
    """The CFL number of a step of length one."""
    flow_rate: float
    stiff_rate: float
    wave_speed: float
    flow_speed: float
    clock: float
    is_physical: bool

    def scales(self) -> list[float]:
        """A size for each component that follows its units. One that is near zero takes it from its flux."""
        speed = self.wave_speed or math.inf
        pairs = zip(self.mean_squares, self.flux_mean_squares, strict=True)
        return [max(math.sqrt(own), math.sqrt(flux) / speed) for own, flux in pairs]


def _entropy_inflow(description: Description, axis: int, side: int) -> Any:
    """The flux of entropy relative to a state is at most about that entropy times the fastest wave between them."""
    law, geometry, face = description.law, description.geometry, along(axis, side - 1)
    tangent = [scalar(("entropy tangent", index)) for index in range(law.size + 1)]
    reference, carried = law.from_conserved([scalar(("entropy reference", i)) for i in range(law.size)]), []
    for state in map(description.cells.state, (HERE, along(axis, 2 * side - 1))):
        relative = law.apply([law.entropy], state)[0] - dot(tangent, [*state.conserved, 1])
        carried.append(relative * rates.speed_across(description, state, axis, face, reference))
    return rates.greatest(carried) * geometry.area(axis, face) * geometry.weight(axis) * geometry.volume()


def _imposed_departures(description: Description) -> list[np.ndarray]:
    """The cell's neighbours in each direction in which a boundary imposes values. Other ghost cells do not count."""
    cells, imposing, found = description.cells, dict[tuple[int, int], set[bool]](), []
    for side, boundary in description.sides.items():
        imposing.setdefault((side.axis, side.end), set()).add(boundary.imposes)
    for (axis, end), answers in imposing.items():
        if True in answers:
            beside = cells.departure(along(axis, 2 * end - 1))
            found.append(
                np.where(field(("imposed", axis, end)) > 0, beside, cells.departure()) if False in answers else beside
            )
    return found


class Meter:
    """Given the `first` state's measures, it takes from them the sizes that only a solver needs afresh."""

    def __init__(
        self,
        space: Space,
        template: PETSc.Vec,
        watches_entropy: bool,
        first: Measures | None = None,
        ranges: bool = True,
    ) -> None:
        self._space, self._first, description, size = space, first, space.description, space.grid.components
        sums, maxima = self._sums(description, space.positive), self._maxima(description, ranges)
        sides = [side for side, boundary in description.sides.items() if boundary.is_open and watches_entropy]
        self._inflows, self._ranges = slice(len(sums), len(sums) + len(sides)), size * ranges
        self._summed = space.scalars.view(("sum", id(self)), len(sums) + len(sides) + size)
        self._greatest = space.scalars.view(("maximum", id(self)), len(maxima) + 1)
        reductions: dict[Hashable, Any] = {(("sum", id(self)), at): entry for at, entry in enumerate(sums)}
        reductions |= {(("maximum", id(self)), at): (Reduction.MAX, value) for at, value in enumerate(maxima)}
        results = [Result({}, reductions)]
        for at, side in enumerate(sides, len(sums)):
            inflow = (Reduction.SUM, _entropy_inflow(description, side.axis, side.end))
            results.append(Result({}, {(("sum", id(self)), at): inflow}, side))
        reads_ghosts = footprint(value for result in results for value in result.values()) - {HERE}
        sweep, steps = space.sweep(results), []
        if reads_ghosts:
            sweep.aim(state_halo=space.halo(template).values)
            steps = space.halo(template).filling(Argument(0))
        self._sweep = routine([*steps, *aiming(sweep, state=Argument(0)), *sweep.steps])
        self._event, self._is_shared = event("FluxwiseMeasure"), space.comm.size > 1

    def _sums(self, description: Description, positive: list[int]) -> list[tuple[Reduction, Any]]:
        law, own, geometry = description.law, description.cells.own, description.geometry
        u, fluxes = own.conserved, np.array([law.apply(flux, own) for flux in law.fluxes])
        conditions = [sum(map(abs, (*u, *law.apply(law.speeds, own)))) < np.inf]
        conditions += [own.primitive[index] > 0 for index in positive]
        is_faulty = np.where(functools.reduce(operator.and_, conditions), 0, 1)
        potential = 0 if description.gravity is None else u[0] * field(POTENTIAL)
        exact = [*u, law.apply([law.entropy], own)[0], potential]
        rough = [is_faulty, *abs(u), *(() if self._first else (*(u * u), *(fluxes * fluxes).sum(axis=0)))]
        kinds = ((Reduction.EXACT, exact), (Reduction.SUM, rough))
        return [(kind, value * geometry.volume()) for kind, values in kinds for value in vector(values)]

    def _maxima(self, description: Description, ranges: bool) -> list[Any]:
        law, cells = description.law, description.cells
        imposed = _imposed_departures(description)
        seen = np.transpose([cells.departure(), *imposed] if imposed else [cells.own_departure])
        velocity = cells.own.primitive[list(law.law.momentum)] if is_fluid(law.law) else []
        speeds = (
            [0, 0] if self._first else [rates.greatest(abs(law.apply(law.speeds, cells.own))), dot(velocity, velocity)]
        )
        radicands = law.apply(law.radicands, cells.own)
        return [
            rates.wave_rate(description), rates.flow_rate(description), rates.stiff_rate(description), *speeds,
            *map(rates.greatest, [*seen, *-seen] if ranges else ()), *radicands, *-radicands,
        ]  # fmt: skip

    def _over_ranks(self, values: list[float], operation: MPI.Op) -> list[float]:
        self._space.comm.Allreduce(MPI.IN_PLACE, shared := np.array(values), op=operation)
        return list(shared.tolist())

    def __call__(self, state: PETSc.Vec, time: float) -> Measures:
        space, first, size = self._space, self._first, self._space.grid.components
        with self._event:
            space.times[0] = time
            self._sweep(state.handle)
            sums, greatest = self._summed.tolist(), self._greatest.tolist()
            # Every rank has the same clock, but decisions must not hang on its last bit.
            sums[-size:], greatest[-1] = space.read_tallies(state)
            if self._is_shared:
                sums, greatest = self._over_ranks(sums, MPI.SUM), self._over_ranks(greatest, MPI.MAX)
        volume = space.mean_volume
        sums = [value * volume for value in sums]
        entropy, potential, faults = sums[size : size + 3]
        rate, flow_rate, stiff_rate, wave_speed, flow_squared = greatest[:5]
        lows, roots = 5 + self._ranges, 5 + 2 * self._ranges
        if radicands := greatest[roots:-1]:
            highest, lowest = np.split(np.array(radicands), 2)
            faults += np.any(lowest > ROOT_UNDERSHOOT * highest)
        if first:
            squares, flux_squares, wave_speed = first.mean_squares, first.flux_mean_squares, first.wave_speed
        else:
            means = [value / space.grid.total_volume for value in sums[2 * size + 3 : 4 * size + 3]]
            squares, flux_squares = means[:size], means[size:]
        return Measures(
            sums[:size], sums[size + 3 : 2 * size + 3], squares, flux_squares, entropy, sum(sums[self._inflows]),
            potential, sums[-size:], list(map(operator.add, greatest[5:lows], greatest[lows:roots])), rate, flow_rate,
            stiff_rate, wave_speed, flow_squared**0.5, greatest[-1], not faults,
        )  # fmt: skip
