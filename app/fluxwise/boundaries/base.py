"""What every boundary provides, and what its formulas are given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fluxwise_kernels.compiler.passes import TIME
from fluxwise_kernels.formulas import stencil
from fluxwise_kernels.formulas.expression import ZERO, scalar, vector

from ..laws.base import Law, positive_indices
from ..laws.traits import Trait, lacking
from ..laws.variables import Variables

LARGEST_CHANGE = 0.9  # of a positive variable, by extrapolation
KEY_KINDS = ("positive", "vector", "point", "scalars", "state", "formula", "rate", "rates")


class Given(NamedTuple):
    """A key's value as a function of position and time, which NumPy evaluates for each stage."""

    function: Callable[..., Any]
    size: int
    positive: tuple[int, ...]
    label: str
    on_face: bool = True


def key(kind: str, required: bool = False) -> Any:
    """A boundary's key, which holds a `positive` number, a `vector`, a `point`, `scalars`, a `state` or a `formula`.

    A `rate` is one component's flux through a unit of area, and `rates` are those of all components.
    """
    if kind not in KEY_KINDS:
        raise ValueError(f"a key's kind must be one of {', '.join(KEY_KINDS)}, not {kind!r}")
    return field(default=None, metadata={"kind": kind, "required": required})


@dataclass(frozen=True)
class Beside:
    """A ghost cell's surroundings. States are in primitive variables, and the normal points out of the domain."""

    law: Any
    variables: Variables
    record: Callable[..., np.ndarray]
    """record(count, formula, *arguments) calls a user's formula on symbols, and checks that it gives `count` values."""
    normal: np.ndarray
    position: np.ndarray
    """Of the boundary's face."""
    time: Any
    image: np.ndarray
    """The cell that lies as far inside as the ghost does outside."""
    settled_image: np.ndarray
    """`image` as it would be at the ghost's height, if the scheme continues the flow hydrostatically."""
    first: np.ndarray
    """The cell next to the boundary."""
    initial: np.ndarray
    """That cell's state at the start of the run."""
    wall_distance: Any
    """From that cell's centre to the nearest no-slip wall."""
    distance: Any
    """From the face to the ghost's centre, in cells."""
    slope: np.ndarray
    """The limited change from one cell to the next, outwards."""
    slope_at_wall: np.ndarray
    """The same on the face of a wall, or zero if the scheme takes the mirror image there."""
    bend_at_wall: Any
    """The second difference of the velocity along the normal, if that is zero on the face. Only `muscl3` has one."""
    slopes_at_openings: bool
    """Whether the scheme is of second order, so that an opening extrapolates along `slope`."""
    equilibrium_on_face: Any
    """The primitive variables of the problem's equilibrium on the face, or zero without one."""
    equilibrium_in_ghost: Any
    """The same at the ghost's centre."""

    def value(self, given: Any) -> Any:
        """A key's numbers, as a vector."""
        if not isinstance(given, Given):
            return vector(np.ravel(given))
        values = vector(stencil.field((given, index), "ghost") for index in range(given.size))
        return values if given.on_face else values + (self.equilibrium_on_face - self.equilibrium_in_ghost)

    def continued(self) -> np.ndarray:
        """The flow as it would go on behind a wall."""
        return self.moved(self.settled_image, 2 * self.distance, self.slope_at_wall)

    def moved(self, state: Any, cells: Any, slope: np.ndarray | None = None) -> np.ndarray:
        """The state so many cells further out, along the slope. Positive variables stay so."""
        changes = (self.slope if slope is None else slope) * cells
        for index in positive_indices(self.law):
            if changes[index] is not ZERO:
                changes[index] /= np.sqrt(1 + (changes[index] / (LARGEST_CHANGE * state[index])) ** 2)
        return vector(state) + changes


class Face(NamedTuple):
    """A face on the boundary, with the fluxes that its ghost cells would give it.

    Here `normal` and the fluxes point towards higher indices, on either side. Fluxes include the face's area factor.
    """

    law: Any
    variables: Variables
    normal: np.ndarray
    position: np.ndarray
    total: np.ndarray
    """The scheme's flux: the inviscid one f less the viscous one g."""
    viscous: np.ndarray
    viscous_if_held: np.ndarray
    """g, if the ghost cell's state is that on the face itself."""
    primitive: np.ndarray
    is_mirrored: bool
    """Whether a wall's flux is left to its ghost cells. Otherwise the wall lets only a normal force through."""
    inward_area: Any
    """The factor that turns what enters through a unit of area into a flux like `total`."""
    of_equilibrium: np.ndarray
    """The flux of the problem's equilibrium, if the scheme has subtracted that from `total`. Otherwise it is zero."""
    record: Callable[..., np.ndarray]
    outside: np.ndarray
    """The primitive variables of the nearest ghost cell."""

    def entering(self, rates: Any, components: Sequence[int]) -> np.ndarray:
        """The flux at which these components enter at the rates, which are numbers or a formula in x, ..., t."""
        if callable(rates):
            formula = rates

            def given_flux(position: np.ndarray, time: Any) -> Any:
                return formula(*position, time)

            rates = self.record(len(components), given_flux, self.position, scalar(TIME))
        return vector(np.ravel(rates)) * self.inward_area - self.of_equilibrium[list(components)]


@dataclass(frozen=True)
class Boundary:
    kind: ClassVar[str]
    is_periodic: ClassVar[bool] = False
    needs: ClassVar[tuple[Trait, ...]] = ()
    """What a law must be, to have this kind."""
    alternative: ClassVar[str] = "Use outflow, a state or a formula"

    @property
    def is_open(self) -> bool:
        """Whether the flow can cross it."""
        return True

    @property
    def imposes(self) -> bool:
        """Whether it brings in values of its own. They then count in the CFL number and in the checks."""
        return True

    @classmethod
    def refusal(cls, law: Law) -> str | None:
        """Why the law cannot have this kind, and the cure."""
        why = lacking(law, cls)
        return why and f"that {why}. {cls.alternative}"

    def fault(self, law: Law) -> str | None:
        """What is wrong with its keys, taken together or for this law, and the cure."""
        return None

    def ghost(self, beside: Beside) -> Any:
        """A ghost cell's primitive variables."""
        raise NotImplementedError

    def flux(self, face: Face) -> Any:
        """The flux of each conserved component through the face, in the sense of `face.total`."""
        return face.total

    def parts(self) -> tuple[Boundary, ...]:
        return (self,)

    @property
    def has_functions(self) -> bool:
        return any(isinstance(v, Given) or callable(v) for part in self.parts() for v in vars(part).values())

    def as_plain(self) -> Any:
        """As a case file has it."""
        keys = {key.name: getattr(self, key.name) for key in fields(self) if getattr(self, key.name) is not None}
        return {"kind": self.kind, **keys} if keys else self.kind
