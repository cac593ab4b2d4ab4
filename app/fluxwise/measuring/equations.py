"""The equations that frames are held against: a gas, an incompressible flow, or any law."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..foundation.errors import InputError
from ..laws import Euler, NavierStokes
from .differences import Differences
from .frames import Physics

GAMMA, GAS_CONSTANT, PRANDTL, TURBULENT_PRANDTL = 1.4, 287.0, 0.72, 0.9
DAMPING = "damping"  # the doubt about the scheme's own diffusion, which cannot be negative
Values = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Terms:
    """In d state / dt + div fluxes = source, each term has a row for each variable, and a column for each sample."""

    state: np.ndarray | None = None
    fluxes: Sequence[np.ndarray] = ()
    """One for each axis of the mesh."""
    source: np.ndarray | None = None

    def __sub__(self, other: Terms) -> Terms:
        state, source = (
            None if a is None else a - b for a, b in ((self.state, other.state), (self.source, other.source))
        )
        return Terms(state, [a - b for a, b in zip(self.fluxes, other.fluxes, strict=True)], source)


class Equations(Protocol):
    @property
    def names(self) -> Sequence[str]:
        """Of the conserved variables."""

    @property
    def description(self) -> str: ...

    def terms(self, values: Values, time: float) -> Terms: ...

    def doubts(self, values: Values, time: float) -> Iterator[tuple[str, Terms]]:
        """For each constant that may be wrong, its name and how it changes the terms."""

    def scales(self, values: Values) -> np.ndarray:
        """A size for each variable, such that a wave changes them all by a like share of their sizes."""


def vector(values: Values, name: str) -> np.ndarray:
    zero = np.zeros_like(next(iter(values.values())))
    return np.array([values.get(f"{name}_{letter}", zero) for letter in "xyz"])


def _gradient(differences: Differences, axes: Sequence[int], values: np.ndarray, is_sharp: bool) -> np.ndarray:
    """Indexed by variable, by x, y or z, and by sample."""
    gradient = np.zeros((len(values), 3, values.shape[1]))
    for axis, slope in zip(axes, differences.gradient(values.T, is_sharp), strict=True):
        gradient[:, axis] = slope.T
    return gradient


def _viscosities(values: Values, physics: Physics, density: Any) -> tuple[Any, Any]:
    """The molecular and the eddy viscosity, both dynamic."""
    molecular = values.get("viscosity", 0.0)
    if physics.viscosity is not None:
        molecular = physics.viscosity * (density if physics.incompressible else 1)
    elif physics.sutherland and "temperature" in values:
        molecular = physics.sutherland[0] * np.sqrt(values["temperature"])
        molecular /= 1 + physics.sutherland[1] / values["temperature"]
    return molecular, values.get("eddy_viscosity", density * values.get("kinematic_eddy_viscosity", 0.0))


def diffusion_of(state: np.ndarray, differences: Differences) -> Terms:
    return Terms(fluxes=[-slope.T for slope in differences.gradient(state.T)])


def _is_viscosity_known(physics: Physics, variables: Sequence[str]) -> bool:
    return physics.viscosity is not None or physics.sutherland is not None or "viscosity" in variables


def _describe_forces(physics: Physics, variables: Sequence[str]) -> str:
    if physics.viscosity is not None:
        parts = [f"{'kinematic' if physics.incompressible else 'dynamic'} viscosity {physics.viscosity:.4g}"]
    elif physics.sutherland or "viscosity" in variables:
        parts = ["Sutherland's viscosity" if physics.sutherland else "the files' viscosity"]
    else:
        parts = ["no viscosity (assumed)"]
    parts += ["the files' eddy viscosity"] * any("eddy" in name for name in variables)
    return ", ".join(parts + ["gravity"] * any(physics.gravity or ()))


@dataclass(frozen=True)
class Gas:
    """An ideal gas. The velocity keeps three components on any mesh, since all of them carry energy."""

    physics: Physics
    variables: Sequence[str]
    axes: Sequence[int]
    differences: Differences

    @property
    def names(self) -> Sequence[str]:
        return ("density", *(f"momentum_{'xyz'[axis]}" for axis in self.axes), "energy")

    @property
    def description(self) -> str:
        parts = [f"gamma {self._gamma:.4g}" + (" (assumed)" if self.physics.gamma is None else "")]
        if self._uses_temperature:
            parts += [
                f"gas constant {self._gas_constant:.4g}" + (" (assumed)" if self.physics.gas_constant is None else "")
            ]
        return f"an ideal gas with {', '.join(parts)}, {_describe_forces(self.physics, self.variables)}"

    @property
    def _gamma(self) -> float:
        return self.physics.gamma or GAMMA

    @property
    def _gas_constant(self) -> float:
        return self.physics.gas_constant or GAS_CONSTANT

    @property
    def _uses_temperature(self) -> bool:
        return "density" not in self.variables or not {"pressure", "energy"} & set(self.variables)

    @property
    def _rows(self) -> list[int]:
        return [0, *(1 + axis for axis in self.axes), 4]

    def primitive(self, values: Values) -> np.ndarray:
        if "density" in values:
            density = values["density"]
        else:
            density = values["pressure"] / (self._gas_constant * values["temperature"])
        is_velocity = f"velocity_{'xyz'[self.axes[0]]}" in values
        velocity = vector(values, "velocity") if is_velocity else vector(values, "momentum") / density
        if "pressure" in values:
            pressure = values["pressure"]
        elif "energy" in values:
            pressure = (self._gamma - 1) * (values["energy"] - density * (velocity**2).sum(axis=0) / 2)
        else:
            pressure = density * self._gas_constant * values["temperature"]
        return np.array([density, *velocity, pressure])

    def check(self, values: Values, label: str) -> None:
        with np.errstate(all="ignore"):
            density, *_, pressure = self.primitive(values)
        if not ((density > 0) & (density < np.inf) & (pressure > 0)).all():
            raise InputError(
                f"{label} has a density or a pressure that is not positive, so it is no ideal gas. A gas needs its "
                "absolute pressure and temperature, or its total energy per volume. Otherwise give --incompressible"
            )

    def _inviscid(self, primitive: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        law = Euler(3, self._gamma)
        state = law.to_conserved(primitive)
        return state, [law.flux(state, axis)[self._rows] for axis in self.axes]

    def _viscous(self, state: np.ndarray, gradient: np.ndarray, prandtl: float) -> list[np.ndarray]:
        """The viscous part of the fluxes, for a viscosity of one."""
        law = NavierStokes(3, self._gamma, viscosity=1.0, prandtl=prandtl)
        return [-law.viscous_flux(state, gradient, axis)[self._rows] for axis in self.axes]

    def _weight(self, state: np.ndarray, gravity: Any) -> np.ndarray:
        return np.array([0 * state[0], *(gravity[axis] * state[0] for axis in self.axes), gravity @ state[1:4]])

    def terms(self, values: Values, time: float) -> Terms:
        primitive, physics = self.primitive(values), self.physics
        state, fluxes = self._inviscid(primitive)
        viscosities = _viscosities(values, physics, primitive[0])
        if any(map(np.any, viscosities)):
            gradient = _gradient(self.differences, self.axes, primitive, is_sharp=True)
            for viscosity, prandtl in zip(viscosities, (physics.prandtl or PRANDTL, TURBULENT_PRANDTL), strict=True):
                if np.any(viscosity):
                    parts = self._viscous(state, gradient, prandtl)
                    fluxes = [flux + viscosity * part for flux, part in zip(fluxes, parts, strict=True)]
        source = self._weight(state, np.array(physics.gravity)) if physics.gravity else None
        return Terms(state[self._rows], fluxes, source)

    def doubts(self, values: Values, time: float) -> Iterator[tuple[str, Terms]]:
        primitive = self.primitive(values)
        state, fluxes = self._inviscid(primitive)
        others: dict[str, Any] = {"gamma": 2 * self._gamma - 1}
        if self._uses_temperature:
            others["gas_constant"] = 2 * self._gas_constant
        for name, value in others.items():
            if getattr(self.physics, name) is None:
                other = dataclasses.replace(self, physics=dataclasses.replace(self.physics, **{name: value}))
                changed, its_fluxes = other._inviscid(other.primitive(values))
                yield name, _beyond_round_off(Terms(changed[self._rows], its_fluxes), Terms(state[self._rows], fluxes))
        if not _is_viscosity_known(self.physics, self.variables):
            gradient = _gradient(self.differences, self.axes, primitive, is_sharp=False)
            yield "viscosity", Terms(fluxes=self._viscous(state, gradient, self.physics.prandtl or PRANDTL))
        yield DAMPING, diffusion_of(state[self._rows], self.differences)
        for axis in self.axes:
            yield f"gravity {'xyz'[axis]}", Terms(source=self._weight(state, np.eye(3)[axis]))

    def scales(self, values: Values) -> np.ndarray:
        primitive = self.primitive(values).mean(axis=1)
        sound = np.sqrt(self._gamma * primitive[-1] / primitive[0])
        return primitive[0] * np.array([1, *[sound] * len(self.axes), sound**2 / (self._gamma - 1)])


def _beyond_round_off(new: Terms, old: Terms) -> Terms:
    """The difference, with exact zeros for the variables that did not change."""
    change = new - old
    parts: Any = zip([change.state, *change.fluxes], [old.state, *old.fluxes], strict=True)
    for difference, whole in parts:
        difference[np.abs(difference).max(axis=1) <= 1e-12 * np.abs(whole).max(axis=1)] = 0
    return change


@dataclass(frozen=True)
class Incompressible:
    """Momentum and its fluxes for each unit of mass."""

    physics: Physics
    variables: Sequence[str]
    axes: Sequence[int]
    differences: Differences

    @property
    def names(self) -> Sequence[str]:
        return [f"momentum_{'xyz'[axis]}" for axis in self.axes]

    @property
    def description(self) -> str:
        density = "a kinematic pressure" + ("" if self.physics.is_pressure_kinematic else " (assumed)")
        if self.physics.density and not self.physics.is_pressure_kinematic:
            density = f"density {self.physics.density:.4g}"
        return f"incompressible flow with {density}, {_describe_forces(self.physics, self.variables)}"

    def _velocity(self, values: Values) -> np.ndarray:
        return vector(values, "velocity")[list(self.axes)]

    def _stress(self, velocity: np.ndarray) -> list[np.ndarray]:
        """The viscous part of the fluxes, for a viscosity of one."""
        gradient = _gradient(self.differences, range(len(self.axes)), velocity, is_sharp=True)[:, : len(self.axes)]
        return [-gradient[:, axis] - gradient[axis] for axis in range(len(self.axes))]

    def _along_each_axis(self, scalar: np.ndarray) -> list[np.ndarray]:
        return [unit[:, None] * scalar for unit in np.eye(len(self.axes))]

    def terms(self, values: Values, time: float) -> Terms:
        velocity, density = self._velocity(values), self.physics.density or 1.0
        pressures = self._along_each_axis(values["pressure"] / (1 if self.physics.is_pressure_kinematic else density))
        fluxes = [velocity * speed + pressure for speed, pressure in zip(velocity, pressures, strict=True)]
        viscosity = sum(_viscosities(values, self.physics, density)) / density
        if np.any(viscosity):
            fluxes = [flux + viscosity * part for flux, part in zip(fluxes, self._stress(velocity), strict=True)]
        if not self.physics.gravity:
            return Terms(velocity, fluxes)
        return Terms(velocity, fluxes, np.array(self.physics.gravity)[list(self.axes), None] + 0 * velocity)

    def doubts(self, values: Values, time: float) -> Iterator[tuple[str, Terms]]:
        velocity = self._velocity(values)
        if self.physics.density is None and not self.physics.is_pressure_kinematic:
            yield "density", Terms(fluxes=self._along_each_axis(values["pressure"]))
        is_known = _is_viscosity_known(self.physics, self.variables)
        yield DAMPING if is_known else "viscosity", diffusion_of(velocity, self.differences)
        yield "gravity", Terms(source=np.ones_like(velocity))

    def scales(self, values: Values) -> np.ndarray:
        return np.ones(len(self.axes))
