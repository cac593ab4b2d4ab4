"""All of a problem's formulas, recorded: its law, its numerical fluxes and its source."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fluxwise_kernels.compiler.passes import TIME
from fluxwise_kernels.formulas.calculus import substitute
from fluxwise_kernels.formulas.expression import FormulaError, scalar, symbols, vector, walk

from ..laws import NavierStokes, ShallowWater
from ..laws.all_mach import flux_all_mach
from ..laws.base import positive_indices
from ..laws.traits import lacking, suits
from ..problems import Problem
from .inviscid import JUMPS_BESIDE, Scheme
from .limiters import LIMITERS
from .traced_law import TracedLaw

CUTOFF_SPEED, FLOW_SPEED = "cutoff speed", "flow speed"
LEAST_DAMPING = 0.15
"""A preconditioner damps the velocity as if the gas moved at least at this share of the greatest speed.

ILU needs some damping where inviscid gas stands still. More of it would misjudge wakes and boundary layers.
"""
"""The scalars that tell the all-Mach flux how slow the flow is."""
SYMMETRY_TRIALS, SYMMETRY_TOLERANCE = 60, 1e-9


class Formulas:
    """`source` is the problem's and the bed's, in the traced law's symbols, `position` and TIME."""

    def __init__(self, problem: Problem) -> None:
        self.law = law = TracedLaw(problem.law, len(problem.domain))
        self._by_name = {**problem.law.fluxes, **problem.fluxes}
        self.position, self.source = symbols("position", law.dimensions), vector([0] * law.size)
        if isinstance(law.law, ShallowWater) and law.law.bed_slope:
            self.source += law.record(law.size, law.law.bed_force, law.u)
        if own := problem.source:
            self.source += self._record_source(own)
            if problem.equilibrium and {*law.gradient.ravel(), law.wall_distance} & set(walk(self.source)):
                raise FormulaError("a source that reads gradient or wall_distance does not go with an equilibrium")
        self.turbulence_source = vector([0] * law.size)
        if isinstance(law.law, NavierStokes) and law.variables.turbulence:
            self.turbulence_source = law.record(
                law.size, law.law.turbulence_source, law.u, law.gradient, law.wall_distance
            )
        self._recorded: dict[tuple[str, bool], tuple[list[np.ndarray], bool]] = {}

    def _record_source(self, own: Callable[..., Any]) -> np.ndarray:
        """It may leave out the rates of a turbulence model's variables."""
        law = self.law
        given = law.with_named(own, "source", gradient=law.gradient, wall_distance=law.wall_distance)

        def source(*arguments: Any) -> Any:
            rates, missing = given(*arguments), len(law.variables.turbulence)
            return [*rates, *[0] * missing] if missing and len(rates) + missing == law.size else rates

        return law.record(law.size, source, law.u, self.position, scalar(TIME))

    def is_all_mach(self, name: str) -> bool:
        return self._by_name[name] is flux_all_mach

    def scheme(
        self, name: str, order: int = 2, reconstruction: str = "none", limiter: str = "none", is_compact: bool = False
    ) -> Scheme:
        law, flux = self.law, self._by_name[name]
        if why := lacking(law.law, flux):
            others = ", ".join(f'"{key}"' for key, other in self._by_name.items() if suits(law.law, other))
            raise FormulaError(f'the flux "{name}" {why}. Set space.flux to one of {others}, or write your own')
        if (name, is_compact) not in self._recorded:
            if self.is_all_mach(name):
                least_speed = LEAST_DAMPING * scalar(FLOW_SPEED)
                extra = {"least_speed": least_speed} if is_compact else {"jumps_beside": JUMPS_BESIDE}
                flux = functools.partial(flux_all_mach, cutoff=scalar(CUTOFF_SPEED), **extra)
            fluxes = [law.record(law.size, flux, law.law, law.u, law.other, axis) for axis in range(law.dimensions)]
            self._recorded[name, is_compact] = fluxes, not self.is_all_mach(name) and self._is_symmetric(fluxes)
        fluxes, is_symmetric = self._recorded[name, is_compact]
        suits_slow_flow = is_symmetric or self.is_all_mach(name)
        return Scheme(fluxes, is_symmetric, order, reconstruction, LIMITERS[limiter], suits_slow_flow)

    def _is_symmetric(self, fluxes: list[np.ndarray]) -> bool:
        """By trial, on states of many sizes: whether the two sides may change places."""
        law, rng = self.law, np.random.default_rng(0)
        primitive = rng.uniform(-1, 1, (2, law.size, SYMMETRY_TRIALS)) * 10.0 ** (np.arange(SYMMETRY_TRIALS) % 5 - 2)
        positive = positive_indices(law.law)
        primitive[:, positive] = abs(primitive[:, positive])
        primitive[..., ::2] = abs(primitive[..., ::2])
        local = rng.uniform(0.5, 2, (len(law.fields), SYMMETRY_TRIALS))
        left, right = (law.compute(law.to_conserved, side, local) for side in primitive)
        flux = np.concatenate(fluxes)
        both = law.compute([*flux, *substitute(flux, [*law.u, *law.other], [*law.other, *law.u])], left, local, right)
        one_way, other_way = np.split(both[:, np.isfinite(both).all(axis=0)], 2)
        allowed = SYMMETRY_TOLERANCE * (np.abs(one_way) + np.abs(other_way))
        return bool(one_way.size and (np.abs(one_way - other_way) <= allowed).all())
