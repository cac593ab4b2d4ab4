"""Read the [problem] and [boundary] tables."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..foundation.errors import InputError
from ..laws import Law
from ..laws.base import AXES, positive_indices, primitive_names
from ..problems import PROBLEMS, Problem
from ..problems.from_files import ArrayData, blamed_on_user, problem_function
from . import values
from .frames import describe_law, settings_of_frame
from .layers import Layers

Boundary = str | tuple[float, ...]
"""A kind by name, or a fixed state in primitive variables."""
BOUNDARY_KINDS = ("periodic", "wall", "outflow")
SIDES = ("low", "high")


def _reader_for(parameter: inspect.Parameter) -> values.Reader:
    """By the annotation, and failing that by the default."""
    annotation = parameter.annotation
    kind = str(getattr(annotation, "__name__", annotation) if isinstance(annotation, type) else annotation)
    if annotation is parameter.empty:
        # Someone who writes `height=1` does not mean to forbid 1.5.
        by_default: dict[type, values.Reader] = {bool: values.truth, str: values.text, float: values.number}
        by_default[int] = lambda value: int(x) if (x := values.number(value)).is_integer() else x
        return by_default.get(type(parameter.default), values.plain)
    return {
        "float": values.number,
        "int": values.whole(),
        "bool": values.truth,
        "str": values.text,
        "Sequence[float]": values.list_of(values.number),
        "Sequence[Sequence[float]]": _domain,
    }.get(kind.removesuffix(" | None"), values.plain)


def _domain(value: Any) -> tuple[tuple[float, ...], ...]:
    flat = values.is_list(value) and not any(map(values.is_list, value))
    domain = values.list_of(values.list_of(values.number))([value] if flat else value)
    if len(domain) > len(AXES) or not all(len(ends) == 2 and ends[0] < ends[1] for ends in domain):
        raise ValueError("must hold [low, high] with low < high for each of one to three axes")
    return domain


def read_problem(layers: Layers) -> tuple[Problem, dict[str, Any]]:
    """The problem, and its table with the defaults filled in."""
    file = Path(layers.read("problem.file", values.text)) if "problem.file" in layers.values else None
    function: Callable[..., Problem]
    if file:
        function, table = problem_function(file), dict[str, Any](file=str(file))
    else:
        name = "array" if "problem.data" in layers.values else "isentropic-vortex"
        if "problem.name" in layers.values:
            name = layers.read("problem.name", values.one_of(PROBLEMS))
        function, table = PROBLEMS[name], {"name": name}
    of_frame = settings_of_frame(layers, read_problem) if table.get("name") == "array" else {}
    if of_frame:
        layers = layers.over(of_frame, str(layers.values["problem.data"]))

    parameters = {
        values.key_form(name): parameter
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    layers.allow_only("problem", ["name", "file", *parameters])
    arguments, cells = {}, layers.values.get("grid.cells")
    for key, parameter in parameters.items():
        if f"problem.{key}" in layers.values:
            reader = values.whole(1, len(AXES)) if key == "dimensions" else _reader_for(parameter)
            table[key] = arguments[parameter.name] = layers.read(f"problem.{key}", reader)
        elif key == "dimensions" and cells is not None and values.is_list(cells) and 1 <= len(cells) <= len(AXES):
            arguments[parameter.name] = len(cells)
        elif parameter.default is parameter.empty:
            layers.reject(f"problem.{key}", "is missing, and has no default. Add it to [problem]")
        elif key != "dimensions" and not file:
            table[key] = parameter.default

    if file:
        with blamed_on_user("problem()", file):
            return _checked(function(**arguments)), table
    try:
        problem = _checked(function(**arguments))
    except InputError:
        raise
    except (ValueError, OSError, EOFError, ArithmeticError) as error:
        named = [key for key in layers.keys_of("problem") if key in str(error)] or layers.keys_of("problem")
        layers.reject(f"problem.{named[0]}" if named else "problem", f"does not fit: {error}")
    if isinstance(problem.initial, ArrayData):
        table |= {key: value for key, value in describe_law(problem.law)["parameters"].items() if table[key] is None}
        grid = {key.removeprefix("grid."): value for key, value in of_frame.items() if key.startswith("grid.")}
        problem = dataclasses.replace(problem, defaults={"grid": {**problem.defaults["grid"], **grid}})
    return problem, table


def _checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"it must return a fluxwise.Problem, not {values.shown(problem)}")
    law = problem.law
    if not isinstance(law, Law):
        raise TypeError("law must be an instance of a subclass of fluxwise.Law, such as Euler(2)")
    names = law.components
    if isinstance(names, str) or not names or len(set(names)) < len(names) or not all(type(n) is str for n in names):
        raise TypeError('components must be a tuple of distinct names, such as ("density",)')
    if not set(law.positive) <= set(primitive_names(law)):
        raise ValueError(f"positive must name some of the primitive variables {primitive_names(law)}")
    try:
        domain = _domain(problem.domain)
    except ValueError as error:
        raise ValueError(f"domain {error}") from None
    if law.momentum and len(law.momentum) != len(domain):
        raise ValueError(f"the law is for {len(law.momentum)} dimensions, but the domain has {len(domain)}")
    return dataclasses.replace(problem, domain=domain)


def _boundary_reader(law: Law) -> values.Reader:
    def read(value: Any) -> Boundary:
        if isinstance(value, str) and not value.strip().lstrip("+-")[:1].isdigit():
            kind = values.one_of(BOUNDARY_KINDS)(value)
            if kind == "wall" and not law.momentum:
                raise ValueError("cannot be a wall, as this law has no momentum to reflect. Use outflow or a state")
            return str(kind)
        state = values.list_of(values.number)(value)
        if len(state) != len(law.components) or np.any(np.array(state)[positive_indices(law)] <= 0):
            signs = f", with positive {' and '.join(law.positive)}" if law.positive else ""
            raise ValueError(
                f"must be a kind of boundary, or the fixed state [{', '.join(primitive_names(law))}]{signs}"
            )
        return tuple(state)

    return read


def read_boundaries(problem: Problem, layers: Layers) -> tuple[tuple[Boundary, Boundary], ...]:
    """For each axis, its low and high side. A key for a side wins over its axis's, and that over `all`."""
    axes = AXES[: len(problem.domain)]
    own = problem.boundaries if isinstance(problem.boundaries, Mapping) else {"all": problem.boundaries}
    stack = (layers, Layers().add({"boundary": {"all": "periodic", **own}}, "the problem's boundaries"))
    for layer in stack:
        layer.allow_only("boundary", ["all", *axes, *(f"{axis}_{side}" for axis in axes for side in SIDES)])

    def read(axis: str, side: str) -> Boundary:
        keys = [f"boundary.{key}" for key in (f"{axis}_{side}", axis, "all")]
        reader = _boundary_reader(problem.law)
        return next(layer.read(key, reader) for layer in stack for key in keys if key in layer.values)

    boundaries = tuple((read(axis, "low"), read(axis, "high")) for axis in axes)
    for axis, (low, high) in zip(axes, boundaries, strict=True):
        if (low == "periodic") != (high == "periodic"):
            side = "high" if low == "periodic" else "low"
            layers.reject(f"boundary.{axis}_{side}", "faces a periodic side. Make both periodic, or neither")
    return boundaries
