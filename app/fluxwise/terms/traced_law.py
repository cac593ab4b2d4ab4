"""A law's formulas, recorded once and then applied to any states."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluxwise_kernels.formulas.calculus import is_root, jacobian, substitute, with_roots_cut_off
from fluxwise_kernels.formulas.evaluation import evaluate
from fluxwise_kernels.formulas.expression import Expression, FormulaError, symbols, trace, vector, walk

from ..laws.base import Law, fastest_between, has_own_entropy, is_viscous
from ..laws.coefficients import coefficients_as, fields_of
from ..laws.traits import Trait, has, lacking
from ..laws.variables import variables_of

WALL_DISTANCE = ("wall distance",)
"""The field of the distance from a cell's centre to the nearest no-slip wall."""


class State(NamedTuple):
    """A state in both sets of variables, with the law's coefficients where it is."""

    conserved: np.ndarray
    primitive: np.ndarray
    coefficients: np.ndarray


class TracedLaw:
    """The formulas' symbols are `u`, `other` (the right side of a face), `gradient`, `wall_distance` and `local`."""

    def __init__(self, law: Law, dimensions: int) -> None:
        self.law, self.dimensions, self.size = law, dimensions, len(law.components)
        self.fields, self.traits = fields_of(law), {trait for trait in Trait if has(law, trait)}
        self.is_fluid, self.is_convex = Trait.FLUID in self.traits, Trait.CONVEX in self.traits
        if why := lacking(law, law.viscous_flux):
            raise FormulaError(f"the inherited viscous_flux {why}. Define a viscous_flux that fits this law")
        self.u, self.other = symbols("u", self.size), symbols("other", self.size)
        self.local = symbols("coefficient", len(self.fields))
        self.gradient = symbols("gradient", self.size * dimensions).reshape(self.size, dimensions)
        (self.wall_distance,) = symbols("wall distance", 1)
        self._radicands: dict[Expression, None] = {}
        axes, size = range(dimensions), self.size
        self.to_primitive = self.record(size, law.to_primitive, self.u)
        self.to_conserved = self.record(size, law.to_conserved, self.u)
        self.fluxes = [self.record(size, law.flux, self.u, axis) for axis in axes]
        self.speeds = [self.record(1, law.wave_speed, self.u, axis)[0] for axis in axes]
        self.radicands = list(self._radicands)
        """The quantities of which the flux and the wave speed take roots, unless they are known to stay positive."""
        self.variables = variables_of(law)
        self.entropy = self.record(1, (law if has_own_entropy(law) else Law()).entropy, self.u)[0]
        self.face_speeds = [self.record(1, fastest_between, law, self.u, self.other, axis)[0] for axis in axes]
        viscous_flux = self.with_named(law.viscous_flux, "viscous_flux", wall_distance=self.wall_distance)
        self.viscous_fluxes = [
            self.record(size, viscous_flux, self.u, self.gradient, axis) for axis in axes if is_viscous(law)
        ]

    @cached_property
    def primitive_slopes(self) -> np.ndarray:
        """The Jacobian of the primitive variables by the conserved ones, row after row."""
        return jacobian(self.to_primitive, self.u).ravel()

    @staticmethod
    def with_named(formula: Callable[..., Any], name: str, **offered: Any) -> Callable[..., Any]:
        """The formula, given those of the offered arguments that it names after its three usual ones."""
        wanted = offered.keys() & list(inspect.signature(formula).parameters)[3:]

        def given(*arguments: Any) -> Any:
            return formula(*arguments, **{key: copy.deepcopy(offered[key]) for key in wanted})

        given.__name__ = name
        return given

    def record(self, count: int, formula: Callable[..., Any], *arguments: Any) -> np.ndarray:
        with coefficients_as(self.law, lambda field: self.local[self.fields.index(field)]):
            result = trace(formula, *arguments)
        if len(result) != count:
            name = getattr(formula, "__name__", "the formula")
            raise FormulaError(f"{name} returns {len(result)} values where {count} belong")
        if self.is_convex:  # its roots are of quantities that the run keeps positive
            return result
        self._radicands |= dict.fromkeys(node.arguments[0] for node in walk(result) if is_root(node))
        return with_roots_cut_off(result)

    def from_conserved(self, u: Any, coefficients: Any = ()) -> State:
        primitive = substitute(self.to_primitive, [*self.u, *self.local], [*u, *coefficients])
        return State(vector(u), primitive, vector(coefficients))

    def from_primitive(self, q: Any, coefficients: Any = ()) -> State:
        conserved = substitute(self.to_conserved, [*self.u, *self.local], [*q, *coefficients])
        return State(conserved, vector(q), vector(coefficients))

    def apply(self, formula: Any, state: State, other: State | None = None, gradient: Any = None) -> np.ndarray:
        """Most formulas begin by asking for the primitive variables, which are at hand: this skips the round trip."""
        pairs = list(zip(self.local, state.coefficients, strict=True))
        for symbol, given in ((self.u, state), (self.other, other)):
            if given is not None:
                pairs += zip(substitute(self.to_primitive, self.u, symbol), given.primitive, strict=True)
                pairs += zip(symbol, given.conserved, strict=True)
        if gradient is not None:
            pairs += zip(self.gradient.ravel(), np.ravel(gradient), strict=True)
        known = {old: new for old, new in pairs if old.operation != "constant"}
        return substitute(formula, known, known.values())

    def compute(self, formula: Any, u: Any, coefficients: Sequence[Any] = (), other: Any = None) -> np.ndarray:
        """With NumPy, for arrays of states that have the component first."""
        given = [*u, *(u if other is None else other), *coefficients]
        return evaluate(formula, dict(zip([*self.u, *self.other, *self.local], given, strict=True)))
