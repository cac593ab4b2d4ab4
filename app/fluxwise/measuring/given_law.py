"""A `Law` as the equations for frames: a built-in one, a user's own, or that of one of Fluxwise's runs."""

from __future__ import annotations

import contextlib
import inspect
import os
import runpy
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..case.text import parse_setting
from ..foundation.errors import InputError, suggest
from ..laws import LAWS, Law, NavierStokes
from ..laws.coefficients import coefficients_as
from ..laws.navier_stokes import mean_flow_size, model_of
from ..problems.base import Problem
from ..problems.from_files import blamed_on_user, law_keys
from .differences import Differences
from .equations import DAMPING, Terms, Values, diffusion_of
from .mesh import Mesh

LawMaker = Callable[[int], Law | Problem]
"""Takes the number of the mesh's axes."""

CONSTANTS = ("gamma", "gravity", "velocity", "viscosity", "prandtl")
"""The parameters of the built-in laws on which a flow's speed depends."""


@dataclass(frozen=True)
class BuiltIn:
    """Makes a built-in law, with the parameters that the user gave."""

    name: str
    parameters: Mapping[str, Any]

    def __call__(self, dimensions: int) -> Law:
        keys, given = law_keys(LAWS[self.name]), dict(self.parameters)
        for key, value in self.parameters.items():
            if key not in keys:
                raise InputError(f"--set: the law {self.name} has no parameter {key!r}. {suggest(key, keys)}")
            if key == "velocity" and np.ndim(value) == 0:
                given[key] = [value]
        with blamed_on_user(f"making the law {self.name}", watch=False):
            return LAWS[self.name](dimensions, **given)

    def assumed(self, law: Law) -> list[str]:
        """The constants that were left at their defaults, as --set would give them."""
        left = [key for key in law_keys(type(law)) if key in CONSTANTS and key not in self.parameters]
        return [f"{key}={np.array(getattr(law, key)).tolist()}".replace(" ", "") for key in left]


def _from_file(path: Path, parameters: Mapping[str, Any]) -> Any:
    if not path.is_file():
        raise InputError(f"--law: there is no file {path}")
    sys.path.insert(0, str(path.parent))
    try:
        with blamed_on_user("running the file", path, watch=False):
            defined = runpy.run_path(str(path), run_name="fluxwise_law")
            classes = [item for item in defined.values() if inspect.isclass(item) and issubclass(item, Law)]
            own = [item for item in classes if item.__module__ == "fluxwise_law"]
            maker = defined.get("problem") or (own[0] if len(own) == 1 else None)
            made = maker(**parameters) if callable(maker) else None
    finally:
        sys.path.remove(str(path.parent))
    if not isinstance(made, Law | Problem):
        raise InputError(f"{path}: define one subclass of fluxwise.Law there, or a function problem()")
    return made


def law_from(law: Any, settings: Mapping[str, str] | None = None) -> LawMaker:
    """From a law or a problem, a built-in law's name, or a Python file. `settings` has the parameters as text."""
    parameters = dict(parse_setting(f"{key}={text}") for key, text in (settings or {}).items())
    if isinstance(law, Law | Problem):
        return lambda dimensions: law
    if inspect.isfunction(law) or isinstance(law, BuiltIn):
        return law
    if law is None:
        raise InputError("--set gives the parameters of a law, so name that law with --law")
    if not isinstance(law, str | os.PathLike):
        raise InputError(f"law must be an instance of a fluxwise.Law, a law's name or a Python file, not {law!r}")
    if str(law).endswith(".py"):
        return lambda dimensions: _from_file(Path(law), parameters)
    if law not in LAWS:
        raise InputError(f"--law: there is no law {str(law)!r}. {suggest(str(law), LAWS)} Or give a Python file")
    return BuiltIn(str(law), parameters)


def _on_samples(formula: Callable[..., Any], count: int, *arrays: np.ndarray) -> np.ndarray:
    """A formula that branches with `if` cannot take arrays, and is called for one sample at a time."""
    size = arrays[0].shape[-1]
    try:
        result = formula(*arrays)
    except ValueError:
        rows = [np.ravel(formula(*(array[..., index] for array in arrays))) for index in range(size)]
        result = np.transpose(rows)
    if count == 1 and not isinstance(result, list | tuple) and np.ndim(result) < 2:
        result = [result]
    return np.array([np.broadcast_to(row, size) for row in result], dtype=float).reshape(count, size)


def _named(formula: Callable[..., Any] | None) -> list[str]:
    """The further arguments that a source or a viscous flux asks for after its usual three."""
    keys = list(inspect.signature(formula).parameters.values())[3:] if formula else []
    return [key.name for key in keys if key.name in ("gradient", "wall_distance")]


def needs_wall_distance(law: Law, source: Callable[..., Any] | None) -> bool:
    is_own = type(law).viscous_flux is not NavierStokes.viscous_flux
    return bool(model_of(law)) or "wall_distance" in _named(source) + _named(law.viscous_flux) * is_own


@dataclass(frozen=True)
class GivenLaw:
    """Of a turbulent law, only the mean flow is measured. The model's own variables give the eddy viscosity."""

    law: Any
    mesh: Mesh
    differences: Differences
    gravity: Sequence[float] | None = None
    """Along the mesh's axes."""
    source: Callable[..., Any] | None = None
    assumed: Sequence[str] = ()

    @property
    def names(self) -> Sequence[str]:
        return tuple(self.law.components[: mean_flow_size(self.law)])

    @property
    def description(self) -> str:
        extras = [f"{constant} (assumed)" for constant in self.assumed]
        extras += ["gravity"] * any(self.gravity or ()) + ["a source"] * bool(self.source)
        return f"the law {type(self.law).__name__}" + (" with " if extras else "") + " and ".join(extras)

    @property
    def _is_viscous(self) -> bool:
        return type(self.law).viscous_flux is not Law.viscous_flux

    @contextlib.contextmanager
    def _evaluating(self) -> Iterator[None]:
        x = list(self.mesh.positions.T)
        widths = [np.ptp(line) / len(line) ** (1 / len(x)) for line in x]
        with (
            blamed_on_user(f"{self.description}, on a mesh with {len(x)} axes,", watch=False),
            coefficients_as(self.law, lambda field: field.sample(x, widths)),
            np.errstate(all="ignore"),
        ):
            yield

    def _state(self, values: Values) -> np.ndarray:
        if all(name in values for name in self.law.components):
            return np.array([values[name] for name in self.law.components])
        primitive = np.array([values[name] for name in self.law.primitives])
        return _on_samples(self.law.to_conserved, len(primitive), primitive)

    def _gradient(self, values: np.ndarray) -> np.ndarray:
        return np.transpose(self.differences.gradient(values.T, is_sharp=True), (2, 0, 1))

    def _flux(self, state: np.ndarray, axis: int) -> np.ndarray:
        return _on_samples(lambda u: self.law.flux(u, axis), len(state), state)[: len(self.names)]

    def _viscous_flux(self, state: np.ndarray, around: Values, axis: int) -> np.ndarray:
        keys = [key for key in _named(self.law.viscous_flux) if key in around]

        def flux(u: Any, gradient: Any, *more: Any) -> Any:
            return self.law.viscous_flux(u, gradient, axis, **dict(zip(keys, more, strict=True)))

        arrays = [around[key] for key in ("gradient", *keys)]
        return _on_samples(flux, len(state), state, *arrays)[: len(self.names)]

    def _sources(self, state: np.ndarray, around: Values, time: float) -> np.ndarray:
        total, keys = np.zeros_like(state[: len(self.names)]), _named(self.source)
        if given := self.source:

            def source(u: Any, x: Any, *more: Any) -> Any:
                rates = given(u, x, time, **dict(zip(keys, more, strict=True)))
                return rates[: len(total)] if model_of(self.law) else rates

            total += _on_samples(source, len(total), state, self.mesh.positions.T, *(around[key] for key in keys))
        if getattr(self.law, "bed", None) is not None:
            total += _on_samples(self.law.bed_force, len(state), state)
        for pull, row in zip(self.gravity or (), self.law.momentum, strict=False):
            total[row] += pull * state[0]
            if "energy" in self.names:
                total[self.names.index("energy")] += pull * state[row]
        return total

    def terms(self, values: Values, time: float) -> Terms:
        with self._evaluating():
            state, around = self._state(values), {key: values[key] for key in values.keys() & {"wall_distance"}}
            if self._is_viscous or "gradient" in _named(self.source):
                around["gradient"] = self._gradient(_on_samples(self.law.to_primitive, len(state), state))
            fluxes = [self._flux(state, axis) for axis in range(len(self.mesh.axes))]
            if self._is_viscous:
                fluxes = [flux - self._viscous_flux(state, around, axis) for axis, flux in enumerate(fluxes)]
            return Terms(state[: len(self.names)], fluxes, self._sources(state, around, time))

    def doubts(self, values: Values, time: float) -> Iterator[tuple[str, Terms]]:
        with self._evaluating():
            state = self._state(values)[: len(self.names)]
        yield DAMPING, diffusion_of(state, self.differences)
        yield "source", Terms(source=np.ones_like(state))

    def scales(self, values: Values) -> np.ndarray:
        """Each variable's own size, and what its flux carries at the speed of the fastest wave."""
        with self._evaluating():
            state = self._state(values)
            fluxes = sum(np.abs(self._flux(state, axis)).mean(axis=1) for axis in range(len(self.mesh.axes)))
            speed = np.abs(_on_samples(lambda u: self.law.wave_speed(u, 0), 1, state)).max() if len(state) > 1 else 0
        sizes = np.abs(state[: len(self.names)]).mean(axis=1) + (fluxes / speed if speed > 0 else 0)
        return np.where(sizes > 0, sizes, 1.0)
